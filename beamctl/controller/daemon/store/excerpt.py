"""One window of the record, by date: from the state file, and from a running daemon's memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from beamctl.controller.daemon.node.conditions import Cause, Condition, Ending
from beamctl.controller.daemon.node.timeline import Stretch
from beamctl.controller.daemon.store.entries import Entries, Event
from beamctl.controller.daemon.store.history_tables import HistoryTables, Thinned
from beamctl.controller.daemon.store.runs import Calendar, Run

MOST_EVENTS = 600
# Adding offsets leaves rounding errors far smaller than this, and no real gap is.
_ROUNDING_S = 1e-4


class Window(NamedTuple):
    """Any two of its start, its end and its length, in Unix times. Levels are merged into so many `steps`.

    With less, it begins where the record does and ends now. With nothing, it is the whole record.
    """

    from_s: float | None = None
    to_s: float | None = None
    span_s: float | None = None
    steps: int = 600

    def ends_s(self, first_s: float, last_s: float, now_s: float) -> tuple[float, float]:
        """For a record from `first_s` to `last_s`, which on a simulated clock may be ahead of `now_s`."""
        from_s, to_s, span_s, _ = self
        if from_s is None and to_s is None and span_s is None:
            return first_s, last_s
        if from_s is not None and span_s is not None:
            to_s = from_s + span_s
        to_s = min(math.inf if to_s is None else to_s, max(now_s, last_s))
        if from_s is None:
            from_s = first_s if span_s is None else to_s - span_s
        return min(from_s, to_s), to_s


@dataclass
class Excerpt:
    """`stretches` leave no gap in the window, and reach beyond it as far as any trouble does."""

    from_s: float
    to_s: float
    step_s: float
    stretches: list[Stretch] = field(default_factory=list)
    levels: list[Thinned] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_excerpt(
    tables: HistoryTables, window: Window, now_s: float, recent: Entries | None = None
) -> Excerpt:
    """`recent` is the end of the present run, which the tables may have only in part."""
    present = tables.run_with(recent) if recent else None
    runs = [run for run in tables.runs() if not present or run.id != present.id] + [*filter(None, [present])]
    calendar = Calendar(runs or [Run(0, 0.0, 0.0, 0.0, now_s)])
    # A daemon goes on recording while it is asked, and its timeline reaches only to `now_s`.
    last_s = now_s if recent else calendar.runs[-1].to_s
    from_s, to_s = window.ends_s(calendar.runs[0].from_s, last_s, now_s)
    steps = max(min(window.steps, math.floor(to_s - from_s + _ROUNDING_S)), 1)
    excerpt = Excerpt(from_s, to_s, (to_s - from_s) / steps)

    recent = recent or Entries(0, 0.0)
    base_s = present.base_s if present else 0.0
    stretches = tables.stretches(calendar.running_s(from_s), calendar.running_s(to_s))
    if recent.stretches:
        newer = [
            each._replace(start_s=each.start_s + base_s, end_s=each.end_s + base_s)
            for each in recent.stretches
        ]
        stretches = [each for each in stretches if each.start_s < newer[0].start_s] + newer
    excerpt.stretches = _unbroken(stretches, calendar, from_s, to_s)
    _add_levels(excerpt, tables, calendar, recent, base_s)
    _add_events(excerpt, tables, calendar, recent, base_s)
    excerpt.notes = _notes(calendar, from_s, to_s)
    return excerpt


def _unbroken(stretches: Sequence[Stretch], calendar: Calendar, from_s: float, to_s: float) -> list[Stretch]:
    """By date, and with an unknown stretch wherever nothing was recorded."""
    dated: list[Stretch] = []

    def fill(until_s: float) -> float:
        end_s = dated[-1].end_s if dated else min(from_s, until_s)
        if until_s - end_s <= _ROUNDING_S:
            return end_s
        if dated and dated[-1].ended_by is None:
            dated[-1] = dated[-1]._replace(ended_by=Ending.UNKNOWN)
        dated.append(Stretch(end_s, until_s, Condition.UNKNOWN, Cause.NOT_RECORDED))
        return until_s

    for stretch in stretches:
        offset_s = calendar.offset_s(stretch.start_s)
        start_s = fill(stretch.start_s + offset_s)
        if stretch.end_s + offset_s > start_s:
            dated.append(Stretch(start_s, stretch.end_s + offset_s, *stretch[2:]))
    fill(to_s)
    return dated


def _add_levels(
    excerpt: Excerpt, tables: HistoryTables, calendar: Calendar, recent: Entries, base_s: float
) -> None:
    from_s, to_s = excerpt.from_s, excerpt.to_s + _ROUNDING_S
    stored_to_s = recent.samples[0].time_s + base_s if recent.samples else math.inf
    for run in calendar.runs:
        start_s = max(from_s - run.offset_s, run.first_s)
        end_s = min(to_s - run.offset_s, run.last_s + _ROUNDING_S, stored_to_s)
        if start_s < end_s and excerpt.step_s:
            excerpt.levels += (
                Thinned(replace(sample, time_s=sample.time_s + run.offset_s), heard)
                for sample, heard in tables.levels(start_s, end_s, from_s - run.offset_s, excerpt.step_s)
            )
    excerpt.levels += (
        Thinned(replace(sample, time_s=sample.time_s + recent.offset_s), sample.level_dbm is not None)
        for sample in recent.samples
        if from_s <= sample.time_s + recent.offset_s < to_s
    )


def _add_events(
    excerpt: Excerpt, tables: HistoryTables, calendar: Calendar, recent: Entries, base_s: float
) -> None:
    from_s, to_s = excerpt.from_s, excerpt.to_s + _ROUNDING_S
    stored_to_s = min((event.time_s + base_s for event in recent.events), default=math.inf)
    stored = tables.events(
        calendar.running_s(from_s), min(calendar.running_s(to_s), stored_to_s), MOST_EVENTS
    )
    events = [replace(event, time_s=event.time_s + calendar.offset_s(event.time_s)) for event in stored]
    events += (replace(event, time_s=event.time_s + recent.offset_s) for event in recent.events)
    excerpt.events = [event for event in events if from_s <= event.time_s < to_s][-MOST_EVENTS:]


def _notes(calendar: Calendar, from_s: float, to_s: float) -> list[str]:
    runs, notes = [run for run in calendar.runs if run.to_s > from_s and run.from_s < to_s], []
    if any(run.id in calendar.moved for run in runs):
        notes.append(
            "The node's clock went back between two runs, so the dates of the earlier ones are moved to make "
            "room. Their order and their lengths are true."
        )
    if any(run.inferred for run in runs):
        notes.append(
            "Release 1.0 or 1.1 recorded some of this time. Its conditions are inferred from levels and "
            "events, to about a second."
        )
    return notes
