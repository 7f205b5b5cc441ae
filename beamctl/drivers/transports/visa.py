"""A VISA resource as a port of bytes, on whichever bus."""

import io
import math
import select
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from functools import cache
from typing import Any

import pyvisa
from pyvisa.constants import Parity, ResourceAttribute, StatusCode, StopBits

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.transports.serial_port import Framing

_CHUNK_BYTES = 2**16
_POLL_MS = 20
_QUIET_S = 0.05


class LineFault(HardwareError):
    """One exchange failed, and trying it again may work."""


class Unreachable(LineFault):
    """The connection would not open, or has gone."""


@cache
def _resource_manager() -> pyvisa.ResourceManager:
    """PyVISA's search for a vendor's library starts other programs, and is too slow to repeat."""
    try:
        return pyvisa.ResourceManager()
    except (pyvisa.Error, OSError, ValueError) as error:
        raise InputError(
            f"The VISA library failed to load ({error}). Set PYVISA_LIBRARY=@py to use pyvisa-py instead."
        ) from error


class VisaPort:
    """One VISA resource. It connects when first used, and resynchronizes after a fault.

    A late reply must not answer the next query. Closing the connection ensures that on a socket, and a
    device clear on USB, GPIB and LAN instruments. A serial line, or USB under pyvisa-py, which has no clear,
    can only be read until it falls quiet; so the caller should also skip to a reply that it can recognize.
    """

    def __init__(self, address: str, framing: Framing, baud: int) -> None:
        self.address, self._framing, self._baud = address, framing, baud
        self.is_serial = address.upper().startswith("ASRL")
        self._is_socket = address.upper().endswith("::SOCKET")
        self.has_messages = not (self.is_serial or self._is_socket)
        self._manager = _resource_manager()
        self._resource: Any = None
        self._socket: socket.socket | None = None
        self._out_of_step = False
        self._wait_ms: int | None = None

    def send(self, messages: Sequence[bytes], deadline: float) -> None:
        """A socket gets one packet, as TCP may hold back a second."""
        with self._faults():
            wait_ms = max(_POLL_MS, _remaining_ms(deadline))
            if self._resource is None:
                self._open(wait_ms)
            if self._out_of_step:
                self._discard_replies(wait_ms)
            self._limit_wait(wait_ms)
            for message in [b"".join(messages)] if self._is_socket else messages:
                self._resource.write_raw(message)

    def receive(self, deadline: float) -> tuple[bytes, bool]:
        if self._resource is None:
            return b"", False
        wait_ms = _remaining_ms(deadline)
        with self._faults():
            if self.has_messages:
                data = self._read(_CHUNK_BYTES, wait_ms) if wait_ms else b""
                return data, 0 < len(data) < _CHUNK_BYTES and not data.endswith(b"\n")
            if not wait_ms and self._is_idle():
                return b"", False
            # On a stream, pyvisa-py does not keep to its timeout while bytes trickle in: take one at a time.
            data = self._read(1, _POLL_MS if wait_ms or self.is_serial else 0)
            if not (data or self._is_idle() or self._socket is None or self._socket.recv(1, socket.MSG_PEEK)):
                raise ConnectionError("it hung up")
            return data, False

    def resynchronize(self) -> None:
        """Give up on the replies that are still owed."""
        if self._is_socket:
            self.close()
        else:
            self._out_of_step = True

    def close(self) -> None:
        resource, self._resource, self._socket = self._resource, None, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def _open(self, wait_ms: int) -> None:
        try:
            # pyvisa-py prints while it opens some HiSLIP instruments, which would spoil --json.
            with redirect_stdout(io.StringIO()):
                resource: Any = self._manager.open_resource(self.address, open_timeout=wait_ms)
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_invalid_resource_name:
                raise
            raise InputError(
                f"'{self.address}' is not a VISA address. Write one such as TCPIP0::HOST::5025::SOCKET, "
                "USB0::VENDOR::MODEL::SERIAL::INSTR or ASRL3::INSTR."
            ) from None
        self._resource, self._wait_ms = resource, None
        resource.read_termination = "\n"
        if self.is_serial:
            resource.baud_rate, resource.data_bits = self._baud, self._framing.data_bits
            resource.parity = Parity[self._framing.parity]
            resource.stop_bits = StopBits.two if self._framing.stop_bits == 2 else StopBits.one
        elif self._is_socket:
            self._send_without_delay()

    def _send_without_delay(self) -> None:
        """Or TCP would join commands that were sent apart. pyvisa-py needs it set on its own socket."""
        if isinstance(own := self._interface(), socket.socket):
            self._socket = own
            own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            with suppress(pyvisa.Error):
                self._resource.set_visa_attribute(ResourceAttribute.tcpip_nodelay, True)

    def _interface(self) -> Any:
        """What pyvisa-py reaches the device by; None under a vendor's library."""
        session = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        return getattr(session, "interface", None)

    def _is_idle(self) -> bool:
        """Whether it is known, without a read, that nothing has arrived."""
        if self.is_serial:
            return not self._resource.bytes_in_buffer
        return self._socket is not None and not select.select([self._socket], [], [], 0)[0]

    def _discard_replies(self, wait_ms: int) -> None:
        self._limit_wait(wait_ms)
        if self.is_serial or not self._clear():
            if self.has_messages:
                self.close()
                self._open(wait_ms)
            give_up_at = time.monotonic() + wait_ms / 1000
            count = _CHUNK_BYTES if self.has_messages else 1
            while self._read(count, round(1000 * _QUIET_S)) and time.monotonic() < give_up_at:
                pass
        self._out_of_step = False

    def _clear(self) -> bool:
        with suppress(Exception):
            self._resource.clear()
            return True
        return False

    def _limit_wait(self, wait_ms: int) -> None:
        # Setting a timeout reconfigures a serial port, which is too slow to do for every byte.
        if wait_ms != self._wait_ms:
            self._resource.timeout = self._wait_ms = wait_ms

    def _read(self, count: int, wait_ms: int) -> bytes:
        self._limit_wait(wait_ms)
        try:
            return self._resource.read_bytes(count, chunk_size=count, break_on_termchar=True)
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            return b""

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except (HardwareError, InputError):
            raise
        except Exception as error:  # pyvisa-py raises plain Exception, OSError and ValueError too.
            with suppress(AttributeError, OSError):
                # Or closing would spin for 5 s, taking its leave of a VXI-11 instrument that has gone.
                self._interface().sock.shutdown(socket.SHUT_RDWR)
            self.close()
            self.resynchronize()
            reason = " ".join(str(getattr(error, "strerror", None) or error).split()).rstrip(".")
            raise Unreachable(
                f"{self.address} cannot be reached ({reason or 'no connection'}). "
                "Check the address, and the device's power and cable."
            ) from error
        except BaseException:
            # Ctrl-C left a reply on its way, and the line may be used again to put back a beam.
            self.resynchronize()
            raise


def _remaining_ms(deadline: float) -> int:
    return max(0, math.ceil(1000 * (deadline - time.monotonic())))
