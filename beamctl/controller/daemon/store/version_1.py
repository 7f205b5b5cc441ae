"""Reading the history of releases 1.0 and 1.1, which kept dated samples and events, and no timeline.

The timeline is inferred from the state after each event and the level of each sample. Those releases could
miss a fall, so a low level counts whatever the state. Time with no samples is unknown, unless the node was
searching or in a job, during which it took none.
"""

import math
import sqlite3
from collections.abc import Iterator
from typing import Any

from beamctl.controller.daemon.node.conditions import Cause, Condition, Ending
from beamctl.controller.daemon.node.link_levels import WIND_DB
from beamctl.controller.daemon.node.states import State
from beamctl.controller.daemon.node.timeline import Stretch
from beamctl.controller.daemon.store.entries import Entries, Event, Sample
from beamctl.controller.daemon.store.history_tables import HistoryTables
from beamctl.controller.link.track.settings import TrackingSettings

_ROWS_AT_ONCE = 20_000
# Entries further apart than this belong to different runs, unless a search or a job lies between them.
_SAME_RUN_S = 60.0
# Threads dated their own entries, so those may be out of order by this much with no jump of the clock.
_DISORDER_S = 0.5
# Samples came each second, or with each reading of a slow meter.
_SAMPLE_S, _SLOWEST_SAMPLE_S = 1.5, 10.0
# A restart parts two samples by more than this.
_RESTART_S = 1.2
_FORGETTING_DB_PER_S = 1 / 3600
_DEFAULTS = TrackingSettings()
_BLIND = {
    "meter-frozen": Cause.FROZEN_METER,
    "meter-starved": Cause.NO_READINGS,
    "meter-hung": Cause.NO_READINGS,
    "peer-unreachable": Cause.PEER_UNREACHABLE,
}
_REMEDIES = {
    "moved": Ending.NEW_BEAM,
    "blockage": Ending.OTHER_PATH,
    "path-changed": Ending.OTHER_PATH,
    "board-reset": Ending.RELOADED,
    "acquired": Ending.FOUND,
    "reconnected": Ending.RECONNECTED,
    "resume": Ending.OPERATOR,
    "job-done": Ending.FINISHED,
}


def _rows(source: sqlite3.Connection, table: str) -> Iterator[list[Any]]:
    """A few at a time, so that a daemon which is still writing the file is not kept waiting."""
    query, after = f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT {_ROWS_AT_ONCE}", 0
    while rows := source.execute(query, (after,)).fetchall():
        yield from (values for _, *values in rows)
        after = rows[-1][0]


def _in_order(source: sqlite3.Connection) -> Iterator[Sample | Event]:
    """Both tables as they were written. Where the clock was set back, that is not by date."""
    samples = (Sample(*row) for row in _rows(source, "samples"))
    events = (Event(*row) for row in _rows(source, "events"))
    sample, event = next(samples, None), next(events, None)
    last_s = sampled_s = -math.inf

    def rank(entry: Sample | Event) -> tuple[bool, float]:
        return not -_DISORDER_S <= entry.time_s - last_s <= _SAME_RUN_S, entry.time_s

    while sample and event:
        # No daemon starts again between two samples a second apart, so that start is a later run's.
        too_soon = event.kind == "started" and 0 < sample.time_s - sampled_s < _RESTART_S
        if too_soon or rank(sample) <= rank(event):
            yield sample
            last_s, sampled_s, sample = sample.time_s, sample.time_s, next(samples, None)
        else:
            yield event
            last_s, event = event.time_s, next(events, None)
    yield from filter(None, (sample, event))
    yield from samples
    yield from events


