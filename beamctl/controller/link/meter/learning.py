"""From a few readings of different beams to the meter's habits, in as few more as will do."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from beamctl.calibration.meter.counted import MOST_LATE
from beamctl.calibration.meter.habits import Habits, step_of
from beamctl.controller.link.meter.counting import learn_counted
from beamctl.controller.link.meter.trial import ALIKE_DB, OutOfReadingsError, Trial
from beamctl.controller.link.meter.waiting import learn_timed

JUMP_DB = 5.0
"""After a rise of this much, a meter that keeps a third of its last value goes on rising visibly."""

# Fresh readings of unrelated beams spread by 5 dB or so, and seldom repeat.
_STILL_DB, _STILL_SHARE, _GLIDING_DB = 1.3, 0.7, 1.0


def is_still(trial: Trial) -> bool:
    """Whether the meter has hardly answered these beams, as one that is seconds behind them would not."""
    levels, held = trial.levels_dbm, np.diff(trial.shown_dbm) == 0
    # A fresh meter repeats itself too, at its floor, but what rises above that is gone with the next beam.
    peaks = (levels[1:-1] > np.maximum(levels[:-2], levels[2:]) + ALIKE_DB).any()
    stuck = held.mean() >= _STILL_SHARE or trial.opening > MOST_LATE + 1
    return bool(levels.std() <= _STILL_DB or (stuck and not peaks))


def learn(trial: Trial, hold: int = 0, patient: bool = False, closely: bool = False) -> Habits | None:
    """The habits, or None if the readings do not tell.

    `hold` more readings look for a longer lateness. A `patient` trial outwaits what looks like noise, since
    that may be a beam of some seconds ago. `closely` spends hundreds of readings on exact times.
    """
    if not trial.heard:
        return None
    habits = None
    with suppress(OutOfReadingsError):
        habits = (
            Habits()
            if _follows_at_once(trial, hold > 0 or trial.opening > 1)
            else _study(trial, hold, patient, closely)
        )
    return habits and replace(habits, step_db=step_of(np.array(trial.shown_dbm)))


def _follows_at_once(trial: Trial, doubted: bool) -> bool:
    """After a rise, an average would go on rising, and a late meter would not fall with the next beam."""
    levels, beam = trial.levels_dbm, trial.played[-1]
    weakest = trial.played[int(levels.argmin())]
    if levels[-1] - levels[-2] < JUMP_DB or weakest == beam or is_still(trial):
        return False
    if not -ALIKE_DB - (levels[-1] - levels[-2]) / 8 <= trial.read(beam) - levels[-1] <= ALIKE_DB:
        return False
    low_dbm = max(levels.min() + 0.4 * np.ptp(levels), np.median(levels))
    if min(low_dbm, trial.levels_dbm[-2:].min() - 0.8 * JUMP_DB) < trial.read(weakest):
        return False
    # A meter that is several readings late passes the two above now and then, by showing earlier beams.
    return not doubted or abs(trial.read(beam) - levels[-1]) <= 2 * ALIKE_DB


def _study(trial: Trial, hold: int, patient: bool, closely: bool) -> Habits | None:
    if is_still(trial):
        habits = learn_timed(trial, True, closely)
        # A very long memory hardly moves either, but it does creep.
        return habits or (learn_counted(trial, 2).habits if np.ptp(trial.levels_dbm) > 2 * ALIKE_DB else None)
    # Fresh readings of changing beams do not glide from one to the next, as a long average does.
    patient |= bool(np.median(np.abs(np.diff(trial.levels_dbm))) <= _GLIDING_DB) and hold > 0
    if patient and not closely:
        return learn_timed(trial, True, closely) or learn_counted(trial, hold + 2).habits
    counted = learn_counted(trial, hold + max(min(trial.opening, MOST_LATE), 2))
    timed = counted.timed or (patient and not counted.habits)
    return (learn_timed(trial, patient, closely) if timed else None) or counted.habits
