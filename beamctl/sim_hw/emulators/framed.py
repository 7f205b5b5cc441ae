"""The device side of the board protocol, written from docs/protocol.md."""

import struct
import zlib
from collections.abc import Callable, Mapping

from cobs import cobs

OK, NOT_GREETED, UNSUPPORTED, BAD_REQUEST, BAD_BEAM, FAILED = range(0x80, 0x86)
HELLO, PING, STAGE, LATCH, STORE, SELECT, TABLE, RSSI, SPI, OFF = range(1, 11)
SWITCHES, SUB_ARRAY, DIGITAL, HAS_RSSI, HAS_OFF = (1 << bit for bit in range(5))

Handler = Callable[[bytes], bytes]


class Refusal(Exception):
    """Raised by a handler, with the status to send."""


def unpack(layout: str, payload: bytes) -> tuple[int, ...]:
    if len(payload) != struct.calcsize(layout):
        raise Refusal(BAD_REQUEST)
    return struct.unpack(layout, payload)


def level_payload(level_dbm: float | None) -> bytes:
    return b"" if level_dbm is None else struct.pack("<h", max(-32768, min(32767, round(100 * level_dbm))))


class FramedDevice:
    """Frames, greeting and repeats. `greeting` is what follows the nonce; `handlers` are by command."""

    def __init__(self, greeting: bytes, longest_payload: int, handlers: Mapping[int, Handler]) -> None:
        self._greeting, self._longest_payload = greeting, longest_payload
        self._handlers = {HELLO: self._hello, PING: lambda payload: bytes(unpack("", payload)), **handlers}
        self._pending = b""
        self._greeted = False
        self._last = (b"", b"")

    def receive(self, data: bytes) -> list[bytes]:
        *frames, rest = (self._pending + data).split(b"\0")
        self._pending = rest[: 2 * self._longest_payload]
        return [reply for frame in frames if (reply := self._answer(frame))]

    def disconnect(self) -> None:
        self._pending = b""

    def reset(self) -> None:
        self._pending, self._greeted, self._last = b"", False, (b"", b"")

    def _answer(self, frame: bytes) -> bytes | None:
        try:
            request = cobs.decode(frame)
        except cobs.DecodeError:
            return None
        if not 6 <= len(request) <= self._longest_payload + 6 or request[1] >= OK:
            return None
        if request[-4:] != struct.pack("<I", zlib.crc32(request[:-4])):
            return None
        if request != self._last[0]:
            body = request[:1] + self._act(request[1], request[2:-4])
            self._last = (request, cobs.encode(body + struct.pack("<I", zlib.crc32(body))) + b"\0")
        return self._last[1]

    def _act(self, command: int, payload: bytes) -> bytes:
        if not self._greeted and command != HELLO:
            return bytes([NOT_GREETED])
        if command not in self._handlers:
            return bytes([UNSUPPORTED])
        try:
            return bytes([OK]) + self._handlers[command](payload)
        except Refusal as refusal:
            return bytes(refusal.args)

    def _hello(self, nonce: bytes) -> bytes:
        unpack("<I", nonce)
        self._greeted = True
        return nonce + self._greeting
