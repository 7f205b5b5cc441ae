"""An alignment's answer, with every reason to doubt its direction."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.paths import rivals
from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.calibration.paths.fit import Linearization
from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.sky import grid_for
from beamctl.controller.link.alignment import Alignment
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

# The model does not fit if the paths surely leave this much of the power unexplained, or probably this much.
_SURE_MISFIT, _LIKELY_MISFIT = 0.13, 0.3
_CHANCE_PROMINENCE = 25.0  # Ports at random phases make lobes up to about this far above their mean.
_SUSPECT_SHARE = 0.08  # Beyond it, directions outside the sector are tried too.
_OUTSIDE_EVIDENCE = 3.0
_UNCERTAIN_LOSS_DB = 0.5
_ELSEWHERE = 0.03  # Lower warns of more wrong directions, and of more right ones.
_MOST_NAMED, _MOST_LISTED = 4, 64
_LIGHT_MM_S = 299_792_458e3
_ORDINARY_SPACING, _QUERIED_SPACING = (0.25, 1.1), 1.5


def answer(
    estimator: ChannelEstimator,
    device: Device,
    sector: Sector,
    words: Words,
    level_dbm: float,
    notes: list[str],
) -> Alignment:
    """`notes` are those on the beam, and follow those on the direction."""
    array, linear, (path, *others) = device.array, estimator.refit(), estimator.paths()
    aliases, mirrors = rivals.aliases(estimator, path), rivals.mirrors(estimator, path)
    chance, unsettled = rivals.unsettled(estimator, [path, *others], np.vstack([mirrors, aliases]))
    doubts, alternatives = [], np.vstack([mirrors, aliases])
    if (outside := _outside(estimator, sector, path)) is not None:
        doubts.append(outside_note(array, outside))
        path = _widened(path, outside - path.psi)
        alternatives = np.vstack([outside, alternatives]) if (outside != path.psi).any() else alternatives
    elif is_misfit(linear):
        doubts.append(_misfit_note(device, linear.scattered_share))
        path = _widened(path, linear.scattered_share * _spread(estimator, path))
    elif chance > _ELSEWHERE:
        also = f" The peer may instead be at {_directions(array, unsettled)}." if len(unsettled) else ""
        doubts.append(
            f"The readings ran out before the direction was certain.{also} Allow more with --readings."
        )
        path, alternatives = (
            _widened(path, np.sqrt(chance) * _spread(estimator, path)),
            np.vstack([unsettled, alternatives]),
        )
    elif linear.prominence < _CHANCE_PROMINENCE and linear.most_scattered_share > _LIKELY_MISFIT:
        doubts.append(
            "The path is too faint to tell from a chance lobe of an array that needs calibrating, so the "
            "direction may be wrong. Allow more with --readings."
        )
        path = _widened(path, _LIKELY_MISFIT * _spread(estimator, path))
    elif linear.paths_loss_db > _UNCERTAIN_LOSS_DB:
        doubts.append("The readings ran out before the beam was certain. Allow more with --readings.")
    if len(mirrors):
        doubts.append(
            f"With 1-bit phases, levels cannot tell this direction from its mirror image: "
            f"{_directions(array, mirrors)}. The beam serves both. Set [sector] to the peer's side."
        )
    if len(aliases):
        doubts.append(aliases_note(array, aliases))
    doubts += filter(None, [device.protection_note(linear.channel)])
    return Alignment(
        method="model",
        words=words,
        level_dbm=level_dbm,
        paths=(path, *others),
        readings=estimator.seen.count,
        backups=tuple(device.match(other.channel(array)) for other in others),
        notes=(*doubts, *notes),
        alternatives=tuple(alternatives[:_MOST_LISTED]),
    )


def is_misfit(linear: Linearization) -> bool:
    return linear.least_scattered_share > _SURE_MISFIT or linear.scattered_share > _LIKELY_MISFIT


def aliases_note(array: ArraySpec, aliases: np.ndarray) -> str:
    note = (
        f"At this spacing the readings fit just as well at {_directions(array, aliases)}. "
        "The beam serves each. Set [sector] to where the peer can be."
    )
    pitch = max(array.spacing)
    wavelengths = pitch * array.frequency / _LIGHT_MM_S
    if pitch > _QUERIED_SPACING and _ORDINARY_SPACING[0] < wavelengths < _ORDINARY_SPACING[1]:
        note += (
            f" Is array.spacing = {pitch:g} in millimetres? It is taken in wavelengths, and at "
            f"{array.frequency / 1e9:g} GHz, {pitch:g} mm is {wavelengths:.2f}."
        )
    return note


def outside_note(array: ArraySpec, psi: np.ndarray) -> str:
    return (
        f"The peer may be outside the sector: the readings fit best at {_directions(array, psi[None])}. "
        "Widen [sector], or turn the array."
    )


def _misfit_note(device: Device, share: float) -> str:
    remedy = (
        "Check the calibration" if device.calibrated else "Check the port map and run `beamctl calibrate`"
    )
    return (
        f"The model of a few paths does not fit: it leaves {share:.0%} of the power unexplained. The beam "
        f"comes from a model-free search, and the direction may be wrong. {remedy} to align in "
        "fewer readings."
    )


def _outside(estimator: ChannelEstimator, sector: Sector, path: PathEstimate) -> np.ndarray | None:
    """The ψ beyond the sector's limits that explains the readings better, if there is one."""
    grid, seen, linear = estimator.grid, estimator.seen, estimator.refit()
    if not sector.model_fields_set:
        return None
    if not len(rivals.lobes_of(grid, path)):
        return path.psi
    if (
        linear.scattered_share < _SUSPECT_SHARE and linear.paths_loss_db < _UNCERTAIN_LOSS_DB
    ) or estimator.outgrown:
        return None
    free = ChannelEstimator.of(
        grid_for(grid.array, Sector()), seen.weights, seen.levels_dbm, seen.iq, seen.wide
    )
    strongest, better = free.paths()[0], free.refit()
    fits = better.evidence > linear.evidence + _OUTSIDE_EVIDENCE and better.scattered_share < _LIKELY_MISFIT
    return strongest.psi if fits and not len(rivals.lobes_of(grid, strongest)) else None


def _spread(estimator: ChannelEstimator, path: PathEstimate) -> np.ndarray:
    """The RMS error in ψ (2,) of a direction that owes nothing to the readings."""
    grid = estimator.grid
    return np.sqrt(grid.prior @ grid.difference(grid.psi, path.psi) ** 2)


def _widened(path: PathEstimate, error: np.ndarray) -> PathEstimate:
    across, down = np.hypot(path.psi_std, error).tolist()
    return replace(path, psi_std=(across, down))


def _directions(array: ArraySpec, psi: np.ndarray) -> str:
    named = [f"azimuth {a:+.1f}°, elevation {e:+.1f}°" for a, e in direction_deg(array, psi[:_MOST_NAMED])]
    more = len(psi) - len(named)
    return "; or ".join(named) + (f"; or {more} more" if more else "")
