"""Patterns for a device's lines: literal text, `*` for anything, and `{level}` for the number."""

import functools
import re

_LEVEL = "{level}"
_NUMBER = r"([+-]?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?)"
# A wildcard beside the number must not take its sign, its digits, or its other side of a decimal comma.
_WILDCARD_BEFORE = r".*?(?<![0-9+\-.])(?<![0-9],)"
_WILDCARD_AFTER = r"(?![.,]?[0-9]|[eE][+-]?[0-9]).*?"
_MOST_WILDCARDS = 3


@functools.cache
def _compiled(pattern: str) -> re.Pattern[str]:
    def literal(text: str) -> str:
        return ".*?".join(r"\s*".join(map(re.escape, re.split(r"\s+", piece))) for piece in text.split("*"))

    before, has_level, after = pattern.strip().partition(_LEVEL)
    if not has_level:
        return re.compile(literal(before))
    if before.rstrip().endswith("*"):
        start = literal(before.rstrip()[:-1]) + _WILDCARD_BEFORE
    else:
        start = literal(before)
    end = _WILDCARD_AFTER + literal(after.lstrip()[1:]) if after.lstrip().startswith("*") else literal(after)
    return re.compile(start + _NUMBER + end)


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
