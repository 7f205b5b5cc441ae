"""Checking the habits by the rise to a beam that has been found.

That is the best test of a meter: the step is large, wind hardly moves a peak, and it is read on the beam.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from beamctl.calibration.meter.counted import memory_of
from beamctl.calibration.meter.habits import Habits
from beamctl.controller.link.meter.beams import scattered_beams
from beamctl.controller.link.rig import Rig, levels_dbm
from beamctl.drivers.contract.words import Words

# A level is read too soon if it goes on rising by this much, so many times in a row. Wind seldom does that.
_RISE_DB, _RISES, _LEVELS_AWAY, _MOST_LENGTHENINGS = 2.5, 3, 3, 4
# A memory is watched for the calls of so many levels, and must fit them to within this.
_WATCHED_LEVELS, _FITTED_DB = 5, 0.8
# A wait is cut to so many times the lag that was seen, if that halves it. A beam must then stand out from
# others by this much, so many times in a row.
_LAGS_WAITED, _APART_DB, _TURNS = 3.0, 6.0, 5


def habits_hold(rig: Rig, heard: Words) -> bool:
    """Whether a beam that is well `heard` reads in full at once. A memory is first fitted to its rise."""
    return _fit_memory(rig, heard) or not _is_read_too_soon(rig, heard)


def lengthen_wait(rig: Rig, heard: Words) -> None:
    """Wait longer for each level, until the habits hold. No wait helps those that are counted in readings."""
    for _ in range(_MOST_LENGTHENINGS):
        habits = rig.habits or Habits()
        rig.apply(heard)
        if habits_hold(rig, heard) or not (habits.fresh or habits.settle_s):
            return
        rig.habits = replace(habits, settle_s=habits.settle_s + rig.level_s)


def shorten_wait(rig: Rig, heard: Words) -> None:
    """One stray reading of a timed change can buy a wait of many times the lag, at every beam."""
    if not (habits := rig.habits) or habits.of_power:
        return
    wait_s = _LAGS_WAITED * (habits.delay_s + habits.average_s + habits.refresh_s + rig.call_s)
    if habits.settle_s <= 2 * wait_s:
        return
    (full_dbm,) = levels_dbm([rig.measure(heard)])
    rig.habits = replace(habits, settle_s=float(wait_s))
    for words in islice(scattered_beams(rig.device), _TURNS):
        low_dbm, high_dbm = levels_dbm([rig.measure(words), rig.measure(heard)])
        if low_dbm > full_dbm - _APART_DB or not high_dbm > full_dbm - _RISE_DB:
            rig.habits = habits
            return


def _leave(rig: Rig, heard: Words) -> None:
    if rig.on_air is heard:
        for words in islice(scattered_beams(rig.device), _LEVELS_AWAY):
            rig.measure(words)


def _fit_memory(rig: Rig, heard: Words) -> bool:
    habits = rig.habits
    if not habits or not habits.memory or habits.settle_s:
        return False
    _leave(rig, heard)
    shown_dbm = [rig.glance()]
    rig.apply(heard)
    shown_dbm += [rig.glance() for _ in range(habits.late + _WATCHED_LEVELS * habits.hold)]
    memory, misfit_db = memory_of(np.array(shown_dbm[habits.late :], float), habits.of_power)
    if misfit_db <= _FITTED_DB:
        rig.habits = replace(habits, memory=memory)
    return misfit_db <= _FITTED_DB


def _is_read_too_soon(rig: Rig, heard: Words) -> bool:
    rises_db = []
    for _ in range(_RISES):
        _leave(rig, heard)
        first_dbm, *later_dbm = levels_dbm([rig.measure(heard), *(rig.read() for _ in range(_LEVELS_AWAY))])
        rises_db.append(np.mean(later_dbm[1:]) - np.nan_to_num(first_dbm, nan=-np.inf))
        if not (np.mean(rises_db) > _RISE_DB and rises_db[-1] > 0):
            return False
    return True
