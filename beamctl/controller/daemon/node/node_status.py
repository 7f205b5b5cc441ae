"""What a node starts from, and what it tells of itself. All of it is immutable."""

from dataclasses import dataclass, field

from beamctl.calibration.paths.path import PathEstimate
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.daemon.node.keeping import Memory
from beamctl.controller.daemon.node.states import State
from beamctl.drivers.contract.words import Words


@dataclass(frozen=True)
class Restored:
    """What outlives a restart: the last good beam, whether it was held, and the calibration."""

    words: Words | None = None
    held: bool = False
    response: ArrayResponse | None = None
    memory: Memory = field(default_factory=Memory)


@dataclass(frozen=True)
class Event:
    """`kind` is a `Trigger`'s value. `state` is the state after the event."""

    kind: str
    state: State
    message: str


@dataclass(frozen=True)
class Counters:
    """Totals since the node was made. `probe_s` is the air time that tracking has spent off the beam."""

    readings: int = 0
    probe_s: float = 0.0
    acquisitions: int = 0
    losses: int = 0
    blockages: int = 0
    faults: int = 0
    resets: int = 0


@dataclass(frozen=True)
class NodeStatus:
    """One instant.

    `reason` is the sentence of the event that led to this state; in FAULT it is the driver's error.
    `level_dbm` is None while nothing is heard or nothing can be measured. `clear_dbm` is the level in clear
    weather. `direction_deg` (azimuth, elevation) and `jones` (V, H) describe the beam on the air.
    `paths` has the strongest first. `peer_reachable` is None unless the meter is `peer`.
    """

    state: State
    reason: str = ""
    held: bool = False
    calibrated: bool = False
    level_dbm: float | None = None
    clear_dbm: float | None = None
    direction_deg: tuple[float, float] | None = None
    jones: tuple[complex, ...] | None = None
    paths: tuple[PathEstimate, ...] = ()
    dead_ports: tuple[int, ...] = ()
    peer_reachable: bool | None = None
    counters: Counters = Counters()
