"""SCPI replies as numbers (IEEE 488.2 section 8.7). Anything malformed raises ValueError."""

import re
from collections.abc import Callable

import numpy as np

_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MOST_BLOCK_BYTES = 2**16

NOT_A_READING = 9e37
"""SCPI-99 section 7.2.1 writes infinity as ±9.9e37 and not-a-number as 9.91e37."""


def parse_numbers(reply: str) -> np.ndarray:
    """One or more decimal numbers between commas."""
    fields = [field.strip() for field in reply.split(",")]
    if not all(map(_NUMBER.fullmatch, fields)):
        raise ValueError(f"{reply[:40]!r}, which is not a number")
    return np.array([float(field) for field in fields])


def parse_integer(reply: str) -> int:
    """A whole number, which may be written as 4.0000E+03."""
    numbers = parse_numbers(reply)
    if numbers.size != 1 or not abs(numbers[0]) < 2**31 or numbers[0] % 1:
        raise ValueError(f"{reply[:40]!r}, which is not a whole number")
    return int(numbers[0])


def parse_error(reply: str) -> str | None:
    """An entry of the error queue, `code,"text"`, or None for the code 0 of an empty queue."""
    code = parse_integer(reply.partition(",")[0])
    return "".join(filter(str.isprintable, reply[:200])) if code else None


def read_block(read: Callable[[int], bytes], number_type: str) -> np.ndarray:
    """The numbers in a block: `#`, a digit d, d digits of byte count, the data. `read(n)` gives n bytes."""
    header = read(2)
    if not re.fullmatch(rb"#[1-9]", header):
        raise ValueError(f"{header!r}, which does not begin a binary block")
    length = read(int(header[1:]))
    if not length.isdigit() or not 0 < int(length) <= _MOST_BLOCK_BYTES:
        raise ValueError(f"a binary block with the length {length!r}")
    if int(length) % np.dtype(number_type).itemsize:
        raise ValueError(f"a block of {int(length)} bytes, which is not a whole count of numbers")
    with np.errstate(invalid="ignore"):
        return np.frombuffer(read(int(length)), number_type).astype(float)
