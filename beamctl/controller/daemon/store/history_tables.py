"""The history's tables in the state file, and the queries on them. Their times are running times."""

import math
import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

from beamctl.controller.daemon.node.conditions import Cause, Condition, Ending
from beamctl.controller.daemon.node.timeline import Stretch
from beamctl.controller.daemon.store.entries import Entries, Event, Sample
from beamctl.controller.daemon.store.runs import MINUTE_S, Run, next_start_s

KEPT_EVENTS = 10_000
# The timeline and the minutes are small, and a quarter's report needs them.
KEPT_SUMMARY_S = 100 * 86_400
# Steps this long are made from minutes. In shorter ones, a dip would be drawn visibly out of place.
_COARSE_STEP_S = 2 * MINUTE_S

TABLES = (
    """CREATE TABLE runs (
        id INTEGER PRIMARY KEY, base_s REAL NOT NULL, first_s REAL NOT NULL, last_s REAL NOT NULL,
        offset_s REAL NOT NULL, inferred INTEGER NOT NULL
    )""",
    """CREATE TABLE timeline (
        start_s REAL PRIMARY KEY, end_s REAL NOT NULL, condition TEXT NOT NULL, cause TEXT, ended_by TEXT,
        lowest_dbm REAL, depth_db REAL
    ) WITHOUT ROWID""",
    """CREATE TABLE seconds (
        at_s REAL PRIMARY KEY, level_dbm REAL, lowest_dbm REAL, azimuth_deg REAL, elevation_deg REAL
    ) WITHOUT ROWID""",
    """CREATE TABLE minutes (
        at_s REAL PRIMARY KEY, level_dbm REAL, lowest_dbm REAL, azimuth_deg REAL, elevation_deg REAL,
        heard INTEGER NOT NULL
    ) WITHOUT ROWID""",
    "CREATE TABLE log (at_s REAL NOT NULL, kind TEXT NOT NULL, state TEXT NOT NULL, message TEXT NOT NULL)",
)
_SUMMARIZE = f"""
INSERT OR REPLACE INTO minutes
SELECT CAST(at_s / {MINUTE_S} AS INTEGER) * {MINUTE_S}, avg(level_dbm), min(lowest_dbm), avg(azimuth_deg),
    avg(elevation_deg), count(level_dbm)
FROM seconds WHERE at_s >= ? GROUP BY 1"""
_THINNED = """
SELECT avg(at_s) + {middle_s}, sum(level_dbm * {heard}) / sum({heard}), min(lowest_dbm), avg(azimuth_deg),
    avg(elevation_deg), sum({heard})
FROM {table} WHERE at_s >= ? AND at_s < ? GROUP BY CAST((at_s + {middle_s} - ?) / ? AS INTEGER)"""
_FROM_SECONDS = _THINNED.format(table="seconds", middle_s=0, heard="(level_dbm IS NOT NULL)")
_FROM_MINUTES = _THINNED.format(table="minutes", middle_s=MINUTE_S / 2, heard="heard")
_CONDITIONS = {condition.value: condition for condition in Condition}
_CAUSES = {cause.value: cause for cause in Cause}
_ENDINGS = {ending.value: ending for ending in Ending}


class Thinned(NamedTuple):
    """A sample, and how many of the samples that it stands for had a level."""

    sample: Sample
    heard: int


def _whole_minutes_s(time_s: float) -> float:
    return math.floor(time_s / MINUTE_S) * MINUTE_S


