"""State and history, held in memory and written by a thread of their own, so no disk can stall a link."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from beamctl.controller.daemon.store.database import (
    DamagedError,
    Event,
    Sample,
    UnusableError,
    open_database,
    set_aside,
)

FLUSH_PERIOD_S = 10.0
SAVE_WAIT_S = 3.0
_STALLED_AFTER_S = 30.0
_RECENT = 600
_BACKLOG = 3600
# Half a backlog that gathers this quickly came from a simulated clock, which waits so long for the writer.
_SIMULATED_S, _PATIENCE_S = 60.0, 2.0

_log = logging.getLogger(__name__)


class Store:
    """`put` and `add_*` never touch the disk. Whoever must know that a value is safe calls `save`.

    `values` starts as the file's state. `on_damage` gets a sentence when a damaged file is set aside.
    """

    def __init__(self, path: Path, history_days: float, unix_now: Callable[[], float] = time.time) -> None:
        self.unix_now = unix_now
        self.path, self._kept_samples = path, max(1, round(history_days * 86_400))
        self.on_damage: Callable[[str], None] = _log.warning
        self._file_lock = FileLock(f"{path}.lock", thread_local=False)
        self._changed = threading.Condition()
        self._unsaved: set[str] = set()
        self._recent_samples: deque[Sample] = deque(maxlen=_RECENT)
        self._recent_events: deque[Event] = deque(maxlen=_RECENT)
        self._unwritten_samples: deque[Sample] = deque(maxlen=_BACKLOG)
        self._unwritten_events: deque[Event] = deque(maxlen=_BACKLOG)
        self._flushes_begun = self._flushes_ended = self._last_state_flush = 0
        self._flush_wanted = self._closing = self._checked = False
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
                    self._changed.wait_for(lambda: len(self._unwritten_samples) < _BACKLOG // 2, _PATIENCE_S)

    def add_event(self, event: Event) -> None:
        with self._changed:
            self._recent_events.append(event)
            self._unwritten_events.append(event)

    def save(self, wait_s: float = SAVE_WAIT_S) -> bool:
        """Wait for all that was `put` to reach the disk, and say whether it did."""
        with self._changed:
            flush = self._flushes_begun + 1
            self.put({}, soon=True)
            self._changed.wait_for(lambda: max(self._flushes_ended, self._last_state_flush) >= flush, wait_s)
            return self._last_state_flush >= flush

    def history(self, span_s: float) -> tuple[list[Sample], list[Event]]:
        """The last minutes in full, from memory; and earlier ones thinned, if the file can be read."""
        now = self.unix_now()
        since = now - span_s
        with self._changed:
            samples = [sample for sample in self._recent_samples if sample.time_s >= since]
            events = [event for event in self._recent_events if event.time_s >= since]
        if self._file_lock.is_locked and not self.problem:
            with suppress(DamagedError, UnusableError), open_database(self.path) as database:
                samples[:0] = database.samples(since, samples[0].time_s if samples else now, span_s, _RECENT)
                events[:0] = database.events(
                    since, events[0].time_s if events else now, _RECENT - len(events)
                )
        return samples, events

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
            self._file_lock.acquire(blocking=False)
        except Timeout:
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
                samples, events = list(self._unwritten_samples), list(self._unwritten_events)
            # State has its own transaction, as it may fit on a disk that has no room for history.
            database.write_state(values)
            with self._changed:
                self._unsaved -= {key for key, value in values.items() if self.values[key] is value}
                self._last_state_flush = self._flushes_begun
                self._changed.notify_all()
            database.append(samples, events, self._kept_samples)
            with self._changed:
                _drop_written(self._unwritten_samples, samples)
                _drop_written(self._unwritten_events, events)

    def _report(self, problem: str | None) -> None:
        if problem and problem != self._problem:
            _log.warning("%s The link is not affected.", problem)
        elif self._problem and not problem:
            _log.info("Saving to %s again.", self.path)
        self._problem = problem


def _drop_written(backlog: deque[Any], written: list[Any]) -> None:
    """The backlog may have lost its oldest entries, and gained new ones, since `written` was copied."""
    for entry in written:
        if backlog and backlog[0] is entry:
            backlog.popleft()
