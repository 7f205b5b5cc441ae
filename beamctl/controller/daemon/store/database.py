"""The state file: its SQLite schema, which is a versioned stored format, and the queries on it."""

import itertools
import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

VERSION = 1
APPLICATION_ID = int.from_bytes(b"beam")
KEPT_EVENTS = 10_000

_SCHEMA = f"""
BEGIN;
CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE samples (
    time_s REAL NOT NULL, level_dbm REAL, lowest_dbm REAL, azimuth_deg REAL, elevation_deg REAL
);
CREATE TABLE events (time_s REAL NOT NULL, kind TEXT NOT NULL, state TEXT NOT NULL, message TEXT NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_BUSY_WAIT_S = 5.0


@dataclass(frozen=True, slots=True)
class Sample:
    """The mean and lowest level, and the beam's direction, over a second or more. Times are Unix times."""

    time_s: float
    level_dbm: float | None
    lowest_dbm: float | None
    azimuth_deg: float | None
    elevation_deg: float | None


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened, and the state that the node was in after it."""

    time_s: float
    kind: str
    state: str
    message: str


class DamagedError(Exception):
    """The file is corrupt."""


class UnusableError(Exception):
    """The file cannot be used now, and must be left as it is."""


class Database:
    """An open state file. `is_new` says that it had no tables until now."""

    def __init__(self, connection: sqlite3.Connection, create: bool) -> None:
        self._sql = connection
        application, version = self._one("PRAGMA application_id"), self._one("PRAGMA user_version")
        self.is_new = not self._one("SELECT count(*) FROM sqlite_master")
        if not self.is_new and application != APPLICATION_ID:
            raise UnusableError("it belongs to another program. Set daemon.state_file to another file")
        if version > VERSION:
            raise UnusableError(
                f"it has format version {version}, and this beamctl reads up to {VERSION}. Upgrade beamctl"
            )
        if create:
            # A journal that stays keeps its blocks, so that settings can still be saved on a full disk.
            # Unlike a write-ahead log, it also leaves the file readable on a read-only one.
            connection.execute("PRAGMA journal_mode = PERSIST")
            connection.execute("PRAGMA synchronous = FULL")
            if self.is_new:
                connection.executescript(_SCHEMA)

    def check(self) -> None:
        if (verdict := self._one("PRAGMA quick_check(1)")) != "ok":
            raise DamagedError(" ".join(verdict.split()))

    def read_state(self) -> dict[str, Any]:
        if self.is_new:
            return {}
        try:
            return {key: json.loads(text) for key, text in self._sql.execute("SELECT key, json FROM state")}
        except (ValueError, TypeError) as error:
            raise DamagedError(f"a value is not JSON: {error}") from None

    def write_state(self, values: Mapping[str, Any]) -> None:
        """Write all of these or none."""
        with self._sql:
            rows = [(key, json.dumps(value, separators=(",", ":"))) for key, value in values.items()]
            self._sql.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", rows)

    def append(self, samples: Iterable[Sample], events: Iterable[Event], kept_samples: int) -> None:
        """Add to the history. It is bounded by count, so that a clock that jumps cannot empty or swell it."""
        with self._sql:
            self._sql.executemany("INSERT INTO samples VALUES (?, ?, ?, ?, ?)", map(astuple, samples))
            self._sql.executemany("INSERT INTO events VALUES (?, ?, ?, ?)", map(astuple, events))
            for table, kept in (("samples", kept_samples), ("events", KEPT_EVENTS)):
                self._sql.execute(
                    f"DELETE FROM {table} WHERE rowid <= (SELECT max(rowid) FROM {table}) - ?", (kept,)
                )

    def samples(self, since_s: float, until_s: float, span_s: float, steps: int) -> list[Sample]:
        """Samples of the last `span_s`, merged into `steps`. At most one a second bounds the search."""
        rows = self._sql.execute(
            """SELECT avg(time_s), avg(level_dbm), min(lowest_dbm), avg(azimuth_deg), avg(elevation_deg)
            FROM samples WHERE rowid >= (SELECT max(rowid) FROM samples) - ? AND time_s >= ? AND time_s < ?
            GROUP BY CAST(time_s / ? AS INTEGER) ORDER BY 1""",
            (span_s, since_s, until_s, span_s / steps),
        )
        return list(itertools.starmap(Sample, rows))

    def events(self, since_s: float, until_s: float, most: int) -> list[Event]:
        """The latest `most` events of a span, the oldest first."""
        rows = self._sql.execute(
            "SELECT * FROM events WHERE time_s >= ? AND time_s < ? ORDER BY rowid DESC LIMIT ?",
            (since_s, until_s, most),
        )
        return list(itertools.starmap(Event, rows))[::-1]

    def _one(self, query: str) -> Any:
        return self._sql.execute(query).fetchone()[0]


@contextmanager
def open_database(path: Path, create: bool = False) -> Iterator[Database]:
    """Open the file for one piece of work. Whatever goes wrong becomes a DamagedError or an UnusableError."""
    try:
        if create:
            path.parent.mkdir(parents=True, exist_ok=True)
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if create else 'rw'}"
        with closing(sqlite3.connect(uri, uri=True, timeout=_BUSY_WAIT_S)) as connection:
            yield Database(connection, create)
    except OSError as error:
        raise UnusableError(f"{error.strerror}. Check its folder") from None
    except UnicodeDecodeError:
        raise DamagedError("its schema is not text") from None
    except sqlite3.Error as error:
        # A plain SQLITE_ERROR from these fixed queries means that a table or a column is gone.
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            raise DamagedError(str(error)) from None
        raise UnusableError(f"{error}. Check the disk's space and permissions") from None


def set_aside(path: Path) -> Path:
    """Move a damaged file and its journal to a name that nothing has, and return that name."""
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    names = (path.with_name(f"{path.name}.damaged-{stamp}-{number}") for number in itertools.count(1))
    target = next(name for name in names if not name.exists())
    try:
        path.rename(target)
        if (journal := Path(f"{path}-journal")).exists():
            journal.rename(f"{target}-journal")
    except OSError as error:
        raise UnusableError(f"it is damaged and cannot be moved ({error.strerror}). Check the disk") from None
    return target
