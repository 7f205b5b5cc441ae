import pytest
import typer
from typer.testing import CliRunner

from beamctl.controller.cli.app import app
from beamctl.controller.cli.terminal.spans import parse_span, span_text


@pytest.mark.parametrize(
    ("span_s", "texts"),
    [
        (5400, ["5400", "5_400s", "5 400 sec", "5.4e3", "5.4E+3 s", "90min", "90m", "90 Minutes", " 1,5h "]),
        (5400, ["1.5 hours", "1h30m", "1H30M", "1 h 30 min", "1hr 29min 60s"]),
        (604_800, ["7d", "7 days", "1w", "168h"]),
        (0.25, ["250ms", ".25", "0.25s"]),
    ],
)
def test_a_span_is_read_as_people_type_it(span_s, texts):
    assert [parse_span(text) for text in texts] == [span_s] * len(texts)
    assert parse_span(span_text(span_s)) == span_s


@pytest.mark.parametrize(
    "text",
    [
        "",
        "h",
        "soon",
        "nan",
        "inf",
        "1e308w",
        "1:30",
        "1h30",
        "1h1h",
        "30m1h",
        "-0h30m",
        "1M",
        "2y",
        "1,500s",
    ],
)
def test_anything_unclear_is_refused_by_name(text):
    with pytest.raises(typer.BadParameter) as refusal:
        parse_span(text)
    assert refusal.value.message.startswith(f"{text!r} is not a span of time")


def test_a_span_out_of_range_is_told_its_limit():
    with pytest.raises(typer.BadParameter, match=r"2w is too long\. Give 7 d or less"):
        parse_span("2w", highest=604_800)
    done = CliRunner().invoke(app, ["hold", "--for", "-5min"], env={"COLUMNS": "200"})
    assert done.exit_code == 2 and "'--for': -5min is too short. Give 0.1 s or more" in done.stderr
