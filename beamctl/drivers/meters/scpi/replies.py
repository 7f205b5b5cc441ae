"""SCPI replies as numbers (IEEE 488.2 section 8.7). Anything malformed raises ValueError."""

import re
from collections.abc import Callable

import numpy as np

from beamctl.drivers.transports.decoration import is_complaint

_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_OTHER_BASE = re.compile(r"#([HQB])([0-9A-F]{1,8})", re.IGNORECASE)
_BASES = {"H": 16, "Q": 8, "B": 2}
_HEADER = re.compile(r"([:*]?[A-Za-z][A-Za-z0-9_:]*)\??(?:\s*[=:]\s*|\s+|$)(.*)", re.DOTALL)
_NO_ERROR = re.compile(
    r"\W*(err(or)?\W*0*\W*)?(no\s*errors?|none|(error\s*)?queue\s*(is\s*)?empty)\W*", re.IGNORECASE
)
_MOST_BLOCK_BYTES = 2**16

NOT_A_READING = 9e37
"""SCPI-99 section 7.2.1 writes infinity as ±9.9e37 and not-a-number as 9.91e37."""


def without_header(reply: str, query: str) -> str:
    """The reply without the query's header, which some instruments repeat in its short or long form."""

    def stems(header: str) -> list[str]:
        return [node[:3] for node in re.findall("[A-Z]+", header.upper())]

    asked = [unit.partition("?")[0] for unit in query.split(";") if "?" in unit]
    if asked and (match := _HEADER.fullmatch(reply)):
        ours, theirs = stems(asked[-1]), stems(match[1])
        # A title such as "Measurement 1" is no header, and its number no reply.
        is_header = match[1].isupper() or ":" in match[1] or match[1] == asked[-1].strip()
        if is_header and ours and (set(ours) <= set(theirs) or theirs == ours[-len(theirs) :]):
            return match[2]
    return reply


def parse_number(text: str) -> float:
    if not _NUMBER.fullmatch(text := text.strip()):
        raise ValueError(f"{text[:60]!r}, which is not a number")
    return float(text)


def parse_integer(reply: str) -> int:
    """A whole number, which may be written as 4.0000E+03, with a decimal comma, or as #H10."""
    if match := _OTHER_BASE.fullmatch(reply):
        return int(match[2], _BASES[match[1].upper()])
    number = parse_number(re.sub(r"(?<=[0-9]),(?=0+$|[0-9]+[eE])", ".", reply, count=1).removesuffix(";"))
    if not abs(number) < 2**31 or number % 1:
        raise ValueError(f"{reply[:60]!r}, which is not a whole number")
    return int(number)


def parse_register(reply: str) -> int:
    if not 0 <= (bits := parse_integer(reply)) < 2**16:
        raise ValueError(f"{reply[:60]!r}, which is not a status register")
    return bits


def parse_error(reply: str) -> str | None:
    """An entry of the error queue, or None if it is empty. `code,"text"` may lack its quotes or a part."""
    if _NO_ERROR.fullmatch(reply):
        return None
    code = _NUMBER.match(reply.lstrip("\"' "))
    if code and parse_integer(code[0]) == 0:
        return None
    if not (code or is_complaint(reply, anywhere=True)):
        raise ValueError(f"{reply[:60]!r}, which is not an entry of the error queue")
    return "".join(filter(str.isprintable, reply[:200]))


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
