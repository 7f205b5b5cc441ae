"""From single calls to the meter to levels, allowing for a meter that is late, averaged or seldom renewed.

While it probes, the keeper calls a slow meter at an even rate. A lag that is counted in calls and one that is
counted in seconds are then the same thing, so one model in seconds serves for both.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamctl.calibration.meter.pulses import DELAY_STEPS, PulseFit
from beamctl.calibration.meter.response import MeterResponse
from beamctl.calibration.meter.steps import Steps, fit_response
from beamctl.controller.link.track.exchange import Request, Sample, Script
from beamctl.drivers.contract.turns import FarBeam
from beamctl.drivers.contract.words import Words

# A meter that answers in no time is still not called more often than this, which bounds the processor's load.
_SHORTEST_TICK_S = 2e-4
# A probe is held for so many time constants of an average, and the rest of its change is solved for.
_AVERAGES_HELD = 1.7
# A test calls the meter at most so many times for each beam. Longer holds space the calls out.
_MOST_CALLS_A_HOLD = 24
# Its first hold is so many calls, and each is this much longer, up to at least so many calls.
_FIRST_CALLS_A_HOLD = 1.8
_LONGER_HOLD = 1.35
_USUAL_CALLS_A_HOLD = 30
# With fewer holds, noise or a late meter could pass for a fresh one.
_FEWEST_HOLDS = 5
# A brief test gives up after so many calls if the meter has shown one value, nothing, or mostly noise.
_MOST_UNINFORMATIVE_CALLS = 22
# A meter that lags is smooth. One that mostly zigzags, by more than this, is only noisy.
_NOISY_DB = 1.5
# A lag that may only be a modem's is believed up to so many calls.
_LONGEST_UNSURE_CALLS = 10
_FLOOR_READINGS = 8
_TIMING_MEMORY = 8  # samples
# A meter is seldom renewed if so many of its values in a row have each outlasted a change of beam.
_HELD_VALUES = 3
_LONGEST_RENEWAL_S = 6.0  # A value that is kept for longer is more likely a steady level.
# A dither on a slow meter is a pulse of these shares of its average, its renewal or its delay.
_PULSE_AVERAGES = 1.05
_PULSE_REFRESHES = 1.1
_PULSE_DELAYS = 0.2
# The meter is read on the beam before, between and after two pulses, for these multiples of their length.
_BEFORE_PULSES = 2.0
_BETWEEN_PULSES = 1.0
_AFTER_PULSES = 2.5


class PairReading(NamedTuple):
    """`changes_db` (2,) is each dither's level against the beam's, over `length_s` around `time_s`."""

    changes_db: np.ndarray
    time_s: float
    length_s: float
    noise_db: float = 0.0


def _tells_nothing(levels_dbm: np.ndarray) -> bool:
    changes_db = np.diff(levels_dbm[~np.isnan(levels_dbm)])
    if len(changes_db) < 2 or not changes_db.any():
        return True
    turns = changes_db[1:] * changes_db[:-1] < 0
    return bool(np.median(np.abs(changes_db)) > _NOISY_DB and turns.mean() > 0.5)


class Sampler:
    """The keeper's only source of requests, and its only knowledge of time.

    `resting` is the beam that belongs on the air between actions. `far` goes with each request.
    `off_beam_s` is all the time that other beams have been on the air. `lowest_dbm` is the least level that
    was detected, and `floor_dbm` the least mean of a few in a row, which the noise cannot be far above.
    """

    def __init__(self, now_s: float) -> None:
        self.now_s, self.off_beam_s, self.lowest_dbm, self.samples = now_s, 0.0, math.inf, 0
        self.resting: Words | None = None
        self.far: FarBeam | None = None
        self.floor_dbm, self._powers = math.inf, list[float]()
        self._call_s = self._write_s = 0.0
        self._on_air: Words | None = None
        self.shown_dbm: float | None = None
        self._applied_s, self._started_s, self._off_beam = now_s, now_s, False
        self._changed_s, self._held_s = math.inf, deque([0.0], _HELD_VALUES)
        self._tested_renewal_s = 0.0
        self.assume(MeterResponse())

    def assume(self, response: MeterResponse, tick_s: float | None = None) -> None:
        """Allow for this response from now on, with a call to the meter every `tick_s` during a probe."""
        self.response, self._pulses = response, PulseFit(response)
        self._tick_s = response.settle_s / _MOST_CALLS_A_HOLD if tick_s is None else tick_s

    @property
    def call_s(self) -> float:
        return max(self._call_s, _SHORTEST_TICK_S)

    @property
    def pace_s(self) -> float:
        """How long it takes to read a new beam."""
        return self._write_s + max(self.call_s, self._hold_s)

    @property
    def cycle_s(self) -> float:
        """How long it takes to load a beam and call the meter once."""
        return self._write_s + self.call_s

    @property
    def pair_s(self) -> float:
        """How long a pair of dithers is off the beam."""
        return 2 * (self._write_s + max(self.call_s, self._pulse_s))

    @property
    def renewal_s(self) -> float:
        """How long the meter has lately kept each value whatever the beam, or 0 if it has not."""
        return min(self._held_s)

    @property
    def outruns_meter(self) -> bool:
        """Whether values last far longer than a pace. Like beams do that too, so a test has the last word."""
        return self.renewal_s > 2 * max(self.pace_s, self._tested_renewal_s)

    def disturb(self) -> None:
        """Someone else has used the board, so the meter may still show other beams."""
        self._on_air, self._off_beam, self.far = None, False, None

    def sample(self, words: Words, wait_s: float = 0.0) -> Script[float | None]:
        """What the meter shows, after a wait."""
        resting = self.far is None and (self.resting is None or words is self.resting)
        sample = yield Request(words, self.now_s + wait_s, self.far, resting)
        self.samples += 1
        memory = min(self.samples, _TIMING_MEMORY)
        if words is not self._on_air:
            applied_s = sample.started_s if sample.applied_s < self.now_s else sample.applied_s
            self.off_beam_s += self._off_beam * (applied_s - self._applied_s)
            if self._off_beam:
                # One long gap is a stall of the processor, and not the board's pace.
                write_s = min(applied_s - self.now_s, 3 * self._write_s + self.call_s)
                self._write_s += (write_s - self._write_s) / _TIMING_MEMORY
            self._on_air, self._applied_s = words, applied_s
        self._off_beam = words is not self.resting
        if sample.level_dbm != self.shown_dbm:
            self._value_changed(sample)
        call_s = sample.ended_s - sample.started_s
        self._call_s += ((min(call_s, 3 * self._call_s) or call_s) - self._call_s) / memory
        self.shown_dbm, self._started_s, self.now_s = sample.level_dbm, sample.started_s, sample.ended_s
        self._powers.append(0.0 if sample.level_dbm is None else 10 ** (sample.level_dbm / 10))
        if len(self._powers) == _FLOOR_READINGS:
            self.floor_dbm = min(self.floor_dbm, 10 * math.log10(sum(self._powers) / _FLOOR_READINGS + 1e-40))
            self._powers.clear()
        if sample.level_dbm is not None:
            self.lowest_dbm = min(self.lowest_dbm, sample.level_dbm)
        return sample.level_dbm

    def read_level(
        self, words: Words, settled: bool = False, lock_wait_s: float = 0.0
    ) -> Script[float | None]:
        """This beam's own level. If `settled`, the meter itself shows it by then.

        A meter that hears nothing is given `lock_wait_s` more, as a modem needs to lock.
        """
        shown = [(0.0, self.shown_dbm)] if words is not self._on_air else []
        hold_s = self.response.settle_s if settled else self._hold_s
        level_dbm = yield from self.sample(words)
        while True:
            shown.append((held_s := self.now_s - self._applied_s, level_dbm))
            # One poll in a run of them may go missing by itself.
            missed = level_dbm is None and len(shown) > 2 and shown[-2][1] is not None
            if held_s >= hold_s + lock_wait_s * (level_dbm is None) and not missed:
                break
            level_dbm = yield from self._poll(words)
        if level_dbm is None or not self._solves or held_s >= self.response.settle_s:
            return level_dbm
        times_s, levels_dbm = np.array([each for each in shown if each[1] is not None]).T
        left = np.exp(-np.maximum(times_s - self.response.delay_s, 0) / self.response.average_s)
        return float(np.polyfit(left, levels_dbm, 1)[1]) if np.ptp(left) > 0.3 else level_dbm

    def pair(self, beam: Words, dithers: Sequence[Words], depth_db: float) -> Script[PairReading | None]:
        """Two dithers of `beam`, which is on the air and settled. None if a reading was not detected."""
        if not self.response.fresh:
            return (yield from self._pulse_pair(beam, dithers, depth_db))
        levels_dbm, times_s = [self.shown_dbm], []
        for words in (*dithers, beam):
            if words is beam:
                self.far = None
            levels_dbm.append((yield from self.sample(words)))
            times_s += [self._started_s, self.now_s]
        if None in levels_dbm:
            return None
        before, first, second, after = np.array(levels_dbm)
        changes_db = np.array([first, second]) - (before + after) / 2
        return PairReading(changes_db, (times_s[0] + times_s[3]) / 2, times_s[3] - times_s[0])

    def test(self, beams: Sequence[Words], longest_s: float, likely_s: float = 0.0) -> Script[bool]:
        """Hold these beams in turn, ever longer, until a response fits. Returns whether it can be relied on.

        The meter is `likely_s` to take about so long. Holds grow to `longest_s`, or a few calls if that is
        more.
        """
        numbers = [next(number for number, other in enumerate(beams) if other is words) for words in beams]
        order, starts_s, shown, hold_s = list[int](), [], [], 0.0
        self._tested_renewal_s = max(self._tested_renewal_s, self.renewal_s)
        while hold_s <= max(longest_s, _USUAL_CALLS_A_HOLD * self.call_s, 4 * likely_s):
            order.append(numbers[len(order) % len(beams)])
            shown.append(((yield from self.sample(beams[order[-1]])), self.now_s))
            starts_s.append(self._applied_s)
            hold_s = hold_s or max(_FIRST_CALLS_A_HOLD * self.call_s, self.renewal_s)
            tick_s, calls = hold_s / _MOST_CALLS_A_HOLD, 1
            while calls < 2 or self.now_s - self._applied_s < hold_s:
                shown.append(((yield from self._poll(beams[order[-1]], tick_s)), self.now_s))
                calls += 1
            hold_s *= _LONGER_HOLD
            levels_dbm, times_s = np.array(shown, float).T
            if (
                len(shown) > _MOST_UNINFORMATIVE_CALLS
                and not (longest_s or likely_s)
                and _tells_nothing(levels_dbm)
            ):
                break
            if len(order) < _FEWEST_HOLDS or np.isnan(levels_dbm).all():
                continue
            # A reading that is missing between two others was lost. A run of them is below what is detected.
            missing = np.isnan(np.r_[0, levels_dbm, 0])
            kept = ~(missing[1:-1] & ~missing[:-2] & ~missing[2:])
            levels_dbm = np.nan_to_num(levels_dbm, nan=self.lowest_dbm - 3)
            steps = Steps(np.array(order), np.array(starts_s), times_s[kept], levels_dbm[kept])
            if response := fit_response(steps):
                # A modem that has to lock again passes for a very late meter.
                reliable = response.fresh or not missing[1:-1][kept].any()
                most_s = max(_LONGEST_UNSURE_CALLS * self.call_s, longest_s / 2, likely_s)
                if not reliable and response.settle_s > most_s:
                    response = MeterResponse(refresh_s=most_s / 2, settle_s=most_s)
                self.assume(response, tick_s)
                return reliable
        return False

    @property
    def _solves(self) -> bool:
        response = self.response
        return response.delay_s < response.average_s / 2 and not response.of_power

    @property
    def _hold_s(self) -> float:
        response = self.response
        return response.delay_s + _AVERAGES_HELD * response.average_s if self._solves else response.settle_s

    @property
    def _pulse_s(self) -> float:
        response = self.response
        return max(
            _PULSE_AVERAGES * response.average_s,
            _PULSE_REFRESHES * response.refresh_s,
            _PULSE_DELAYS * response.delay_s,
            response.settle_s / DELAY_STEPS,
        )

    def _value_changed(self, sample: Sample) -> None:
        held_s = self.now_s - self._changed_s
        if sample.level_dbm is None or self.shown_dbm is None or held_s < self.renewal_s / 2:
            self._held_s.append(0.0)
        elif self._changed_s < self._applied_s:
            self._held_s.append(min(held_s, _LONGEST_RENEWAL_S))
        self._changed_s = sample.ended_s

    def _poll(self, words: Words, tick_s: float | None = None) -> Script[float | None]:
        tick_s = max(self._tick_s if tick_s is None else tick_s, _SHORTEST_TICK_S)
        return (yield from self.sample(words, max(self._started_s + tick_s - self.now_s, 0.0)))

    def _pulse_pair(
        self, beam: Words, dithers: Sequence[Words], depth_db: float
    ) -> Script[PairReading | None]:
        """A slow meter is not outwaited off the beam.

        It is read on the beam while it answers, which is free.
        """
        pulse_s, fit, shown, changes_s = self._pulse_s, self._pulses, [], []
        holds = (
            (beam, _BEFORE_PULSES * pulse_s),
            (dithers[0], pulse_s),
            (beam, _BETWEEN_PULSES * pulse_s + fit.unsure_s),
            (dithers[1], pulse_s),
            (beam, max(_AFTER_PULSES * pulse_s, self.response.settle_s)),
        )
        for words, length_s in holds:
            began_s = self.now_s
            shown.append(((yield from self._poll(words)), self.now_s))
            changes_s.append(self._applied_s)
            while self.now_s + max(self._tick_s, self.call_s) / 2 < max(began_s, self._applied_s) + length_s:
                shown.append(((yield from self._poll(words)), self.now_s))
        levels_dbm, times_s = np.array(shown, float).T
        detected, spans_s = ~np.isnan(levels_dbm), np.reshape(changes_s[1:], (2, 2))
        if np.count_nonzero(~detected) > 1 + len(detected) // 10:
            return None
        found = fit.heights_db(times_s[detected], levels_dbm[detected], spans_s, depth_db)
        start_s, end_s = changes_s[1], changes_s[-1]
        return found and PairReading(found[0], (start_s + end_s) / 2, end_s - start_s, found[1])
