"""Spans of time, as people type them and as commands print them."""

import math
import re

import typer

from beamctl.core.numerals import parse_number

_SECONDS = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86_400.0),
    **dict.fromkeys(("w", "week", "weeks"), 604_800.0),
}
# A run of letters, unless it is the e of an exponent.
_UNIT = re.compile(r"((?!e[+-]?\d)[a-z]+)")


def _seconds(text: str) -> float:
    """Raises ValueError or KeyError. Only a span of one part may have a sign, since -1h30m is unclear."""
    *parts, rest = _UNIT.split(text.strip().lower().replace("_", ""))
    if not parts:
        return parse_number(rest)
    numbers, sizes_s = [parse_number(part) for part in parts[::2]], [_SECONDS[unit] for unit in parts[1::2]]
    signed = len(numbers) > 1 and any(math.copysign(1, number) < 0 for number in numbers)
    could_be_months = len(numbers) == 1 and text.strip().endswith("M")
    if rest or signed or could_be_months or sizes_s != sorted(set(sizes_s), reverse=True):
        raise ValueError
    if math.isinf(span_s := sum(number * size_s for number, size_s in zip(numbers, sizes_s, strict=True))):
        raise ValueError
    return span_s


def parse_span(text: object, lowest: float | None = None, highest: float | None = None) -> float:
    """The seconds in such as "30", "5min", "2 hours" or "1h30m"."""
    try:
        span_s = _seconds(str(text))
    except (ValueError, KeyError):
        raise typer.BadParameter(
            f"{text!r} is not a span of time. Write one such as 30s, 5min, 1h30min or 7d."
        ) from None
    if lowest is not None and span_s < lowest:
        raise typer.BadParameter(f"{text} is too short. Give {span_text(lowest)} or more.")
    if highest is not None and span_s > highest:
        raise typer.BadParameter(f"{text} is too long. Give {span_text(highest)} or less.")
    return span_s


def span_text(span_s: float) -> str:
    """In the largest unit that it is a whole number of, so that nothing is rounded away."""
    for unit in ("d", "h", "min"):
        if span_s and span_s % _SECONDS[unit] == 0:
            return f"{span_s / _SECONDS[unit]:.0f} {unit}"
    return f"{span_s:.10g} s"
