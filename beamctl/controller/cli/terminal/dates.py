"""Dates and times, as people type them. They are in this machine's time zone unless they name another."""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo

import typer

from beamctl.controller.cli.terminal.spans import parse_span

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTH_NAMED = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_TIME = re.compile(
    r"(?:^|\s+|(?<=\d)t)(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]m))\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt)?(?P<offset>[+-]\d\d(?::?\d\d)?)?$"
)
_UNIX_TIME = re.compile(r"@?(\d{9,10}(\.\d*)?)")
_EITHER_ORDER = re.compile(r"\d{1,2}[/.-]\d{1,2}[/.-]\d{2,4}\b")
_YEARS = range(1970, 3000)
_EXAMPLES = 'Write one such as 2026-03-17, "2026-03-17 22:00", "tuesday 22:00" or "2h ago".'


def parse_date(text: str, now_s: float, is_end: bool = False, after_s: float | None = None) -> float:
    """A Unix time. A day with no time is its start or, for one that `is_end`, its end.

    A weekday or a time of day is the last one that has begun, or else the first that follows `after_s`.
    """
    words = " ".join(text.lower().replace(", ", " ").split())
    if words == "now":
        return now_s
    if unix := _UNIX_TIME.fullmatch(words):
        return float(unix[1])
    if _EITHER_ORDER.match(words):
        raise typer.BadParameter(f"{text!r} could have the day or the month first. {_EXAMPLES}")
    try:
        # A bare number could be a year, a day or an hour, so a span must have its unit.
        if re.search(r"[a-z]", words):
            with suppress(typer.BadParameter):
                ago_s = parse_span(text.strip().removeprefix("-").removesuffix("ago"), 0.0, now_s)
                return now_s - ago_s
        clock = _TIME.search(words)
        days = _days(words[: clock.start()] if clock else words, date.fromtimestamp(after_s or now_s), clock)
        moments = [_on(day, clock) if clock else datetime.combine(day, time()) for day in days]
        first = moments[0]
    except (ValueError, OverflowError, IndexError):
        raise typer.BadParameter(f"{text!r} is not a date. {_EXAMPLES}") from None
    if words.split()[0] in ("today", "yesterday") and after_s is not None:
        return parse_date(text, now_s, is_end)
    length = timedelta(days=is_end and not clock)
    if after_s is None:
        moment = max((each for each in moments if each.timestamp() <= now_s), default=first)
    else:
        moment = min((each for each in moments if (each + length).timestamp() > after_s), default=first)
    if clock and moment.timestamp() != moment.replace(fold=1).timestamp():
        raise typer.BadParameter(
            f"{text!r} came twice or not at all, as the clocks changed. Add its offset, such as +01:00."
        )
    return (moment + length).timestamp()


def _days(words: str, near: date, clock: re.Match[str] | None) -> list[date]:
    """Each day that the words could mean, within a week of `near`."""
    around = [near + timedelta(days) for days in range(-7, 8)]
    if words in ("today", "yesterday"):
        return [near - timedelta(words == "yesterday")]
    if not words and clock:
        return around
    if len(words) >= 3 and (days := [day for day in around if _WEEKDAYS[day.weekday()].startswith(words)]):
        return days
    # The command prints a weekday before each date, so one may be pasted with it.
    weekday, _, rest = words.partition(" ")
    if rest and len(weekday) >= 3 and any(name.startswith(weekday) for name in _WEEKDAYS):
        return [day for day in _days(rest, near, clock) if _WEEKDAYS[day.weekday()].startswith(weekday)]
    for form in ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", *_MONTH_NAMED):
        with suppress(ValueError):
            if (day := datetime.strptime(words, form).date()).year in _YEARS:
                return [day]
    raise ValueError


def _on(day: date, clock: re.Match[str]) -> datetime:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"]:
        hour = (datetime.strptime(clock["hour"], "%I").hour + 12 * (clock["half"] == "pm")) % 24
    next_day = (hour, minute, second) == (24, 0, 0)
    zone: tzinfo | None = UTC if clock[0].endswith(("z", "utc", "gmt")) else None
    if clock["offset"]:
        zone = datetime.strptime(clock["offset"].replace(":", "").ljust(5, "0"), "%z").tzinfo
    at = time(0 if next_day else hour, minute, math.floor(second), int(second % 1 * 1e6), zone)
    return datetime.combine(day + timedelta(next_day), at)
