"""Learning habits that are counted in seconds: time the changes between two beams."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.meter.habits import Habits
from beamctl.calibration.meter.timed import Change, habits_of
from beamctl.controller.link.meter.trial import Trial

_LONGEST_WAIT_S = 8.0
_LEAST_DB = 5.0
# Each reading of a change comes this many times later than the one before: fewer readings, or a finer time.
_COARSE, _FINE = 2.5, 1.5
_EARLIEST_SHARE = 1 / 30
_CLOSE_CHANGES, _CLOSE_READINGS = 8, 60
_PLAINLY_BEHIND, _FOLLOWED = 0.25, 0.6
_GOLDEN = 0.618


@dataclass(frozen=True)
class Pair:
    """Two beams of a trial and their settled levels, the stronger first."""

    beams: tuple[int, int]
    levels_dbm: tuple[float, float]


def time_pair(trial: Trial, beams: tuple[int, int], pause_s: float, closely: bool) -> Habits | None:
    """The habits of a meter that told two beams apart after this pause, or None if time does not explain it.

    The stronger beam is the first.
    """
    wait_s = min(4 * pause_s, _LONGEST_WAIT_S)
    pair = Pair(beams, (trial.read(beams[0], wait_s), trial.read(beams[1], wait_s)))
    if pair.levels_dbm[0] - pair.levels_dbm[1] < _LEAST_DB:
        return None
    first = _change(trial, pair, _series(wait_s * _EARLIEST_SHARE, 2 * wait_s, _COARSE))
    if first.done_s is None:
        return None
    if first.times_s[0] < first.done_s:
        # The second change is read around the time at which the first was done.
        trial.rig.wait(first.done_s if first.gradual else 0.0)
        times_s = _series(first.done_s / _COARSE, 3 * wait_s, _FINE)
    else:
        times_s = _series(wait_s * _EARLIEST_SHARE, 2 * wait_s, _COARSE)
    changes = [first, _change(trial, pair, times_s)]
    # One noisy reading must not buy a wait at every beam. A slow meter lags at once, every time.
    behind = [bool(change.progress(1)[0] < _FOLLOWED) for change in changes]
    if behind[0] != behind[1]:
        changes.append(_change(trial, pair, _series(wait_s * _EARLIEST_SHARE, 2 * wait_s, _COARSE)))
        behind.append(bool(changes[-1].progress(1)[0] < _FOLLOWED))
    prompt = any(len(change.times_s) == 1 for change in changes)
    habits = Habits() if sum(behind) < 2 and (prompt or not any(behind)) else habits_of(changes)
    if habits is None:
        return None
    if not habits.fresh and not habits.average_s:
        # Both changes may have come just before a refresh, but the pause was seen to be enough.
        habits = replace(habits, settle_s=max(habits.settle_s, min(2 * habits.settle_s, pause_s)))
    habits = replace(habits, settle_s=min(float(habits.settle_s), 2 * _LONGEST_WAIT_S))
    # Readings, not seconds, may have been what brought the level round.
    for _ in range(2):
        if _change(trial, pair, [habits.settle_s]).progress(1)[-1] < _FOLLOWED:
            return None
    # Noise may have passed for a lag. If it was not plain, it has to show again, both ways.
    plain = max(change.progress(1)[0] for change in changes) < _PLAINLY_BEHIND and any(
        len(change.times_s) > 3 for change in changes
    )
    for _ in range(0 if habits.fresh or plain else 2):
        if _change(trial, pair, [0.0]).progress(1)[-1] >= _FOLLOWED:
            return None
        trial.rig.wait(habits.settle_s)
    return _time_closely(trial, pair, habits) if closely and not habits.fresh else habits


def _time_closely(trial: Trial, pair: Pair, rough: Habits) -> Habits:
    """Changes that begin at every phase of a refresh, each read evenly to its end."""
    changes = []
    for index in range(2 * _CLOSE_CHANGES):
        trial.rig.wait(rough.settle_s / 2 * (index * _GOLDEN % 1))
        changes.append(_change(trial, pair, np.linspace(0, rough.settle_s, _CLOSE_READINGS).tolist()))
        trial.rig.wait(rough.settle_s / 2 if changes[-1].gradual else 0.0)
    return habits_of(changes) or rough


def _series(first_s: float, last_s: float, ratio: float) -> list[float]:
    return [0.0, *(first_s * ratio ** np.arange(np.ceil(np.log(last_s / first_s) / np.log(ratio)) + 1))]


def _change(trial: Trial, pair: Pair, times_s: list[float]) -> Change:
    """Switch to the pair's other beam, and read at these times until the meter has followed."""
    to = int(trial.played[-1] == pair.beams[0])
    trial.put(pair.beams[to])
    began_s, change = trial.rig.clock.now(), Change(pair.levels_dbm[1 - to], pair.levels_dbm[to])
    for time_s in times_s:
        now_s = trial.rig.clock.now() - began_s
        if change.times_s and time_s < now_s:
            continue
        change = change.then(max(time_s, now_s), trial.read(pair.beams[to], time_s - now_s))
        if change.done_s is not None:
            break
    return change