class _Inference:
    """What the entries so far say of the link."""

    def __init__(self) -> None:
        self._clear_dbm, self._level_dbm, self._sampled_s = -math.inf, math.nan, -math.inf
        self._start()

    def _start(self) -> None:
        self._state, self._fall = "", Cause.FADE
        self._blind: Cause | None = None
        self._in_job = self._off = self._searching = self._down = self._stays_down = False
        self.ending: Ending | None = None

    def takes_no_samples_before(self, entry: Sample | Event) -> bool:
        restarted = isinstance(entry, Event) and entry.kind == "started"
        return not restarted and (self._in_job or self._searching)

    def stretch_to(self, entry: Sample | Event, start_s: float) -> Stretch:
        """The time from `start_s` up to this entry, which is then taken in."""
        unsampled_s = entry.time_s - self._sampled_s
        if isinstance(entry, Sample):
            self._see(entry)
        elif entry.kind == "started":
            self._start()
        condition, cause = self._verdict(unsampled_s)
        self._down = condition is Condition.DOWN
        if isinstance(entry, Event):
            self._add_event(entry)
        depth_db = self._clear_dbm - self._level_dbm
        if condition in (Condition.DOWN, Condition.DEGRADED) and _DEFAULTS.degraded_db < depth_db < math.inf:
            return Stretch(start_s, entry.time_s, condition, cause, None, self._level_dbm, depth_db)
        return Stretch(start_s, entry.time_s, condition, cause)

    def _see(self, sample: Sample) -> None:
        level_dbm = -math.inf if sample.level_dbm is None else sample.level_dbm
        if self._state == State.TRACKING:
            if level_dbm < self._level_dbm - _DEFAULTS.degraded_db:
                self._fall = Cause.SUDDEN_FALL
            elif level_dbm > self._clear_dbm - _DEFAULTS.degraded_db:
                self._fall = Cause.FADE
            self._clear_dbm = max(self._clear_dbm - _FORGETTING_DB_PER_S, level_dbm)
        if sample.level_dbm is not None and self._blind is Cause.PEER_UNREACHABLE:
            self._blind = None
        # The second in which an outage begins or ends has a mean between the two levels.
        dipped = self._clear_dbm - (sample.lowest_dbm or level_dbm) > _DEFAULTS.down_db
        self._stays_down = self._down and dipped and self._state != State.TRACKING
        self._level_dbm, self._sampled_s = level_dbm, sample.time_s

    def _add_event(self, event: Event) -> None:
        kind, was = event.kind, self._state
        self._state = "" if kind == "stopped" else event.state
        if kind.startswith("job-"):
            self._in_job = kind == "job-started"
        if kind in ("off", "resume"):
            self._off = kind == "off"
        if kind.startswith("meter-") or kind in _BLIND:
            self._blind = _BLIND.get(kind)
        self._fall = {"lost": Cause.SUDDEN_FALL, "blockage": Cause.BLOCKAGE}.get(kind, self._fall)
        self._searching = self._state in (State.ACQUIRING, State.RECOVERING) and (
            self._searching or kind in ("lost", "no-link", "meter-silent", "meter-frozen")
        )
        self.ending = self.ending or _REMEDIES.get(kind)
        if kind == "started" or (self._state == State.TRACKING and was != State.TRACKING):
            # The event is evidence of a good level, and the last sample is older than it.
            self._level_dbm, self._sampled_s, self._stays_down = math.nan, event.time_s, False

    def _verdict(self, unsampled_s: float) -> tuple[Condition, Cause | None]:
        state, loss_db = self._state, self._clear_dbm - self._level_dbm
        if not state:
            return Condition.UNKNOWN, Cause.NOT_RECORDED
        if self._in_job and unsampled_s > _SAMPLE_S:
            return Condition.MEASURING, Cause.JOB
        if self._searching:
            return Condition.DOWN, Cause.ACQUIRING if state == State.ACQUIRING else self._fall
        if self._blind or state == State.FAULT:
            return Condition.UNKNOWN, self._blind or Cause.FAULT
        if self._off:
            return Condition.DOWN, Cause.OFF
        if state in (State.ACQUIRING, State.RECOVERING):
            return Condition.UNKNOWN, Cause.CHECKING
        if unsampled_s > _SLOWEST_SAMPLE_S:
            return Condition.UNKNOWN, Cause.NO_READINGS
        cause = Cause.HELD if state == State.HELD else self._fall
        if self._stays_down or self._level_dbm == -math.inf or loss_db > _DEFAULTS.down_db:
            return Condition.DOWN, cause
        if state == State.DEGRADED or loss_db > _DEFAULTS.degraded_db + WIND_DB:
            return Condition.DEGRADED, cause
        return (Condition.HELD, cause) if state == State.HELD else (Condition.UP, None)


def _extend(stretches: list[Stretch], new: Stretch, ending: Ending | None) -> None:
    last = stretches[-1] if stretches else None
    if last and (last.condition, last.cause) == (new.condition, new.cause):
        deeper = new if (new.depth_db or 0.0) > (last.depth_db or 0.0) else last
        stretches[-1] = Stretch(last.start_s, new.end_s, *deeper[2:])
        return
    if last:
        if new.condition is Condition.UNKNOWN and not ending:
            ending = Ending.UNKNOWN
        elif last.condition.available and not new.condition.available:
            ending = Ending.WORSENED
        elif (last.condition, new.condition) == (Condition.DOWN, Condition.DEGRADED) and not ending:
            ending = Ending.KEPT_BEAM if (last.depth_db or 0.0) <= _DEFAULTS.down_db else None
        stretches[-1] = last._replace(ended_by=ending or Ending.RETURNED)
    stretches.append(new)


def copy_history(source: sqlite3.Connection, tables: HistoryTables) -> None:
    """Add every sample and event of a version 1 file to these tables, with the timeline that they imply."""
    samples: list[Sample] = []
    events: list[Event] = []
    stretches: list[Stretch] = []
    inference, run_id, last_s, ending = _Inference(), 0, math.nan, None

    def write() -> None:
        tables.append(Entries(run_id, 0.0, samples, events, stretches), inferred=True)
        del samples[:], events[:], stretches[:-1]

    for entry in _in_order(source):
        gap_s = entry.time_s - last_s
        # A day is longer than any job. Such a gap is a clock that was set.
        longest_s = 86_400.0 if inference.takes_no_samples_before(entry) else _SAME_RUN_S
        if not -_DISORDER_S <= gap_s <= longest_s:
            write()
            run_id, last_s = run_id + 1, entry.time_s
            stretches.clear()
        ending, inference.ending = ending or inference.ending, None
        stretch = inference.stretch_to(entry, last_s)
        if stretch.end_s > last_s:
            _extend(stretches, stretch, ending)
            last_s = stretch.end_s
            if stretch.condition.available or stretch.start_s == stretches[-1].start_s:
                ending = None
        if isinstance(entry, Sample):
            samples.append(entry)
        else:
            events.append(entry)
        if len(samples) >= _ROWS_AT_ONCE:
            write()
    write()
