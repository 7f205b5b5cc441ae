"""What a history is made of, besides its timeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from beamctl.controller.daemon.node.timeline import Stretch


@dataclass(frozen=True, slots=True)
class Sample:
    """The mean and lowest level, and the beam's direction, over a second or more."""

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


class Entries(NamedTuple):
    """Part of one run of the daemon, on that run's own clock, which never jumps.

    `offset_s` turns that clock's times into Unix times. Every stretch has an end.
    """

    run_id: int
    offset_s: float
    samples: Sequence[Sample] = ()
    events: Sequence[Event] = ()
    stretches: Sequence[Stretch] = ()

    def span_s(self) -> tuple[float, float] | None:
        times_s = [entry.time_s for entry in self.samples] + [entry.time_s for entry in self.events]
        if self.stretches:
            times_s += [self.stretches[0].start_s, self.stretches[-1].end_s]
        return (min(times_s), max(times_s)) if times_s else None
