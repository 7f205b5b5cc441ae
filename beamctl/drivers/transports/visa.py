"""Lines of text over VISA, with one deadline and a length cap for each reply."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import pyvisa
from pyvisa.constants import StatusCode

from beamctl.core.errors import HardwareError, InputError

MAX_REPLY_BYTES = 2**16
_QUIET_S = 0.05
_DEADLINE_SLACK_MS = 40


class LineFault(HardwareError):
    """One exchange failed, and trying it again may work."""


@cache
def _resource_manager() -> pyvisa.ResourceManager:
    """PyVISA's search for a vendor's library starts other programs, and is too slow to repeat."""
    try:
        return pyvisa.ResourceManager()
    except (pyvisa.Error, OSError, ValueError) as error:
        raise InputError(
            f"The VISA library failed to load ({error}). Set PYVISA_LIBRARY=@py to use pyvisa-py instead."
        ) from error


class VisaLine:
    """One VISA resource. It connects when first used, and resynchronizes after a fault.

    A late reply must not answer the next query. Closing the connection ensures that on a socket, and a
    device clear on USB, GPIB and LAN instruments. A serial line can only be read until it falls quiet, so
    there (`is_serial`) the caller must also skip to a reply that it can recognize.
    """

    def __init__(
        self,
        address: str,
        timeout_s: float,
        write_termination: str = "\n",
        read_termination: str = "\n",
        baud: int | None = None,
    ) -> None:
        self.address, self.timeout_s = address, timeout_s
        self._write_termination, self._read_termination = write_termination, read_termination
        self._baud = baud
        self.is_serial = address.upper().startswith("ASRL")
        self._is_socket = address.upper().endswith("::SOCKET")
        self._manager = _resource_manager()
        self._resource: Any = None
        self._out_of_step = False
        self._deadline = 0.0
        self._wait_ms = 0

    def write(self, text: str, deadline: float | None = None) -> None:
        """Send a line. Replies to it are due by `deadline` (`time.monotonic`), by default in `timeout_s`."""
        self.write_lines([text], deadline)

    def write_lines(self, lines: Sequence[str], deadline: float | None = None) -> None:
        """As `write`, for several lines. A socket gets one packet, as TCP would hold back a second."""
        messages = [(line + self._write_termination).encode() for line in lines]
        with self._faults():
            self._deadline = time.monotonic() + self.timeout_s if deadline is None else deadline
            if self._resource is None:
                self._open()
            if self._out_of_step:
                self._discard_replies()
            self._limit_wait()
            for message in [b"".join(messages)] if self._is_socket else messages:
                self._resource.write_raw(message)

    def read_line(self) -> str:
        """The next whole line, without its terminator or the white space around it."""
        end, reply = self._read_termination.encode(), bytearray()
        with self._faults():
            while not reply.endswith(end):
                if len(reply) >= MAX_REPLY_BYTES:
                    raise self.fault(f"sent {MAX_REPLY_BYTES} bytes without a line end")
                reply += self._read_some(MAX_REPLY_BYTES - len(reply))
        return reply.removesuffix(end).decode("ascii", "replace").strip()

    def read_exactly(self, count: int) -> bytes:
        """The next `count` bytes, whatever line ends are among them."""
        reply = bytearray()
        with self._faults():
            while len(reply) < count:
                reply += self._read_some(count - len(reply))
        return bytes(reply)

    def query(self, text: str, deadline: float | None = None) -> str:
        self.write(text, deadline)
        return self.read_line()

    def resynchronize(self) -> None:
        """Give up on the replies that are still owed."""
        if self._is_socket:
            self.close()
        else:
            self._out_of_step = True

    def fault(self, problem: str) -> LineFault:
        """Resynchronize, and word an error in which the device is the subject of `problem`."""
        self.resynchronize()
        return LineFault(f"{self.address} {problem}. Check the address, and the device's power and cable.")

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(pyvisa.Error, OSError):
                resource.close()

    def _open(self) -> None:
        try:
            self._resource = self._manager.open_resource(self.address, open_timeout=self._remaining_ms())
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_invalid_resource_name:
                raise
            raise InputError(
                f"'{self.address}' is not a VISA address. Write one such as TCPIP0::HOST::5025::SOCKET, "
                "USB0::VENDOR::MODEL::SERIAL::INSTR or ASRL3::INSTR."
            ) from None
        self._wait_ms = 0
        self._resource.read_termination = self._read_termination
        if self.is_serial and self._baud:
            self._resource.baud_rate = self._baud

    def _discard_replies(self) -> None:
        if self.is_serial:
            time.sleep(_QUIET_S)
            while waiting := self._resource.bytes_in_buffer:
                self.read_exactly(waiting)
                time.sleep(_QUIET_S)
        else:
            self._resource.clear()
        self._out_of_step = False

    def _remaining_ms(self) -> int:
        remaining_s = self._deadline - time.monotonic()
        if remaining_s <= 0:
            raise pyvisa.VisaIOError(StatusCode.error_timeout)
        return math.ceil(1000 * remaining_s)

    def _limit_wait(self) -> None:
        # Setting a timeout reconfigures a serial port, which is too slow to do for every byte.
        remaining_ms = self._remaining_ms()
        if not remaining_ms <= self._wait_ms <= remaining_ms + _DEADLINE_SLACK_MS:
            self._resource.timeout = self._wait_ms = remaining_ms + _DEADLINE_SLACK_MS // 2

    def _read_some(self, most: int) -> bytes:
        # On a stream, pyvisa-py does not keep to its timeout while bytes trickle in; so take one at a time.
        count = 1 if self._is_socket or self.is_serial else most
        self._limit_wait()
        return self._resource.read_bytes(count, break_on_termchar=True)

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except (HardwareError, InputError):
            raise
        except Exception as error:  # pyvisa-py raises plain Exception, OSError and ValueError too.
            if getattr(error, "error_code", None) == StatusCode.error_timeout:
                raise self.fault(f"gave no whole reply within {self.timeout_s:g} s") from error
            self.close()
            reason = " ".join(str(getattr(error, "strerror", None) or error).split()).rstrip(".")
            raise self.fault(f"cannot be reached ({reason})") from error
        except BaseException:
            # Ctrl-C left a reply on its way, and the line may be used again to put back a beam.
            self.resynchronize()
            raise
