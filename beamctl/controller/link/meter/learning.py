"""From a few readings of different beams to the meter's habits, in as few more as will do."""

from contextlib import suppress
from dataclasses import replace
from itertools import cycle

import numpy as np

from beamctl.calibration.meter.counted import MOST_LATE
from beamctl.calibration.meter.habits import Habits, step_of
from beamctl.controller.link.meter.timing import LONGEST_LAG_S
from beamctl.controller.link.meter.trial import ALIKE_DB, OutOfReadingsError, Trial
from beamctl.controller.link.meter.visits import visit_beams

JUMP_DB = 5.0
"""After a rise of this much, a meter that keeps a third of its last value goes on rising visibly."""

# Fresh readings of unrelated beams spread by 5 dB or so, and seldom repeat.
_STILL_DB, _STILL_SHARE = 1.3, 0.7
_SHORTEST_PAUSE_S = 0.02
# The waits on a meter that may not have answered yet. Their sum is what a run with no peer loses.
_WAITS_S = (0.03, 0.1, 0.4, 1.5, 5.0)
# A node with no peer meets such a meter at every search, and outwaits it only this often.
_WAIT_AGAIN_S = 120.0
_MOVED_DB, _MOVED_SPREADS = 2.5, 2.0


def is_still(trial: Trial) -> bool:
    """Whether the meter has hardly answered these beams, as one that is seconds behind them would not."""
    held = np.mean(np.diff(trial.shown_dbm) == 0) >= _STILL_SHARE
    return bool(trial.levels_dbm.std() <= _STILL_DB or held or trial.opening > MOST_LATE + 1)


def learn(trial: Trial, hold: int = 0, patient: bool = False, closely: bool = False) -> Habits | None:
    """The habits, or None if the readings do not tell.

    `hold` more readings look for a longer lateness. A `patient` trial outwaits what looks like noise, since
    that may be a beam of some seconds ago. `closely` spends hundreds of readings on exact times.
    """
    if not trial.heard:
        return None
    habits = None
    with suppress(OutOfReadingsError):
        habits = Habits() if _follows_at_once(trial) else _study(trial, hold, patient, closely)
    return habits and replace(habits, step_db=step_of(np.array(trial.shown_dbm)))


def _follows_at_once(trial: Trial) -> bool:
    """After a rise, an average would go on rising, and a late meter would not fall with the next beam."""
    levels, beam = trial.levels_dbm, trial.played[-1]
    weakest, doubted = trial.played[int(levels.argmin())], trial.opening > 1
    if levels[-1] - levels[-2] < JUMP_DB or weakest == beam or is_still(trial):
        return False
    if not -2 * ALIKE_DB <= trial.read(beam) - levels[-1] <= ALIKE_DB:
        return False
    if trial.read(weakest) > levels[-1] - min(0.6 * (levels[-1] - levels.min()), 2 * JUMP_DB):
        return False
    # A meter that is several readings late passes the two above now and then, by showing earlier beams.
    return not doubted or abs(trial.read(beam) - levels[-1]) <= 2 * ALIKE_DB


def _study(trial: Trial, hold: int, patient: bool, closely: bool) -> Habits | None:
    pause_s, still = max(trial.elapsed_s, _SHORTEST_PAUSE_S), is_still(trial)
    if still or patient:
        if _outwait(trial):
            # It has answered a beam of this trial, so its delay is shorter than the trial.
            pause_s = 2 * trial.elapsed_s
        elif trial.levels_dbm.std() <= _STILL_DB / 2 or not (still or closely):
            return None
    hold += 2 if still else min(trial.opening, MOST_LATE) + 1
    return visit_beams(trial, hold, min(pause_s, LONGEST_LAG_S), closely)


def _outwait(trial: Trial) -> bool:
    """Whether the level leaves its usual range, with ever longer waits on one beam after another."""
    rig, levels, still = trial.rig, trial.levels_dbm, is_still(trial)
    if rig.clock.now() < rig.waited_at_s + _WAIT_AGAIN_S:
        return False
    usual_dbm, least_db = np.median(levels), max(_MOVED_DB, _MOVED_SPREADS * levels.std())
    for beam, wait_s in zip(cycle(range(len(trial.beams))), _WAITS_S):
        level_dbm = trial.read(beam, wait_s) if wait_s > trial.elapsed_s / 2 else usual_dbm
        # Noise fades deeply, but seldom rises far.
        if level_dbm - usual_dbm >= least_db or (still and usual_dbm - level_dbm >= least_db):
            return True
    rig.waited_at_s = rig.clock.now()
    return False
