"""The other directions that fit the readings as well as the answer does."""

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.calibration.paths.grid import MAIN_LOBE, DirectionGrid
from beamctl.calibration.paths.path import PathEstimate

_SIGMAS = 3.0  # A direction this near to a limit may be on either side of it.
_LOOKS_ALIKE = 0.85  # The share of a path's power that another direction must explain to be its alias.
_SAME_LEVELS = 0.02
_LEAST_PROBABILITY = 0.01
_MOST_ALTERNATIVES = 6
# After this many readings around one path, the fit has outrun the search.
CHECKED_READINGS = 8


def may_be_within(grid: DirectionGrid, psi: np.ndarray, psi_std: tuple[float, float]) -> np.ndarray:
    """Whether each ψ (..., 2), give or take its error, is a real direction within the grid's limits."""
    sides = np.stack(np.meshgrid([-1, 0, 1], [-1, 0, 1]), axis=-1).reshape(-1, 2)
    around = psi[..., None, :] + _SIGMAS * sides * psi_std * grid.aperture.resolves
    real = np.linalg.norm(around / (2 * np.pi * np.array(grid.array.spacing)), axis=-1) <= 1
    angles_deg, (low, high) = direction_deg(grid.array, around), np.transpose(grid.limits)
    within = ((angles_deg >= low) & (angles_deg <= high)) | ~grid.aperture.resolves
    return (real & within.all(axis=-1)).any(axis=-1)


def lobes_of(grid: DirectionGrid, path: PathEstimate) -> np.ndarray:
    """Every ψ (n, 2) within the limits that a periodic array cannot tell from the path's, nearest first."""
    reach = np.ceil(2 * np.array(grid.array.spacing)) * grid.aperture.resolves * grid.aperture.periodic
    turns = np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in reach)), axis=-1).reshape(-1, 2)
    lobes = path.psi + 2 * np.pi * turns[np.argsort(np.hypot(*turns.T), kind="stable")]
    return lobes[may_be_within(grid, lobes, path.psi_std)]


def aliases(grid: DirectionGrid, path: PathEstimate) -> np.ndarray:
    """The grating lobes of the path, ψ (n, 2)."""
    if grid.aperture.periodic:
        lobes = lobes_of(grid, path)
        return lobes[(lobes != path.psi).any(axis=1)]
    channel = path.channel(grid.array)
    reached = (np.abs(grid.spectrum(channel)) ** 2).sum(axis=0)
    strong = (reached > reached.max() / 4) & (grid.beamwidths_from(path.psi) > 1)
    found = [
        _best_match(grid, grid.psi[cell], channel)
        for cell in grid.peaks(np.where(strong, reached, -np.inf), 2 * _MOST_ALTERNATIVES)
    ]
    lobes = np.reshape([psi for psi, share in found if share > _LOOKS_ALIKE], (-1, 2))
    return lobes[may_be_within(grid, lobes, path.psi_std)]


def _best_match(grid: DirectionGrid, psi: np.ndarray, channel: np.ndarray) -> tuple[np.ndarray, float]:
    """The ψ near this one where a path explains most of `channel`, and the share that it explains."""
    around = psi + np.mgrid[-3:4, -3:4].reshape(2, -1).T * grid.step / 5
    bases = np.linalg.qr(grid.aperture.response(around).swapaxes(1, 2))[0]
    shares = (np.abs(channel.conj() @ bases) ** 2).sum(axis=1) / np.vdot(channel, channel).real
    return around[shares.argmax()], float(shares.max())


def mirrors(estimator: ChannelEstimator, path: PathEstimate) -> np.ndarray:
    """−ψ and its lobes (n, 2), if the beams were real, so that levels cannot tell h from its conjugate."""
    seen, grid = estimator.seen, estimator.grid
    channel = path.channel(grid.array)
    levels, mirrored = np.abs(seen.weights @ channel.conj()), np.abs(seen.weights @ channel)
    apart = np.abs(grid.difference(path.psi, -path.psi)) > 2 * _SIGMAS * np.array(path.psi_std)
    if (
        seen.coherent
        or not apart.any()
        or np.linalg.norm(levels - mirrored) > _SAME_LEVELS * np.linalg.norm(levels)
    ):
        return np.empty((0, 2))
    return lobes_of(grid, PathEstimate(-path.psi, path.gains, path.psi_std))


def unsettled(
    estimator: ChannelEstimator, paths: list[PathEstimate], known: np.ndarray
) -> tuple[float, np.ndarray]:
    """The chance that the search allows the path to be elsewhere, and the likeliest such ψ (n, 2).

    Elsewhere is away from all the fitted `paths`, and from the `known` ψ (n, 2).
    """
    grid = estimator.grid
    if estimator.refined >= CHECKED_READINGS:
        return 0.0, np.empty((0, 2))
    by_cell = estimator.first.likeliest().by_cell()
    for psi in [*(path.psi for path in paths), *known[:_MOST_ALTERNATIVES]]:
        by_cell[grid.beamwidths_from(psi) < MAIN_LOBE] = 0
    alternatives = [
        grid.likeliest_alias(grid.psi[cell])
        for cell in grid.peaks(by_cell, _MOST_ALTERNATIVES)
        if by_cell[grid.beamwidths_from(grid.psi[cell]) < MAIN_LOBE].sum() > _LEAST_PROBABILITY
    ]
    return float(by_cell.sum()), np.reshape(alternatives, (-1, 2))
