"""Confirming a swept beam by fresh readings, against the sweep's or those of a beam that is turned away."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.aperture.geometry import alternating, polarize
from beamctl.calibration.presence import chance_on_noise, is_present
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.rig import Reading, Rig, levels_dbm
from beamctl.core.errors import InputError, NoLinkError
from beamctl.drivers.contract.words import Words

_REPEATS = 3
_FEWEST_PAIRS, _MOST_PAIRS = 5, 10
_ENOUGH_SWEPT = 32
_FALSE_ALARM = 5e-5  # Of the one last look. Noise passes about five times as often.
_RECORDED_FALSE_ALARM = 0.003  # Version 1.0 stopped reading at this, and its recordings must replay.


@dataclass(frozen=True)
class Confirmation:
    """The beam's mean level, and how many readings it took to confirm."""

    level_dbm: float
    readings: int


def no_peer() -> NoLinkError:
    return NoLinkError(
        "No peer stands out from the noise. Check that it is on, at this frequency and in front of the "
        "array, and that the meter is not saturated. `beamctl doctor` shows if the level follows the beam."
    )


def fewest_to_confirm(swept: int) -> int:
    """The readings that a confirmation needs after a sweep of this many."""
    return _REPEATS + (0 if swept >= _ENOUGH_SWEPT else 2 * _FEWEST_PAIRS)


def confirm(rig: Rig, words: Words, swept_dbm: np.ndarray, budget: int) -> None:
    """Read `words`; and if that leaves a doubt, read it in turn with a beam that points away.

    Raises NoLinkError if the doubt remains.
    """
    levels = levels_dbm([rig.measure(words) for _ in range(_REPEATS)])
    if is_present(levels, swept_dbm):
        return
    pairs = [_turned_away(phased_array_of(rig.device), words), words] * min(
        (budget - _REPEATS) // 2, _MOST_PAIRS
    )
    if _chance(levels, levels_dbm(rig.sweep(pairs)), swept_dbm) > _FALSE_ALARM:
        raise no_peer()


def _chance(repeats_dbm: np.ndarray, pairs_dbm: np.ndarray, swept_dbm: np.ndarray) -> float:
    averted, chosen = pairs_dbm[::2], np.r_[repeats_dbm, pairs_dbm[1::2]]
    tests = ((repeats_dbm, swept_dbm), (chosen, averted), (chosen, np.r_[swept_dbm, averted]))
    return min(chance_on_noise(*test) for test in tests)


def confirmation_of(
    beams: Sequence[Words], readings: Sequence[Reading], swept_dbm: np.ndarray
) -> Confirmation:
    """Judge the confirmation with which these readings end, or raise NoLinkError."""
    start = len(beams)
    while start > _REPEATS and beams[start - 2] != beams[-1] and beams[start - 1] == beams[-1]:
        start -= 2
    if start < _REPEATS or any(words != beams[-1] for words in beams[start - _REPEATS : start]):
        raise InputError("These readings end before a beam was confirmed. Record a whole run.")
    repeats, pairs = levels_dbm(readings[start - _REPEATS : start]), levels_dbm(readings[start:])
    if _chance(repeats, pairs, swept_dbm) > _RECORDED_FALSE_ALARM:
        raise no_peer()
    chosen = np.r_[repeats, pairs[1::2]]
    return Confirmation(float(10 * np.log10(np.nanmean(10 ** (chosen / 10)))), len(repeats) + len(pairs))


def _turned_away(device: Device, words: Words) -> Words:
    """The beam turned away, and in the orthogonal polarization."""
    array = device.array
    jones, _, shapes = np.linalg.svd(
        device.weights(words).reshape(array.polarizations, -1), full_matrices=False
    )
    crossed = np.array([-jones[1, 0], jones[0, 0]]).conj() if array.polarizations == 2 else jones[0]
    return device.approximate(polarize(shapes[0] * alternating(device.aperture.places), crossed))
