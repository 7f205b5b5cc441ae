"""What the level on the beam does over time: its noise, its usual value, its jumps and its clear weather."""

import math
import statistics
from collections import deque
from enum import Enum, auto

import numpy as np

from beamctl.controller.link.track.patience import Patience

SETTLED_READINGS = 16
"""After this many readings, the usual level and its spread mean something."""

# The usual level is a mean over this long, and longer in wind, but over at least so many readings.
_USUAL_S, _USUAL_READINGS = 0.7, 12
# The spread's memory, and its bounds in readings. A longer one would take the lag behind a shower for wind.
_SPREAD_S, _SPREAD_READINGS = 7.5, (24, 150)
_NOISE_PAIRS = _STRIDES = 25
_FIRST_SPREAD_DB, _FIRST_NOISE_DB = 0.8, 0.5
_LEAST_NOISE_DB = 0.08
_NOISE_AFTER_JUMP_DB = 3.0  # at most, so that a link just back is not at once taken for noise again
_COARSEST_STEP_DB = 2.0
_WILD = 4.0  # standard deviations; a wilder sample counts as one of these
# A jump is this many readings in a row beyond both margins. Fewer would take wild readings for one.
_JUMP_READINGS, _JUMP_DB, _JUMP_SPREADS = 3, 6.0, 4.0
# Neither noise nor wind lifts readings this far above their mean.
_RISE_DB = 10.0
# Wind makes deep, brief dips. For each dB of spread beyond calm, a jump must last this much more.
_CALM_DB, _WINDIEST_DB, _WINDY_READINGS, _WINDY_S = 1.2, 3.0, 4, 0.25
# The same margins for a dip, which only calls for dithers.
_DIP_DB, _DIP_SPREADS = 1.5, 5.0
# The usual level has sagged once it is this far below its crest.
_SAG_DB, _SAG_SPREADS = 0.3, 1.2
# A level is proven by the median of a block, and counts as clear weather once several blocks have held it.
_BLOCK_S, _BLOCK_READINGS, _CLEAR_BLOCKS = 1.0, 7, 3
# A lower level is the new clear weather once it has been this steady for this long. Rain seldom is.
_LASTING_S, _STEADY_DB = 1800.0, 3.0
# Even an unsteady one is, at this rate. Faster would forget the clear level within a day of rain.
_FORGETTING_DB_PER_S = 1 / 3600
_REVIEW_S = 60.0


class Change(Enum):
    NONE = auto()
    SAG = auto()
    DIP = auto()
    UNSURE = auto()
    FALL = auto()
    RISE = auto()


