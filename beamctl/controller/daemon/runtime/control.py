"""The control thread: the only one that touches the node and its hardware."""

import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.bench.opening.connect import connect
from beamctl.controller.bench.opening.tuning import warn_of_what_stays
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.keeping import check_tracking
from beamctl.controller.daemon.node.loop import Node
from beamctl.controller.daemon.node.node_status import Event, NodeStatus
from beamctl.controller.daemon.node.states import MeterProblem, State, shown_state
from beamctl.controller.daemon.runtime.board_clock import BoardClock
from beamctl.controller.daemon.runtime.systemd import Watchdog, notify
from beamctl.controller.daemon.store.recorder import Recorder
from beamctl.controller.daemon.store.saved_state import SavedState
from beamctl.controller.link.rig import Rig, driver_faults
from beamctl.core.errors import BeamctlError, HardwareError
from beamctl.drivers.contract.words import Words

Outcome = TypeVar("Outcome")

_OPERATOR_WAIT_S = 1.0
# A job may compute for a long time between two readings.
_JOB_TIMEOUT_S = 60.0
_REMEMBER_S = 5.0
_TROUBLED = (State.DEGRADED, State.RECOVERING, State.FAULT)


class Interrupted(BeamctlError):
    """Raised after a reading, to abandon the work that asked for it. It is not a driver's fault."""


class ControlLoop:
    """Steps the node, and between steps does what other threads `submit`.

    `config` is what the drivers are next opened with.
    """

    def __init__(self, config: Config, saved: SavedState, recorder: Recorder, clock: BoardClock) -> None:
        self.config, self._saved, self._recorder, self._clock = config, saved, recorder, clock
        self._requests: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._step_began: float | None = None
        self._new_beam: Words | None = None
        self._drivers = ExitStack()
        self._serving, self._remember_at_s = False, clock.now()
        self.stopping = self._warned_of_tuning = False
        self.stepped = threading.Event()
        self.watchdog = Watchdog()
        check_tracking(config)
        self.node = Node(
            self._open_rig,
            config.sector,
            config.tracking,
            clock,
            saved.restored(),
            self._on_event,
            self._on_beam,
            on_status=recorder.observe,
            temperature_c=config.operating.temperature_c,
        )

    def run(self) -> None:
        """Until `stop`. The drivers are closed whatever happens."""
        try:
            # A fault is met again by the first step, which reports it and keeps trying.
            try:
                self.node.open()
            except HardwareError:
                self._clock.follow(None)
            while not self.stopping:
                self._idle(self._step())
        finally:
            self.stepped.set()
            self.node.close()
            self._remember(everything=True)

    def close_drivers(self) -> None:
        """From another thread, as the last resort when this one does not stop."""
        with suppress(HardwareError):
            self._drivers.close()

    @property
    def status(self) -> NodeStatus:
        """The node's status, unless this thread is stuck in a driver and so cannot say that it is."""
        status = self.node.status
        if self.watchdog.age_s < max(2 * status.fresh_s, _JOB_TIMEOUT_S * self._serving):
            return status
        hung = MeterProblem.HUNG
        state = shown_state(status.state, hung)
        return replace(status, state=state, reason=hung.reason, meter_problem=hung, level_dbm=None)

    @property
    def stepping(self) -> bool:
        return self._step_began is not None

    def stop(self) -> None:
        self.stopping = True
        self.submit(lambda: None)

    def submit(self, work: Callable[[], Outcome]) -> Future[Outcome]:
        """Have `work` done on the control thread. When the future ends, its effect is with the store."""
        future: Future[Outcome] = Future()
        self._requests.put((work, future))
        return future

    def _step(self) -> float:
        self._step_began = time.monotonic()
        try:
            idle_s = self.node.step()
        except Interrupted:
            idle_s = 0.0
        self._step_began = None
        self.watchdog.feed()
        self._remember()
        if not self.stepped.is_set():
            self.stepped.set()
        return idle_s

    def _idle(self, idle_s: float) -> None:
        if not self._clock.simulated or not self._requests.empty():
            self._serve_request(idle_s)
        elif idle_s > 0:
            self._clock.sleep(idle_s)

    def _serve_request(self, idle_s: float) -> None:
        try:
            work, future = self._requests.get(timeout=max(idle_s, 0.0))
        except queue.Empty:
            return
        if not future.set_running_or_notify_cancel():
            return
        self._serving = True
        try:
            outcome = work()
            self._remember(everything=True)
        except Exception as error:
            future.set_exception(error)
        else:
            future.set_result(outcome)
        self.watchdog.feed()
        self._serving = False

    @contextmanager
    def _open_rig(self, response: ArrayResponse | None) -> Iterator[Rig]:
        with self._drivers:
            # An array that is off needs no meter, so a broken one cannot keep it on.
            metered = not self.node.status.off
            rig = self._drivers.enter_context(
                connect(self.config, response, metered, self.node.make_safe, tuned=metered)
            )
            if metered and not self._warned_of_tuning:
                self._warned_of_tuning = True
                warn_of_what_stays(self.config, rig)
            with driver_faults("telling the time"):
                self._clock.follow(rig.board)
            rig.use_clock(self._clock)  # The node compares its times with its own.
            rig.on_pulse.append(self._on_pulse)
            yield rig

    def _on_pulse(self) -> None:
        """One step can be a whole search on a slow meter, which neither systemd nor an operator waits for."""
        self.watchdog.feed()
        slow = self._step_began is not None and time.monotonic() - self._step_began > _OPERATOR_WAIT_S
        if self.stopping or (slow and not self._requests.empty()):
            raise Interrupted

    def _on_event(self, event: Event) -> None:
        warning = event.state in _TROUBLED or event.kind in ("dead-port", "calibration-doubt")
        self._recorder.event(event.kind, event.state, event.message, warning)
        notify(f"STATUS={event.state}")

    def _on_beam(self, words: Words) -> None:
        self._new_beam = words

    def _remember(self, everything: bool = False) -> None:
        words, self._new_beam = self._new_beam, None
        self._saved.keep_beam(words, self.node.order, self.node.temperature_in_use)
        if everything or self._clock.now() >= self._remember_at_s:
            self._remember_at_s = self._clock.now() + _REMEMBER_S
            self._saved.keep_memory(self.node.memory())
            self._saved.keep_meter_response(self.config, self.node.meter_response)
