"""Outwaiting a meter that is slow in seconds: ever longer pauses, until it tells two beams apart."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from beamctl.calibration.meter.habits import Habits
from beamctl.controller.link.meter.beams import dimmed, scattered_beams
from beamctl.controller.link.meter.timing import time_pair
from beamctl.controller.link.meter.trial import ALIKE_DB, Trial

# The last is the longest delay that is found. A run with no peer loses their sum, or twice that.
_PAUSES_S = (0.08, 0.35, 1.4, 5.5)
# A node with no peer would wait at every search, so the long pauses are made only this often.
_AGAIN_S, _BRIEF_S = 120.0, 0.1
_CLEAR_DB = 6.0
# The beams that are tried at one pause, once the meter has been seen to move.
_MOST_BEAMS = 5


def learn_timed(trial: Trial, closely: bool) -> Habits | None:
    """None if no pause makes the meter follow the beam."""
    rig, scattered = trial.rig, scattered_beams(trial.rig.device)
    rested = rig.clock.now() >= rig.waited_at_s + _AGAIN_S
    for pause_s in _PAUSES_S:
        if pause_s > _BRIEF_S and not rested:
            return None
        beams = map(trial.number, chain([trial.favourite] if trial.favourite else [], scattered))
        pair = _unlike_pair(trial, beams, pause_s, 1 + bool(trial.favourite) + closely)
        if pair and (habits := time_pair(trial, pair, pause_s, closely)):
            return habits
    rig.waited_at_s = rig.clock.now()
    return None


def _unlike_pair(trial: Trial, beams: Iterator[int], pause_s: float, tries: int) -> tuple[int, int] | None:
    """A strong beam that reads steadily after this pause, and a weak one."""
    usual_dbm, steady = np.median(trial.levels_dbm), dict[int, float]()
    levels: dict[int, float] = {}
    for tried in range(1, _MOST_BEAMS + 1):
        beam = next(beams)
        levels[beam] = trial.read(beam, pause_s)
        again_dbm = trial.read(beam)
        if abs(again_dbm - levels[beam]) <= ALIKE_DB or min(again_dbm, levels[beam]) >= usual_dbm + _CLEAR_DB:
            steady[beam] = levels[beam]
        moved = max(abs(level - usual_dbm) for level in steady.values() or [usual_dbm]) >= _CLEAR_DB / 2
        if beam in steady and (words := dimmed(trial.rig.device, trial.beams[beam])):
            weak = trial.number(words)
            if trial.read(weak, pause_s) <= levels[beam] - _CLEAR_DB:
                return beam, weak
            if pause_s < _PAUSES_S[-1] or not moved:
                return None
        elif steady:
            strong, weak = max(steady, key=levels.__getitem__), min(levels, key=levels.__getitem__)
            if levels[strong] - levels[weak] >= _CLEAR_DB:
                return strong, weak
            moved |= tried == 1
        risen = pause_s == _PAUSES_S[-1] and max(again_dbm, *levels.values()) >= usual_dbm + _CLEAR_DB / 2
        if tried >= tries and not (moved or (risen and tried < 3)):
            break
    return None
