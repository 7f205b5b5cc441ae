"""A node's open drivers, and when to try them again after a fault."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress

from beamctl.calibration.meter.response import MeterResponse
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.link.rig import Rig, driver_faults
from beamctl.core.clock import Clock
from beamctl.core.errors import HardwareError
from beamctl.drivers.contract.protocols import Resettable

RigOpener = Callable[[ArrayResponse | None], AbstractContextManager[Rig]]

_RECONNECT_S = (0.1, 2.0)
# Drivers that fail again sooner than this have not recovered, so the wait keeps growing.
_HEALTHY_AFTER_S = 10.0
_RESET_CHECK_S = 0.5


class Drivers:
    """`rig` is None while they are closed. `response` is the calibration that they are opened with."""

    def __init__(
        self,
        open_rig: RigOpener,
        clock: Clock,
        response: ArrayResponse | None,
        meter_response: MeterResponse | None,
    ) -> None:
        self._meter_response = meter_response
        self._open_rig, self._clock, self.response = open_rig, clock, response
        self.rig: Rig | None = None
        self._stack, self._reconnect_s = ExitStack(), _RECONNECT_S[0]
        self._reopen_at_s = self._reset_check_at_s = clock.now()
        self._opened_s: float | None = None

    @property
    def meter_response(self) -> MeterResponse | None:
        """It outlasts an opening of the drivers, since learning it takes the beam off the air."""
        return self.rig.meter_response if self.rig else self._meter_response

    def forget_meter_response(self) -> None:
        self._meter_response = None
        if self.rig:
            self.rig.revise(None)

    @property
    def wait_s(self) -> float:
        """How long until they should be opened again."""
        return self._reopen_at_s - self._clock.now()

    def open(self, prepare: Callable[[Rig], None]) -> Rig:
        """If `prepare` fails, they are closed again."""
        with ExitStack() as stack:
            rig = stack.enter_context(self._open_rig(self.response))
            if self._meter_response:
                rig.adopt(self._meter_response)
            prepare(rig)
            self._stack = stack.pop_all()
        self.rig, self._opened_s = rig, None
        return rig

    def close(self) -> None:
        self._meter_response, self.rig = self.meter_response, None
        with suppress(HardwareError):
            self._stack.close()

    def worked(self) -> None:
        """A step has ended without a fault."""
        now_s = self._clock.now()
        if self._opened_s is None:
            self._opened_s = now_s
        elif now_s - self._opened_s > _HEALTHY_AFTER_S:
            self._reconnect_s = _RECONNECT_S[0]

    def failed(self) -> None:
        self.close()
        self._reopen_at_s = self._clock.now() + self._reconnect_s
        self._reconnect_s = min(2 * self._reconnect_s, _RECONNECT_S[1])

    def has_reset(self, rig: Rig, urgent: bool) -> bool:
        """Whether the board has lost its beam. Unless that is `urgent`, it is asked only now and then."""
        if not urgent and self._clock.now() < self._reset_check_at_s:
            return False
        self._reset_check_at_s = self._clock.now() + _RESET_CHECK_S
        with driver_faults("asking whether the board has reset"):
            return isinstance(rig.board, Resettable) and rig.board.has_reset()
