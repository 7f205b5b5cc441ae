"""`beamctl compare`'s object as tables for people."""

from collections.abc import Mapping
from typing import Any

from beamctl.controller.cli.terminal import output
from beamctl.controller.compare.methods import OURS
from beamctl.controller.compare.summary import FAILED_DB


def _number(value: float | None, style: str, scale: float = 1.0) -> str:
    return "*" if value is None else format(scale * value, style)


def _interval(row: Mapping[str, Any], name: str, unit: str, style: str, scale: float = 1.0) -> str:
    value, low, high = (_number(row[f"{name}{end}{unit}"], style, scale) for end in ("", "_low", "_high"))
    return f"{value} ({low}, {high})"


def print_comparison(summary: Mapping[str, Any]) -> None:
    rows = [
        [
            row["method"],
            str(row["readings"]),
            f"{row['mean_readings_used']:.0f}",
            _interval(row, "median_loss", "_db", ".2f"),
            _number(row["p90_loss_db"], ".2f"),
            _interval(row, "failed_share", "", ".1f", 100),
        ]
        for row in summary["results"]
    ]
    output.print_table(["", "Readings", "Used", "Median loss", "90th pct", "Failed, %"], rows)
    differences = [
        [row["method"], str(row["readings"]), _interval(row, "extra_loss", "_db", "+.2f")]
        for row in summary["results"]
        if row["method"] != OURS
    ]
    if differences:
        output.console().print()
        output.print_table(["", "Readings", f"Median of its loss less {OURS}'s"], differences)
    legend = [
        f"Losses are in dB below the best possible beam, over {summary['trials']} trials.",
        "Brackets hold 95% confidence intervals.",
        f"A trial has failed if it finds no link, or ends over {FAILED_DB:g} dB down.",
    ]
    if summary["codebook"]:
        legend.append(f'The sweep plays the codebook of method "{summary["codebook"]}".')
    if any(None in row.values() for row in summary["results"]):
        legend.append("* has no value, because too many trials found no link.")
    output.console().print("\n" + "\n".join(legend), style="dim", soft_wrap=True)
