"""Where each port is, from its own phase; and its far field, from what a near probe received from it.

A single port is small enough for the probe to be in its far field. Only the length of its path differs from
a plane wave's, by an amount that follows from its place.

Over a narrow span, equal steps in angle are nearly equal steps in its sine, so places that are one over that
step apart fit almost equally well: 5.8 wavelengths, for steps of 10°. Of such aliases the one nearest to the
expected place is taken, unless another fits clearly better.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.aperture.near_field import spherical_factors
from beamctl.calibration.far_field.reference import fit_plain_elements

# The first places are found through the curvature, and are biased by it. A third round moves them no more.
_NEAR_ROUNDS = 3
# An alias must leave less than this share of the expected place's misfit, and less by this much, to win.
_BETTER_SHARE, _BETTER_BY = 0.5, 0.01
# Ports that are this share of the aliases' spacing from where they were expected may as well be an alias.
_DOUBTFUL_SHARE = 0.42


@dataclass(frozen=True, eq=False)
class Placing:
    """`places` (ports, 2) are left and up in wavelengths from the centre of the ports that were detected.

    Multiplying the gains by `corrections` (directions, ports) gives far fields, with their phase referred to
    that centre. It is `ambiguous` if the directions are too far apart to tell some places from their aliases.
    """

    places: np.ndarray
    corrections: np.ndarray
    ambiguous: bool


def place_ports(
    gains: np.ndarray, towards: np.ndarray, distance: float | None, detected: np.ndarray, expected: np.ndarray
) -> Placing:
    """For `gains` (directions, ports) toward unit vectors (elevations, azimuths, 3), flattened.

    `distance` is in wavelengths. Along an axis that was not covered, the `expected` places (ports, 2) stand.
    """
    sines, curvature = towards.reshape(-1, 3)[:, :2], np.ones(gains.shape, complex)
    lines = (towards[len(towards) // 2, :, 0], towards[:, 0, 1])
    periods = {axis: (len(line) - 1) / np.ptp(line) for axis, line in enumerate(lines) if np.ptp(line) > 1e-9}
    for _ in range(1 if distance is None else _NEAR_ROUNDS):
        likeness = fit_plain_elements(gains / curvature, towards)
        turned = gains / curvature * likeness.turns[:, None]
        places, misfits = _refined(turned, sines, likeness.places[:, :2], list(periods))
        ambiguous = False
        for axis, period in periods.items():
            cycles = (places - expected)[:, axis] / period
            cycles -= np.angle(np.exp(2j * np.pi * cycles[detected]).sum()) / (2 * np.pi)
            whole = np.round(cycles) - np.median(np.round(cycles[detected])).round()
            trial = places - np.outer(whole * period, np.eye(2)[axis])
            nearest, its_misfits = _refined(turned, sines, trial, list(periods))
            stands = misfits < _BETTER_SHARE * its_misfits - _BETTER_BY
            places, misfits = (
                np.where(stands[:, None], places, nearest),
                np.where(stands, misfits, its_misfits),
            )
            astray = detected & (np.abs(cycles - np.round(cycles)) > _DOUBTFUL_SHARE)
            ambiguous |= bool(astray.any() and _has_aliases(sines[:, axis], period))
        centre = places[detected].mean(axis=0)
        places = (
            np.where([axis in periods for axis in range(2)], places - centre, expected) * detected[:, None]
        )
        if distance is not None:
            curvature = spherical_factors(places, distance, sines)
    turns = likeness.turns * np.exp(-2j * np.pi * sines @ centre)
    return Placing(places, turns[:, None] / curvature, ambiguous)


def _has_aliases(sines: np.ndarray, period: float) -> bool:
    return bool(abs(np.exp(2j * np.pi * period * sines).mean()) > 1 - 2 * _BETTER_BY)


def _refined(
    gains: np.ndarray, sines: np.ndarray, places: np.ndarray, axes: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Places moved by the slope of the phase that they leave, and the share that then misfits."""
    terms = np.column_stack([2 * np.pi * sines[:, axes], np.ones(len(sines))])
    left = gains * np.exp(-2j * np.pi * sines @ places.T)
    weights, phases = np.abs(left), np.angle(left * left.sum(axis=0).conj())
    normal = np.einsum("dp,di,dj->pij", weights, terms, terms)
    moved = places.copy()
    moved[:, axes] += (np.linalg.pinv(normal) @ ((weights * phases).T @ terms)[..., None])[:, :-1, 0]
    fitted = np.abs((gains * np.exp(-2j * np.pi * sines @ moved.T)).sum(axis=0))
    return moved, 1 - fitted / (weights.sum(axis=0) + 1e-300)
