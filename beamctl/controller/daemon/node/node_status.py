"""What a node starts from, and what it tells of itself. All of it is immutable."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

from beamctl.calibration.meter.response import MeterResponse
from beamctl.calibration.operating.point import UNKNOWN, Temperature
from beamctl.calibration.paths.path import PathEstimate
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.daemon.node.meter_watch import LEAST_FRESH_S
from beamctl.controller.daemon.node.states import MeterProblem, State
from beamctl.controller.daemon.node.timeline import Stretch, Timeline
from beamctl.controller.link.track.exchange import Memory
from beamctl.controller.link.track.trace import Record
from beamctl.controller.storage.applied_calibration import AppliedCalibration
from beamctl.drivers.contract.words import Words

# A node that was off for this long may have gone from the bench to a mast, where a good level is another.
_MOVED_AFTER_S = 900.0


@dataclass(frozen=True, eq=False)
class Hold:
    """An operator's order to leave the beam alone, or with `off` to play none.

    One with a `duration_s` ends by itself, and goes `back_to` the beam that was tracked before it.
    """

    off: bool = False
    duration_s: float | None = None
    back_to: Words | None = None

    @property
    def reason(self) -> str:
        order = "An operator has switched the array off" if self.off else "An operator holds the beam"
        return f"{order}." if self.duration_s is None else f"{order}, for a set time."


@dataclass(frozen=True)
class Restored:
    """What outlives a restart. `hold` has the terms of a `held` beam, and the time that is left.

    `stopped_s` is how long ago the `memory` was saved. The `words` were made for `temperature`, and
    `response` is the `calibration` there.
    """

    words: Words | None = None
    held: bool = False
    response: ArrayResponse | None = None
    memory: Memory = field(default_factory=Memory)
    hold: Hold = field(default_factory=Hold)
    meter_response: MeterResponse | None = None
    stopped_s: float = 0.0
    calibration: AppliedCalibration | None = None
    temperature: Temperature = UNKNOWN

    @property
    def may_be_elsewhere(self) -> bool:
        return self.stopped_s > _MOVED_AFTER_S


@dataclass(frozen=True)
class Event:
    """`kind` is a `Trigger`'s value, or tells of some part of the node. `state` is the one after it."""

    kind: str
    state: State
    message: str


class _Snapshot:
    """A frozen dataclass that is copied at every step."""

    def changed(self, **fields: Any) -> Self:
        """As `dataclasses.replace`, which would be the largest cost of the loop around a step."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **fields)
        return copy


@dataclass(frozen=True)
class Counters(_Snapshot):
    """Totals since the node was made. `probe_s` is the air time that tracking has spent off the beam."""

    readings: int = 0
    probe_s: float = 0.0
    acquisitions: int = 0
    losses: int = 0
    blockages: int = 0
    faults: int = 0
    resets: int = 0


@dataclass(frozen=True)
class NodeStatus(_Snapshot):
    """One instant.

    `reason` is the sentence of the event that led to this state; in FAULT it is the driver's error.
    `level_dbm` is None while nothing is detected or can be measured. It was read at `level_at_s` on the
    node's clock, and stays true for `fresh_s`. A timed hold ends at `resume_at_s`. `peer_reachable` is None
    unless the meter is `peer`. From `direction_deg` to `blocked`, the fields are those of a `LinkView`.
    `beam_index` is what a fixed-beam board calls the kept beam. `timeline` ends with the present `stretch`.
    """

    state: State
    reason: str = ""
    held: bool = False
    off: bool = False
    resume_at_s: float | None = None
    calibrated: bool = False
    temperature: Temperature = UNKNOWN
    temperature_outside: bool | None = None
    calibration_problem: str | None = None
    level_dbm: float | None = None
    level_at_s: float = -math.inf
    fresh_s: float = LEAST_FRESH_S
    meter_problem: MeterProblem | None = None
    clear_dbm: float | None = None
    direction_deg: tuple[float, float] | None = None
    jones: tuple[complex, ...] | None = None
    paths: tuple[PathEstimate, ...] = ()
    dead_ports: tuple[int, ...] = ()
    peer_deg: tuple[float, float] | None = None
    peer_bounds_deg: tuple[tuple[float, float], ...] | None = None
    blocked: tuple[bool, ...] = ()
    beam_index: int | None = None
    peer_reachable: bool | None = None
    counters: Counters = Counters()
    decisions: tuple[Record, ...] = ()
    timeline: Timeline = field(default_factory=Timeline)

    @property
    def stretch(self) -> Stretch:
        return self.timeline.stretches[-1]

    def at(self, now_s: float) -> Self:
        """This snapshot as it may be shown later: without a level or a verdict that has grown old."""
        stale = self.level_dbm is not None and now_s - self.level_at_s > self.fresh_s
        timeline = self.timeline.at(now_s)
        if not stale and timeline is self.timeline:
            return self
        return self.changed(level_dbm=None, timeline=timeline)
