"""The least-squares codebook of S. Kim, J. Choi and J. Song, "Beam Design for Millimeter-Wave Backhaul
with Dual-Polarized Uniform Planar Arrays"."""

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import axis_steering, polarize
from beamctl.controller.design.device import Device
from beamctl.controller.design.pattern import SECTIONS, lattice, slant, slant_shapes, squared_error
from beamctl.controller.design.regions import Regions, extent
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

# How many of the best digital candidates are made into hybrid beams, for each region.
_SHORTLIST = 6
_CANDIDATE_PHASES = 3  # the paper's B


def _axis_candidates(
    count: int, places: np.ndarray, psi: np.ndarray, position: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each D·q of one axis as weights at `places`, its gain summed over the region, and its squared gain.

    The gains are those of a line of `count` elements, which stands in for an array that is no grid.
    """
    inside = slice(position * SECTIONS, (position + 1) * SECTIONS)
    # A common phase changes no pattern, so q's first entry stays 1.
    codes = np.indices((1, *[_CANDIDATE_PHASES] * (SECTIONS - 1))).reshape(SECTIONS, -1).T
    # The candidates depend on the phase reference, and the paper's is the first element.
    sections = np.exp(2j * np.pi * codes / _CANDIDATE_PHASES)
    weights = sections @ np.exp(1j * np.outer(psi[inside], range(count)))
    norms = np.linalg.norm(weights, axis=1)
    weights, sections = (part[norms > 1e-9] / norms[norms > 1e-9, None] for part in (weights, sections))
    gains = np.abs(weights @ axis_steering(count, -psi).T) ** 2
    placed = sections @ np.exp(1j * np.outer(psi[inside], places + (count - 1) / 2))
    return placed, gains[:, inside].sum(axis=1), (gains**2).sum(axis=1)


def shortlist(array: ArraySpec, regions: Regions) -> np.ndarray:
    """The middle region's candidates of least SE, the best first, shape (candidates, elements).

    A candidate's pattern is a product of two axes' patterns, and so is each term of its SE. That makes
    the exhaustive search two outer products.
    """
    aperture, position = aperture_of(array), divmod(regions.middle, regions.shape[1])
    (columns, rows), (lefts, ups) = np.rint(extent(aperture)).astype(int), aperture.places.T
    across, in_across, square_across = _axis_candidates(columns, lefts, lattice(regions, 0), position[0])
    down, in_down, square_down = _axis_candidates(rows, ups, lattice(regions, 1), position[1])
    errors = np.outer(square_across, square_down) - 2 * regions.ideal_gain(array) * np.outer(
        in_across, in_down
    )
    # Mirror-image candidates tie. Rounding breaks the tie the same way on every machine.
    errors = np.round(errors / np.abs(errors).max(), 10).ravel()
    contenders = np.flatnonzero(errors <= np.partition(errors, _SHORTLIST)[_SHORTLIST])
    best = contenders[np.argsort(errors[contenders], kind="stable")[:_SHORTLIST]]
    shapes = across[best // len(down)] * down[best % len(down)]
    return shapes / np.linalg.norm(shapes, axis=1, keepdims=True)


def codeword(
    device: Device, regions: Regions, candidates: np.ndarray, index: int
) -> tuple[np.ndarray, Words]:
    """Move the shortlist to a region, and take the candidate whose hybrid beam has the least SE."""
    array, jones = device.array, slant(device.array)
    shift = regions.centres[index] - regions.centres[regions.middle]
    shapes = candidates * device.aperture.steering(shift) * np.sqrt(array.elements)
    beams = [device.approximate(device.aperture.trim * polarize(shape, jones)) for shape in shapes]
    made = slant_shapes(array, np.array([device.weights(words) for words in beams]))
    best = int(squared_error(array, regions, index, made).argmin())
    return shapes[best], beams[best]
