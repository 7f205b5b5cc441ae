"""Outwaiting a meter that is slow in seconds: ever longer pauses, until it tells two beams apart."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from beamctl.calibration.meter.habits import Habits
from beamctl.controller.link.meter.beams import dimmed, scattered_beams
from beamctl.controller.link.meter.timing import time_pair
from beamctl.controller.link.meter.trial import ALIKE_DB, Trial

# The last is the longest delay that is found. A run with no peer loses their sum, or twice that.
_PAUSES_S = (0.08, 0.35, 1.4, 5.5)
# A node with no peer would wait at every search, so the long pauses are made only this often.
_AGAIN_S, _BRIEF_S, _LONG_S = 120.0, 0.1, 1.0
_ELAPSED_TIMES = 3.0
_CLEAR_DB, _ROUGH_DB = 6.0, 2.5
# The beams that are tried at one pause, once the meter has been seen to move.
_MOST_BEAMS = 4


def learn_timed(trial: Trial, patient: bool, closely: bool) -> Habits | None:
    """None if no pause makes the meter follow the beam.

    A meter that has moved during the trial lags by no more than it has lasted, so only a `patient` one,
    on a meter that has not moved or a run that has failed, pauses much longer.
    """
    longest_s = np.inf if patient else _ELAPSED_TIMES * trial.elapsed_s
    rig, scattered = trial.rig, scattered_beams(trial.rig.device)
    rested = rig.clock.now() >= rig.waited_at_s + _AGAIN_S
    for pause_s in _PAUSES_S:
        if pause_s > _BRIEF_S and (not rested or pause_s > longest_s):
            return None
        beams = map(trial.number, chain([trial.favourite] if trial.favourite else [], scattered))
        pair = _unlike_pair(trial, beams, pause_s, closely)
        if pair and (habits := time_pair(trial, pair, pause_s, closely)):
            return habits
    rig.waited_at_s = rig.clock.now()
    return None


def _unlike_pair(trial: Trial, beams: Iterator[int], pause_s: float, closely: bool) -> tuple[int, int] | None:
    """A strong beam that reads steadily after this pause, and a weak one."""
    usual_dbm, rough = np.median(trial.levels_dbm), np.median(np.abs(np.diff(trial.levels_dbm))) > _ROUGH_DB
    levels, steady, moved, last = dict[int, float](), list[int](), False, pause_s == _PAUSES_S[-1]
    for tried, beam in enumerate(islice(beams, _MOST_BEAMS), 1):
        low_dbm, high_dbm = sorted((trial.read(beam, pause_s), trial.read(beam)))
        levels[beam], risen = (low_dbm + high_dbm) / 2, low_dbm >= usual_dbm + _CLEAR_DB
        alike = high_dbm - low_dbm <= ALIKE_DB
        moved |= risen or (not rough and max(low_dbm - usual_dbm, usual_dbm - high_dbm) >= _CLEAR_DB / 2)
        # Noise is steady by chance, so a long pause is spent only on a level that promises more.
        promising = moved or closely or pause_s < _LONG_S or (last and not rough)
        if (alike or risen) and promising:
            steady.append(beam)
            if words := dimmed(trial.rig.device, trial.beams[beam]):
                weak = trial.number(words)
                if trial.read(weak, pause_s) <= levels[beam] - _CLEAR_DB:
                    return beam, weak
                if not (last and moved):
                    return None
        strong, weak = max(steady or [beam], key=levels.__getitem__), min(levels, key=levels.__getitem__)
        if steady and levels[strong] - levels[weak] >= _CLEAR_DB:
            return strong, weak
        hinted = bool(steady) or closely or (last and levels[beam] >= usual_dbm + _CLEAR_DB / 2)
        if not moved and tried >= 1 + hinted:
            break
    return None
