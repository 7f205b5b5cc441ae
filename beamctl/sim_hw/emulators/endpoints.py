"""The device's end of a wire: a loopback socket, TCP or UDP, or a pseudo-terminal."""

import os
import select
import socket
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from beamctl.core.errors import InputError

_POLL_S = 0.05
_CHUNK_BYTES = 65536
_LOOPBACK = "127.0.0.1"


class Endpoint(Protocol):
    address: str
    visa_address: str

    def read(self) -> bytes | None:
        """What has arrived after a short wait, or None if the host has gone or changed."""

    def write(self, data: bytes) -> None: ...

    def hang_up(self) -> None: ...

    def close(self) -> None: ...


class Datagrams:
    """A UDP port, which answers whoever spoke last."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((_LOOPBACK, 0))
        self._socket.settimeout(_POLL_S)
        self._host: tuple[str, int] | None = None
        self.address = self.visa_address = f"{_LOOPBACK}:{self._socket.getsockname()[1]}"

    def read(self) -> bytes | None:
        with suppress(OSError):
            data, self._host = self._socket.recvfrom(_CHUNK_BYTES)
            return data
        return None

    def write(self, data: bytes) -> None:
        if self._host is not None:
            self._socket.sendto(data, self._host)

    def hang_up(self) -> None:
        self._host = None

    def close(self) -> None:
        self._socket.close()


class Loopback:
    """A TCP port for one host at a time; a new connection displaces the last."""

    def __init__(self) -> None:
        self._listener = socket.create_server((_LOOPBACK, 0))
        self._host: socket.socket | None = None
        port = self._listener.getsockname()[1]
        self.address = f"socket://{_LOOPBACK}:{port}"
        self.visa_address = f"TCPIP0::{_LOOPBACK}::{port}::SOCKET"

    def read(self) -> bytes | None:
        ready = select.select([self._listener, *filter(None, [self._host])], [], [], _POLL_S)[0]
        if self._host is not None and self._host in ready:
            with suppress(OSError):
                if data := self._host.recv(_CHUNK_BYTES):
                    return data
            self.hang_up()
            return None
        if ready:
            self.hang_up()
            self._host = self._listener.accept()[0]
            self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._host.settimeout(1.0)
            return None
        return b""

    def write(self, data: bytes) -> None:
        if self._host is not None:
            with suppress(OSError):
                self._host.sendall(data)

    def hang_up(self) -> None:
        if self._host is not None:
            self._host.close()
            self._host = None

    def close(self) -> None:
        self.hang_up()
        self._listener.close()


class Pty:
    """A serial port. Its address is a link, so that it comes back after a hang-up as a USB adapter does."""

    def __init__(self) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("This system has no pseudo-terminals. Serve on loopback instead.")
        self._folder = tempfile.TemporaryDirectory(prefix="beamctl-")
        self.address = str(Path(self._folder.name, "tty"))
        self.visa_address = f"ASRL{self.address}::INSTR"
        self._ends = self._plug_in()

    def read(self) -> bytes | None:
        """What has arrived after a short wait."""
        if select.select(self._ends[:1], [], [], _POLL_S)[0]:
            with suppress(BlockingIOError):
                return os.read(self._ends[0], _CHUNK_BYTES)
        return b""

    def write(self, data: bytes) -> None:
        """As on a real port, what nobody reads is lost once the buffer is full."""
        while data and select.select([], self._ends[:1], [], 1.0)[1]:
            with suppress(BlockingIOError):
                data = data[os.write(self._ends[0], data) :]

    def hang_up(self) -> None:
        old, self._ends = self._ends, self._plug_in()
        for end in old:
            os.close(end)

    def close(self) -> None:
        for end in self._ends:
            os.close(end)
        self._folder.cleanup()

    def _plug_in(self) -> tuple[int, int]:
        import tty  # POSIX only

        # The host's end stays open here too, or reads would fail whenever no host has the port.
        device_end, host_end = os.openpty()
        tty.setraw(host_end)
        os.set_blocking(device_end, False)
        link = Path(self._folder.name, "next")
        link.symlink_to(os.ttyname(host_end))
        link.replace(self.address)
        return device_end, host_end
