"""The parts of a running daemon that come before its web server, and that the server works through."""

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.runtime.board_clock import BoardClock
from beamctl.controller.daemon.runtime.control import ControlLoop
from beamctl.controller.daemon.store.recorder import Recorder
from beamctl.controller.daemon.store.saved_state import SavedState, state_path
from beamctl.controller.daemon.store.state_store import Store


class Service:
    """Reads the saved state, and starts nothing. `response` is the configured calibration."""

    def __init__(self, config: Config, response: ArrayResponse | None) -> None:
        self.config, self.clock = config, BoardClock()
        self.started_s = self.clock.now()
        self.store = Store(state_path(config), config.daemon.history_days, self.clock.unix_now)
        self.saved = SavedState(self.store, config, response)
        self.recorder = Recorder(self.store, self.clock)
        self.control = ControlLoop(config, self.saved, self.recorder, self.clock)
        self.store.on_damage = lambda message: self.tell("state-damaged", message, warning=True)

    def tell(self, kind: str, message: str, warning: bool = False) -> None:
        """Record an event that does not come from the node."""
        self.recorder.event(kind, self.control.node.status.state, message, warning)
