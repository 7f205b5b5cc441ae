"""Frames: a sequence number, a code, a payload and a CRC-32, in COBS and ended by a zero."""

import zlib
from typing import NamedTuple

from cobs import cobs

END = b"\0"
LONGEST_PAYLOAD = 4096
LONGEST_FRAME = cobs.max_encoded_length(LONGEST_PAYLOAD + 6)


class Frame(NamedTuple):
    sequence: int
    code: int
    payload: bytes


def checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


def encode(frame: Frame) -> bytes:
    body = bytes([frame.sequence, frame.code]) + frame.payload
    return cobs.encode(body + checksum(body)) + END


def decode(stuffed: bytes) -> Frame | None:
    """The frame in the bytes before an END, or None if they are damaged."""
    try:
        data = cobs.decode(stuffed)
    except cobs.DecodeError:
        return None
    if len(data) < 6 or checksum(data[:-4]) != data[-4:]:
        return None
    return Frame(data[0], data[1], data[2:-4])
