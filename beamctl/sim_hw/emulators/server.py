"""Serving one emulator on a wire that can be slow and can fail."""

import threading
import time
from contextlib import suppress
from typing import Literal, Self

from beamctl.core.errors import HardwareError
from beamctl.sim_hw.emulators.device import Emulator
from beamctl.sim_hw.emulators.endpoints import Endpoint, Loopback, Pty
from beamctl.sim_hw.emulators.faults import Fault, Faults

Wire = Literal["loopback", "pty"]

_BITS_PER_BYTE = 10
_SPLIT_GAP_S = 0.002
_SLEEP_OVERSHOOT_S = 0.0003


class Server:
    """Serves from a thread for the length of a `with` block.

    `address` is for pyserial and `visa_address` for PyVISA. With `baud`, bytes take as long as they
    would on a serial line. `bytes_carried` counts both directions.
    """

    def __init__(
        self,
        emulator: Emulator,
        wire: Wire | Endpoint = "loopback",
        faults: Faults | None = None,
        baud: int | None = None,
    ) -> None:
        self.emulator, self.faults = emulator, faults or Faults()
        self.bytes_carried = 0
        self._end: Endpoint = (Pty() if wire == "pty" else Loopback()) if isinstance(wire, str) else wire
        self.address, self.visa_address = self._end.address, self._end.visa_address
        self._byte_s = _BITS_PER_BYTE / baud if baud else 0.0
        self._line_free_at = 0.0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._end.close()

    def _serve(self) -> None:
        while not self._stopping.is_set():
            data = self._end.read()
            if data is None:
                self.emulator.disconnect()
            else:
                self._line_free_at = max(self._line_free_at, time.perf_counter())
                self._occupy_line(data)
                # While the simulator has a fault, the device says nothing.
                with suppress(HardwareError):
                    for reply in self.emulator.receive(data):
                        if not self._deliver(reply):
                            break

    def _deliver(self, reply: bytes) -> bool:
        """Send a reply as its fate allows. False if the replies queued behind it are lost too."""
        match self.faults.draw():
            case None:
                self._send(reply)
            case Fault.CORRUPT:
                self._send(self.faults.corrupted(reply))
            case Fault.DELAY:
                self._stopping.wait(self.faults.delay_s)
                self._send(reply)
            case Fault.SPLIT:
                self._send(reply[: len(reply) // 2])
                time.sleep(_SPLIT_GAP_S)
                self._send(reply[len(reply) // 2 :])
            case Fault.CUT:
                self._send(reply[: len(reply) // 2])
            case Fault.RESET:
                self.emulator.disconnect()
                self.emulator.reset()
                return False
            case Fault.HANG_UP:
                self.emulator.disconnect()
                self._end.hang_up()
                return False
        return True

    def _occupy_line(self, data: bytes) -> None:
        self.bytes_carried += len(data)
        self._line_free_at += len(data) * self._byte_s

    def _send(self, data: bytes) -> None:
        self._occupy_line(data)
        # A sleep overshoots by several bytes' time, so the last of the wait is a spin.
        while (wait_s := self._line_free_at - time.perf_counter()) > 0:
            if wait_s > _SLEEP_OVERSHOOT_S:
                time.sleep(wait_s - _SLEEP_OVERSHOOT_S)
        self._end.write(data)
