"""The one record of a link: an unbroken row of stretches of time, each in one condition.

Status, acceptance, charts, metrics and history are all read from it, so they cannot disagree.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

from beamctl.controller.daemon.node.conditions import AVAILABLE, Cause, Condition, Ending

# A verdict can be dated back over this many stretches. Older ones are the store's alone.
_RECENT = 64
# Down before and after an unknown time this short, such as a restart, is one outage. Longer, it may be two.
_BRIDGED_S = 300.0
# What mended a fall shows what it was.
_SHOWN_BY = {Ending.NEW_BEAM: Cause.MAST_TURNED, Ending.RELOADED: Cause.BOARD_RESET}


class Stretch(NamedTuple):
    """`end_s` is infinite while it lasts. `lowest_dbm` is its lowest level, and `depth_db` that level's
    distance below clear weather. Both are None unless a low level was detected.
    """

    start_s: float
    end_s: float
    condition: Condition
    cause: Cause | None = None
    ended_by: Ending | None = None
    lowest_dbm: float | None = None
    depth_db: float | None = None

    @property
    def is_outage(self) -> bool:
        """A fault hides the link's condition, but it needs an operator as much as any outage does."""
        return self.condition not in AVAILABLE and (
            self.condition is not Condition.UNKNOWN or self.cause is Cause.FAULT
        )


def ended(stretches: Sequence[Stretch], end_s: float) -> list[Stretch]:
    """With this as the end of the one that still lasts."""
    return [
        each._replace(end_s=max(end_s, each.start_s)) if each.end_s == math.inf else each
        for each in stretches
    ]


def outages(stretches: Sequence[Stretch]) -> Iterator[Sequence[Stretch]]:
    """The stretches of each outage. One begins and ends with time that is known to belong to it."""
    first = last = -1
    for index, stretch in enumerate(stretches):
        if stretch.is_outage:
            first, last = index if first < 0 else first, index
        elif first >= 0 and (
            stretch.condition in AVAILABLE or stretch.end_s - stretches[last].end_s > _BRIDGED_S
        ):
            yield stretches[first : last + 1]
            first = -1
    if first >= 0:
        yield stretches[first : last + 1]


def cause_of(spell: Sequence[Stretch]) -> Cause:
    """What began these stretches, in the light of what ended them."""
    cause, ending = spell[0].cause or Cause.NOT_RECORDED, spell[-1].ended_by
    if cause in (Cause.SUDDEN_FALL, Cause.NO_SIGNAL) and ending and spell[0].condition is Condition.DOWN:
        return _SHOWN_BY.get(ending, cause)
    return cause


class Timeline(NamedTuple):
    """The latest `stretches`, on the node's clock, and totals since the node was made. It is immutable.

    The last stretch was known to hold at `known_at_s`, and is believed for `valid_for_s` more.
    """

    stretches: tuple[Stretch, ...] = (Stretch(0.0, math.inf, Condition.UNKNOWN, Cause.CHECKING),)
    known_at_s: float = 0.0
    valid_for_s: float = math.inf
    outage_count: int = 0
    earlier_s: Mapping[Condition, float] = {}

    @classmethod
    def starting(cls, now_s: float) -> Self:
        return cls((Stretch(now_s, math.inf, Condition.UNKNOWN, Cause.CHECKING),), now_s)

    def at(self, now_s: float) -> Self:
        """As it stands at a later time. Silence is no evidence, so what is not confirmed becomes unknown."""
        if now_s - self.known_at_s <= self.valid_for_s or self.stretches[-1].condition is Condition.UNKNOWN:
            return self
        return self.marked(Condition.UNKNOWN, Cause.NO_READINGS, self.known_at_s, Ending.UNKNOWN)

    def marked(self, condition: Condition, cause: Cause | None, since_s: float, ending: Ending) -> Self:
        """With this condition from `since_s` on, whatever was thought. `ending` ends the one before."""
        since_s = max(since_s, self.stretches[0].start_s)
        kept = [stretch for stretch in self.stretches if stretch.start_s < since_s]
        if kept and (kept[-1].condition, kept[-1].cause) == (condition, cause):
            kept[-1] = kept[-1]._replace(end_s=math.inf, ended_by=None)
        else:
            if kept and kept[-1].end_s > since_s:
                kept[-1] = kept[-1]._replace(end_s=since_s, ended_by=ending)
            kept.append(Stretch(since_s, math.inf, condition, cause))
        count = self.outage_count + len([*outages(kept)]) - len([*outages(self.stretches)])
        earlier_s = dict(self.earlier_s)
        for old in kept[:-_RECENT]:
            earlier_s[old.condition] = earlier_s.get(old.condition, 0.0) + old.end_s - old.start_s
        return self._replace(stretches=tuple(kept[-_RECENT:]), outage_count=count, earlier_s=earlier_s)

    def deepened(self, level_dbm: float, clear_dbm: float | None) -> Self:
        """With this as a level of the last stretch."""
        last = self.stretches[-1]
        if last.lowest_dbm is not None and last.lowest_dbm <= level_dbm:
            return self
        depth_db = None if clear_dbm is None else clear_dbm - level_dbm
        last = last._replace(lowest_dbm=level_dbm, depth_db=depth_db)
        return self._replace(stretches=(*self.stretches[:-1], last))

    def totals_s(self, now_s: float) -> dict[Condition, float]:
        totals_s = dict.fromkeys(Condition, 0.0) | dict(self.earlier_s)
        for stretch in self.at(now_s).stretches:
            totals_s[stretch.condition] += max(min(stretch.end_s, now_s) - stretch.start_s, 0.0)
        return totals_s
