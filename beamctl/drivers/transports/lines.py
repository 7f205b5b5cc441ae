"""Whole lines of text over a serial port or VISA, with one deadline and a length cap for each reply."""

import re
import time
from collections.abc import Sequence
from typing import Literal, Protocol

from pydantic import Field

from beamctl.drivers.transports.decoration import Prompts, plain
from beamctl.drivers.transports.serial_port import Framing

OVERLONG = "\n…"
"""Ends a line that was cut at the length cap, so that it fits no pattern."""

_LONGEST_PROMPT_BYTES = 256
_LONGEST_BACKLOG = 2**16
_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))


class LineOptions(Framing):
    line_end: Literal["\n", "\r\n", "\r"] = Field(
        default="\n", description="The characters that end each command"
    )
    reply_end: str | None = Field(
        default=None,
        min_length=1,
        max_length=16,
        description="The characters that end each reply, if they are not CR, LF or both",
    )
    prompt: str | None = Field(
        default=None, max_length=64, description="What the device prints when it is ready for a command"
    )
    gap_s: float | None = Field(
        default=None, ge=0, le=60, description="The pause before each command, for a device that drops them"
    )


class Port(Protocol):
    """Bytes to and from a device. Faults are HardwareErrors; deadlines are on `time.monotonic`."""

    address: str
    has_messages: bool
    """Whether the bus marks the END of a reply. Such a port is read only while a reply is due."""

    def send(self, messages: Sequence[bytes], deadline: float) -> None: ...

    def receive(self, deadline: float) -> tuple[bytes, bool]:
        """The next bytes, if any come in a moment, and whether they end a message. No wait if overdue."""

    def close(self) -> None: ...


class Line:
    """Lines as a terminal would show them. `deadline` is when the replies to the last command are due."""

    def __init__(self, port: Port, options: LineOptions, longest: int, byte_s: float = 0.0) -> None:
        self.port, self.prompts = port, Prompts(options.prompt)
        self.gap_s, self.deadline = options.gap_s or 0.0, 0.0
        self._options, self._longest, self._byte_s = options, longest, byte_s
        self._end = re.compile(re.escape(options.reply_end.encode()) if options.reply_end else rb"[\r\n]")
        self._received, self._searched, self._message_ended = bytearray(), 0, False
        self._sent_at = self._heard_at = 0.0

    @property
    def quiet_s(self) -> float:
        """How long nothing has been sent or heard."""
        return time.monotonic() - max(self._sent_at, self._heard_at)

    @property
    def tail(self) -> str:
        """The start of what has arrived since the last line end."""
        return plain(bytes(self._received[:_LONGEST_PROMPT_BYTES]))

    def write(self, lines: Sequence[str | bytes], timeout_s: float, bare: bool = False) -> None:
        """Send lines, `bare` of their line ends if need be. Replies are due `timeout_s` after the last.

        Bytes go as they are.
        """
        end = self._options.line_end * (not bare)
        messages = [line if isinstance(line, bytes) else (line + end).encode() for line in lines]
        if self.port.has_messages:
            self.discard()
        for batch in [[message] for message in messages] if self.gap_s and messages else [messages]:
            if self.gap_s:
                time.sleep(max(0.0, self.gap_s - self.quiet_s))
            self.deadline = time.monotonic() + timeout_s
            self.port.send(batch, self.deadline)
            self._sent_at = time.monotonic() + sum(map(len, batch)) * self._byte_s
            self.deadline = self._sent_at + timeout_s

    def poll(self) -> str | None:
        """The next whole line, if one has arrived or does in a moment."""
        if (line := self._pop()) is None and self._receive(self.deadline):
            return self._pop()
        return line

    def unread(self) -> list[str]:
        """The whole lines that have already arrived."""
        while not self.port.has_messages and len(self._received) < _LONGEST_BACKLOG and self._receive(0.0):
            pass
        return list(iter(self._pop, None))

    def take(self, count: int) -> bytes | None:
        """The next `count` bytes as they are, whatever line ends are among them; None at the deadline."""
        while len(self._received) < count:
            if time.monotonic() >= self.deadline:
                return None
            self._receive(self.deadline)
        data = bytes(self._received[:count])
        del self._received[:count]
        self._searched = 0
        return data

    def discard(self) -> None:
        self._received, self._searched, self._message_ended = bytearray(), 0, False

    def close(self) -> None:
        self.discard()
        self.port.close()

    def _receive(self, deadline: float) -> bool:
        data, self._message_ended = self.port.receive(deadline)
        if data:
            self._received += data.translate(_SEVEN_BITS) if self._options.data_bits == 7 else data
            self._heard_at = time.monotonic()
        return bool(data)

    def _pop(self) -> str | None:
        received, overlap = self._received, len(self._options.reply_end or "\n")
        if end := self._end.search(received, self._searched):
            length, rest = end.span()
        elif self._message_ended:
            length = rest = len(received)
            self._message_ended = False
        else:
            del received[self._longest + 1 : -overlap]
            self._searched = max(0, len(received) - overlap)
            return None
        line = plain(bytes(received[: min(length, self._longest)])) + OVERLONG * (length > self._longest)
        del received[:rest]
        self._searched = 0
        return line
