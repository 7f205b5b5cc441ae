"""State and history, held in memory and written by a thread of their own, so no disk can stall a link."""

import logging
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from beamctl.controller.daemon.node.timeline import Stretch, ended
from beamctl.controller.daemon.store.database import (
    DamagedError,
    Database,
    UnusableError,
    no_history,
    open_database,
    set_aside,
)
from beamctl.controller.daemon.store.entries import Entries, Event, Sample
from beamctl.controller.daemon.store.excerpt import Excerpt, Window, read_excerpt

FLUSH_PERIOD_S = 10.0
SAVE_WAIT_S = 3.0
_STALLED_AFTER_S = 30.0
_RECENT = 600
_BACKLOG = 3600
# Half a backlog that gathers this quickly came from a simulated clock, which waits so long for the writer.
_SIMULATED_S, _BACKLOG_WAIT_S = 60.0, 2.0

_log = logging.getLogger(__name__)


class Store:
    """`put` and `add_*` never touch the disk. Whoever must know that a value is safe calls `save`.

    `values` starts as the file's state. `on_damage` gets a sentence when a damaged file is set aside.
    The history's times are those of the node's clock, and adding `offset_s` makes them Unix times.
    """

    def __init__(self, path: Path, history_days: float, unix_now: Callable[[], float] = time.time) -> None:
        self.unix_now = unix_now
        self.path, self._kept_s = path, history_days * 86_400
        self.offset_s, self._run_id = 0.0, secrets.randbits(62)
        self.on_damage: Callable[[str], None] = _log.warning
        self._file_lock = FileLock(f"{path}.lock", thread_local=False)
        self._changed = threading.Condition()
        self._unsaved: set[str] = set()
        self._recent_samples: deque[Sample] = deque(maxlen=_RECENT)
        self._recent_events: deque[Event] = deque(maxlen=_RECENT)
        self._unwritten_samples: deque[Sample] = deque(maxlen=_BACKLOG)
        self._unwritten_events: deque[Event] = deque(maxlen=_BACKLOG)
        self._stretches: deque[Stretch] = deque(maxlen=_BACKLOG)
        self._known_to_s, self._unwritten_from_s = -math.inf, math.inf
        self._flushes_begun = self._flushes_ended = self._last_state_flush = 0
        self._flush_wanted = self._closing = self._checked = self._taken = False
        self._problem: str | None = None
        self._flushed_at = time.monotonic()
        self._writer = threading.Thread(target=self._write_until_closed, name="store", daemon=True)
        self.values: dict[str, Any] = {}
        # What stops this is met again, and reported, by the first flush.
        with suppress(DamagedError, UnusableError):
            self._own()
            with open_database(path) as database:
                self.values = database.read_state()

    @property
    def problem(self) -> str | None:
        """Why nothing is being saved, if that is so."""
        if time.monotonic() - self._flushed_at > _STALLED_AFTER_S:
            return f"Cannot save to {self.path}: the disk does not answer. Check it."
        return self._problem

    def start(self) -> None:
        self._writer.start()

    def put(self, values: Mapping[str, Any], soon: bool = False) -> None:
        """Set values, which are written together: at once if `soon`, or else with the next history."""
        with self._changed:
            self._unsaved.update(key for key, value in values.items() if value != self.values.get(key))
            self.values.update(values)
            if soon:
                self._flush_wanted = True
                self._changed.notify_all()

    def add_sample(self, sample: Sample) -> None:
        with self._changed:
            self._recent_samples.append(sample)
            self._unwritten_samples.append(sample)
            # On a simulated clock the backlog can fill within one period.
            if len(self._unwritten_samples) == _BACKLOG // 2:
                self.put({}, soon=True)
                # Such a clock never sleeps, so the writer gets its turn only if this thread waits.
                if time.monotonic() < self._flushed_at + _SIMULATED_S and not self._problem:
                    self._changed.wait_for(
                        lambda: len(self._unwritten_samples) < _BACKLOG // 2, _BACKLOG_WAIT_S
                    )

    def add_event(self, event: Event) -> None:
        with self._changed:
            self._recent_events.append(event)
            self._unwritten_events.append(event)

    def add_stretches(self, stretches: Sequence[Stretch], known_to_s: float) -> None:
        """These replace the timeline from the first of them on. The last held until `known_to_s`."""
        with self._changed:
            self._known_to_s = known_to_s
            if stretches:
                self._unwritten_from_s = min(self._unwritten_from_s, stretches[0].start_s)
                while self._stretches and self._stretches[-1].start_s >= stretches[0].start_s:
                    self._stretches.pop()
                self._stretches.extend(stretches)

    def save(self, wait_s: float = SAVE_WAIT_S) -> bool:
        """Wait for all that was `put` to reach the disk, and say whether it did."""
        with self._changed:
            flush = self._flushes_begun + 1
            self.put({}, soon=True)
            self._changed.wait_for(lambda: max(self._flushes_ended, self._last_state_flush) >= flush, wait_s)
            return self._last_state_flush >= flush

    def excerpt(self, window: Window, latest: Sequence[Stretch] = ()) -> Excerpt:
        """From the file if it can be read, and from memory. `latest` are the timeline's last stretches."""
        with self._changed:
            stretches = self._ended_stretches(-math.inf)
            if latest:
                stretches = [*(each for each in stretches if each.start_s < latest[0].start_s), *latest]
            # What is not written yet may reach further back than what is recent.
            samples = _longer(self._recent_samples, self._unwritten_samples)
            events = _longer(self._recent_events, self._unwritten_events)
        recent = Entries(self._run_id, self.offset_s, samples, events, stretches)
        # The date is not read again, or the window would end a moment after what is known.
        now_s = latest[-1].end_s + recent.offset_s if latest else self.unix_now()
        trouble = "it is in use, or the disk does not answer"
        if not self._taken and time.monotonic() - self._flushed_at <= _STALLED_AFTER_S:
            try:
                with open_database(self.path) as database:
                    trouble = "it has yet to be upgraded"
                    if not database.is_old:
                        with database.history() as tables:
                            return read_excerpt(tables, window, now_s, recent)
            except (DamagedError, UnusableError) as error:
                trouble = str(error)
        with no_history() as tables:
            excerpt = read_excerpt(tables, window, now_s, recent)
        excerpt.notes.append(
            f"This is only what the node has in memory. It cannot read {self.path}: {trouble}."
        )
        return excerpt

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self.put({}, soon=True)
        if self._writer.is_alive():
            self._writer.join(SAVE_WAIT_S)
        self._file_lock.release(force=True)

    def _own(self) -> None:
        if self._file_lock.is_locked:
            return
        try:
            self._taken = False
            self._file_lock.acquire(blocking=False)
        except Timeout:
            self._taken = True
            raise UnusableError("another daemon uses it. Give each its own daemon.state_file") from None
        except OSError:
            """A read-only disk takes no lock, and can still be read."""

    def _write_until_closed(self) -> None:
        closing = False
        while not closing:
            with self._changed:
                closing, self._flush_wanted = self._closing, False
                self._flushes_begun += 1
            self._report(self._flush_or_explain())
            with self._changed:
                self._flushes_ended, self._flushed_at = self._flushes_begun, time.monotonic()
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._flush_wanted or self._closing, FLUSH_PERIOD_S)

    def _flush_or_explain(self) -> str | None:
        try:
            self._own()
            try:
                self._flush()
            except DamagedError as error:
                self.on_damage(f"The state file was damaged ({error}). It is kept as {set_aside(self.path)}.")
                self._flush()
        except (DamagedError, UnusableError) as error:
            return f"Cannot save to {self.path}: {error}."
        return None

    def _flush(self) -> None:
        with open_database(self.path, create=True) as database:
            if not self._checked:
                database.check()
                database.read_state()
                self._checked = True
            with self._changed:
                if database.is_new:
                    self._unsaved.update(self.values)
                values = {key: self.values[key] for key in self._unsaved}
            # State has its own transaction, as it may fit on a disk that has no room for history.
            database.write_state(values)
            with self._changed:
                self._unsaved -= {key for key, value in values.items() if self.values[key] is value}
                self._last_state_flush = self._flushes_begun
                self._changed.notify_all()
            self._append(database)

    def _append(self, database: Database) -> None:
        with self._changed:
            samples, events = list(self._unwritten_samples), list(self._unwritten_events)
            from_s = -math.inf if database.is_new else self._unwritten_from_s
            entries = Entries(self._run_id, self.offset_s, samples, events, self._ended_stretches(from_s))
            # The last stretch goes on growing, so it is written each time.
            self._unwritten_from_s = self._stretches[-1].start_s if self._stretches else math.inf
        try:
            database.append(entries, self._kept_s)
        except BaseException:
            with self._changed:
                self._unwritten_from_s = min(self._unwritten_from_s, from_s)
            raise
        with self._changed:
            _drop_written(self._unwritten_samples, samples)
            _drop_written(self._unwritten_events, events)

    def _ended_stretches(self, from_s: float) -> list[Stretch]:
        """The last one ends where it was last known to hold, so that a kill leaves the rest unknown."""
        stretches = [stretch for stretch in self._stretches if stretch.start_s >= from_s]
        return ended(stretches, self._known_to_s)

    def _report(self, problem: str | None) -> None:
        if problem and problem != self._problem:
            _log.warning("%s The link is not affected.", problem)
        elif self._problem and not problem:
            _log.info("Saving to %s again.", self.path)
        self._problem = problem


def _longer(one: deque[Any], other: deque[Any]) -> list[Any]:
    return list(one if len(one) > len(other) else other)


def _drop_written(backlog: deque[Any], written: list[Any]) -> None:
    """The backlog may have lost its oldest entries, and gained new ones, since `written` was copied."""
    for entry in written:
        if backlog and backlog[0] is entry:
            backlog.popleft()
