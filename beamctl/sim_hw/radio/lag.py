"""A meter that reports the past: it averages the level, is late with it, and holds it between refreshes."""

import math
from collections import deque
from collections.abc import Callable

from beamctl.sim_hw.options import SimOptions

PowerAt = Callable[[float], float]
"""|hᴴc|² against time, for one beam at one transmit power."""

# The weather is sampled this often in an averaging time, but no more often than it can change: in a cycle of
# the quickest swing, or on a blockage's edge. Every change of beam counts exactly.
_SAMPLES_PER_AVERAGE, _SAMPLES_PER_CYCLE, _SLOWEST_HZ = 4, 16, 3.0
# After this many time constants, a step of 60 dB is within 0.02 dB.
_TIME_CONSTANTS = 8
# Times this close differ only by rounding, and the gap between them is not worth a sample.
_INSTANT_S = 1e-9


class Lag:
    def __init__(self, options: SimOptions, silence: PowerAt) -> None:
        self._options, self._noise = options, 10 ** (-options.snr_db / 10)
        self._memory_s = options.average_s * (1 if options.average == "moving" else _TIME_CONSTANTS)
        quickest_hz = max(options.sway_hz, options.wind_hz, options.flutter_hz, _SLOWEST_HZ)
        self._sample_s = max(options.average_s / _SAMPLES_PER_AVERAGE, 1 / (_SAMPLES_PER_CYCLE * quickest_hz))
        self._beams: deque[tuple[float, PowerAt]] = deque([(-math.inf, silence)])
        self._until_s = -math.inf
        self._pieces: deque[tuple[float, float, float]] = deque()
        self._mean = 0.0

    def change(self, time_s: float, power_at: PowerAt) -> None:
        self._beams.append((time_s, power_at))
        self._forget_beams(self.shown_s(time_s) - self._memory_s)

    def shown_s(self, time_s: float) -> float:
        """The end of what the meter has seen, in the figure that it shows at `time_s`."""
        refresh_s = self._options.refresh_s
        return (time_s // refresh_s * refresh_s if refresh_s else time_s) - self._options.lag_s

    def power(self, shown_s: float) -> float:
        """|hᴴc|² as averaged up to `shown_s`, which never goes back."""
        if self._memory_s <= _INSTANT_S:
            self._forget_beams(shown_s)
            return self._beams[0][1](shown_s)
        if self._until_s < shown_s - self._memory_s:
            self._until_s, self._mean = shown_s - self._memory_s, math.nan
            self._pieces.clear()
        while self._until_s < shown_s - _INSTANT_S:
            self._forget_beams(self._until_s)
            next_beam_s = self._beams[1][0] if len(self._beams) > 1 else math.inf
            end_s = min(shown_s, next_beam_s, self._until_s + self._sample_s)
            self._add(self._until_s, end_s, self._beams[0][1]((self._until_s + end_s) / 2) + self._noise)
            self._until_s = end_s
        level = self._moving_mean(shown_s) if self._options.average == "moving" else self._mean
        return max((math.exp(level) if self._options.average_of == "db" else level) - self._noise, 0.0)

    def _forget_beams(self, before_s: float) -> None:
        while len(self._beams) > 1 and self._beams[1][0] <= before_s + _INSTANT_S:
            self._beams.popleft()

    def _add(self, start_s: float, end_s: float, power: float) -> None:
        level = math.log(power) if self._options.average_of == "db" else power
        share = (end_s - start_s) / self._options.average_s
        if self._options.average == "moving":
            self._mean = level * share + (self._mean if self._pieces else 0.0)
            self._pieces.append((start_s, end_s, level))
        else:
            self._mean = level if math.isnan(self._mean) else level + (self._mean - level) * math.exp(-share)

    def _moving_mean(self, shown_s: float) -> float:
        """Take out what has left the window."""
        oldest_s = shown_s - self._memory_s
        while self._pieces[0][0] < oldest_s:
            start_s, end_s, level = self._pieces.popleft()
            self._mean -= level * (min(end_s, oldest_s) - start_s) / self._memory_s
            if end_s > oldest_s:
                self._pieces.appendleft((oldest_s, end_s, level))
        return self._mean
