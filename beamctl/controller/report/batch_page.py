"""A batch as one page: the yield, each figure's spread against its limit, and what failed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.controller.link.verify.lines import subject_of
from beamctl.controller.report.markup import Markup, text_table
from beamctl.controller.report.pages import write_page

_BINS, _BIN_WIDTH, _HEIGHT = 30, 5, 24


def write_batch_page(path: Path, name: str, summary: Mapping[str, Any]) -> None:
    subjects: dict[str, list[Mapping[str, Any]]] = {}
    for figure in summary["figures"]:
        subjects.setdefault(subject_of(figure), []).append(figure)
    tables = [
        text_table(
            f"Figures of {subject}",
            (
                "Figure",
                "Limit",
                "Lowest",
                "Mean",
                "Highest",
                "Cpk",
                "Not passed",
                "Spread (limit in red)",
            ),
            [_figure_row(figure) for figure in figures],
            ["fail" if each["fail"] else "undecided" if each["undecided"] else "" for each in figures],
        )
        for subject, figures in subjects.items()
    ]
    if summary["ports"]:
        rows = [[str(value) for value in port.values()] for port in summary["ports"]]
        tables.append(text_table("Dead or weak ports", ("Port", "Dead on", "Weak on", "Units"), rows))
    if others := [unit for unit in summary["units"] if unit["verdict"] != "pass"]:
        rows = [
            [
                unit["unit"],
                unit["verdict"].capitalize(),
                unit["made"][:16].replace("T", " "),
                unit["not_passed"],
            ]
            for unit in others
        ]
        headings = ("Unit", "Verdict", "Measured (UTC)", "Figures")
        tables.insert(
            0, text_table("Units that did not pass", headings, rows, [u["verdict"] for u in others])
        )
    yields = {key: f"{summary[key]:.1%}" for key in ("yield", "first_pass_yield")}
    counts = {"passed": summary["pass"], "failed": summary["fail"], "undecided": summary["undecided"]}
    write_page(
        path,
        f"Batch {name}",
        yields | {"notes": summary["notes"]},
        {},
        counts,
        "",
        "Units",
        tables="".join(tables),
    )


def _figure_row(figure: Mapping[str, Any]) -> list[str]:
    limit = f"{'≥' if figure['bound'] == 'min' else '≤'} {figure['limit']:g} {figure['unit']}".replace(
        " °", "°"
    )
    numbers = (
        "" if figure[key] is None else f"{figure[key]:z.2f}" for key in ("lowest", "mean", "highest", "cpk")
    )
    return [figure["figure"], limit, *numbers, str(figure["fail"] + figure["undecided"]), _histogram(figure)]


def _histogram(figure: Mapping[str, Any]) -> Markup:
    """Drawn by hand, since a plotting library would take longer for each than the whole batch does."""
    if not (values := figure["values"]):
        return Markup("")
    low, high = min(*values, figure["limit"]), max(*values, figure["limit"])
    spare = (high - low) / 20 or 1.0
    low, high, width = low - spare, high + spare, _BINS * _BIN_WIDTH
    counts = np.histogram(values, _BINS, (low, high))[0]
    # One stray unit among a thousand must still show.
    heights = np.maximum(counts / counts.max() * (_HEIGHT - 2), 3)
    bars = "".join(
        f'<rect x="{place * _BIN_WIDTH}" y="{_HEIGHT - heights[place]:.1f}" width="{_BIN_WIDTH - 1}" '
        f'height="{heights[place]:.1f}"/>'
        for place in np.flatnonzero(counts).tolist()
    )
    at = (figure["limit"] - low) / (high - low) * width
    return Markup(
        f'<svg width="{width}" height="{_HEIGHT}" role="img" aria-label="Histogram">'
        f'<path d="M0 {_HEIGHT}H{width}" stroke="#999"/><g fill="#1f77b4">{bars}</g>'
        f'<path d="M{at:.1f} 0V{_HEIGHT}" stroke="#cf222e" stroke-width="2"/></svg>'
    )
