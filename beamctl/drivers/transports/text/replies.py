"""Patterns for a device's lines: literal text, `*` for anything, and `{level}` for the number.

`{level:x}` is a hexadecimal number, and `{level:,}` one with a decimal comma.
"""

import functools
import re

_LEVEL = re.compile(r"\{level(?::[0-9]*([xX,]))?\}")
_DECIMAL = r"([+-]?[0-9]+(?:{}[0-9]+)?(?:[eE][+-]?[0-9]+)?)"
# A wildcard beside the number must not take its sign, its digits, or its other side of a decimal comma.
_BEFORE = r".*?(?<![0-9+\-.\ufffd])(?<![0-9],)(?<![0-9][eExX])(?<!- )"
_AFTER = r"(?![.,\ufffd]?[0-9]|[eE][+-]?[0-9]|(?<=0)[xX]).*?"
# For each form: the number, and a wildcard before it and after it.
_FORMS = {
    "": (_DECIMAL.format(r"\."), _BEFORE, _AFTER),
    ",": (_DECIMAL.format(","), _BEFORE, _AFTER),
    "x": (r"([+-]?(?:0[xX])?[0-9a-fA-F]{1,16})", r".*?(?<![\w+\-.\ufffd])", r"(?![\w\ufffd]|\.[0-9]).*?"),
}
_MOST_WILDCARDS = 3


def _form(pattern: str) -> str:
    level = _LEVEL.search(pattern)
    return (level[1] or "").lower() if level else ""


@functools.cache
def _compiled(pattern: str) -> re.Pattern[str]:
    def literal(text: str) -> str:
        return ".*?".join(r"\s*".join(map(re.escape, re.split(r"\s+", piece))) for piece in text.split("*"))

    before, *rest = _LEVEL.split(pattern.strip(), maxsplit=1)
    if not rest:
        return re.compile(literal(before))
    after, (number, wild_before, wild_after) = rest[-1], _FORMS[_form(pattern)]
    start = literal(before.rstrip()[:-1]) + wild_before if before.rstrip().endswith("*") else literal(before)
    end = wild_after + literal(after.lstrip()[1:]) if after.lstrip().startswith("*") else literal(after)
    return re.compile(start + number + end)


def check_pattern(pattern: str) -> str:
    """The pattern, or a ValueError if matching it could take very long."""
    if pattern.count("*") > _MOST_WILDCARDS:
        raise ValueError(f"use * at most {_MOST_WILDCARDS} times")
    return pattern


def check_level_pattern(pattern: str) -> str:
    if len(_LEVEL.findall(pattern)) != 1:
        raise ValueError(
            'put {level} once where the number stands, as in "RSSI {level} dBm"; or {level:x} if it is '
            "hexadecimal, or {level:,} if it has a decimal comma"
        )
    return check_pattern(pattern)


def matches(pattern: str | None, line: str) -> bool:
    """Whether the whole line fits."""
    return pattern is not None and _compiled(pattern).fullmatch(line) is not None


def is_looser(pattern: str, other: str) -> bool:
    """Whether `pattern` may begin anywhere in a line, and spells out less of it than `other` does."""

    def spelled(text: str) -> int:
        return len(re.sub(r"[\s*]", "", _LEVEL.sub("", text)))

    return pattern.lstrip().startswith("*") and spelled(pattern) < spelled(other)


def number_in(pattern: str, line: str) -> float | None:
    """What stands at `{level}`, or None if the line does not fit."""
    if not (match := _compiled(pattern).fullmatch(line)):
        return None
    return float(int(match[1], 16)) if _form(pattern) == "x" else float(match[1].replace(",", "."))
