"""What a server needs of an emulated device, and the part that all line-based devices share."""

from abc import ABC, abstractmethod
from typing import Protocol

_LONGEST_LINE_BYTES = 2**20


class Emulator(Protocol):
    def receive(self, data: bytes) -> list[bytes]:
        """Take the next bytes off the wire, in pieces of any size, and give each reply that is due.

        While the wire is idle it is called now and then with no bytes, so that a device can speak unasked.
        """

    def disconnect(self) -> None:
        """The host has gone: forget any half-received request."""

    def reset(self) -> None:
        """Lose what a power cycle loses."""


class LineEmulator(ABC):
    """A device that takes lines ended by LF or CR LF."""

    terminator = b"\n"
    _pending = b""

    @abstractmethod
    def answer(self, line: str) -> str | bytes | None:
        """The reply, if any. Text gets the terminator; bytes go out as they are."""

    @abstractmethod
    def reset(self) -> None:
        """Lose what a power cycle loses."""

    def receive(self, data: bytes) -> list[bytes]:
        *lines, rest = (self._pending + data).split(b"\n")
        self._pending = rest[:_LONGEST_LINE_BYTES]
        replies = (self.answer(line.removesuffix(b"\r").decode("latin-1")) for line in lines)
        return [
            reply.encode("ascii", "replace") + self.terminator if isinstance(reply, str) else reply
            for reply in replies
            if reply is not None
        ]

    def disconnect(self) -> None:
        self._pending = b""
