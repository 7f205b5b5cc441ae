"""The level on the beam, a pair of dithers and a glance, through a meter that may be late or averaged.

A slow meter is not outwaited off the beam. Each dither is a short pulse, and the meter is read on the beam
while it answers, which is free.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamctl.calibration.meter.habits import Habits
from beamctl.calibration.meter.pulses import DELAY_STEPS, PulseFit
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.air_time import AirTime
from beamctl.controller.link.track.recovery import await_lock
from beamctl.core.clock import Clock
from beamctl.drivers.contract.turns import TurnTaker
from beamctl.drivers.contract.words import Words

# A pulse lasts this share of the meter's averaging. Longer reads better, but each pair then waits longer.
_OF_AVERAGE = 1.05
# It also spans a renewal of the value, and outlasts an error in the delay.
_OF_REFRESH, _OF_DELAY = 1.5, 0.2
# The time on the beam before, between and after the pulses, in pulses' lengths.
_BEFORE, _BETWEEN, _AFTER = 2.0, 1.0, 2.5
_GLANCE_PULSES = 2  # A glance must show nearly in full, since no fit looks for it.
_READINGS_A_PULSE = 4  # at most; a faster meter only repeats itself
# The wait for a new beam's level is cut once the pairs show that this share of it would do.
_WORTH_CUTTING = 0.75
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
        self._fit = PulseFit(Habits())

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

    def glance_dbm(self, rig: Rig, words: Words) -> float | None:
        """The level of a beam that may be higher than the good one. If it is lower, either may be returned.

        A modem that it unlocks is given time to lock again, which counts as air time.
        """
        habits, clock = rig.habits or Habits(), self._clock
        pulse_s, readings = _GLANCE_PULSES * _pulse(habits)[1], []
        # A far end that takes turns stays off its own beam until the last reading, so a pulse gains nothing.
        timed = habits.calls == 1 and not habits.memory and not isinstance(rig.meter, TurnTaker)
        brief = timed and pulse_s < habits.settle_s

        def watch(length_s: float) -> None:
            end_s = clock.now() + length_s
            while clock.now() < end_s:
                rig.wait(min(pulse_s / _READINGS_A_PULSE, end_s - clock.now()) - rig.call_s + 1e-9)
                readings.append(rig.read_raw())

        with self._air.probing(rig):
            if brief:
                rig.apply(words)
                watch(pulse_s)
            else:
                readings.append(rig.measure(words))
        if brief:
            watch(habits.settle_s)
        heard_dbm = [reading.level_dbm for reading in readings if reading.level_dbm is not None]
        if len(heard_dbm) == len(readings):
            return max(heard_dbm, default=None)
        with self._air.probing(rig):
            await_lock(rig)
        return None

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

        if self._fit.habits != habits:
            self._fit = PulseFit(habits)
        for words, rest, more_s in zip(beams, (_BEFORE, _BETWEEN), (0.0, self._fit.unsure_s), strict=True):
            watch(rest, more_s=more_s)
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
        found = self._fit.heights_db(times_s, levels_dbm, np.array(spans), depth_db)
        self._cut_wait(rig, habits)
        start_s, end_s = spans[0][0], spans[1][1]
        return found and PairReading(found[0], (start_s + end_s) / 2, end_s - start_s, found[1])

    def _cut_wait(self, rig: Rig, habits: Habits) -> None:
        """A few changes of beam bound the lag only loosely, and every search would pay for that.

        After a deep fall, an average of power has a longer tail than a dither shows, so its wait stays.
        """
        wait_s = max(self._fit.longest_lag_s - rig.call_s, rig.call_s, habits.settle_s / DELAY_STEPS)
        if not habits.of_power and wait_s < _WORTH_CUTTING * habits.settle_s:
            rig.habits = replace(habits, settle_s=wait_s)


def _pulse(habits: Habits) -> tuple[int, float]:
    """The calls to the meter, and the time, for which a dither is held."""
    averaged = habits.memory / (1 - habits.memory) + habits.window - 1
    calls = max(round(_OF_AVERAGE * averaged + _OF_REFRESH * (habits.refresh - 1)), 1)
    length_s = max(_OF_AVERAGE * habits.average_s, _OF_REFRESH * habits.refresh_s, _OF_DELAY * habits.delay_s)
    return calls, max(length_s, habits.settle_s / DELAY_STEPS)