class HistoryTables:
    """The caller begins and ends the transactions."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._sql = connection

    def create(self) -> None:
        for table in TABLES:
            self._sql.execute(table)

    def runs(self) -> list[Run]:
        return [Run(*row) for row in self._sql.execute("SELECT * FROM runs ORDER BY first_s")]

    def run_with(self, entries: Entries) -> Run | None:
        """The run that these belong to, as it is once they are added. None if there are none."""
        if (span_s := entries.span_s()) is None:
            return None
        if row := self._sql.execute("SELECT * FROM runs WHERE id = ?", (entries.run_id,)).fetchone():
            run = Run(*row)
        else:
            start_s = next_start_s(self._sql.execute("SELECT max(last_s) FROM runs").fetchone()[0] or 0.0)
            run = Run(entries.run_id, start_s - span_s[0], start_s, start_s, 0.0)
        return run._replace(
            first_s=min(run.first_s, span_s[0] + run.base_s),
            last_s=max(run.last_s, span_s[1] + run.base_s),
            offset_s=entries.offset_s - run.base_s,
        )

    def append(self, entries: Entries, inferred: bool = False) -> None:
        """The stretches replace whatever the run has from the first of them on."""
        if (run := self.run_with(entries)) is None:
            return
        sql, base_s = self._sql, run.base_s
        sql.execute("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?)", run._replace(inferred=inferred))
        sql.executemany(
            "INSERT INTO log VALUES (?, ?, ?, ?)",
            ((event.time_s + base_s, event.kind, event.state, event.message) for event in entries.events),
        )
        if stretches := entries.stretches:
            sql.execute("DELETE FROM timeline WHERE start_s >= ?", (stretches[0].start_s + base_s,))
            sql.executemany(
                "INSERT OR REPLACE INTO timeline VALUES (?, ?, ?, ?, ?, ?, ?)",
                ((each.start_s + base_s, each.end_s + base_s, *each[2:]) for each in stretches),
            )
        if samples := entries.samples:
            sql.executemany(
                "INSERT OR REPLACE INTO seconds VALUES (?, ?, ?, ?, ?)",
                (
                    (
                        each.time_s + base_s,
                        each.level_dbm,
                        each.lowest_dbm,
                        each.azimuth_deg,
                        each.elevation_deg,
                    )
                    for each in samples
                ),
            )
            sql.execute(_SUMMARIZE, (_whole_minutes_s(min(each.time_s for each in samples) + base_s),))

    def prune(self, kept_s: float) -> None:
        """By running time, so that neither a clock that jumps nor a month switched off empties the file."""
        sql = self._sql
        last_s = sql.execute("SELECT max(last_s) FROM runs").fetchone()[0] or 0.0
        sql.execute("DELETE FROM seconds WHERE at_s < ?", (_whole_minutes_s(last_s - kept_s),))
        sql.execute("DELETE FROM log WHERE rowid <= (SELECT max(rowid) FROM log) - ?", (KEPT_EVENTS,))
        if (oldest_s := _whole_minutes_s(last_s - KEPT_SUMMARY_S)) > 0:
            sql.execute("DELETE FROM minutes WHERE at_s < ?", (oldest_s,))
            sql.execute("DELETE FROM timeline WHERE start_s < :t AND end_s <= :t", {"t": oldest_s})
            sql.execute("DELETE FROM log WHERE at_s < ?", (oldest_s,))
            sql.execute("DELETE FROM runs WHERE last_s < ?", (oldest_s,))

    def stretches(self, from_s: float, to_s: float) -> list[Stretch]:
        """Those of a span, and on both sides as far as a time when the link was up, so none is cut."""
        rows = self._sql.execute(
            """SELECT * FROM timeline
            WHERE start_s >= coalesce((SELECT start_s FROM timeline
                WHERE start_s <= :from_s AND condition = 'up' ORDER BY start_s DESC LIMIT 1), 0)
            AND start_s <= coalesce((SELECT start_s FROM timeline
                WHERE start_s >= :to_s AND condition = 'up' ORDER BY start_s LIMIT 1), 1e300)
            ORDER BY start_s""",
            {"from_s": from_s, "to_s": to_s},
        )
        return [
            Stretch(
                start_s,
                end_s,
                _CONDITIONS.get(condition, Condition.UNKNOWN),
                _CAUSES.get(cause),
                _ENDINGS.get(ended_by),
                lowest_dbm,
                depth_db,
            )
            for start_s, end_s, condition, cause, ended_by, lowest_dbm, depth_db in rows
        ]

    def seconds_from_s(self) -> float:
        """Before this, levels are kept by the minute only."""
        return _whole_minutes_s(self._sql.execute("SELECT min(at_s) FROM seconds").fetchone()[0] or 0.0)

    def levels(self, from_s: float, to_s: float, origin_s: float, step_s: float) -> Iterator[Thinned]:
        """Merged into steps that count from `origin_s`. A step may come in parts. Each keeps its lowest."""
        fine_s = min(max(self.seconds_from_s(), from_s), to_s)
        parts = [(_FROM_MINUTES, _whole_minutes_s(from_s), fine_s)] if fine_s > from_s else []
        first_s, last_s = -_whole_minutes_s(-fine_s), _whole_minutes_s(to_s)
        if step_s >= _COARSE_STEP_S and first_s < last_s:
            parts += [(_FROM_SECONDS, fine_s, first_s), (_FROM_MINUTES, first_s, last_s)]
            fine_s = last_s
        for query, start_s, end_s in (*parts, (_FROM_SECONDS, fine_s, to_s)):
            for time_s, *values, heard in self._sql.execute(
                query, (start_s, end_s, origin_s, step_s)
            ).fetchall():
                yield Thinned(Sample(min(max(time_s, from_s), to_s), *values), heard)

    def events(self, from_s: float, to_s: float, most: int) -> list[Event]:
        """The latest `most` events of a span, the oldest first."""
        rows = self._sql.execute(
            "SELECT * FROM log WHERE at_s >= ? AND at_s < ? ORDER BY rowid DESC LIMIT ?", (from_s, to_s, most)
        )
        return [Event(*row) for row in rows][::-1]
