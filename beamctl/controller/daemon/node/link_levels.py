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
# A fall is sudden against the mean of this long. Even a cloudburst moves the level by under 3 dB in it.
_USUAL_S = 1.0
# A probe this far below the link's level carries no traffic. Dithers and second lobes cost far less.
_PROBE_LOSS_DB = 10.0
# A working link is interrupted once one search has cost it this long. A modem rides out less.
_INTERRUPTED_S = 1.0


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
    def changed_s(self) -> float:
        """When the level last crossed, for sure or not."""
        return self.crossed_s if self.since_s is None else self.since_s


class LinkLevels:
    """`level_dbm` is the kept beam's: -inf if nothing was heard, and None if it has not been read.

    `low` and `deep` compare it with `clear_dbm`, less `degraded_db` and `down_db`. `fell_s` is when it last
    fell at once.
    """

    def __init__(self, settings: TrackingSettings, clear_dbm: float | None) -> None:
        self.clear_dbm, self.low, self.deep = clear_dbm, Threshold(), Threshold()
        self._probing_since_s, self._probed_s = math.inf, 0.0
        self.use(settings)
        self.restart()

    def use(self, settings: TrackingSettings) -> None:
        self.degraded_db, self.down_db = settings.degraded_db, max(settings.down_db, settings.degraded_db)

    def restart(self) -> None:
        """The levels so far say nothing of those to come."""
        self.level_dbm: float | None = None
        self._three: deque[float] = deque(maxlen=3)
        self._usual_dbm = self._read_at_s = self.fell_s = -math.inf
        self.low.reset()
        self.deep.reset()
        self.end_probing()

    def follow_clear_level(self, clear_dbm: float | None) -> None:
        """A keeper takes any level that lasts for the norm. An outage must not end by being forgotten."""
        if clear_dbm is not None and (self.clear_dbm is None or not self.deep.below):
            self.clear_dbm = clear_dbm

    @property
    def is_normal(self) -> bool:
        return self.level_dbm is not None and self.loss_db(self.level_dbm) <= self.degraded_db

    def loss_db(self, level_dbm: float) -> float:
        if self.clear_dbm is None:
            return math.inf if level_dbm == -math.inf else 0.0
        return self.clear_dbm - level_dbm

    def add(self, level_dbm: float | None, now_s: float, in_trouble: bool) -> None:
        """A reading of the kept beam. If the keeper is `in_trouble` already, a fall needs less proof."""
        self.level_dbm = level_dbm = -math.inf if level_dbm is None else level_dbm
        loss_db = self.loss_db(level_dbm)
        self.low.add(self.degraded_db - loss_db, now_s, _SURE_S)
        plain = loss_db <= self.degraded_db if self.deep.below else in_trouble
        self.deep.add(self.down_db - loss_db, now_s, 0.0 if plain else _SURE_S)
        self._three.append(level_dbm)
        if (median_dbm := sorted(self._three)[len(self._three) // 2]) > -math.inf:
            if self._usual_dbm == -math.inf:
                self._usual_dbm = median_dbm
            elif median_dbm < self._usual_dbm - 0.75 * self.degraded_db:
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
