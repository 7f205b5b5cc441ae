"""Learning a response that is counted in seconds: time the changes between two beams."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.meter.response import MeterResponse
from beamctl.calibration.meter.timed import Change, response_of
from beamctl.controller.link.meter.trial import Trial

_LONGEST_WAIT_S = 8.0
# Two beams must differ by this much. A smaller change cannot be timed in noise and steps.
_LEAST_DB = 4.0
# Each one's settled level is the mean of so many readings.
_LEVEL_READINGS = 3
# In the first change, each reading comes this many times later than the one before, to cover any lag.
_COARSE = 2.5
# In the second it is this many times. A lower ratio gives a finer time for more readings.
_FINE = 1.5
_EARLIEST_SHARE = 1 / 30
_LAST_CHANCES = np.array([1.1, 1.2, 1.3])  # Of the last time, for a change that noise kept from arriving.
# A close timing takes so many changes, to meet every phase of a refresh.
_CLOSE_CHANGES = 16
# It reads so many times in one settling time. More give finer times, and take longer.
_CLOSE_READINGS = 60
# A first reading that has gone this share of the way, in amplitude, followed at once.
_FOLLOWED = 0.7
# A wait is enough if the level has then gone this share. A higher one lets noise double the wait.
_SETTLED = 0.75
_MOST_DOUBLINGS = 2
# The levels were taken as settled after one wait. A far longer time is the work of wind or noise.
_MOST_WAITS = 1.5
_GOLDEN = 0.618


@dataclass(frozen=True)
class Pair:
    """Two beams of a trial and their settled levels, the stronger first."""

    beams: tuple[int, int]
    levels_dbm: tuple[float, float]


def time_pair(trial: Trial, beams: tuple[int, int], pause_s: float, closely: bool) -> MeterResponse | None:
    """The response of a meter that told two beams apart after this pause. None if time does not explain it.

    The stronger beam is the first.
    """
    wait_s = min(4 * pause_s, _LONGEST_WAIT_S)
    strong_dbm, weak_dbm = (
        20 * np.log10(trial.visit(beam, wait_s, _LEVEL_READINGS).mean()) for beam in beams
    )
    if strong_dbm - weak_dbm < _LEAST_DB:
        return None
    pair = Pair(beams, (strong_dbm, weak_dbm))
    first = _change(trial, pair, _series(wait_s * _EARLIEST_SHARE, 3 * wait_s, _COARSE))
    if first.arrived_s is None:
        return None
    second = _change(trial, pair, _series(first.arrived_s / _COARSE**2, 3 * wait_s, _FINE))
    if second.arrived_s is None:
        return None
    # One noisy reading must not buy a wait at every beam. A slow meter lags every time.
    prompt = [first.progress[0], second.progress[0], *(_progress(trial, pair, 0.0, wait_s) for _ in range(2))]
    if np.sort(prompt)[:3].mean() >= _FOLLOWED:
        return MeterResponse()
    response = response_of([first, second])
    # Both changes may have come just before a refresh, but the pause was seen to be enough.
    settle_s = max(
        response.settle_s, 0 if response.average_s else min(2 * response.settle_s, pause_s), pause_s / 8
    )
    for _ in range(1 + _MOST_DOUBLINGS):
        # A single reading, since readings and not seconds may have been what brought the level round.
        if np.mean([_progress(trial, pair, settle_s, settle_s * _GOLDEN) for _ in range(2)]) >= _SETTLED:
            response = replace(response, settle_s=min(settle_s, _MOST_WAITS * wait_s))
            return _time_closely(trial, pair, response) if closely else response
        settle_s *= 2
    return None


def _time_closely(trial: Trial, pair: Pair, rough: MeterResponse) -> MeterResponse:
    """Changes that begin at every phase of a refresh, each read evenly to its end."""
    changes, times_s = [], np.linspace(0, 2 * rough.settle_s, 2 * _CLOSE_READINGS).tolist()
    for index in range(_CLOSE_CHANGES):
        trial.rig.wait(rough.settle_s * (index * _GOLDEN % 1 + bool(rough.average_s) / 2))
        changes.append(_change(trial, pair, times_s, beyond=0.5 * bool(rough.average_s)))
    return rough if any(change.arrived_s is None for change in changes) else response_of(changes)


def _series(first_s: float, last_s: float, ratio: float) -> list[float]:
    first_s = max(first_s, last_s * _EARLIEST_SHARE**2)
    times_s = first_s * ratio ** np.arange(np.ceil(np.log(last_s / first_s) / np.log(ratio)) + 1)
    return [0.0, *times_s, *(times_s[-1] * _LAST_CHANCES)]


def _progress(trial: Trial, pair: Pair, time_s: float, rest_s: float) -> float:
    """How much of a change one reading shows after this time. The beam is then held for `rest_s`."""
    change = _change(trial, pair, [time_s])
    trial.rig.wait(rest_s)
    return float(change.progress[0])


def _change(trial: Trial, pair: Pair, times_s: Iterable[float], beyond: float = 0.0) -> Change:
    """Switch to the pair's other beam, and read at these times until the meter has followed.

    It goes on for the share `beyond` of the time that this took, to see an average's tail.
    """
    to, clock = int(trial.played[-1] == pair.beams[0]), trial.rig.clock
    trial.put(pair.beams[to])
    began_s, change, end_s = clock.now(), Change(pair.levels_dbm[1 - to], pair.levels_dbm[to]), np.inf
    for time_s in times_s:
        now_s = clock.now() - began_s
        if change.times_s and time_s < now_s:
            continue
        shown_dbm = trial.read(pair.beams[to], time_s - now_s)
        change = change.then(clock.now() - began_s, shown_dbm)
        if change.arrived_s is not None:
            end_s = min(end_s, change.arrived_s * (1 + beyond))
            if change.times_s[-1] >= end_s:
                break
    return change
