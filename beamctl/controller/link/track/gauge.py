"""The level on the beam, and a pair of dithers, through a meter that may be late or averaged.

A slow meter is not outwaited off the beam. Each dither is a short pulse, and the meter is read on the beam
while it answers, which is free. With f and g its known responses to the two pulses, the readings are

    y = level + a·f + b·g

and least squares gives a and b. Their mean must be the dithers' depth, so the pairs also show which delay and
averaging time fit best, of several within the time in which the meter settles.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamctl.calibration.meter.habits import Habits
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.air_time import AirTime
from beamctl.core.clock import Clock
from beamctl.drivers.contract.words import Words

# A pulse lasts this share of the meter's averaging. Longer reads better, but each pair then waits longer.
_OF_AVERAGE = 1.05
# It also spans a renewal of the value, and outlasts an error in the delay.
_OF_REFRESH, _OF_DELAY = 1.5, 0.2
# The time on the beam before, between and after the pulses, in pulses' lengths.
_BEFORE, _BETWEEN, _AFTER = 2.0, 2.0, 2.5
_READINGS_A_PULSE = 4  # at most; a faster meter only repeats itself
# Readings of an average are not independent, so a fit's residuals understate its variance by about this.
_CORRELATION = 1.5
# The settling time is cut into this many steps of delay. Each is tried with averages of these many steps.
_DELAY_STEPS, _AVERAGE_STEPS = 12, (0, 1, 2.5, 5)
# The fits are compared over this many pairs, and what was learned beforehand starts ahead by this many dB².
_FIT_MEMORY, _HEAD_START = 50, 1.0
_LEAST_RESPONSE = 0.05  # of a pulse; less than this cannot be read
_FORGOTTEN = 0.02  # the share of a deep probe that may be left in a reading of the beam


class PairReading(NamedTuple):
    """`changes_db` (2,) is each dither's level against the beam's. `noise_db` is None on a fresh meter."""

    changes_db: np.ndarray
    time_s: float
    length_s: float
    noise_db: float | None = None


def is_slow(rig: Rig) -> bool:
    return rig.habits is not None and not rig.habits.fresh


class Gauge:
    def __init__(self, clock: Clock, air: AirTime) -> None:
        self._clock, self._air = clock, air
        self._own_readings, self._clean_readings, self._clean_s = -1, 0, 0.0
        self._candidates, self._misfits = [Habits()], np.zeros(1)

    def level_dbm(self, rig: Rig) -> float | None:
        """The meter's own value, unless that may still hold some of another caller's probes."""
        habits = rig.habits
        if habits is None or habits.fresh:
            return rig.read().level_dbm
        if rig.readings != self._own_readings:
            fading = math.log(_FORGOTTEN) / math.log(habits.memory) if habits.memory else 0
            self._clean_readings = rig.readings + habits.calls + round(fading)
            self._clean_s = self._clock.now() + habits.settle_s
        clean = rig.readings >= self._clean_readings and self._clock.now() >= self._clean_s
        level_dbm = (rig.read_raw() if clean else rig.read()).level_dbm
        self._own_readings = rig.readings
        return level_dbm

    def cost_s(self, rig: Rig) -> float:
        """About how long a pair is off the beam."""
        calls, length_s = _pulse(rig.habits or Habits())
        return 2 * max(calls * rig.call_s, length_s)

    def pair(self, rig: Rig, beams: list[Words], depth_db: float, level_dbm: float) -> PairReading | None:
        """Play two dithers of the beam, which reads `level_dbm`. None if a reading was not heard."""
        if rig.habits and not rig.habits.fresh:
            return self._pulses(rig, rig.habits, beams, depth_db)
        started_s = self._clock.now()
        with self._air.probing(rig):
            changes_db = np.array([rig.measure(words).level_dbm for words in beams], float) - level_dbm
        length_s = self._clock.now() - started_s
        return (
            None
            if np.isnan(changes_db).any()
            else PairReading(changes_db, started_s + length_s / 2, length_s)
        )

    def _pulses(self, rig: Rig, habits: Habits, beams: list[Words], depth_db: float) -> PairReading | None:
        clock, (calls, pulse_s) = self._clock, _pulse(habits)
        readings, spans = list[tuple[float, float | None]](), []

        def watch(pulses: float, more_calls: int = 0, more_s: float = 0.0) -> None:
            count, end_s = (
                len(readings) + math.ceil(pulses * calls) + more_calls,
                clock.now() + pulses * pulse_s + more_s,
            )
            while len(readings) < count or clock.now() < end_s:
                next_s = clock.now() + pulse_s / _READINGS_A_PULSE
                level_dbm = rig.read_raw().level_dbm
                readings.append((clock.now(), level_dbm))
                clock.sleep(max(min(next_s, end_s + 1e-9) - clock.now(), 0))

        for words, rest in zip(beams, (_BEFORE, _BETWEEN), strict=True):
            watch(rest)
            with self._air.probing(rig):
                rig.apply(words)
                start_s = clock.now()
                watch(1)
                spans.append((start_s, clock.now()))
        watch(_AFTER, habits.late, max(habits.settle_s - _AFTER * pulse_s, 0))
        self._own_readings = rig.readings
        times_s, levels_dbm = np.array(readings, float).T
        if np.isnan(levels_dbm).any():
            return None
        responses = self._best_responses(habits, times_s, levels_dbm, np.array(spans), depth_db)
        basis = np.c_[np.ones(len(times_s)), responses.T]
        if np.linalg.matrix_rank(basis, _LEAST_RESPONSE) < basis.shape[1]:
            return None
        solver = np.linalg.pinv(basis)
        fit = solver @ levels_dbm
        scatter = np.sum((levels_dbm - basis @ fit) ** 2) / (len(basis) - len(fit))
        variance = (
            max(_CORRELATION * scatter, habits.step_db**2 / 12) * np.sum((solver[1] - solver[2]) ** 2) / 2
        )
        start_s, end_s = spans[0][0], spans[1][1]
        return PairReading(fit[1:], (start_s + end_s) / 2, end_s - start_s, math.sqrt(variance))

    def _best_responses(
        self, habits: Habits, times_s: np.ndarray, levels_dbm: np.ndarray, spans: np.ndarray, depth_db: float
    ) -> np.ndarray:
        """f and g, shape (2, readings), by the timing that has fitted the pairs best."""
        if self._candidates[0] != habits:
            step_s = habits.settle_s / _DELAY_STEPS
            timings = itertools.product(range(_DELAY_STEPS * bool(step_s)), _AVERAGE_STEPS)
            others = (
                replace(habits, delay_s=delay * step_s, average_s=mean * step_s) for delay, mean in timings
            )
            self._candidates = [habits, *others]
            self._misfits = np.r_[0.0, np.full(len(self._candidates) - 1, _HEAD_START)]
        responses = np.array([_responses(candidate, times_s, spans) for candidate in self._candidates])
        left, odd = levels_dbm + depth_db * responses.sum(axis=1), responses[:, 0] - responses[:, 1]
        left, odd = (values - values.mean(axis=1, keepdims=True) for values in (left, odd))
        misfits = (left**2).sum(axis=1) - (left * odd).sum(axis=1) ** 2 / (
            (odd**2).sum(axis=1) + _LEAST_RESPONSE
        )
        self._misfits = self._misfits * (1 - 1 / _FIT_MEMORY) + misfits
        return responses[self._misfits.argmin()]


def _pulse(habits: Habits) -> tuple[int, float]:
    """The calls to the meter, and the time, for which a dither is held."""
    averaged = habits.memory / (1 - habits.memory) + habits.window - 1
    calls = max(round(_OF_AVERAGE * averaged + _OF_REFRESH * (habits.refresh - 1)), 1)
    length_s = max(_OF_AVERAGE * habits.average_s, _OF_REFRESH * habits.refresh_s, _OF_DELAY * habits.delay_s)
    return calls, max(length_s, habits.settle_s / _DELAY_STEPS)


def _responses(habits: Habits, times_s: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """What readings that end at `times_s` show of unit pulses over `spans` (pulses, 2)."""
    average_s = max(habits.average_s, habits.refresh_s / 3, 1e-9)
    since_s = times_s - habits.delay_s - habits.refresh_s / 2 - spans[..., None]
    steps = -np.expm1(-np.maximum(since_s - 1e-9, 0) / average_s)
    pulses = steps[:, 0] - steps[:, 1]
    if habits.calls == 1 and not habits.memory:
        return pulses
    taps = np.convolve(np.ones(habits.window) / habits.window, np.ones(habits.refresh) / habits.refresh)
    taps = np.r_[np.zeros(habits.late), (1 - habits.memory) * taps]
    taps = np.convolve(taps, habits.memory ** np.arange(len(times_s)))
    return np.array([np.convolve(taps, pulse)[: len(times_s)] for pulse in pulses])
