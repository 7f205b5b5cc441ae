"""The daemon's log: JSON lines or text on stderr, without tokens, and never in the control loop's way."""

import json
import logging
import queue
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

_BACKLOG_LINES = 10_000
_DRAIN_S = 2.0


class LineFormatter(logging.Formatter):
    """One line a record. `extra={"fields": {...}}` adds keys to a JSON line."""

    def __init__(
        self, as_json: bool, secrets: Collection[str], unix_now: Callable[[], float] = time.time
    ) -> None:
        super().__init__()
        self._as_json, self._secrets, self._unix_now = as_json, secrets, unix_now

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(self._unix_now(), UTC)
        entry = {
            "time": moment.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage().strip(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        for secret in tuple(self._secrets):
            for key, value in entry.items():
                entry[key] = value.replace(secret, "[token]") if isinstance(value, str) else value
        if self._as_json:
            return json.dumps(entry)
        line = f"{moment.astimezone():%H:%M:%S} {entry['level']:7} {entry['message']}"
        return f"{line}\n{entry['exception']}" if record.exc_info else line


class _BackgroundHandler(logging.Handler):
    """Writes from its own thread, and drops lines while stderr is blocked and the backlog is full."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | None] = queue.Queue(_BACKLOG_LINES)
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(self.format(record))

    def drain(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(_DRAIN_S)

    def _write(self) -> None:
        # Unbuffered: blocking inside sys.stderr would hold its lock, and abort the interpreter at exit.
        with open(sys.stderr.fileno(), "wb", buffering=0, closefd=False) as stream:
            while (line := self._lines.get()) is not None:
                with suppress(OSError):
                    stream.write(f"{line}\n".encode(errors="replace"))


@contextmanager
def daemon_logging(
    log_format: str, secrets: Collection[str], unix_now: Callable[[], float]
) -> Iterator[None]:
    """Send every log record and warning through one handler for the length of a block.

    Lines are dated by `unix_now`, so that on a simulated board they agree with the history.
    """
    handler, root = _BackgroundHandler(), logging.getLogger()
    as_json = log_format == "json" or (log_format == "auto" and not sys.stderr.isatty())
    handler.setFormatter(LineFormatter(as_json, secrets, unix_now))
    earlier, root.handlers = root.handlers, [handler]
    logging.getLogger("beamctl").setLevel(logging.INFO)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        root.handlers = earlier
        handler.drain()
