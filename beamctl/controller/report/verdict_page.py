"""One unit's verdict as a page to print: each line, and each pattern against its mask."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from beamctl.controller.config.file import Config
from beamctl.controller.link.verify.lines import cells_of, subject_of
from beamctl.controller.report.markup import banner, text_table
from beamctl.controller.report.pages import write_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HEADLINES = {"pass": "Passed", "fail": "Failed", "undecided": "Not passed: the bench could not tell"}

_HEADINGS = ("Figure", "Measured", "Limit", "Margin", "Uncertainty", "Verdict")
_LEAST_RANGE_DB, _MOST_RANGE_DB = 40, 90


def write_verdict_page(path: Path, config: Config, result: Mapping[str, Any]) -> None:
    subjects: dict[str, list[Mapping[str, Any]]] = {}
    for line in result["lines"]:
        subjects.setdefault(subject_of(line), []).append(line)
    tables = [
        text_table(
            subject[0].upper() + subject[1:] if subject == "the unit" else subject,
            _HEADINGS,
            [[line["figure"], *cells_of(line), _verdict(line)] for line in lines],
            [line["verdict"] for line in lines],
        )
        for subject, lines in subjects.items()
    ]
    summary = {key: result[key] for key in ("unit", "specification", "calibration", "dead_ports", "notes")}
    bench = {
        "board": config.board.driver,
        "meter": config.meter.driver if config.meter else "the board",
        "probe_distance": f"{distance_m:g} m"
        if (distance_m := config.calibration.distance_m)
        else "not given",
        **{key: result[key] for key in ("moves", "readings")},
        "readings_for_each_level": result["average"],
    }
    write_page(
        path,
        f"Verification of {result['unit'] or 'an unnamed unit'}",
        summary,
        {_title(pattern): pattern_figure(pattern) for pattern in result["patterns"]},
        bench,
        lead=banner(HEADLINES[result["verdict"]], result["verdict"]),
        tables="".join(tables),
    )


def _verdict(line: Mapping[str, Any]) -> str:
    return ". ".join(filter(None, (line["verdict"].capitalize(), line["reason"])))


def _title(pattern: Mapping[str, Any]) -> str:
    return f"{subject_of(pattern)}, in {pattern['cut']}"


def pattern_figure(pattern: Mapping[str, Any]) -> "Figure":
    from beamctl.controller.report.canvas import new_figure
    from beamctl.controller.report.sky import AZIMUTH_LABEL, ELEVATION_LABEL

    figure = new_figure(8, 3.2)
    axes, angles_deg, lowest_db = figure.subplots(), pattern["angles_deg"], -_LEAST_RANGE_DB
    axes.plot(angles_deg, np.array(pattern["levels_db"], float), color="C0", label="Measured")
    if pattern["cross_polar_db"]:
        axes.plot(
            angles_deg, np.array(pattern["cross_polar_db"], float), ".", color="C2", label="Cross-polar"
        )
    for mask, style in zip(pattern["masks"], ("-", "--", ":", "-.", "-"), strict=False):
        levels_db = np.array(mask["levels_db"], float)
        marker = "v" if mask["name"] == "Null limit" else ""
        line = "" if marker else style
        axes.plot(
            mask["angles_deg"], levels_db, linestyle=line, marker=marker, color="C3", label=mask["name"]
        )
        lowest_db = min(lowest_db, np.fmin.reduce(levels_db, initial=0) - 10)
    crossed_db = np.array(pattern["cross_polar_db"] or [], float)
    lowest_db = (
        min(lowest_db, np.fmax.reduce(crossed_db, initial=-np.inf) - 10) if len(crossed_db) else lowest_db
    )
    lowest_db = max(lowest_db, -_MOST_RANGE_DB)
    if pattern["noise_db"] > lowest_db:
        axes.axhspan(lowest_db, pattern["noise_db"], color="0.88", label="Noise floor")
    axes.axvline(pattern["aim_deg"], color="0.4", linewidth=0.8, label="Aim")
    across = pattern["cut"] == "azimuth"
    axes.set(xlim=(angles_deg[0], angles_deg[-1])[:: -1 if across else 1], ylim=(lowest_db, 3))
    axes.set(xlabel=AZIMUTH_LABEL if across else ELEVATION_LABEL, ylabel="Level below the peak (dB)")
    axes.set_title(_title(pattern), parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
