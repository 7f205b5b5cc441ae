"""Whole lines of text over pyserial, with the methods that `VisaLine` has for VISA."""

import time
from typing import Protocol

from beamctl.core.errors import HardwareError
from beamctl.drivers.transports.serial_port import SerialPort
from beamctl.drivers.transports.text.options import TextOptions

LONGEST_LINE = 512
_LONGEST_BACKLOG = 2**16


class Line(Protocol):
    is_serial: bool

    def write(self, text: str, deadline: float) -> None:
        """Send a line, whose replies are due by `deadline` (`time.monotonic`)."""

    def read_line(self) -> str:
        """The next whole line, stripped, or a HardwareError."""

    def close(self) -> None: ...


class SerialLine:
    is_serial = True

    def __init__(self, options: TextOptions) -> None:
        self._options = options
        self._port = SerialPort(options.address, options)
        self._end = options.reply_end.encode()
        self._deadline = 0.0

    def connect(self) -> None:
        """Open the port if it is closed, and give the device its time to start."""
        if not self._port.is_open:
            self._port.open()
            time.sleep(self._options.start_s)

    def write(self, text: str, deadline: float) -> None:
        data = (text + self._options.line_end).encode()
        self._port.write(data)
        self._deadline = deadline + len(data) * self._options.byte_s

    def listen(self, deadline: float) -> None:
        """Drop what has arrived, and the rest of the line that may have been cut by that."""
        self._deadline = deadline
        self.discard_input()
        self.read_line()

    def read_line(self) -> str:
        if (line := self._next(self._deadline)) is None:
            raise HardwareError(
                f"{self._port.address} gave no whole reply within {self._options.timeout_s:g} s. Check the "
                f"device's power and cable, line_end, and that it runs at {self._options.baud} baud."
            )
        return line

    def unread_lines(self) -> list[str]:
        """The whole lines that have already arrived."""
        self._port.take_waiting(_LONGEST_BACKLOG)
        return list(iter(lambda: self._next(0.0), None))

    def discard_input(self) -> None:
        self._port.discard_input()

    def close(self) -> None:
        self._port.close()

    def _next(self, deadline: float) -> str | None:
        data = self._port.read_until(self._end, LONGEST_LINE, deadline)
        if data is None:
            return None
        # An overlong line comes with its end, and is marked so that it fits no pattern.
        return data.decode("ascii", "replace").strip() + "\n…" * data.endswith(self._end)


def open_line(options: TextOptions) -> Line:
    if not options.is_visa:
        return SerialLine(options)
    from beamctl.drivers.transports.visa import VisaLine  # pyvisa is slow to import.

    return VisaLine(options.address, options.timeout_s, options.line_end, options.reply_end, options.baud)
