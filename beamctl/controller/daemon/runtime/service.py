"""The parts of a running daemon that come before its web server, and that the server works through."""

from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.states import MeterProblem, State
from beamctl.controller.daemon.runtime.board_clock import BoardClock
from beamctl.controller.daemon.runtime.control import ControlLoop
from beamctl.controller.daemon.store.recorder import Recorder
from beamctl.controller.daemon.store.saved_state import SavedState, state_path
from beamctl.controller.daemon.store.state_store import Store
from beamctl.controller.storage.applied_calibration import AppliedCalibration


class Service:
    """Reads the saved state, and starts nothing. `calibration` is the configured one."""

    def __init__(self, config: Config, calibration: AppliedCalibration | None, clock: BoardClock) -> None:
        self.clock = clock
        self.config_problem: str | None = None
        self._hung = False
        self.started_s = self.clock.now()
        self.store = Store(state_path(config), config.daemon.history_days, self.clock.unix_now)
        self.saved = SavedState(self.store, config, calibration)
        self.recorder = Recorder(self.store, self.clock)
        self.control = ControlLoop(config, self.saved, self.recorder, self.clock)
        self.store.on_damage = lambda message: self.tell("state-damaged", message, warning=True)

    @property
    def config(self) -> Config:
        return self.control.config

    def watch(self) -> None:
        """About once a second, from any thread but the control thread: record that that one is stuck."""
        status = self.control.status
        was_hung, self._hung = self._hung, status.meter_problem is MeterProblem.HUNG
        if self._hung:
            self.recorder.observe_stall()
        if self._hung and not was_hung:
            self.tell("meter-hung", status.reason, warning=True)
        elif was_hung and not self._hung and status.state is not State.FAULT:
            self.tell("meter-ok", "The drivers answer again.")

    def tell(self, kind: str, message: str, warning: bool = False) -> None:
        """Record an event that does not come from the node."""
        self.recorder.event(kind, self.control.status.state, message, warning)
