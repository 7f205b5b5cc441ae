"""Giving dates to a record that was kept by clocks which may have been wrong.

A mast's computer may boot in 1970 and learn the date later, and a simulated board runs days ahead. So the
file keeps *running time*, which only advances: each run of the daemon follows the one before. A run also has
the offset from running time to the date, as its clock last gave it. Setting the clock therefore moves a whole
run, and neither hides an outage nor makes one up.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

MINUTE_S = 60


class Run(NamedTuple):
    """From `first_s` to `last_s` of running time, which is the run's own clock plus `base_s`.

    The date is running time plus `offset_s`. A run is `inferred` if its release kept no timeline.
    """

    id: int
    base_s: float
    first_s: float
    last_s: float
    offset_s: float
    inferred: bool = False

    @property
    def from_s(self) -> float:
        return self.first_s + self.offset_s

    @property
    def to_s(self) -> float:
        return self.last_s + self.offset_s


def next_start_s(last_s: float) -> float:
    """Where a run begins that follows this running time. No minute's summary may hold two runs."""
    return (math.floor(last_s / MINUTE_S) + 2) * MINUTE_S + 1.0


def in_order(runs: Sequence[Run]) -> list[Run]:
    """The same runs, moved just enough that their dates do not overlap. The latest clock is trusted."""
    ordered: list[Run] = []
    plausible: Run | None = None
    for run in runs[:-1]:
        # A clock that lost its date would otherwise push all that came before it back to 1970.
        lost = plausible is not None and run.to_s < plausible.from_s
        ordered.append(run._replace(offset_s=plausible.to_s - run.first_s) if plausible and lost else run)
        if ordered[-1].to_s <= runs[-1].from_s:
            plausible = ordered[-1]
    ordered += runs[-1:]
    for index in reversed(range(len(ordered) - 1)):
        if (overlap_s := ordered[index].to_s - ordered[index + 1].from_s) > 0:
            ordered[index] = ordered[index]._replace(offset_s=ordered[index].offset_s - overlap_s)
    return ordered


class Calendar:
    """Turns running time into dates, and back. It needs at least one run."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs = in_order(runs)
        self.moved = {
            new.id for new, old in zip(self.runs, runs, strict=True) if abs(new.from_s - old.from_s) > 2
        }
        self._firsts_s = [run.first_s - 1.0 for run in self.runs]

    def offset_s(self, running_s: float) -> float:
        return self.runs[max(bisect_right(self._firsts_s, running_s) - 1, 0)].offset_s

    def running_s(self, date_s: float) -> float:
        """For a date between two runs, the start of the later one."""
        run = self.runs[min(bisect_left(self.runs, date_s, key=lambda run: run.to_s), len(self.runs) - 1)]
        return max(date_s - run.offset_s, run.first_s - 0.5)
