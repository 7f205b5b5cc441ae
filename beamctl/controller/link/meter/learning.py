"""From a few readings of different beams to the meter's response, in as few more as will do."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from beamctl.calibration.meter.counted import MOST_LATE
from beamctl.calibration.meter.response import MeterResponse, step_of
from beamctl.controller.link.meter.counting import Counted, learn_counted
from beamctl.controller.link.meter.trial import ALIKE_DB, OutOfReadingsError, Trial
from beamctl.controller.link.meter.waiting import learn_timed

JUMP_DB = 5.0
"""After a rise of this much, a meter that keeps a third of its last value goes on rising visibly."""

# Fresh readings of unrelated beams spread by 5 dB or so. A meter that spreads by this little is still.
_STILL_DB = 1.3
# So is one that repeats its value in this share of its readings. A lower share takes a floor for a lag.
_STILL_SHARE = 0.7
# A meter whose usual step between readings is this small may be averaging.
_SMOOTHED_DB = 2.0
# So may one whose readings spread by this little. A larger spread suspects every weak link.
_NARROW_DB = 3.0
# That takes so many readings, since fewer may lie close by chance.
_ENOUGH_READINGS = 10
# A meter is fresh once noise alone would pass the test less often than this,
_PASS_CHANCE_OF_NOISE = 0.002
# and a late meter, showing earlier beams at the new level, less often than this. Lower takes more readings.
_PASS_CHANCE_OF_LAG = 0.03
# The two beams take at most so many turns. More would cost as much as the longer tests.
_MOST_TURNS = 3
_MEAN_OVER_MEDIAN_DB = 1.6


def is_still(trial: Trial) -> bool:
    """Whether the meter has hardly answered these beams, as one that is seconds behind them would not."""
    levels, held = trial.levels_dbm, np.diff(trial.shown_dbm) == 0
    # A fresh meter repeats itself too, at its floor, but what rises above that is gone with the next beam.
    peaks = (levels[1:-1] > np.maximum(levels[:-2], levels[2:]) + ALIKE_DB).any()
    stuck = held.mean() >= _STILL_SHARE or trial.opening > MOST_LATE + 1
    return bool(levels.std() <= _STILL_DB or (stuck and not peaks))


def is_smoothed(trial: Trial) -> bool:
    """Whether each reading stays near the one before, whatever the beam, as an average does."""
    levels = trial.levels_dbm
    narrow = len(levels) >= _ENOUGH_READINGS and levels.std() <= _NARROW_DB
    return bool(narrow or np.median(np.abs(np.diff(levels))) <= _SMOOTHED_DB)


def quick_test(trial: Trial) -> MeterResponse | None:
    """The response of a fresh meter, if a reading or two show it to be one."""
    with suppress(OutOfReadingsError):
        if _follows_at_once(trial):
            return MeterResponse(step_db=step_of(np.array(trial.shown_dbm)))
    return None


def learn(trial: Trial, hold: int = 0, thorough: bool = False, closely: bool = False) -> MeterResponse | None:
    """The response, or None if the readings do not tell.

    `hold` more readings look for a longer lateness. A `thorough` trial outwaits what looks like noise, since
    that may be a beam of some seconds ago. `closely` spends hundreds of readings on exact times.
    """
    if not trial.detected:
        return None
    response = None
    with suppress(OutOfReadingsError):
        response = MeterResponse() if _follows_at_once(trial) else _study(trial, hold, thorough, closely)
    return response and replace(response, step_db=step_of(np.array(trial.shown_dbm)))


def _follows_at_once(trial: Trial) -> bool:
    """After a rise, an average would go on rising, and a late meter would not fall with the next beam.

    Noise, or the earlier beams that a late meter shows, may do both by chance. Their powers are exponential,
    about the usual level or about the new one, so the two beams take turns until neither explains it.
    """
    levels, beam = trial.levels_dbm, trial.played[-1]
    weakest, level_dbm, rise_db = trial.played[int(levels.argmin())], levels[-1], levels[-1] - levels[-2]
    short_db = levels[np.equal(trial.played, beam)].max() - level_dbm
    if rise_db < JUMP_DB or weakest == beam or short_db > 2 * ALIKE_DB or is_still(trial):
        return False
    low_dbm = min(max(levels.min() + 0.4 * np.ptp(levels), np.median(levels)), level_dbm - JUMP_DB)
    means_dbm = np.array([np.median(levels) + _MEAN_OVER_MEDIAN_DB, level_dbm])
    alike_dbm, chances = level_dbm + np.array([-ALIKE_DB - rise_db / 8, ALIKE_DB]), np.ones(2)

    def below(top_dbm: float) -> np.ndarray:
        return -np.expm1(-(10 ** ((top_dbm - means_dbm) / 10)))

    for _ in range(_MOST_TURNS):
        if (
            not alike_dbm[0] <= trial.read(beam) <= alike_dbm[1]
            or (shown_dbm := trial.read(weakest)) > low_dbm
        ):
            return False
        chances *= (below(alike_dbm[1]) - below(alike_dbm[0])) * below(max(shown_dbm, levels.min()))
        if (chances < (_PASS_CHANCE_OF_NOISE, _PASS_CHANCE_OF_LAG)).all():
            return True
    return False


def _study(trial: Trial, hold: int, thorough: bool, closely: bool) -> MeterResponse | None:
    if is_still(trial):
        # A long memory hardly moves either, but it does creep, and it takes no waiting to find.
        creeps = np.mean(np.diff(trial.shown_dbm) != 0) > 1 - _STILL_SHARE
        counted = learn_counted(trial, 2) if creeps else Counted(None, True)
        return (
            counted.response
            if counted.response and not counted.timed
            else learn_timed(trial, True, closely) or counted.response
        )
    thorough |= hold > 0 and is_smoothed(trial)
    if thorough and hold and np.isfinite(trial.limit) and not closely:
        # Counting has had its turn, and the budget may not last for both.
        return learn_timed(trial, True, closely) or learn_counted(trial, hold + 2).response
    counted = learn_counted(trial, hold + max(min(trial.opening, MOST_LATE), 2))
    timed = counted.timed or (thorough and not counted.response)
    return (learn_timed(trial, thorough, closely) if timed else None) or counted.response
