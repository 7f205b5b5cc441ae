"""What the level on the beam does over time: its usual value, its spread, its steps and its clear weather.

Rain, creep and power control move the level slowly, and the usual level follows them. A blockage, a knock or
a peer that goes off moves it in a step. The sum of the steps is kept apart, because only that part of a loss
is likely to be mended by another beam.
"""

import math
from collections import deque

from beamctl.controller.link.track.tuning import Tuning

# When nothing is detected, the level is taken to be this far below the lowest that is.
_UNDETECTED_DB = 6.0
# The spread is an RMS over so many times the span of the usual level, and starts from this.
_SPREAD_SPANS = 6.0
_FIRST_SPREAD_DB = 0.8
# Noise and a calm day's sway spread the level by up to this. Any more is wind.
_CALM_SPREAD_DB = 1.2
_WINDIEST_DB = 3.0
# The recent level, which shows a sag, is a mean over this share of the usual level's span.
_RECENT_SHARE = 0.3
# A level counts as clear weather once it has held for this long, so that a burst does not.
_CONFIRMED_AFTER_S = 3.0
# A lower level is the new clear weather once it has stayed within this band for this long. Rain seldom does.
_STEADY_DB = 3.0
_LASTING_S = 1800.0
# Even an unsteady one is, at this rate. Faster would forget the clear level within a day of rain.
_FORGETTING_DB_PER_S = 1 / 3600


