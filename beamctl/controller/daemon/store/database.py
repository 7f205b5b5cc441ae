"""The state file: a versioned stored format in SQLite, with the node's saved values and its history."""

import itertools
import json
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from beamctl.controller.daemon.store.entries import Entries
from beamctl.controller.daemon.store.history_tables import TABLES, HistoryTables
from beamctl.controller.daemon.store.version_1 import copy_history

VERSION = 2
APPLICATION_ID = int.from_bytes(b"beam")

_SCHEMA = f"""
BEGIN;
CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL);
{";".join(TABLES)};
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_BUSY_WAIT_S = 5.0


class DamagedError(Exception):
    """The file is corrupt."""


class UnusableError(Exception):
    """The file cannot be used now, and must be left as it is."""


class Database:
    """An open state file. It `is_new` if it had no tables until now, and `is_old` if it has version 1."""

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
        self.is_old = not self.is_new and version < VERSION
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

    def append(self, entries: Entries, kept_s: float) -> None:
        """Add to the history, and drop the levels by the second that are over `kept_s` of running old."""
        tables = HistoryTables(self._sql)
        if self.is_old:
            self._upgrade(tables)
        with self._sql:
            tables.append(entries)
            tables.prune(kept_s)

    @contextmanager
    def history(self) -> Iterator[HistoryTables]:
        """The history at one instant. An old file's is converted in a copy, and the file is left alone."""
        if self.is_new or self.is_old:
            with no_history() as tables:
                if self.is_old:
                    copy_history(self._sql, tables)
                yield tables
            return
        with self._sql:
            self._sql.execute("BEGIN")
            yield HistoryTables(self._sql)

    def _upgrade(self, tables: HistoryTables) -> None:
        """In one transaction, so that a kill or a full disk leaves a whole file of version 1."""
        # Else the journal would take a copy of every old page, and keep that size.
        self._sql.execute("PRAGMA secure_delete = OFF")
        with self._sql:
            self._sql.execute("BEGIN")
            tables.create()
            copy_history(self._sql, tables)
            for statement in ("DROP TABLE samples", "DROP TABLE events", f"PRAGMA user_version = {VERSION}"):
                self._sql.execute(statement)
        self.is_old = False

    def _one(self, query: str) -> Any:
        return self._sql.execute(query).fetchone()[0]


@contextmanager
def no_history() -> Iterator[HistoryTables]:
    """Empty tables, which SQLite keeps in memory while they are small."""
    with closing(sqlite3.connect("")) as connection:
        tables = HistoryTables(connection)
        tables.create()
        yield tables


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
