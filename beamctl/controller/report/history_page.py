"""One self-contained page on a node's history."""

from pathlib import Path

from beamctl.controller.report.history_figure import history_figure
from beamctl.controller.report.history_words import (
    History,
    chief_spells,
    date_text,
    depth_text,
    length_text,
    summary,
)
from beamctl.controller.report.markup import listings
from beamctl.controller.report.pages import write_page

_MOST_ROWS = 200


def write_history_report(path: Path, history: History) -> None:
    spells, left_out = chief_spells(history, _MOST_ROWS)
    rows = [
        {
            "start": date_text(spell["start_s"]),
            "length": length_text(spell["duration_s"]),
            "what": spell["kind"],
            "depth": depth_text(spell),
            "cause_and_end": f"{spell['cause_text']} {spell['ended_text']}",
        }
        for spell in spells
    ]
    result = {label: text for label, text in summary(history) if label != "Time"}
    write_page(
        path,
        "Link history",
        result | {"notes": [*history["notes"], *filter(None, [left_out])]},
        {"The level and the condition over time": history_figure(history)},
        {
            name: length_text(time_s) if time_s else "none"
            for name, time_s in reversed(history["seconds"].items())
        },
        listings({"what_happened": rows}),
        aside_title="Time in each condition",
    )
