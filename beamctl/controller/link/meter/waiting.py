"""Outwaiting a meter that is slow in seconds: ever longer pauses, until it tells two beams apart."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.link.meter.beams import dimmed, scattered_beams
from beamctl.controller.link.meter.timing import time_pair
from beamctl.controller.link.meter.trial import Trial

# The last is the longest delay that is found. A run with no peer loses their sum, or twice that.
_PAUSES_S = (0.08, 0.35, 1.4, 5.5)
# A link that is up is worth this shorter first pause, since every later beam waits as long.
_QUICK_S = 0.012
# It must span so many calls to the meter, or it would tell nothing that they do not.
_QUICK_CALLS = 4
# A run with no peer would wait at every search, so the long pauses are made only this often.
_AGAIN_S = 120.0
# Pauses up to this long cost so little that they are always made.
_BRIEF_S = 0.1
# During a pause longer than this the meter is watched, since a late one still shows earlier beams.
_LONG_S = 1.0
_ELAPSED_TIMES = 3.0
# The readings of one visit to a beam.
_READINGS = 2
# After a long pause there are this many, enough to tell a signal from noise.
_LONG_PAUSE_READINGS = 6
# Thermal noise scatters by 0.52 of its mean amplitude, and a signal 7 dB above it by this.
_NOISY = 0.28
_LOOKS = 5  # during a long pause
# Two beams are told apart at this ratio of amplitudes. Noise often gives a lower one.
_CLEAR = 1.7
# One reading at this ratio to the usual amplitude is a signal.
_BEYOND_NOISE = 3.5
_ITS_SIDE = 0.55  # of the gap between two beams, which each must cross when it is played again
_MOST_BEAMS = 4  # at one pause


def learn_timed(trial: Trial, thorough: bool, closely: bool) -> MeterResponse | None:
    """None if no pause makes the meter follow the beam.

    A meter that has moved during the trial lags by no more than it has lasted, so only a `thorough` one,
    on a meter that has not moved or a run that has failed, pauses much longer.
    """
    longest_s = np.inf if thorough else _ELAPSED_TIMES * trial.elapsed_s
    rig, search = trial.rig, _PairSearch(trial, closely)
    rested = closely or rig.since_failed_wait_s >= _AGAIN_S
    hurried = trial.favourite is not None and not closely and _QUICK_CALLS * rig.call_s <= _QUICK_S
    for pause_s in (_QUICK_S, *_PAUSES_S) if hurried else _PAUSES_S:
        if pause_s > _BRIEF_S and (not rested or pause_s > longest_s):
            return None
        for pair in search.pairs(pause_s):
            if response := time_pair(trial, pair, pause_s, closely):
                return response
    rig.note_failed_wait()
    return None


class _PairSearch:
    """Looks for two beams that the meter tells apart. Noise does not earn a second long pause."""

    def __init__(self, trial: Trial, closely: bool) -> None:
        self._trial, self._scattered = trial, map(trial.number, scattered_beams(trial.rig.device))
        self._best = [trial.number(trial.favourite)] if trial.favourite else []
        self._usual, self._moved = 10 ** (np.median(trial.levels_dbm) / 20), closely

    def pairs(self, pause_s: float) -> Iterator[tuple[int, int]]:
        """A strong beam and a weak one, which read so time after time with this pause."""
        trial, detected = self._trial, dict[int, float]()
        for tried, beam in enumerate(islice(chain(self._best, self._scattered), _MOST_BEAMS), 1):
            shown = self._visit(beam, pause_s)
            detected[beam] = shown.mean()
            noisy = pause_s > _LONG_S and shown.std(ddof=1) > _NOISY * shown.mean()
            if (words := dimmed(trial.rig.device, trial.beams[beam])) and not noisy:
                faint = trial.number(words)
                detected = {beam: detected[beam], faint: trial.visit(faint, pause_s, _READINGS).mean()}
            strong, weak = max(detected, key=detected.__getitem__), min(detected, key=detected.__getitem__)
            clear = not noisy and detected[strong] > _CLEAR * detected[weak] and (strong == beam or not words)
            if clear and self._repeat({strong: detected[strong], weak: detected[weak]}, pause_s):
                self._moved = True
                yield strong, weak
            # One beam may by chance be too weak. That is worth long pauses only if there is a signal.
            most = 1 + (words is None and not noisy) + (self._moved or pause_s < _BRIEF_S)
            if tried >= most and not (self._moved and pause_s == _PAUSES_S[-1]):
                return

    def _visit(self, beam: int, pause_s: float) -> np.ndarray:
        """During a long pause a late meter goes on showing earlier beams, and so any signal in those."""
        trial, long = self._trial, pause_s > _LONG_S
        looks = _LOOKS * (long and not self._moved)
        early = [trial.visit(beam, pause_s / (looks + 1), 1)[0] for _ in range(looks)]
        shown = trial.visit(beam, pause_s / (looks + 1), _LONG_PAUSE_READINGS if long else _READINGS)
        self._moved |= max([*early, *shown]) > _BEYOND_NOISE * self._usual
        self._moved |= long and not 1 / _CLEAR**2 < shown.mean() / self._usual < _CLEAR
        return shown

    def _repeat(self, detected: dict[int, float], pause_s: float) -> bool:
        """Whether two beams read again as they did. The pauses differ, so that no echo of the last fits."""
        trial, other = self._trial, dict(zip(detected, reversed(detected), strict=True))
        for stretch in (1.3, 1.0, 1.6):
            beam = other.get(trial.played[-1], next(iter(detected)))
            shown = trial.visit(beam, stretch * pause_s, _READINGS).mean()
            if (shown - detected[other[beam]]) / (detected[beam] - detected[other[beam]]) < _ITS_SIDE:
                return False
        return True
