"""Numbers and frequencies as people and spreadsheets write them. Parsers raise ValueError with a remedy."""

import math
import re
from decimal import Decimal

HERTZ_EXPONENTS = {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9}

_TYPOGRAPHY = str.maketrans("−–－＋．，\xa0\u202f\u2009’", "---+.,   '")
_NUMBER = re.compile(
    r"([+-]?)(\d*|[1-9]\d{0,2}([ '.,])\d{3}(?:\3\d{3})*)(?:(?!\3)([.,])(\d*))?([eE][+-]?\d+)?"
)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def _split(text: str) -> re.Match[str] | None:
    match = _NUMBER.fullmatch(text)
    return match if match and (match[2] or match[5]) else None


def decimal_mark(text: str) -> str | None:
    """The decimal mark that a number shows beyond doubt: "," for 12,5 but none for 12 or 1,234."""
    text = text.translate(_TYPOGRAPHY).strip()
    match = _split(text)
    return match[4] if match and not _EITHER_WAY.fullmatch(text) else None


def parse_number(text: str, decimal: str = ".", thousands: str = "", exponent: int = 0) -> float:
    """A finite number, times 10**exponent. `decimal` and `thousands` settle only the likes of 1,234."""
    plain = text.translate(_TYPOGRAPHY).strip()
    if (doubt := _EITHER_WAY.fullmatch(plain)) and doubt[1] != decimal:
        whole = plain.replace(doubt[1], "")
        if doubt[1] != thousands:
            fraction = plain.replace(doubt[1], decimal or ".") + "0"
            raise ValueError(f"{plain} could be a fraction or thousands. Write {fraction} or {whole}")
        plain = whole
    if match := _split(plain):
        sign, digits, group, _, fraction, power = match.groups("")
        value = float(f"{sign}{digits.replace(group, '')}.{fraction}{power}")
        # Scaled in decimal, so that "28.1 GHz" is exactly 28.1e9.
        value = float(Decimal(repr(value)).scaleb(exponent)) if exponent else value
        if math.isfinite(value):
            return value
    raise ValueError(f"{text.strip()[:40]!r} is not a finite number. Write one such as -12.5")


def split_hertz(text: str) -> tuple[str, int | None]:
    """The number in "28 GHz" and its unit's power of ten, which is None without a unit."""
    text = text.strip()
    for unit in sorted(HERTZ_EXPONENTS, key=len, reverse=True):
        if text.lower().endswith(unit):
            return text[: -len(unit)], HERTZ_EXPONENTS[unit]
    return text, None
