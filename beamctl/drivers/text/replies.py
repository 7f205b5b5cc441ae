"""Patterns for a device's lines: literal text, `*` for anything, and `{level}` for the number."""

import functools
import re

_LEVEL = "{level}"
# The look-arounds keep a wildcard from taking a sign or a digit that belongs to the number.
_NUMBER = (
    r"(?<![0-9+\-])(?<![0-9+\-]\.)([+-]?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?)(?![.,]?[0-9]|[eE][+-]?[0-9])"
)
_MOST_WILDCARDS = 3


@functools.cache
def _compiled(pattern: str) -> re.Pattern[str]:
    special = {_LEVEL: _NUMBER, "*": ".*?"}
    pieces = re.split(r"(\{level\}|\*|\s+)", pattern.strip())
    return re.compile(
        "".join(r"\s*" if piece.isspace() else special.get(piece, re.escape(piece)) for piece in pieces)
    )


def check_pattern(pattern: str) -> str:
    """The pattern, or a ValueError if matching it could take very long."""
    if pattern.count("*") > _MOST_WILDCARDS:
        raise ValueError(f"use * at most {_MOST_WILDCARDS} times")
    return pattern


def check_level_pattern(pattern: str) -> str:
    if pattern.count(_LEVEL) != 1:
        raise ValueError('put {level} once where the number stands, as in "RSSI {level} dBm"')
    return check_pattern(pattern)


def matches(pattern: str | None, line: str) -> bool:
    """Whether the whole line fits."""
    return pattern is not None and _compiled(pattern).fullmatch(line) is not None


def number_in(pattern: str, line: str) -> float | None:
    """What stands at `{level}`, or None if the line does not fit."""
    match = _compiled(pattern).fullmatch(line)
    return float(match[1]) if match else None
