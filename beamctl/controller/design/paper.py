"""The least-squares codebook of S. Kim, J. Choi and J. Song, "Beam Design for Millimeter-Wave Backhaul
with Dual-Polarized Uniform Planar Arrays"."""

import numpy as np

from beamctl.calibration.aperture.geometry import axis_steering, polarize, steering
from beamctl.controller.design.device import Device
from beamctl.controller.design.pattern import SECTIONS, copolar, lattice, slant, squared_error
from beamctl.controller.design.regions import Regions
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

# How many of the best digital candidates are made into hybrid beams, for each region.
_SHORTLIST = 6
_CANDIDATE_PHASES = 3  # the paper's B


def _axis_candidates(count: int, psi: np.ndarray, position: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each D·q of one axis as unit weights, its gain summed over the region, and its squared gain summed."""
    inside = slice(position * SECTIONS, (position + 1) * SECTIONS)
    # A common phase changes no pattern, so q's first entry stays 1.
    codes = np.indices((1, *[_CANDIDATE_PHASES] * (SECTIONS - 1))).reshape(SECTIONS, -1).T
    # The candidates depend on the phase reference, and the paper's is the first element.
    weights = np.exp(2j * np.pi * codes / _CANDIDATE_PHASES) @ np.exp(
        1j * np.outer(psi[inside], range(count))
    )
    norms = np.linalg.norm(weights, axis=1)
    weights = weights[norms > 1e-9] / norms[norms > 1e-9, None]
    gains = np.abs(weights @ axis_steering(count, -psi).T) ** 2
    return weights, gains[:, inside].sum(axis=1), (gains**2).sum(axis=1)


def shortlist(array: ArraySpec, regions: Regions) -> np.ndarray:
    """The middle region's candidates of least SE, the best first, shape (candidates, elements).

    A candidate's pattern is a product of two axes' patterns, and so is each term of its SE. That makes
    the exhaustive search two outer products.
    """
    position = divmod(regions.middle, regions.shape[1])
    across, in_across, square_across = _axis_candidates(array.columns, lattice(regions, 0), position[0])
    down, in_down, square_down = _axis_candidates(array.rows, lattice(regions, 1), position[1])
    errors = np.outer(square_across, square_down) - 2 * regions.ideal_gain(array) * np.outer(
        in_across, in_down
    )
    # Mirror-image candidates tie. Rounding breaks the tie the same way on every machine.
    errors = np.round(errors / np.abs(errors).max(), 10).ravel()
    contenders = np.flatnonzero(errors <= np.partition(errors, _SHORTLIST)[_SHORTLIST])
    best = contenders[np.argsort(errors[contenders], kind="stable")[:_SHORTLIST]]
    return np.array([np.kron(across[h], down[v]) for h, v in zip(*np.divmod(best, len(down)), strict=True)])


def codeword(
    device: Device, regions: Regions, candidates: np.ndarray, index: int
) -> tuple[np.ndarray, Words]:
    """Move the shortlist to a region, and take the candidate whose hybrid beam has the least SE."""
    array, jones = device.array, slant(device.array)
    shift = regions.centres[index] - regions.centres[regions.middle]
    shapes = candidates * steering(array, shift) * np.sqrt(array.elements)
    beams = [device.approximate(polarize(shape, jones)) for shape in shapes]
    made = copolar(np.array([device.weights(words) for words in beams]), jones)
    best = int(squared_error(array, regions, index, made).argmin())
    return shapes[best], beams[best]
