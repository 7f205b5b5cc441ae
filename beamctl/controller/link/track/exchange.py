"""What passes between a keeper and whoever has the hardware: requests, samples, and what to remember."""

from collections.abc import Generator
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from beamctl.calibration.paths.path import PathEstimate
from beamctl.drivers.contract.turns import FarBeam
from beamctl.drivers.contract.words import Words


class Request(NamedTuple):
    """Put `words` on the air now, and call the meter once, no sooner than `at_s`.

    `far` is what a far end that takes turns should play meanwhile, or None if no turn is needed. A `resting`
    beam may stay on the air for any time, so the caller can do other work before it reads the meter.
    """

    words: Words
    at_s: float
    far: FarBeam | None
    resting: bool


class Sample(NamedTuple):
    """One call to the meter, and when the beam went on the air. The level is None if nothing was detected."""

    level_dbm: float | None
    applied_s: float
    started_s: float
    ended_s: float


Outcome = TypeVar("Outcome")
Script: TypeAlias = Generator[Request, Sample, Outcome]
"""A procedure that can be paused or dropped between any two samples."""


class Change(StrEnum):
    """What a keeper reports. Each value is the kind of the node's event."""

    ACQUIRED = "acquired"
    NO_LINK = "no-link"
    MOVED = "moved"
    PATH_CHANGED = "path-changed"
    BEAM_CHANGED = "beam-changed"
    CLEAR = "clear"
    FADE = "fade"
    BLOCKAGE = "blockage"
    LOST = "lost"


class Notice(NamedTuple):
    change: Change
    message: str


@dataclass(frozen=True)
class LinkView:
    """What a keeper shows. `direction_deg` (azimuth, elevation) and `jones` (V, H) describe its beam.

    `paths` has the one in use first. `dead_ports` are those that died since the calibration was measured.
    `peer_deg` is the direct path's direction without the mast's sway, if that is known. With fixed beams,
    `peer_bounds_deg` has the lowest and highest azimuth, and then elevation, at which that path may be.
    `blocked` says of each path whether it fell while in use and has not been found open since.
    """

    direction_deg: tuple[float, float] | None = None
    jones: tuple[complex, ...] | None = None
    paths: tuple[PathEstimate, ...] = ()
    clear_dbm: float | None = None
    dead_ports: tuple[int, ...] = ()
    peer_deg: tuple[float, float] | None = None
    blocked: tuple[bool, ...] = ()
    peer_bounds_deg: tuple[tuple[float, float], ...] | None = None


@dataclass(frozen=True, eq=False)
class Memory:
    """What a keeper wants back after a restart, besides the beam.

    `port_errors` (ports,) are complex gains learned in service, which multiply the calibration's; 0 is dead.
    They come back only under the calibration that they were learned on. `lead_db` is how far the beam last
    read above beams that avoid its path, and `settle_s` how long the meter took to show a new beam.
    `may_be_elsewhere` says that the node was off for long enough to have been taken to another site.
    """

    direction_deg: tuple[float, float] | None = None
    level_dbm: float | None = None
    clear_dbm: float | None = None
    port_errors: np.ndarray | None = None
    lead_db: float | None = None
    settle_s: float | None = None
    may_be_elsewhere: bool = False
