"""An alignment's answer, with every reason to doubt its direction."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.paths import ambiguities
from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.calibration.paths.fit import Linearization
from beamctl.calibration.paths.observations import WIDE_READINGS
from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.sky import grid_for
from beamctl.controller.link.alignment import Alignment
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

# The model does not fit if the paths surely leave this share of the power unexplained. A lower share doubts
# the direction of any link with much scatter.
_SURE_MISFIT = 0.13
# Nor does it if they probably leave this share. A higher one passes an array with scrambled ports.
_LIKELY_MISFIT = 0.3
_POSSIBLE_MISFIT = 0.2
# Ports at random phases make lobes of up to this many times their mean power.
_CHANCE_PROMINENCE = 25.0
# One that a search has sought out seems higher still, until other probes have checked it.
_SOUGHT_CHANCE_PROMINENCE = 90.0
_SUSPECT_SHARE = 0.08  # Beyond it, directions outside the sector are tried too.
_OUTSIDE_EVIDENCE = 3.0
_UNCERTAIN_LOSS_DB = 0.5
_ELSEWHERE = 0.1  # Lower warns of more wrong directions, and of more right ones.
# A note names at most so many other directions, since a longer one goes unread.
_MOST_NAMED = 4
# The result lists at most so many, which bounds its size on a very sparse array.
_MOST_LISTED = 64
_MORE = "Allow more with --readings."
_LIGHT_MM_S = 299_792_458e3
# Real arrays are spaced within these wavelengths.
_ORDINARY_SPACING = (0.25, 1.1)
# A spacing above this many wavelengths may be in millimetres. A lower one would query sparse arrays.
_QUERIED_SPACING = 1.5


def answer(
    estimator: ChannelEstimator,
    device: Device,
    sector: Sector,
    words: Words,
    level_dbm: float,
    notes: list[str],
) -> Alignment:
    """`notes` are those on the beam, and follow those on the direction."""
    array, paths = device.array, estimator.paths()
    if outside := _outside(estimator, sector, paths[0]):
        # Where no path lies within the sector, what was fitted there is only a sidelobe.
        within = any(len(ambiguities.lobes_of(estimator.grid, path)) for path in outside)
        doubts, alternatives = [outside_note(array, outside[0].psi)], np.array([outside[0].psi] * within)
        paths = paths if within else outside
    else:
        paths[0], doubts, alternatives = _doubted(estimator, device, paths)
    doubts += filter(None, [device.protection_note(estimator.refit().channel)])
    return Alignment(
        method="model",
        words=words,
        level_dbm=level_dbm,
        paths=tuple(paths),
        readings=estimator.seen.count,
        backups=tuple(device.match(other.channel(array)) for other in paths[1:]),
        notes=(*doubts, *notes),
        alternatives=tuple(alternatives[:_MOST_LISTED]),
    )


def is_misfit(linear: Linearization) -> bool:
    return linear.least_scattered_share > _SURE_MISFIT or linear.scattered_share > _LIKELY_MISFIT


def is_faint(estimator: ChannelEstimator) -> bool:
    """Whether the path might be a chance lobe, in a channel that has not been shown to hold little else."""
    linear = estimator.refit()
    sought = estimator.seen.wide == WIDE_READINGS and estimator.refined < ambiguities.CHECKED_READINGS
    by_chance = _SOUGHT_CHANCE_PROMINENCE if sought else _CHANCE_PROMINENCE
    return linear.prominence < by_chance and linear.most_scattered_share > _POSSIBLE_MISFIT


def _doubted(
    estimator: ChannelEstimator, device: Device, paths: list[PathEstimate]
) -> tuple[PathEstimate, list[str], np.ndarray]:
    """The strongest path with its error widened as need be, notes on it, and other ψ (n, 2) that fit."""
    array, linear, path = device.array, estimator.refit(), paths[0]
    if is_misfit(linear):
        share = linear.scattered_share
        return _widened(estimator, path, share), [_misfit_note(device, share)], np.empty((0, 2))
    aliases, mirrors = ambiguities.aliases(estimator.grid, path), ambiguities.mirrors(estimator, path)
    twins, notes = np.vstack([mirrors, aliases]), twin_notes(array, aliases, mirrors)
    chance, unsettled = ambiguities.unsettled(estimator, paths, twins)
    if chance > _ELSEWHERE:
        also = f" The peer may instead be at {_directions(array, unsettled)}." if len(unsettled) else ""
        note = f"The readings ran out before the direction was certain.{also} {_MORE}"
        return _widened(estimator, path, np.sqrt(chance)), [note, *notes], np.vstack([unsettled, twins])
    if is_faint(estimator):
        note = "The path is no stronger than a chance lobe of an uncalibrated array, so its direction may be"
        return _widened(estimator, path, _LIKELY_MISFIT), [f"{note} wrong. {_MORE}", *notes], twins
    if linear.paths_loss_db > _UNCERTAIN_LOSS_DB:
        notes.insert(0, f"The readings ran out before the beam was certain. {_MORE}")
    return path, notes, twins


def twin_notes(array: ArraySpec, aliases: np.ndarray, mirrors: np.ndarray) -> list[str]:
    """On the grating lobes and mirror images, each ψ (n, 2), that no number of readings would rule out."""
    notes = [_aliases_note(array, aliases)] if len(aliases) else []
    if len(mirrors):
        notes.append(
            "With 1-bit phases, levels cannot tell this direction from its mirror image: "
            f"{_directions(array, mirrors)}. The beam serves both. Set [sector] to the peer's side."
        )
    return notes


def _aliases_note(array: ArraySpec, aliases: np.ndarray) -> str:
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
        "fewer readings. Strong echoes can look the same, and need more with --readings."
    )


def _outside(estimator: ChannelEstimator, sector: Sector, path: PathEstimate) -> list[PathEstimate]:
    """Paths that explain the readings, if the strongest of them is beyond the sector's limits."""
    grid, seen, linear = estimator.grid, estimator.seen, estimator.refit()
    if not sector.model_fields_set or estimator.outgrown:
        return []
    if not (len(ambiguities.lobes_of(grid, path)) or is_misfit(linear)):
        return [path]
    if linear.scattered_share < _SUSPECT_SHARE and linear.paths_loss_db < _UNCERTAIN_LOSS_DB:
        return []
    sky = grid_for(grid.array, Sector())
    free = ChannelEstimator.of(sky, seen.weights, seen.levels_dbm, seen.iq, seen.count)
    paths, better = free.paths(), free.refit()
    fits = better.evidence > linear.evidence + _OUTSIDE_EVIDENCE and not is_misfit(better)
    return paths if fits and not len(ambiguities.lobes_of(grid, paths[0])) else []


def _widened(estimator: ChannelEstimator, path: PathEstimate, share: float) -> PathEstimate:
    """With a `share` of the error of a direction that owes nothing to the readings."""
    grid = estimator.grid
    blind = np.sqrt(grid.prior @ grid.difference(grid.psi, path.psi) ** 2)
    across, down = np.hypot(path.psi_std, share * blind).tolist()
    return replace(path, psi_std=(across, down))


def _directions(array: ArraySpec, psi: np.ndarray) -> str:
    named = [f"azimuth {a:+.1f}°, elevation {e:+.1f}°" for a, e in direction_deg(array, psi[:_MOST_NAMED])]
    more = len(psi) - len(named)
    return "; or ".join(named) + (f"; or {more} more" if more else "")
