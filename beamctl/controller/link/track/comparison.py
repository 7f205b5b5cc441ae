"""The keeper's two questions about a beam: is it better than another, and does it hear the peer at all?

Both are answered from readings taken in turn, so that rain, power control and a peer that comes and goes
move the two sides alike.
"""

import math
from collections.abc import Callable, Sequence
from statistics import fmean, median

import numpy as np

from beamctl.calibration.presence import is_present
from beamctl.controller.link.track.exchange import Script
from beamctl.controller.link.track.sampler import Sampler
from beamctl.controller.link.track.tuning import Tuning
from beamctl.drivers.contract.words import Words

# Readings of two beams scatter by at least this much, whatever the level on one of them does.
_LEAST_SCATTER_DB = 1.0
# A beam that is not detected is taken to be this far below the lowest level that is.
_UNDETECTED_DB = 6.0
# The test of presence gives up after so many readings of each kind. More would pass a fainter peer.
_MOST_PRESENCE_READINGS = 32
# It gives up sooner on a beam that leads the others by less than this.
_LEAST_LEAD_DB = 1.5


def level_if_better(
    sampler: Sampler,
    candidate: Words,
    candidate_dbm: float,
    present: Words,
    scatter_db: float,
    tuning: Tuning,
) -> Script[float | None]:
    """The level of a candidate that has just read `candidate_dbm`, if that beats the present beam."""
    candidates, presents = [candidate_dbm], list[float]()
    for _ in range(tuning.most_comparisons):
        for words, levels in ((present, presents), (candidate, candidates)):
            level_dbm = yield from sampler.read_level(words)
            levels.append(sampler.lowest_dbm - _UNDETECTED_DB if level_dbm is None else level_dbm)
            lead_db, error_db = _difference(candidates, presents, max(scatter_db, _LEAST_SCATTER_DB))
            if lead_db <= 0:
                return None
        if lead_db > tuning.better_errors * error_db and level_dbm is not None:
            return median(candidates)
    return None


def _difference(ones: list[float], others: list[float], scatter_db: float) -> tuple[float, float]:
    """The difference of two means, and its standard error.

    `scatter_db` counts as two more readings' worth.
    """
    one, other = fmean(ones), fmean(others)
    squares = sum((level - one) ** 2 for level in ones) + sum((level - other) ** 2 for level in others)
    variance = (2 * scatter_db**2 + squares) / (len(ones) + len(others))
    return one - other, math.sqrt(variance * (1 / len(ones) + 1 / len(others)))


def lead_if_present(
    sampler: Sampler,
    beam: Words,
    elsewhere: Callable[[], Words],
    false_alarm: float,
    lock_wait_s: float,
    probes_dbm: Sequence[float | None] = (),
) -> Script[float | None]:
    """How far `beam` reads above beams that point `elsewhere`, in dB, if noise alone could not explain that.

    Those beams hear the noise, and a little of every other path. The probes of a search show the noise too.
    """
    chosen, others = list[float | None](), list[float | None]()
    for count in range(1, _MOST_PRESENCE_READINGS + 1):
        for _ in range(2 if count == 1 else 1):
            others.append((yield from sampler.read_level(elsewhere())))
        chosen.append((yield from sampler.read_level(beam, lock_wait_s=lock_wait_s)))
        chosen_dbm, others_dbm = np.array(chosen, float), np.array(others, float)
        lead_db = _mean_dbm(chosen_dbm, sampler) - _mean_dbm(others_dbm, sampler)
        if count > 1 and is_present(chosen_dbm, np.array([*others, *probes_dbm], float), false_alarm):
            return lead_db
        if count > 1 and not (any(chosen) and lead_db > _LEAST_LEAD_DB * (count > 2)):
            break
    return None


def _mean_dbm(levels_dbm: np.ndarray, sampler: Sampler) -> float:
    powers = 10 ** (np.nan_to_num(levels_dbm, nan=min(sampler.lowest_dbm, 0.0) - _UNDETECTED_DB) / 10)
    return 10 * math.log10(powers.mean())
