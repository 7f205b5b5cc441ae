"""An alignment's answer from readings that were taken earlier, by beamctl or by anything else."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.calibration.presence import stands_out
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.answer import answer
from beamctl.controller.link.align.sky import grid_for
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Reading, levels_dbm
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.words import Words

FEWEST_READINGS = 8
MOST_FITTED = 1200
"""A fit's cost grows with the cube of its readings."""

# Of a long log, so many rows a port are fitted. More cost time and hardly move the answer.
_FITTED_A_PORT = 6
# A small array gets at least this many, which are quick to fit.
_FITTED_FOR_ANY = 300
_STRONGEST_SHARE = 0.1  # Of the rows that are kept from a long log, these are its strongest.
_LUCK_DB = 2.0  # Among beams that read this near to the highest, the fit decides.
_NOISE_EVIDENCE = -2.5
_FAINT = 0.02  # A beam this much weaker than the one before tested for a ceiling.


def alignment_of(
    device: Device, sector: Sector, beams: Sequence[Words], readings: Sequence[Reading]
) -> Alignment:
    """The paths that a recorded alignment shows, with the best of its beams."""
    _require_enough(readings)
    weights = np.array([device.weights(words) for words in beams[:MOST_FITTED]])
    # Readings from before the drive was lowered are saturated, and the alignment started over after them.
    drives = np.linalg.norm(weights, axis=1)
    lowered = (drives[1:-1] < _FAINT * drives[:-2]) & (drives[2:] < drives[:-2] / 2)
    start = int(np.flatnonzero(lowered).max(initial=-2)) + 2
    estimator = ChannelEstimator(grid_for(device.array, sector))
    final = beams.index(beams[-1])
    for row, (played, reading) in enumerate(zip(weights[start:], readings[start:], strict=False), start):
        if row == final and estimator.linear is not None:
            estimator.refit()  # As the alignment did, to make its final beam.
        if not estimator.outgrown:
            estimator.add(played, reading.level_dbm, reading.iq)
    levels, channel = levels_dbm(readings), estimator.refit().channel
    near_best = np.flatnonzero(levels >= np.nanmax(levels) - _LUCK_DB)[::-1].tolist()
    best = max(near_best, key=lambda row: abs(np.vdot(channel, device.weights(beams[row]))))
    first = min(row for row in near_best if beams[row] == beams[best])
    found = answer(estimator, device, sector, beams[best], float(levels[first]), _unconfirmed(estimator))
    return replace(found, readings=sum(reading.calls for reading in readings))


def alignment_from(
    device: Device, sector: Sector, weights: np.ndarray, readings: Sequence[Reading]
) -> Alignment:
    """The paths that any `weights` (n, ports), as radiated, and their readings show, in any order.

    The beam is the one matched to those paths, and the level is the highest that was read.
    """
    _require_enough(readings)
    estimator = fitted(grid_for(device.array, sector), weights, readings)
    words, level_dbm = device.match(estimator.channel()), float(np.nanmax(levels_dbm(readings)))
    found = answer(estimator, device, sector, words, level_dbm, _unconfirmed(estimator))
    return replace(found, readings=len(readings))


def fitted(
    grid: DirectionGrid, weights: np.ndarray, readings: Sequence[Reading], most: int = MOST_FITTED
) -> ChannelEstimator:
    """Of a long log it takes the strongest rows and a sample of the rest, in an order that mixes them."""
    levels = levels_dbm(readings)
    count = min(max(_FITTED_A_PORT * grid.array.ports, _FITTED_FOR_ANY), most)
    rng, rising = np.random.default_rng(0), np.argsort(np.nan_to_num(levels, nan=-np.inf))
    strongest = min(int(_STRONGEST_SHARE * count), len(levels))
    rows = rng.permutation(
        np.r_[rng.permutation(rising[:-strongest])[: count - strongest], rising[-strongest:]]
    )
    iq = np.array([np.nan if readings[row].iq is None else readings[row].iq for row in rows], complex)
    return ChannelEstimator.of(grid, weights[rows], levels[rows], iq, wide=len(rows))


def _require_enough(readings: Sequence[Reading]) -> None:
    if len(readings) < FEWEST_READINGS or np.isnan(levels_dbm(readings)).all():
        raise NoLinkError(
            f"These {len(readings)} readings do not show a peer. It takes at least {FEWEST_READINGS}, "
            "and some of them heard."
        )


def _unconfirmed(estimator: ChannelEstimator) -> list[str]:
    """A short log cannot prove a peer, and need not: this is for one that speaks against it."""
    if estimator.first.evidence > _NOISE_EVIDENCE or stands_out(estimator.seen.levels_dbm):
        return []
    return ["No single path stands out from the noise in these readings."]
