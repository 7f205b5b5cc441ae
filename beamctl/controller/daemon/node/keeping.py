"""All that a node knows of its keeper, which decides what beams to play to hold the link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.daemon.node.states import Trigger
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.core.clock import Clock
from beamctl.drivers.contract.turns import FarBeam, TurnTaker
from beamctl.drivers.contract.words import Words


@dataclass(frozen=True)
class LinkView:
    """What a keeper shows. `direction_deg` (azimuth, elevation) and `jones` (V, H) describe `rig.good`.

    `paths` has the strongest first. `dead_ports` are those that died since the calibration was measured.
    `peer_deg` is the direct path's direction without the mast's sway, if that is known.
    """

    direction_deg: tuple[float, float] | None = None
    jones: tuple[complex, ...] | None = None
    paths: tuple[PathEstimate, ...] = ()
    clear_dbm: float | None = None
    dead_ports: tuple[int, ...] = ()
    peer_deg: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Memory:
    """What a keeper wants back after a restart, besides the beam.

    `port_errors` (ports,) are complex gains learned in service, which multiply the calibration's; 0 is dead.
    They come back only under the calibration that they were learned on. `lead_db` is the `Lookout`'s.
    """

    direction_deg: tuple[float, float] | None = None
    level_dbm: float | None = None
    clear_dbm: float | None = None
    port_errors: np.ndarray | None = None
    lead_db: float | None = None


class Keeper(Protocol):
    """It outlives any one rig, keeps its good beams with `rig.keep`, and tells `fire` of each change."""

    @property
    def linked(self) -> bool:
        """Whether it has found the peer since `forget`, even if the link is lost just now."""

    @property
    def level_dbm(self) -> float | None:
        """The level on the kept beam as of the last step that read the meter. None if nothing was heard."""

    @property
    def probe_s(self) -> float:
        """All the air time that it has spent off the beam while tracking."""

    def step(self, rig: Rig) -> float:
        """Do one piece of work, and return how long to idle. Any reading may raise, to abandon it."""

    def rest(self, rig: Rig) -> None:
        """Put back the beam that belongs on the air between steps."""

    def standby(self, rig: Rig) -> Words:
        """A beam to play while no good one is known."""

    def view(self, rig: Rig) -> LinkView:
        """Without touching the hardware. It is asked several times a second, with or without a link."""

    def memory(self) -> Memory:
        """Asked every few seconds, and at the end."""

    def restore(self, memory: Memory) -> None:
        """Replace what it has learned: before the first step, and (empty) when the calibration changes."""

    def forget(self) -> None:
        """Drop the link, but not the port errors. Its next step checks `rig.good` before it searches."""

    def attach(self, far: TurnTaker | None) -> None:
        """The drivers have been opened. Whatever was known of the link has to be checked."""

    def adopt(self, rig: Rig, alignment: Alignment) -> None:
        """Track from an operator's alignment."""

    def report_again(self) -> None:
        """The node's state was changed by something else, so fire the link's condition at the next step."""

    def hold_for_peer(self, rig: Rig, beam: FarBeam) -> None:
        """Play what the far end asks for during its turn."""


Fire = Callable[[Trigger, str], None]
KeeperFactory = Callable[[Sector, TrackingSettings, Clock, np.random.Generator, Fire], Keeper]
