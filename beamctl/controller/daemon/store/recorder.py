"""Turns the node's steps into a history: a sample a second, and events, for the store, log and stream."""

import logging
import threading
from collections import deque

from beamctl.controller.daemon.node.node_status import NodeStatus
from beamctl.controller.daemon.store.database import Event, Sample
from beamctl.controller.daemon.store.state_store import Store
from beamctl.core.clock import Clock

_SAMPLE_PERIOD_S = 1.0
_SHARE_WINDOW_SAMPLES = 10
_STREAM_BACKLOG = 256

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
        self._probing = deque([(clock.now(), 0.0)], maxlen=_SHARE_WINDOW_SAMPLES + 1)

    def observe(self, status: NodeStatus) -> None:
        if status.level_dbm is not None:
            self._levels_dbm.append(status.level_dbm)
        now = self._clock.now()
        if now - self._probing[-1][0] >= _SAMPLE_PERIOD_S:
            self._sample(status, now)

    def observe_stall(self) -> None:
        """The control thread is stuck, so the history gets a sample with no level."""
        self._add(Sample(self._store.unix_now(), None, None, None, None))

    def _sample(self, status: NodeStatus, now: float) -> None:
        self._probing.append((now, status.counters.probe_s))
        then, probed_s = self._probing[0]
        self.probe_share = (status.counters.probe_s - probed_s) / (now - then)
        levels, self._levels_dbm = self._levels_dbm, []
        mean_dbm = sum(levels) / len(levels) if levels else None
        azimuth_deg, elevation_deg = status.direction_deg or (None, None)
        sample = Sample(
            self._store.unix_now(), mean_dbm, min(levels, default=None), azimuth_deg, elevation_deg
        )
        self._add(sample)

    def _add(self, sample: Sample) -> None:
        self._store.add_sample(sample)
        self._publish(sample)

    def event(self, kind: str, state: str, message: str, warning: bool = False) -> None:
        fields = {"event": kind, "state": state}
        _log.log(logging.WARNING if warning else logging.INFO, "%s", message, extra={"fields": fields})
        event = Event(self._store.unix_now(), kind, state, message)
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
            self._latest.append(entry)
            self.entries += 1
