"""What the readings alone say of a link, whatever its keeper has concluded so far.

A keeper reports between its actions, and asks whether another beam would do better. The record needs to know
when the level fell, and whether the link could carry traffic.
"""

import math
from collections import deque

from beamctl.controller.link.track.settings import TrackingSettings

# A level must stay across a threshold for so many readings and so long. Less would record noise as outages.
_SURE_READINGS = 3
_SURE_S = 1.0
# A level is back once it is this far above the threshold, so that rain on the edge does not flap.
_HYSTERESIS_DB = 1.5
# In wind a keeper lets the level sink this much further before it reports a fade.
WIND_DB = 3.0
# A fall is sudden against the mean of this long. Even a cloudburst moves the level by under 3 dB in it.
_USUAL_S = 1.0
# A probe this far below the link's level carries no traffic. Dithers and second lobes cost far less.
_PROBE_LOSS_DB = 10.0
# A working link is interrupted once one search has cost it this long. A modem rides out less.
_INTERRUPTED_S = 1.0
# A keeper that starts afresh may be on an echo or in rain. If its clear-weather level is more than this below
# the last keeper's, that is believed only once it has lasted as long as rain seldom does.
_FORGETTING_DB = 0.5
_LASTING_S = 1800.0


class Threshold:
    """Whether the level is `below` a limit. `since_s` is when it last crossed, if that is not yet sure."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.below, self.crossed_s, self._readings = False, -math.inf, 0
        self.since_s: float | None = None

    def add(self, margin_db: float, now_s: float, sure_s: float) -> None:
        """`margin_db` is the level less the limit. A crossing counts once it has lasted `sure_s`."""
        if margin_db < _HYSTERESIS_DB if self.below else margin_db >= 0:
            self.since_s, self._readings = None, 0
            return
        self.since_s, self._readings = now_s if self.since_s is None else self.since_s, self._readings + 1
        if self._readings >= _SURE_READINGS and now_s - self.since_s >= sure_s:
            self.below, self.crossed_s, self.since_s, self._readings = not self.below, self.since_s, None, 0

    @property
    def is_falling(self) -> bool:
        """Whether the level has gone below, but not yet for long enough to be sure."""
        return self.since_s is not None and not self.below

    def went_s(self, below: bool) -> float:
        """When the level went to that side, for sure or not. It is -inf if the level is on the other."""
        if self.since_s is None:
            return self.crossed_s if self.below == below else -math.inf
        return self.since_s if self.below != below else -math.inf


class LinkLevels:
    """`level_dbm` is the kept beam's: -inf if nothing was detected, and None if it has not been read.

    `low` and `deep` compare it with `clear_dbm`, less `degraded_db` and `down_db`. `fell_s` is when it last
    fell at once. While `clear_is_in_doubt`, until a level is normal, a keeper's is taken as it is.
    """

    def __init__(self, settings: TrackingSettings, clear_dbm: float | None) -> None:
        self.clear_dbm, self.low, self.deep = clear_dbm, Threshold(), Threshold()
        self._low_for_wind = Threshold()
        self._probing_since_s, self._probed_s = math.inf, 0.0
        self.clear_is_in_doubt, self._disputed_since_s = False, math.inf
        self.link_is_new = True
        self.use(settings)
        self.restart()

    def use(self, settings: TrackingSettings) -> None:
        self.degraded_db, self.down_db = settings.degraded_db, max(settings.down_db, settings.degraded_db)

    def restart(self) -> None:
        """The levels so far say nothing of those to come."""
        self.level_dbm: float | None = None
        self.latest_dbm: deque[float] = deque(maxlen=3)
        self._usual_dbm = self._read_at_s = self.fell_s = -math.inf
        self.reset_thresholds()
        self.end_probing()

    def reset_thresholds(self) -> None:
        for threshold in (self.low, self._low_for_wind, self.deep):
            threshold.reset()

    def follow_clear_level(self, clear_dbm: float | None, now_s: float) -> None:
        """Take in a keeper's. It comes to accept any level, but an outage must not end by being forgotten."""
        if clear_dbm is None:
            return
        # A keeper may also lower its own first guess, as when power control settles, and that is believed.
        unproven, self.link_is_new = self.link_is_new or self._disputed_since_s < math.inf, False
        if self.clear_dbm is None or self.clear_is_in_doubt:
            self.clear_is_in_doubt = self.clear_dbm is not None and not self.is_normal
            if self.clear_dbm is not None and clear_dbm < self.clear_dbm - _FORGETTING_DB:
                self.reset_thresholds()
        elif self.deep.below and clear_dbm < self.clear_dbm:
            self._disputed_since_s = now_s if clear_dbm < self.clear_dbm - _FORGETTING_DB else math.inf
            return
        elif unproven and clear_dbm < self.clear_dbm - _FORGETTING_DB:
            self._disputed_since_s = min(self._disputed_since_s, now_s)
            if now_s - self._disputed_since_s < _LASTING_S:
                return
        self.clear_dbm, self._disputed_since_s = clear_dbm, math.inf

    @property
    def is_low_unnoticed(self) -> bool:
        """Whether the level is low though a keeper is slow to say so, or has taken it for clear weather."""
        low = self.low if self._disputed_since_s < math.inf else self._low_for_wind
        return low.below and not self.is_normal

    @property
    def is_normal(self) -> bool:
        """By two readings, since one may be a late meter's, of an earlier beam."""
        return (
            len(self.latest_dbm) > 1
            and self.loss_db(min(self.latest_dbm[-2], self.latest_dbm[-1])) <= self.degraded_db
        )

    def loss_db(self, level_dbm: float) -> float:
        if self.clear_dbm is None:
            return math.inf if level_dbm == -math.inf else 0.0
        return self.clear_dbm - level_dbm

    def add(self, level_dbm: float | None, now_s: float, in_trouble: bool) -> None:
        """A reading of the kept beam. If the keeper is `in_trouble` already, a fall needs less proof."""
        self.level_dbm = level_dbm = -math.inf if level_dbm is None else level_dbm
        loss_db = self.loss_db(level_dbm)
        self.low.add(self.degraded_db - loss_db, now_s, _SURE_S)
        self._low_for_wind.add(self.degraded_db + WIND_DB - loss_db, now_s, _SURE_S)
        plain = loss_db <= self.degraded_db if self.deep.below else in_trouble
        self.deep.add(self.down_db - loss_db, now_s, 0.0 if plain else _SURE_S)
        self.latest_dbm.append(level_dbm)
        if (median_dbm := sorted(self.latest_dbm)[len(self.latest_dbm) // 2]) > -math.inf:
            if self._usual_dbm == -math.inf:
                self._usual_dbm = median_dbm
            elif median_dbm < self._usual_dbm - self.degraded_db:
                self.fell_s = now_s
            self._usual_dbm += (median_dbm - self._usual_dbm) * min((now_s - self._read_at_s) / _USUAL_S, 0.5)
        self._read_at_s = now_s

    def add_probe(self, level_dbm: float | None, began_s: float, now_s: float) -> None:
        """A reading of another beam, which has been on the air since `began_s`."""
        if level_dbm is None or level_dbm < self._usual_dbm - _PROBE_LOSS_DB:
            self._probing_since_s = min(self._probing_since_s, began_s)
            self._probed_s += now_s - began_s

    def end_probing(self) -> None:
        """The kept beam is back on the air to stay."""
        self._probing_since_s, self._probed_s = math.inf, 0.0

    @property
    def interrupted_since_s(self) -> float | None:
        """When the probes began, if they have cost the link enough to count."""
        return self._probing_since_s if self._probed_s >= _INTERRUPTED_S else None
