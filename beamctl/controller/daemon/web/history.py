"""What an excerpt of the record comes to: availability, outages, and buckets for a chart."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta

from beamctl.controller.daemon.node.conditions import AVAILABLE, RANK, Cause, Condition
from beamctl.controller.daemon.node.timeline import Stretch, cause_of, outages
from beamctl.controller.daemon.store.excerpt import Excerpt
from beamctl.controller.daemon.store.history_tables import Thinned
from beamctl.controller.daemon.web.models import Bucket, History, Spell

MOST_SPELLS = 1000
ALL_SPELLS = 10**9
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def history_of(excerpt: Excerpt, name: str, most: int = MOST_SPELLS) -> History:
    """It lists the longest `most` spells of each kind. The totals are of all."""
    buckets, seconds = _buckets(excerpt)
    available_s, whole_s = sum(seconds[condition] for condition in AVAILABLE), sum(seconds.values())
    measured_s = whole_s - seconds[Condition.UNKNOWN]
    every_outage = list(outages(excerpt.stretches))
    in_outages = {stretch.start_s for outage in every_outage for stretch in outage}
    every_outage = _within(every_outage, excerpt)

    def spells(condition: Condition) -> list[Spell]:
        groups = itertools.groupby(
            excerpt.stretches, lambda each: each.condition is condition and each.start_s not in in_outages
        )
        return _longest(_within((list(group) for chosen, group in groups if chosen), excerpt), most)

    return History(
        name=name,
        from_s=excerpt.from_s,
        to_s=excerpt.to_s,
        availability=min(available_s / whole_s, 1.0) if whole_s else 0.0,
        measured_availability=min(available_s / measured_s, 1.0) if measured_s > 0 else None,
        seconds=seconds,
        outage_count=len(every_outage),
        outages=_longest(every_outage, most),
        degradations=spells(Condition.DEGRADED),
        gaps=spells(Condition.UNKNOWN),
        step_s=excerpt.step_s,
        buckets=buckets,
        samples=[level.sample for level in excerpt.levels],
        events=excerpt.events,
        notes=excerpt.notes,
    )


def _within(spells: Iterable[Sequence[Stretch]], excerpt: Excerpt) -> list[Sequence[Stretch]]:
    return [each for each in spells if each[-1].end_s > excerpt.from_s and each[0].start_s < excerpt.to_s]


def _longest(spells: Sequence[Sequence[Stretch]], most: int) -> list[Spell]:
    longest = sorted(spells, key=lambda each: each[0].start_s - each[-1].end_s)[:most]
    return [_spell(each) for each in sorted(longest, key=lambda each: each[0].start_s)]


def _spell(stretches: Sequence[Stretch]) -> Spell:
    start_s, last, cause = stretches[0].start_s, stretches[-1], cause_of(stretches)
    if stretches[0].condition is Condition.UNKNOWN:
        # A restart is a moment of checking after hours of no record. The hours are what to name.
        cause = max(stretches, key=lambda each: each.end_s - each.start_s).cause or Cause.NOT_RECORDED
    ending = None if last.condition is Condition.UNKNOWN and not last.is_outage else last.ended_by
    return Spell(
        start=(_EPOCH + timedelta(seconds=start_s)).isoformat(timespec="milliseconds"),
        start_s=start_s,
        duration_s=last.end_s - start_s,
        unknown_s=sum(each.end_s - each.start_s for each in stretches if each.condition is Condition.UNKNOWN),
        depth_db=max((each.depth_db for each in stretches if each.depth_db is not None), default=None),
        lowest_dbm=min((each.lowest_dbm for each in stretches if each.lowest_dbm is not None), default=None),
        cause=cause,
        cause_text=cause.text,
        ended_by=ending,
        ended_text=ending.text if ending else "",
    )


def _buckets(excerpt: Excerpt) -> tuple[list[Bucket], dict[Condition, float]]:
    """With them, the window's seconds in each condition."""
    from_s, step_s, seconds = excerpt.from_s, excerpt.step_s, dict.fromkeys(Condition, 0.0)
    if not step_s:
        return [], seconds
    count = round((excerpt.to_s - from_s) / step_s)
    worst: list[Condition | None] = [None] * count
    available_s = [0.0] * count
    for index, condition, length_s in _pieces(excerpt, count):
        seconds[condition] += length_s
        available_s[index] += length_s * (condition in AVAILABLE)
        if (before := worst[index]) is None or RANK[condition] < RANK[before]:
            worst[index] = condition
    levels: list[list[Thinned]] = [[] for _ in range(count)]
    for level in excerpt.levels:
        levels[min(max(int((level.sample.time_s - from_s) / step_s), 0), count - 1)].append(level)
    return [
        _bucket(from_s + index * step_s, worst[index] or Condition.UNKNOWN, available_s[index], levels[index])
        for index in range(count)
    ], seconds


def _pieces(excerpt: Excerpt, count: int) -> Iterator[tuple[int, Condition, float]]:
    """Each stretch, cut at the edges of the buckets: which bucket, its condition and its length."""
    from_s, step_s, whole_s = excerpt.from_s, excerpt.step_s, excerpt.to_s - excerpt.from_s
    for stretch in excerpt.stretches:
        start_s, end_s = max(stretch.start_s - from_s, 0.0), min(stretch.end_s - from_s, whole_s)
        for index in range(int(start_s / step_s), min(int(end_s / step_s) + 1, count)):
            if (length_s := min(end_s, (index + 1) * step_s) - max(start_s, index * step_s)) > 0:
                yield index, stretch.condition, length_s


def _mean_level_dbm(levels: Sequence[Thinned]) -> float | None:
    heard = sum(level.heard for level in levels)
    return sum((sample.level_dbm or 0.0) * count for sample, count in levels) / heard if heard else None


def _bucket(start_s: float, condition: Condition, available_s: float, levels: Sequence[Thinned]) -> Bucket:
    samples = [level.sample for level in levels]
    aimed = next((sample for sample in reversed(samples) if sample.azimuth_deg is not None), None)
    return Bucket(
        start_s=start_s,
        condition=condition,
        available_s=available_s,
        level_dbm=_mean_level_dbm(levels),
        lowest_dbm=min((each.lowest_dbm for each in samples if each.lowest_dbm is not None), default=None),
        azimuth_deg=aimed.azimuth_deg if aimed else None,
        elevation_deg=aimed.elevation_deg if aimed else None,
    )