class LevelWatch:
    """`spread_db` is the RMS about `usual_dbm`, sway included. `readings` counts from the last jump."""

    def __init__(self, level_dbm: float, clear_dbm: float | None, now_s: float) -> None:
        self.clear_dbm = level_dbm if clear_dbm is None else clear_dbm
        self._provisional = clear_dbm is None
        self._step_db, self._patience = math.inf, Patience(now_s)
        self._last_s = self._reviewed_s = self._odd_s = now_s
        self._gap_s = 0.0
        self._history: deque[tuple[float, float]] = deque()
        self.spread_db, self._noise_variance = _FIRST_SPREAD_DB, _FIRST_NOISE_DB**2
        self._stride_variance = _FIRST_SPREAD_DB**2
        self._recent: deque[float] = deque(maxlen=_CLEAR_BLOCKS)
        self._odd: list[float] = []
        self._block: list[float] = []
        self.readings = self._repeats = self._dips = 0
        self.usual_dbm = self.last_dbm = self.jumped_dbm = self._crest_dbm = self._proven_dbm = level_dbm
        self._block_s = now_s
        self.jump(level_dbm)

    @property
    def noise_db(self) -> float:
        """The error of one of two readings in a row. The meter's steps, which calm hides, are a floor."""
        return max(math.sqrt(self._noise_variance), self.step_db / math.sqrt(12), _LEAST_NOISE_DB)

    @property
    def stride_db(self) -> float:
        """How far the next level may be from `last_dbm`. Unlike the spread, it ignores a trend."""
        return min(math.sqrt(self._stride_variance), self.spread_db)

    @property
    def step_db(self) -> float:
        """The meter's resolution, as far as it has shown."""
        return self._step_db if self._step_db <= _COARSEST_STEP_DB else 0.0

    @property
    def fade_db(self) -> float:
        return self.clear_dbm - self.usual_dbm

    @property
    def windy_db(self) -> float:
        """The spread beyond that of a calm day."""
        return min(max(self.spread_db - _CALM_DB, 0.0), _WINDIEST_DB)

    @property
    def swaying_db(self) -> float:
        """The spread that is neither noise nor that of a calm day."""
        noise_db = min(self.noise_db, _CALM_DB)  # On a slow meter, wind passes for noise.
        return max(math.sqrt(max(self.spread_db**2 - noise_db**2, 0)) - _CALM_DB / 2, 0.0)

    @property
    def swing_rate(self) -> float:
        """The least angular frequency of a swing that makes the level stride as it does. 0 on a calm day.

        The level dips twice in each cycle.
        """
        stride_variance = max(self._stride_variance - 2 * min(self.noise_db, _CALM_DB) ** 2, 0)
        alike = max(1 - stride_variance / (2 * self.spread_db**2 + 1e-9), 0)
        return min(self.windy_db, 1) * math.acos(alike) / (2 * self._gap_s + 1e-9)

    @property
    def odd_readings(self) -> int:
        """How many of the latest readings may be the start of a jump."""
        return len(self._odd)

    @property
    def odd_s(self) -> float:
        """For how long they have been so."""
        return self._last_s - self._odd_s if self._odd else 0.0

    @property
    def steady(self) -> bool:
        """Whether a few readings of the beam would stand for its level."""
        return not self._odd and self.swaying_db < _CALM_DB and self._patience.roaming < 1

    @property
    def jump_db(self) -> float:
        return max(_JUMP_DB, _JUMP_SPREADS * self.spread_db)

    def add(self, level_dbm: float | None, now_s: float, patience_s: float = 0.0) -> Change:
        """Take in a reading. After a FALL or a RISE, `jumped_dbm` is the new level, for `jump`.

        A fall must last for `patience_s`.
        """
        elapsed_s, self._last_s = now_s - self._last_s, now_s
        level = -math.inf if level_dbm is None else level_dbm
        self._patience.see(self.usual_dbm - level, now_s)
        if not -self.jump_db <= level - self.usual_dbm <= min(self.jump_db, _RISE_DB):
            return self._add_odd(level, now_s, patience_s)
        self._patience.forget(elapsed_s)
        if len(self._odd) > 1 and -math.inf < self._odd[0] < self.usual_dbm:
            self._patience.dipped(now_s - self._odd_s)
        dipped = level < self.usual_dbm - max(_DIP_DB, _DIP_SPREADS * self.spread_db)
        self._dips = self._dips + 1 if dipped else 0
        most_db = _WILD * self.spread_db + _FIRST_NOISE_DB
        for sample in (*filter(math.isfinite, self._odd), level):
            self._follow(min(max(sample - self.usual_dbm, -most_db), most_db), elapsed_s)
        self._stride_variance += (
            min((level - self.last_dbm) ** 2, most_db**2) - self._stride_variance
        ) / _STRIDES
        self._gap_s += (elapsed_s - self._gap_s) / min(self.readings, _STRIDES)
        self.last_dbm = level
        self._odd.clear()
        self._block.append(level)
        if len(self._block) >= _BLOCK_READINGS and now_s >= self._block_s + _BLOCK_S:
            self._end_block(now_s)
        self._crest_dbm = (
            max(self._crest_dbm, self.usual_dbm) if self.readings > _USUAL_READINGS else self.usual_dbm
        )
        if self._dips != 2 and self.usual_dbm < self._crest_dbm - _SAG_DB - _SAG_SPREADS * (
            self.spread_db + self.windy_db
        ):
            self._crest_dbm = self.usual_dbm
            return Change.SAG
        return Change.DIP if self._dips == 2 else Change.NONE

    def add_repeat(self, first_dbm: float, second_dbm: float) -> None:
        """Take in two readings of one beam, as far apart as those of a pair of dithers."""
        gap_db = abs(first_dbm - second_dbm)
        self.add_step(gap_db)
        self.add_noise(gap_db / math.sqrt(2))

    def add_step(self, gap_db: float) -> None:
        """Take in that two levels can be this near."""
        if gap_db > 1e-6:
            self._step_db = min(self._step_db, gap_db)

    def add_noise(self, error_db: float) -> None:
        self._repeats += 1
        squared = min(error_db**2, (_WILD * self.noise_db) ** 2 + _FIRST_NOISE_DB**2)
        self._noise_variance += (squared - self._noise_variance) / min(self._repeats + 2, _NOISE_PAIRS)

    def jump(self, level_dbm: float) -> None:
        """Accept a new level at once. What is known of its scatter is then soon replaced."""
        self._proven_dbm = min(level_dbm, self.clear_dbm)
        self._provisional &= level_dbm >= self.usual_dbm
        self.usual_dbm = self.last_dbm = self._crest_dbm = self.jumped_dbm = level_dbm
        self._noise_variance = min(self._noise_variance, self.spread_db**2, _NOISE_AFTER_JUMP_DB**2)
        self.readings = self._repeats = self._dips = 0
        self._odd, self._block, self._block_s = [], [], self._last_s
        self._recent.clear()
        self._patience.jump()

    def _add_odd(self, level_dbm: float, now_s: float, patience_s: float) -> Change:
        high = level_dbm > self.usual_dbm
        if not self._odd or (self._odd[0] > self.usual_dbm) != high:
            self._odd, self._odd_s = [], now_s
        self._odd.append(level_dbm)
        windy_db, readings, lasted_s = 0.0 if high else self.windy_db, len(self._odd), now_s - self._odd_s
        least_s = (
            0.0 if high else max(_WINDY_S * windy_db, self._patience.least_s(self._odd_s, now_s, patience_s))
        )
        if readings < _JUMP_READINGS + int(_WINDY_READINGS * windy_db) or lasted_s < least_s:
            return Change.UNSURE
        self.jumped_dbm, self._odd = statistics.median(self._odd), []
        if high:
            return Change.RISE
        if self.jumped_dbm < self._proven_dbm - self.jump_db / 2:
            return Change.FALL
        self.jump(self.jumped_dbm)  # It only undoes a rise that was never proven.
        return Change.NONE

    def _follow(self, error_db: float, elapsed_s: float) -> None:
        self.readings += 1
        pace = min(elapsed_s / (_USUAL_S * (1 + self.windy_db)), 1 / _USUAL_READINGS)
        self.usual_dbm += error_db * max(pace, 1 / (self.readings + 1))
        if self.readings > _USUAL_READINGS:
            self._patience.roam(error_db * pace, pace)
        if self._provisional and self.usual_dbm < self.clear_dbm:
            self.clear_dbm = self._proven_dbm = self.usual_dbm
        memory = max(_SPREAD_S / (elapsed_s + 1e-9), _SPREAD_READINGS[0])
        weight = 1 / min(self.readings + 4, memory, _SPREAD_READINGS[1])
        self.spread_db = math.sqrt(self.spread_db**2 + (error_db**2 - self.spread_db**2) * weight)

    def _end_block(self, now_s: float) -> None:
        self._proven_dbm = statistics.median(self._block)
        self._block, self._block_s = [], now_s
        self._recent.append(self._proven_dbm)
        self._provisional = False
        if len(self._recent) == _CLEAR_BLOCKS:
            self.clear_dbm = max(self.clear_dbm, min(*self._recent, self.usual_dbm))
        self._history.append((now_s, self._proven_dbm))
        if now_s >= self._reviewed_s + _REVIEW_S:
            self._review(now_s)

    def _review(self, now_s: float) -> None:
        """Lower the clear-weather level after a lasting change."""
        long_enough = self._history[0][0] <= now_s - _LASTING_S
        while self._history[0][0] < now_s - _LASTING_S:
            self._history.popleft()
        low, high = np.percentile([level for _, level in self._history], (5, 95)).tolist()
        if long_enough and high - low < _STEADY_DB:
            self.clear_dbm = min(self.clear_dbm, high)
        elif high < self.clear_dbm:
            self.clear_dbm -= _FORGETTING_DB_PER_S * _REVIEW_S
        self._reviewed_s = now_s
