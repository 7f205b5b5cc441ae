"""One node's control loop, as steps on a clock that is passed in. It starts no thread."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import TypeVar

import numpy as np

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.daemon.node.keeper_choice import ARRAY_KEEPER
from beamctl.controller.daemon.node.keeping import KeeperFactory, Memory
from beamctl.controller.daemon.node.node_status import Event, NodeStatus, Restored
from beamctl.controller.daemon.node.reporter import Reporter
from beamctl.controller.daemon.node.states import State, Trigger
from beamctl.controller.daemon.node.turns import Turns
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig, driver_faults
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.core.clock import Clock
from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.contract.protocols import Resettable
from beamctl.drivers.contract.turns import FarBeam, PeerBusyError, PeerUnreachableError, TurnTaker
from beamctl.drivers.contract.words import Words

Outcome = TypeVar("Outcome")
RigOpener = Callable[[ArrayResponse | None], AbstractContextManager[Rig]]

_RECONNECT_S = (0.1, 2.0)
_RESET_CHECK_S = 0.5
_SLOW_STEP_S = 0.25
_AWAIT_TURN_S = 0.005

_log = logging.getLogger(__name__)


class Node:
    """Call it from one thread. Only `status` and the three methods for the far end are for any thread."""

    def __init__(
        self,
        open_rig: RigOpener,
        sector: Sector,
        settings: TrackingSettings,
        clock: Clock,
        restored: Restored | None = None,
        on_event: Callable[[Event], None] = lambda event: None,
        on_beam: Callable[[Words], None] = lambda words: None,
        rng: np.random.Generator | None = None,
        keeper: KeeperFactory = ARRAY_KEEPER,
    ) -> None:
        restored, (turn_rng, beam_rng) = restored or Restored(), (rng or np.random.default_rng()).spawn(2)
        self._open_rig, self._clock, self._response = open_rig, clock, restored.response
        self._report = Reporter(clock, restored, on_event, on_beam)
        self._keeper = keeper(sector, settings, clock, beam_rng, self._fire)
        self._keeper.restore(restored.memory)
        self._turns, self._drivers = Turns(clock, turn_rng), ExitStack()
        self._rig: Rig | None = None
        self._far: TurnTaker | None = None
        self._reconnect_s, self._reopen_at_s, self._reset_check_at_s = (
            _RECONNECT_S[0],
            clock.now(),
            clock.now(),
        )

    @property
    def status(self) -> NodeStatus:
        return self._report.status

    def open(self) -> None:
        """Open the drivers and put the restored beam on the air, or raise why not."""
        with self._turns.hardware:
            self._connect()

    def step(self) -> float:
        """Do one short piece of work, and return how many seconds to idle."""
        with self._turns.own() as mine:
            if not mine:
                return _AWAIT_TURN_S
            try:
                return self._reconnect() if self._rig is None else self._work(self._rig)
            except (HardwareError, InputError) as error:
                self._fail(error)
                return 0.0
            except (ArithmeticError, np.linalg.LinAlgError):
                # Months of readings may hold one set that no fit can digest. The beam is still good.
                _log.exception("An estimate failed. Starting it again.")
                self._keeper.forget()
                return _SLOW_STEP_S

    def hold(self) -> None:
        """Stop moving the beam, until `resume`."""
        with self._turns.hardware:
            self._hold()

    def resume(self) -> None:
        with self._turns.hardware:
            if self.status.held:
                self._report.change(held=False)
                self._fire(Trigger.RESUME, "An operator released the beam.")

    def run(self, job: Callable[[Rig], Outcome]) -> Outcome:
        """Lend the rig to an operator's job. Afterwards the last good beam is on the air."""
        with self._turns.hardware, self._turn(self._working_rig(), patient=True):
            return job(self._working_rig())

    def adopt_alignment(self, alignment: Alignment) -> None:
        """Track from here or, if the beam is held, hold this one."""
        with self._turns.hardware, self._turn(rig := self._working_rig(), patient=True):
            rig.keep(alignment.words)
            if self.status.held:
                self._hold()
            else:
                self._keeper.adopt(rig, alignment)

    def adopt_beam(self, words: Words) -> None:
        """Put an operator's beam on the air, and hold it."""
        with self._turns.hardware:
            self._working_rig().keep(words)
            self._hold()

    def adopt_calibration(self, response: ArrayResponse | None) -> None:
        """Make beams with this calibration from now on. Unless the beam is held, align again."""
        with self._turns.hardware:
            self._response = response
            if self._rig:
                self._rig.device = Device(self._rig.array, response, self._rig.device.fixed_drive)
            self._keeper.forget()
            self._keeper.restore(Memory())
            self._report.change(calibrated=response is not None)
            self._fire(Trigger.CALIBRATED, "The calibration has changed.")

    def close(self) -> None:
        with self._turns.hardware:
            self._report.save_beam(self._rig)
            self._disconnect()

    def grant_turn(self, beam: FarBeam) -> None:
        """For the far end: stop probing until `end_turn`. Raises PeerBusyError if this end is at work."""
        with self._turns.lent(lease=True):
            if not self.status.held:
                self._keeper.hold_for_peer(self._working_rig(), beam)

    def end_turn(self) -> None:
        self._turns.end_lease()

    def read_for_peer(self, in_turn: bool) -> float | None:
        """For the far end: a fresh level at this end's receiver."""
        with self._turns.lent(lease=in_turn):
            receiver = self._working_rig().receiver
            if receiver is None:
                raise HardwareError("That node's board reads no level. Give the node a [receiver] table.")
            with driver_faults("reading the receiver"):
                return receiver.read_dbm()

    def _working_rig(self) -> Rig:
        if self._rig is None:
            status = self.status
            raise HardwareError(status.reason if status.state is State.FAULT else "The drivers are not open.")
        return self._rig

    def _fire(self, trigger: Trigger, message: str) -> None:
        self._report.fire(trigger, message, self._rig, self._keeper)

    def _hold(self) -> None:
        self._keeper.forget()
        self._report.change(held=True)
        self._fire(Trigger.HOLD, "An operator holds the beam.")

    def _connect(self) -> Rig:
        with ExitStack() as drivers:
            rig = drivers.enter_context(self._open_rig(self._response))
            if self._report.good is not None:
                rig.keep(self._report.good)
            self._drivers = drivers.pop_all()
        self._rig, self._far = rig, rig.meter if isinstance(rig.meter, TurnTaker) else None
        self._keeper.attach(self._far)
        self._report.observe(rig, self._keeper)
        return rig

    def _disconnect(self) -> None:
        self._rig = self._far = None
        with suppress(HardwareError):
            self._drivers.close()

    def _reconnect(self) -> float:
        if (wait_s := self._reopen_at_s - self._clock.now()) > 0:
            return min(wait_s, _SLOW_STEP_S)
        rig = self._connect()
        if self.status.state is State.FAULT:
            # Drivers that connect when first used open whether or not the device is there.
            if rig.on_air is None:
                rig.apply(self._keeper.standby(rig))
            if self._far is None:
                rig.read()
            self._fire(
                Trigger.RECONNECTED if self._keeper.linked else Trigger.OPENED, "The hardware answers."
            )
            if self.status.held:
                self._hold()
        return 0.0

    def _fail(self, error: Exception) -> None:
        self._report.observe(self._rig, self._keeper)
        self._disconnect()
        if self.status.state is not State.FAULT:
            self._fire(Trigger.FAULT, str(error))
        self._report.change(reason=str(error))
        self._reopen_at_s = self._clock.now() + self._reconnect_s
        self._reconnect_s = min(2 * self._reconnect_s, _RECONNECT_S[1])

    def _work(self, rig: Rig) -> float:
        readings = rig.readings
        try:
            with self._turn(rig, patient=False):
                self._reload_if_reset(rig)
                self._keeper.rest(rig)
                idle_s = self._watch_held(rig) if self.status.held else self._keeper.step(rig)
        except PeerBusyError:
            return _AWAIT_TURN_S
        except PeerUnreachableError as error:
            if self.status.peer_reachable is not False:
                self._report.change(peer_reachable=False)
                self._keeper.report_again()
                self._fire(Trigger.PEER_UNREACHABLE, str(error))
            return _SLOW_STEP_S
        if self._far and rig.readings > readings:
            self._report.change(peer_reachable=True)
        self._reconnect_s = _RECONNECT_S[0]
        self._report.observe(rig, self._keeper)
        return idle_s

    def _watch_held(self, rig: Rig) -> float:
        self._report.change(level_dbm=rig.read().level_dbm if rig.on_air else None)
        return _SLOW_STEP_S

    def _reload_if_reset(self, rig: Rig) -> None:
        if self.status.state is State.RECOVERING or self._clock.now() >= self._reset_check_at_s:
            self._reset_check_at_s = self._clock.now() + _RESET_CHECK_S
            with driver_faults("asking whether the board has reset"):
                has_reset = isinstance(rig.board, Resettable) and rig.board.has_reset()
            if has_reset and rig.good is not None:
                rig.apply(rig.good)
                self._fire(Trigger.BOARD_RESET, "The board had reset. Its beam is loaded again.")

    @contextmanager
    def _turn(self, rig: Rig, patient: bool) -> Iterator[None]:
        """However the block ends, put the beam back, and only then let the far end go on."""
        far = self._far
        if far:
            far.patient = patient
        try:
            yield
        finally:
            try:
                self._keeper.rest(rig)
            finally:
                if far:
                    far.release()
