"""Turns a node's statuses into a history: its timeline, a sample a second, and events."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from beamctl.controller.daemon.node.conditions import Condition
from beamctl.controller.daemon.node.node_status import NodeStatus
from beamctl.controller.daemon.node.timeline import Stretch, Timeline, ended
from beamctl.controller.daemon.store.entries import Event, Sample
from beamctl.controller.daemon.store.excerpt import Excerpt, Window
from beamctl.controller.daemon.store.state_store import Store
from beamctl.core.clock import Clock

_SAMPLE_PERIOD_S = 1.0
_SHARE_WINDOW_SAMPLES = 10
_STREAM_BACKLOG = 256
# A scrape each minute then misses no dip.
_LOWEST_OVER_S = 60
# The date and the node's clock are read one after the other, so their difference wanders by less than this.
_CLOCK_SET_S = 1.0

_log = logging.getLogger(__name__)


class Recorder:
    """`observe` belongs to the control thread. The rest may be called from any.

    Nothing blocks, but that samples on a simulated clock wait briefly for the store.
    """

    def __init__(self, store: Store, clock: Clock) -> None:
        self.entries = 0
        self.probe_share = 0.0
        self._store, self._clock, self._lock = store, clock, threading.Lock()
        self._latest: deque[Sample | Event] = deque(maxlen=_STREAM_BACKLOG)
        self._levels_dbm: list[float] = []
        self._lowest: deque[tuple[float, float]] = deque(maxlen=_LOWEST_OVER_S + 1)
        self._probing = deque([(clock.now(), 0.0)], maxlen=_SHARE_WINDOW_SAMPLES + 1)
        self._stretches: tuple[Stretch, ...] = ()
        self._level_at_s = -math.inf
        store.offset_s = store.unix_now() - clock.now()

    def observe(self, status: NodeStatus) -> None:
        now_s = self._clock.now()
        if self._levels_dbm and now_s - self._level_at_s > status.fresh_s:
            # The loop was stuck, and a dip from before that must not be dated after it.
            self._sample(status, self._level_at_s)
        if status.level_dbm is not None and status.level_at_s != self._level_at_s:
            self._level_at_s = status.level_at_s
            self._levels_dbm.append(status.level_dbm)
        due = now_s - self._probing[-1][0] >= _SAMPLE_PERIOD_S
        if due or status.timeline.stretches is not self._stretches:
            self._follow_date(status, now_s)
        self._hand_over(status.timeline, now_s)
        if due:
            self._probing.append((now_s, status.counters.probe_s))
            then_s, probed_s = self._probing[0]
            self.probe_share = (status.counters.probe_s - probed_s) / (now_s - then_s)
            self._sample(status, now_s)

    def observe_stall(self) -> None:
        """The control thread is stuck, so the history gets a sample with no level."""
        self._add(Sample(self._clock.now(), None, None, None, None))

    def excerpt(self, status_now: Callable[[], NodeStatus], window: Window) -> Excerpt:
        """With the timeline as it is at this instant, so that it agrees with status."""
        now_s = self._clock.now()
        return self._store.excerpt(window, ended(status_now().timeline.stretches, now_s))

    def lowest_dbm(self) -> float | None:
        """The lowest level of the last minute."""
        with self._lock:
            from_s = self._clock.now() - _LOWEST_OVER_S - _SAMPLE_PERIOD_S
            return min((level_dbm for at_s, level_dbm in self._lowest if at_s >= from_s), default=None)

    def _follow_date(self, status: NodeStatus, now_s: float) -> None:
        jump_s = self._store.unix_now() - now_s - self._store.offset_s
        # The node's clock stands still until its board is first opened, which is no jump.
        if not self._stretches:
            self._store.offset_s += jump_s
        elif abs(jump_s) > _CLOCK_SET_S and self._clock.now() - now_s < _CLOCK_SET_S / 2:
            self._store.offset_s += jump_s
            message = f"The clock was set by {jump_s:+.0f} s. The dates of this run follow the new time."
            self.event("clock-set", status.state, message)

    def _hand_over(self, timeline: Timeline, now_s: float) -> None:
        stretches, changed = timeline.stretches, len(timeline.stretches)
        if stretches is not self._stretches:
            earlier = set(self._stretches)
            changed = next((index for index, each in enumerate(stretches) if each not in earlier), changed)
        unknown = stretches[-1].condition is Condition.UNKNOWN
        self._store.add_stretches(stretches[changed:], now_s if unknown else timeline.known_at_s)
        self._stretches = stretches

    def _sample(self, status: NodeStatus, at_s: float) -> None:
        levels, self._levels_dbm = self._levels_dbm, []
        mean_dbm = sum(levels) / len(levels) if levels else None
        azimuth_deg, elevation_deg = status.direction_deg or (None, None)
        self._add(Sample(at_s, mean_dbm, min(levels, default=None), azimuth_deg, elevation_deg))

    def _add(self, sample: Sample) -> None:
        self._store.add_sample(sample)
        self._publish(sample)

    def event(self, kind: str, state: str, message: str, warning: bool = False) -> None:
        fields = {"event": kind, "state": state}
        _log.log(logging.WARNING if warning else logging.INFO, "%s", message, extra={"fields": fields})
        event = Event(self._clock.now(), kind, state, message)
        self._store.add_event(event)
        self._publish(event)

    def since(self, entries: int) -> tuple[int, list[Sample | Event]]:
        """The present count of entries, and those that came after an earlier count."""
        with self._lock:
            return self.entries, list(self._latest)[
                entries - self.entries :
            ] if entries < self.entries else []

    def _publish(self, entry: Sample | Event) -> None:
        with self._lock:
            if isinstance(entry, Sample) and entry.lowest_dbm is not None:
                self._lowest.append((entry.time_s, entry.lowest_dbm))
            self._latest.append(replace(entry, time_s=entry.time_s + self._store.offset_s))
            self.entries += 1
