"""Telling a peer from noise: fresh readings of the chosen beam must outrank those of other beams.

With no peer every reading is drawn alike, whatever the beam. So a rank test bounds the chance of a false
claim without knowing the noise's level or distribution, or the meter's steps and floor.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.aperture.geometry import polarize
from beamctl.controller.design.device import Device
from beamctl.controller.link.rig import Reading, Rig, levels_dbm
from beamctl.core.errors import InputError, NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

_REPEATS = 3
_FEWEST_PAIRS, _MOST_PAIRS = 5, 10
_ENOUGH_SWEPT = 32
# At most three tests are made, so fewer than 1 run in 100 passes on noise.
_SIGNIFICANCE = 0.003
_UNHEARD_DBM = -1000.0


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


def checkerboard(array: ArraySpec) -> np.ndarray:
    """±1 by element, shape (elements,). It moves a beam as far as it can go."""
    return 1 - 2 * (np.indices((array.columns, array.rows)).sum(axis=0).ravel() % 2)


def fewest_to_confirm(swept: int) -> int:
    """The readings that a confirmation needs after a sweep of this many."""
    return _REPEATS + (0 if swept >= _ENOUGH_SWEPT else 2 * _FEWEST_PAIRS)


def confirm(rig: Rig, words: Words, swept_dbm: np.ndarray, budget: int) -> None:
    """Read `words`; and if that leaves a doubt, read it in turn with a beam that points away."""
    levels = levels_dbm([rig.measure(words) for _ in range(_REPEATS)])
    if not _outranks(levels, swept_dbm):
        rig.sweep([_averted(rig.device, words), words] * min((budget - _REPEATS) // 2, _MOST_PAIRS))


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
    averted, chosen = pairs[::2], np.r_[repeats, pairs[1::2]]
    # Readings may be missing because they are weak, or at random; the last test leaves them out.
    heard = [levels[~np.isnan(levels)] for levels in (chosen, np.r_[swept_dbm, averted])]
    tests = ((repeats, swept_dbm), (chosen, averted), heard)
    if not any(_outranks(*test) for test in tests):
        raise no_peer()
    return Confirmation(float(10 * np.log10(np.nanmean(10 ** (chosen / 10)))), len(chosen) + len(averted))


def _averted(device: Device, words: Words) -> Words:
    """The beam turned away, and in the orthogonal polarization."""
    array = device.array
    jones, _, shapes = np.linalg.svd(
        device.weights(words).reshape(array.polarizations, -1), full_matrices=False
    )
    crossed = np.array([-jones[1, 0], jones[0, 0]]).conj() if array.polarizations == 2 else jones[0]
    return device.approximate(polarize(shapes[0] * checkerboard(array), crossed))


def _outranks(chosen_dbm: np.ndarray, others_dbm: np.ndarray) -> bool:
    from scipy.stats import mannwhitneyu

    if not (len(chosen_dbm) and len(others_dbm)):
        return False
    # A tie counts against the chosen beam.
    chosen = np.nan_to_num(chosen_dbm, nan=_UNHEARD_DBM) - 1e-6
    others = np.nan_to_num(others_dbm, nan=_UNHEARD_DBM)
    return bool(mannwhitneyu(chosen, others, alternative="greater", method="exact").pvalue <= _SIGNIFICANCE)
