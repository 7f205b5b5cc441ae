"""Ports' far fields, from what a probe at a finite distance heard of each.

A single port is small enough for the probe to be in its far field. Only the length of its path differs from
a plane wave's, by an amount that follows from its place, and its place shows in its own phase.
"""

import numpy as np

from beamctl.calibration.aperture.near_field import spherical_factors
from beamctl.calibration.far_field.reference import liken_to_plain_elements

# The first places are found through the curvature, and are biased by it. A third round moves them no more.
_ROUNDS = 3


def curvature(
    gains: np.ndarray, towards: np.ndarray, distance: float, heard: np.ndarray, declared: np.ndarray
) -> np.ndarray:
    """What the distance, in wavelengths, has multiplied `gains` (directions, ports) by.

    `towards` has unit vectors (elevations, azimuths, 3). The array's centre is that of the `heard` ports.
    Along an axis that was not covered no place can be seen, and the `declared` ones (ports, 2) stand in.
    """
    sines, covered = towards.reshape(-1, 3)[:, :2], np.greater(towards.shape[1::-1], 1)
    factors = np.ones(gains.shape, complex)
    for _ in range(_ROUNDS):
        likeness = liken_to_plain_elements(gains / factors, towards)
        misses = gains / factors * likeness.turns[:, None] * likeness.gains.conj()
        places = declared.copy()
        places[:, covered] = likeness.places[:, :2][:, covered] + _shifts(misses, sines[:, covered])
        places = np.where(heard[:, None], places - places[heard].mean(axis=0), 0.0)
        factors = spherical_factors(places, distance, sines)
    return factors


def _shifts(misses: np.ndarray, sines: np.ndarray) -> np.ndarray:
    """The search finds places on a coarse grid. The slope of the phase that is left gives the rest."""
    terms = np.column_stack([2 * np.pi * sines, np.ones(len(sines))])
    weights, phases = np.abs(misses), np.angle(misses * misses.sum(axis=0).conj())
    normal = np.einsum("dp,di,dj->pij", weights, terms, terms)
    return (np.linalg.pinv(normal) @ ((weights * phases).T @ terms)[..., None])[:, :-1, 0]
