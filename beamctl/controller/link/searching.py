"""Searches as ask and tell: a search yields the beam that it wants read, and is sent the reading.

It touches no hardware and no clock. So a bench command can run it to its end, and a node can pause it between
two readings, or drop it. A reading that is missing is `Reading(None)`. A search returns what it found, or
raises NoLinkError.
"""

from collections.abc import Generator
from typing import Protocol, TypeAlias, TypeVar

from beamctl.controller.link.rig import Reading, Rig
from beamctl.core.limits import MAX_READINGS
from beamctl.drivers.contract.words import Words

Found = TypeVar("Found")
Search: TypeAlias = Generator[Words, Reading, Found]


class Budget(Protocol):
    """How much more a search may read."""

    @property
    def given(self) -> bool:
        """Whether the user set a limit. Readings that were granted are there to be used."""

    @property
    def left(self) -> int:
        """The beams that may still be read."""

    @property
    def calls_per_beam(self) -> int:
        """The calls to the meter that one beam takes, which is over 1 on a slow meter."""


class CallBudget:
    """At most `calls` calls to a rig's meter from now on. Tests of the meter during the search count too.

    A limit that is not the user's own is not `given`.
    """

    def __init__(self, rig: Rig, calls: int | None, given: bool = True) -> None:
        self._rig, self.given = rig, given and calls is not None
        self._end = rig.readings + (MAX_READINGS if calls is None else calls)

    @property
    def left(self) -> int:
        return (self._end - self._rig.readings) // self._rig.cost

    @property
    def calls_per_beam(self) -> int:
        return self._rig.cost


class NoLimit:
    """For a caller that ends the search itself."""

    given, left, calls_per_beam = False, MAX_READINGS, 1


def run_search(rig: Rig, search: Search[Found]) -> Found:
    """Read each beam that the search asks for, until it has its answer."""
    try:
        words = next(search)
        while True:
            words = search.send(rig.measure(words))
    except StopIteration as end:
        return end.value
