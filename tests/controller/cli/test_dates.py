import time
from datetime import datetime

import pytest
import typer

from beamctl.controller.cli.terminal.dates import parse_date

pytestmark = pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be set here")


def at(text):
    return datetime.fromisoformat(text).timestamp()


THURSDAY_NOON = at("2026-03-19T12:00+01:00")


@pytest.fixture(autouse=True)
def in_central_europe(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-17 22:00", "2026-03-17T22:00:00", "2026/3/17 22:00", " 17 Mar 2026  22:00 "),
        *(
            "March 17, 2026 10pm",
            "2026-03-17T21:00:00.000Z",
            "2026-03-17 21:00 UTC",
            "2026-03-17T16:00-05:00",
        ),
        *(
            "Tuesday 22:00",
            "tue 10:00 PM",
            "38h ago",
            "1d14h",
            "-38h",
            "1773781200",
            "Tue 2026-03-17 22:00:00",
        ),
    ],
)
def test_tuesday_night_however_it_is_typed(text):
    assert parse_date(text, THURSDAY_NOON) == at("2026-03-17T22:00+01:00")


@pytest.mark.parametrize(
    ("start", "end", "meant"),
    [
        ("tuesday 22:00", "06:00", ("2026-03-17T22:00", "2026-03-18T06:00")),
        ("tuesday", "tuesday", ("2026-03-17T00:00", "2026-03-18T00:00")),
        ("2026-01-05", "friday 24:00", ("2026-01-05T00:00", "2026-01-10T00:00")),
        ("13:00", "now", ("2026-03-18T13:00", "2026-03-19T12:00")),
        ("thursday", "12am", ("2026-03-19T00:00", "2026-03-20T00:00")),
        ("2026-01-05", "yesterday", ("2026-01-05T00:00", "2026-03-19T00:00")),
        ("2025-10-26", "2025-10-26", ("2025-10-26T00:00", "2025-10-27T00:00")),
    ],
)
def test_an_end_follows_its_start_and_takes_in_its_whole_day(start, end, meant):
    from_s = parse_date(start, THURSDAY_NOON)
    assert (from_s, parse_date(end, THURSDAY_NOON, True, from_s)) == tuple(map(at, meant))


@pytest.mark.parametrize(
    ("text", "why"),
    [
        *((text, "not a date") for text in ("", "soon", "2026", "30", "2026-02-30", "25:00", "13pm", "t")),
        *((text, "not a date") for text in ("9999-12-31", "nan", "1e99s", "Mon 2026-03-17", "12:00+99:00")),
        ("03/04/2026", "day or the month"),
        ("2025-10-26 02:30", "clocks changed"),
    ],
)
def test_what_is_no_date_or_could_be_two_is_refused_by_name(text, why):
    with pytest.raises(typer.BadParameter, match=why) as refusal:
        parse_date(text, THURSDAY_NOON)
    assert repr(text) in refusal.value.message
