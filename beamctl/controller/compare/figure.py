"""A comparison's loss, and its share of failures, against readings."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from beamctl.controller.compare.summary import FAILED_DB
from beamctl.controller.rehearsal.site import Site
from beamctl.controller.report.canvas import new_figure

_LEAST_DRAWN_DB = 0.01  # A logarithmic axis has no zero.
_MARKERS = "osD^vP"
# Each method is drawn this factor to the right of the last, so that their bars do not hide each other.
_SIDESTEP = 1.015


def comparison_figure(summary: Mapping[str, Any], site: Site) -> Figure:
    """A figure that is infinite, because so many runs found no link, leaves a gap in its line."""
    figure = new_figure(11, 4.4)
    median, tail, failed = panels = figure.subplots(1, 3)
    tail.sharey(median)
    by_method = groupby(summary["results"], lambda row: row["method"])
    for number, (name, group) in enumerate(by_method):
        rows, marker = list(group), _MARKERS[number % len(_MARKERS)]
        values = {key: np.array([row[key] for row in rows], float) for key in rows[0] if key != "method"}
        readings, style = (
            values["readings"] * _SIDESTEP**number,
            {"marker": marker, "markersize": 5, "capsize": 3},
        )
        middle, low, high, p90 = (
            np.maximum(values[f"{key}_db"], _LEAST_DRAWN_DB)
            for key in ("median_loss", "median_loss_low", "median_loss_high", "p90_loss")
        )
        label = f"sweep ({summary['codebook']} codebook)" if name == "sweep" else name
        median.errorbar(readings, middle, [middle - low, high - middle], label=label, **style)
        tail.errorbar(readings, p90, **style)
        share, least, most = (100 * values[f"failed_share{end}"] for end in ("", "_low", "_high"))
        failed.errorbar(readings, share, [share - least, most - share], clip_on=False, **style)
    median.set(title="Median loss", ylabel="dB below the best possible beam", yscale="log")
    median.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    median.yaxis.set_minor_locator(NullLocator())
    median.yaxis.set_major_formatter("{x:g}")
    tail.set(title="90th percentile of the loss", ylabel="dB")
    failed.set_yscale("symlog", linthresh=1, linscale=0.4)
    failed.set(title=f"No link, or over {FAILED_DB:g} dB down", ylabel="% of trials", ylim=(0, 100))
    failed.set_yticks([0, 1, 2, 5, 10, 20, 50, 100])
    failed.yaxis.set_major_formatter("{x:g}")
    budgets = sorted({row["readings"] for row in summary["results"]})
    for axes in panels:
        axes.set(xscale="log", xlabel="Power readings allowed")
        axes.set_xticks(budgets, list(map(str, budgets)))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    level = f" at P/σ² = {site.options.snr_db:g} dB" if site.options.drive_dbm is None else ""
    figure.suptitle(
        f"{site.config.array.ports} ports{level}, on the same {summary['trials']} simulated channels. "
        "Bars are 95% confidence intervals."
    )
    return figure
