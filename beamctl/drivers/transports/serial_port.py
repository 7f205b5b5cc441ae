"""A pyserial port that keeps to deadlines, and reopens after a hang-up."""

import os
import re
import select
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

import serial
from pydantic import Field

from beamctl.core.errors import HardwareError, InputError
from beamctl.core.settings import Settings

_POLL_S = 0.01
_CHUNK_BYTES = 4096
_URL = re.compile(r"(?i)(socket|rfc2217)://[^/?]+:\d{1,5}/?(\?.*)?")


class Framing(Settings):
    data_bits: Literal[7, 8] = Field(default=8, description="Data bits in each character on a serial line")
    parity: Literal["none", "even", "odd", "mark", "space"] = Field(
        default="none", description="The parity bit on a serial line"
    )
    stop_bits: Literal[1, 2] = Field(default=1, description="Stop bits on a serial line")


class SerialOptions(Framing):
    baud: int = Field(default=115_200, ge=50, le=100_000_000, description="Speed of a serial line")
    timeout_s: float = Field(
        default=3.0, gt=0, le=3600, description="Longest wait for an answer; allow for the device's start-up"
    )

    @property
    def byte_s(self) -> float:
        return (1 + self.data_bits + (self.parity != "none") + self.stop_bits) / self.baud


class PortFault(HardwareError):
    """The port would not open or has gone. It is closed, and opens again when next used."""


class SerialPort:
    """A device, `socket://` or `rfc2217://`, opened when first used. Deadlines are on `time.monotonic`."""

    is_serial, has_messages = True, False

    def __init__(self, address: str, options: SerialOptions) -> None:
        if not address.strip() or ("://" in address and not _URL.fullmatch(address)):
            raise InputError(
                f"'{address}' is not a serial address. Write one such as /dev/ttyUSB0, COM3, "
                "socket://HOST:PORT or rfc2217://HOST:PORT."
            )
        self.address, self._options = address, options
        # pyserial refuses a write timeout over RFC 2217.
        self._write_timeout_s = None if address.lower().startswith("rfc2217:") else options.timeout_s
        self._port: serial.Serial | None = None
        self._descriptor: int | None = None
        self._received = bytearray()
        self.openings = 0

    @property
    def is_open(self) -> bool:
        return self._port is not None

    def open(self) -> serial.Serial:
        if self._port is None:
            try:
                self._port = serial.serial_for_url(
                    self.address,
                    self._options.baud,
                    self._options.data_bits,
                    self._options.parity[0].upper(),
                    self._options.stop_bits,
                    timeout=_POLL_S,
                    write_timeout=self._write_timeout_s,
                    exclusive=True,
                )
                # Or TCP would hold back a command that gets no reply, and join it to the next.
                if isinstance(link := getattr(self._port, "_socket", None), socket.socket):
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            except Exception as error:
                raise self._fault(error) from error
            self._descriptor, self.openings = None, self.openings + 1
            with suppress(OSError):
                self._descriptor = self._port.fileno() if os.name == "posix" else None
        return self._port

    def write(self, data: bytes) -> None:
        port = self.open()
        try:
            try:
                sent = 0 if self._descriptor is None else os.write(self._descriptor, data)
            except BlockingIOError:
                sent = 0
            if sent < len(data):
                port.write(data[sent:])
        except Exception as error:
            raise self._fault(error) from error

    def send(self, messages: Sequence[bytes], deadline: float) -> None:
        self.write(b"".join(messages))

    def receive(self, deadline: float) -> tuple[bytes, bool]:
        return self._read(wait=time.monotonic() < deadline), False

    def read_until(self, end: bytes, longest: int, deadline: float) -> bytes | None:
        """What comes before the next `end`, or None at the deadline. A piece over `longest` keeps its `end`.

        So the start of a reply is never mistaken for all of it, nor the tail of a babble for a reply.
        """
        while (length := self._received.find(end)) < 0:
            del self._received[longest + 1 : -len(end)]
            if time.monotonic() >= deadline:
                return None
            self._received += self._read(wait=True)
        piece = bytes(self._received[:length])
        del self._received[: length + len(end)]
        return piece[:longest] + end if length > longest else piece

    def discard_input(self) -> None:
        self._received.clear()
        try:
            self.open().reset_input_buffer()
        except Exception as error:
            raise self._fault(error) from error

    def close(self) -> None:
        port, self._port = self._port, None
        self._received.clear()
        if port is not None:
            with suppress(OSError):
                port.close()

    def _read(self, wait: bool) -> bytes:
        """What has arrived. pyserial takes six system calls for a reply, and on a socket three a byte."""
        port = self.open()
        try:
            if self._descriptor is None:
                return port.read(port.in_waiting or int(wait))
            if not select.select([self._descriptor], [], [], _POLL_S * wait)[0]:
                return b""
            if data := os.read(self._descriptor, _CHUNK_BYTES):
                return data
            raise ConnectionError("it hung up")
        except BlockingIOError:
            return b""
        except Exception as error:
            raise self._fault(error) from error

    def _fault(self, error: Exception) -> PortFault:
        """pyserial lets OSError, ValueError and termios.error through."""
        self.close()
        if isinstance(error, PortFault):
            return PortFault(str(error))
        reason = getattr(error.__context__, "strerror", None) or getattr(error, "strerror", None) or error
        return PortFault(
            f"{self.address} cannot be reached ({str(reason).rstrip('.')}). Check the address, the device's "
            "power and cable, that you may use the port, and that no other program has it open."
        )
