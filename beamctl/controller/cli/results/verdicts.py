"""The JSON objects of `verify` and `batch`, for people."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

from beamctl.controller.cli.terminal.output import console, note, print_fields, print_table
from beamctl.controller.link.verify.lines import cells_of, subject_of
from beamctl.controller.report.verdict_page import HEADLINES
from beamctl.core.tables import listed

_MOST_ROWS = 10


def print_verdict(result: Mapping[str, Any]) -> None:
    rows = []
    for subject, lines in groupby(result["lines"], subject_of):
        rows.append([subject, *[""] * 5])
        rows += [[f"  {line['figure']}", *cells_of(line), _marked(line["verdict"])] for line in lines]
    print_table(["", "Measured", "Limit", "Margin", "Uncertainty", "Verdict"], rows)
    console().print()
    print_fields([("Unit", result["unit"] or "not named"), ("Verdict", HEADLINES[result["verdict"]])])
    undecided: dict[str, dict[str, None]] = {}
    for line in result["lines"]:
        if line["reason"]:
            undecided.setdefault(line["reason"], {})[line["figure"]] = None
    for reason, figures in undecided.items():
        note(f"Undecided: {'; '.join(figures)}. {reason}")
    for sentence in result["notes"]:
        note(sentence)


def _marked(verdict: str) -> str:
    return verdict if verdict == "pass" else verdict.upper()


def print_batch(summary: Mapping[str, Any]) -> None:
    count = len(summary["units"])
    text = f"{summary['yield']:.1%}, {summary['pass']} of {count} units"
    fields = [("Yield", f"{text}; {summary['first_pass_yield']:.1%} at the first attempt")]
    for label, verdict in (("Failed", "fail"), ("Undecided", "undecided")):
        if units := [unit["unit"] for unit in summary["units"] if unit["verdict"] == verdict]:
            fields.append((label, listed(units)))
    if ports := [f"{port['port']} (on {port['dead'] + port['weak']})" for port in summary["ports"]]:
        fields.append(("Dead or weak ports", listed(ports)))
    print_fields(fields)
    missed = sorted(summary["figures"], key=lambda figure: -figure["fail"] - figure["undecided"])
    if rows := [
        [f"{figure['figure']} of {subject_of(figure)}", str(figure["fail"]), str(figure["undecided"])]
        for figure in missed[:_MOST_ROWS]
        if figure["fail"] or figure["undecided"]
    ]:
        console().print()
        print_table(["", "Failed", "Undecided"], rows)
    for sentence in summary["notes"]:
        note(sentence)