class LevelWatch:
    """`fell_s` is when the level stepped down from a good one, or None if it has not."""

    def __init__(self, level_dbm: float, clear_dbm: float | None, now_s: float, tuning: Tuning) -> None:
        self._tuning, self._now_s = tuning, now_s
        self.clear_dbm = level_dbm if clear_dbm is None else clear_dbm
        self._clear_is_a_guess = clear_dbm is None
        self.fell_s: float | None = None
        self._before_dbm, self._steps_db = level_dbm, 0.0
        self._variance = self._earlier_variance = _FIRST_SPREAD_DB**2
        self._readings = 0
        self._steady_dbm, self._steady_s = level_dbm, now_s
        self._restart(level_dbm)

    def _restart(self, level_dbm: float) -> None:
        self.usual_dbm = self._recent_dbm = self._crest_dbm = level_dbm
        self.detected, self._last_is_odd = True, False
        self._three = deque([level_dbm] * 3, 3)
        self._odd_s: float | None = None
        self._since_step, self._stepped_s = 1, self._now_s

    @property
    def spread_db(self) -> float:
        """The RMS of readings about the usual level: noise and sway together."""
        return math.sqrt(self._variance)

    @property
    def wind_db(self) -> float:
        """The spread beyond that of a calm day."""
        return min(max(self.spread_db - _CALM_SPREAD_DB, 0.0), _WINDIEST_DB)

    @property
    def step_db(self) -> float:
        """The least change that counts as a step."""
        return self._tuning.step_db + self._tuning.step_spreads * self.spread_db

    @property
    def fall_db(self) -> float:
        """How much of the loss came in steps."""
        return (
            0.0 if self.fell_s is None else max(min(self._steps_db, self._before_dbm - self.usual_dbm), 0.0)
        )

    @property
    def fade_db(self) -> float:
        """The whole loss against clear weather."""
        return self.clear_dbm - self.usual_dbm

    @property
    def in_doubt(self) -> bool:
        """Whether the last readings may be the start of a step."""
        return self._odd_s is not None or self._last_is_odd

    def add(self, level_dbm: float | None, now_s: float, pace_s: float, lowest_dbm: float) -> bool:
        """Take in a reading by a meter that hears down to `lowest_dbm`.

        Returns whether the level has stepped.
        """
        tuning, elapsed_s, self._now_s = self._tuning, now_s - self._now_s, now_s
        if level_dbm is None:
            level_dbm = -math.inf
        self._three.append(level_dbm)
        median_dbm = sorted(self._three)[1]
        detected = median_dbm > -math.inf
        step_db = self.step_db
        self._last_is_odd = (
            abs(level_dbm - self.usual_dbm) > step_db if self.detected else level_dbm > -math.inf
        )
        if detected != self.detected or (detected and abs(median_dbm - self.usual_dbm) > step_db):
            self._odd_s = now_s if self._odd_s is None else self._odd_s
            if now_s - self._odd_s >= 0.9 * pace_s + tuning.gust_wait_s * self.wind_db:
                self.disregard_lately()
                self.step_to(
                    median_dbm if detected else min(lowest_dbm - _UNDETECTED_DB, self.usual_dbm - step_db),
                    detected,
                )
                return True
        else:
            self._odd_s = None
        if level_dbm > -math.inf and self.detected and (self._odd_s is None or self._odd_s == now_s):
            self._follow(level_dbm, elapsed_s / max(tuning.usual_s, tuning.usual_paces * pace_s))
            self._review_clear_level(elapsed_s)
        return False

    def step_to(self, level_dbm: float, detected: bool = True) -> None:
        """The level has changed at once, by itself or with the beam."""
        if self.fell_s is None:
            self.fell_s, self._before_dbm, self._steps_db = self._now_s, self.usual_dbm, 0.0
        self._steps_db += self.usual_dbm - level_dbm
        self._restart(level_dbm)
        if not detected:
            self.detected = False
            self._three.extend([-math.inf] * 3)
        self._review_fall()

    def disregard_lately(self) -> None:
        """What has moved the level lately was no wind."""
        self._variance, self._odd_s = min(self._variance, self._earlier_variance), None

    def accept(self) -> None:
        """Take the present level as the link's own, and no longer as a fall."""
        self.fell_s = None

    def take_sag_db(self) -> float:
        """How far the level has sunk since this last returned more than 0, once that is beyond chance."""
        sag_db = self._crest_dbm - self._recent_dbm
        if sag_db < self._tuning.sag_db + self.spread_db:
            return 0.0
        self._crest_dbm = self._recent_dbm
        return sag_db

    def _follow(self, level_dbm: float, spans: float) -> None:
        self._readings += 1
        most_db = 1 + 3 * self.spread_db
        change_db = min(max(level_dbm - self.usual_dbm, -most_db), most_db)
        self._variance += (change_db**2 - self._variance) * min(
            max(spans / _SPREAD_SPANS, 1 / (self._readings + 8)), 0.2
        )
        if self._odd_s is not None or self._last_is_odd:
            return
        self._earlier_variance += (self._variance - self._earlier_variance) * min(spans, 0.5)
        self._since_step += 1
        share = min(max(spans, 1 / self._since_step), 0.5)
        self.usual_dbm += (level_dbm - self.usual_dbm) * share
        self._recent_dbm += (level_dbm - self._recent_dbm) * min(share / _RECENT_SHARE, 0.5)
        self._crest_dbm = max(self._crest_dbm, self.usual_dbm)
        self._review_fall()

    def _review_fall(self) -> None:
        if self.fell_s is not None and self.fall_db < self._tuning.step_db / 2:
            self.fell_s = None

    def _review_clear_level(self, elapsed_s: float) -> None:
        self.clear_dbm -= _FORGETTING_DB_PER_S * elapsed_s
        if abs(self.usual_dbm - self._steady_dbm) > _STEADY_DB / 2:
            self._steady_dbm, self._steady_s = self.usual_dbm, self._now_s
        held_s = self._now_s - max(self._steady_s, self._stepped_s)
        if held_s > _CONFIRMED_AFTER_S and self._since_step > self._tuning.usual_paces:
            lasting = (self._clear_is_a_guess and self.fell_s is None) or held_s > _LASTING_S
            self.clear_dbm = self.usual_dbm if lasting else max(self.clear_dbm, self.usual_dbm)
            self._clear_is_a_guess = False
