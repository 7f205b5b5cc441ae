"""One node's control loop, as steps on a clock that is passed in. It starts no thread."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from typing import TypeVar

import numpy as np

from beamctl.calibration.geometry import direction_deg
from beamctl.calibration.path import PathEstimate
from beamctl.calibration.response import ArrayResponse
from beamctl.controller.daemon.node_status import Counters, Event, NodeStatus, Restored
from beamctl.controller.daemon.states import State, Trigger, next_state
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig, levels_dbm
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.drivers.clock import Clock
from beamctl.drivers.errors import HardwareError
from beamctl.drivers.words import Words

Outcome = TypeVar("Outcome")
RigOpener = Callable[[ArrayResponse | None], AbstractContextManager[Rig]]


def _align(rig: Rig) -> Alignment:
    across, down = (np.fft.fftfreq(count) * 2 * np.pi for count in (rig.array.columns, rig.array.rows))
    gains = np.ones(rig.array.polarizations, complex)
    paths = [PathEstimate(np.array([h, v]), gains) for h in across for v in down]
    beams = [rig.device.match(path.channel(rig.array)) for path in paths]
    levels = levels_dbm(rig.sweep(beams))
    best = int(np.nanargmax(levels))
    return Alignment("sweep", beams[best], float(levels[best]), (paths[best],), len(beams))


class Node:
    """Call every method from one thread. `status` may be read from any, and never blocks."""

    def __init__(
        self,
        open_rig: RigOpener,
        sector: Sector,
        settings: TrackingSettings,
        clock: Clock,
        restored: Restored | None = None,
        on_event: Callable[[Event], None] = lambda event: None,
        on_beam: Callable[[Words], None] = lambda words: None,
    ) -> None:
        restored = restored or Restored()
        self._open_rig, self._on_event, self._on_beam = open_rig, on_event, on_beam
        self._words, self._response = restored.words, restored.response
        self._rig: Rig | None = None
        self._stack = ExitStack()
        self.status = NodeStatus(State.HELD if restored.held else State.ACQUIRING, held=restored.held)

    def open(self) -> None:
        """Open the drivers and put the restored beam on the air, or raise why not."""
        self._rig = self._stack.enter_context(self._open_rig(self._response))
        if self._words is not None:
            self._rig.keep(self._words)

    def step(self) -> float:
        """Do one short piece of work, and return how many seconds to idle."""
        try:
            if self._rig is None:
                self.open()
                self._fire(Trigger.RECONNECTED, "The drivers are open.")
            elif self.status.state is State.ACQUIRING:
                self.adopt_alignment(_align(self._rig))
            elif self._rig.on_air is not None:
                level_dbm = self._rig.read().level_dbm
                self.status = replace(self.status, level_dbm=level_dbm, counters=Counters(self._rig.readings))
        except HardwareError as error:
            self.close()
            self._fire(Trigger.FAULT, str(error))
        return 0.05

    def hold(self) -> None:
        self.status = replace(self.status, held=True)
        self._fire(Trigger.HOLD, "An operator holds the beam.")

    def resume(self) -> None:
        self.status = replace(self.status, held=False)
        self._fire(Trigger.RESUME, "An operator released the beam.")

    def run(self, job: Callable[[Rig], Outcome]) -> Outcome:
        """Lend the rig to an operator's job. Afterwards the last good beam is on the air."""
        if self._rig is None:
            raise HardwareError(self.status.reason)
        try:
            return job(self._rig)
        finally:
            self._rig.restore()

    def adopt_alignment(self, alignment: Alignment) -> None:
        assert self._rig is not None
        self._keep(alignment.words)
        azimuth, elevation = direction_deg(self._rig.array, alignment.paths[0].psi).tolist()
        jones = tuple(alignment.paths[0].jones.tolist())
        self.status = replace(
            self.status, paths=alignment.paths, direction_deg=(azimuth, elevation), jones=jones
        )
        self._fire(Trigger.ACQUIRED, f"Found the peer in {alignment.readings} readings.")

    def adopt_beam(self, words: Words) -> None:
        self._keep(words)
        self.hold()

    def adopt_calibration(self, response: ArrayResponse) -> None:
        assert self._rig is not None
        self._response = response
        self._rig.device = Device(self._rig.array, response, self._rig.device.fixed_drive)

    def close(self) -> None:
        self._rig = None
        self._stack.close()

    def _keep(self, words: Words) -> None:
        assert self._rig is not None
        self._rig.keep(words)
        self._words = words
        self._on_beam(words)

    def _fire(self, trigger: Trigger, message: str) -> None:
        self.status = replace(self.status, state=next_state(self.status.state, trigger), reason=message)
        self._on_event(Event(trigger.value, self.status.state, message))
