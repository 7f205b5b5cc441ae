"""A rehearsal as a picture: one typical seed over time, and then every seed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from beamctl.controller.daemon.node.conditions import Condition
from beamctl.controller.rehearsal.trial import Trial
from beamctl.controller.report.canvas import new_figure

# The bolted beam is drawn first, so that it does not hide tracking.
_BEAMS = {"fixed": ("Bolted beam", "tab:orange"), "tracking": ("Tracking", "tab:blue")}
# The worst is drawn last, so that a brief outage shows.
_CONDITIONS = {
    "available": ((Condition.UP, Condition.HELD), "#bfe0bf"),
    "degraded, but available": ((Condition.DEGRADED,), "#f0d060"),
    "unknown": ((Condition.UNKNOWN,), "#999999"),
    "measuring": ((Condition.MEASURING,), "tab:purple"),
    "down": ((Condition.DOWN,), "tab:red"),
}
_STEPS = 300
_LEVEL_RANGE_DB = 50.0
_DEEPEST_LOSS_DB = 40.0
_MOST_LABELLED = 8
_NO_TIME_S = 1e-6


def _unit(span_s: float) -> tuple[str, float]:
    return ("h", 3600.0) if span_s > 4 * 3600 else ("min", 60.0) if span_s > 300 else ("s", 1.0)


def _losses_db(trial: Trial, beam: str) -> np.ndarray:
    return getattr(trial.samples, f"{beam}_loss_db")


def _draw_levels(axes: Axes, trial: Trial, unit_s: float) -> None:
    """The median of each step's samples is a line, and their range is a band."""
    samples = trial.samples
    steps = np.array_split(np.arange(len(samples.times_s)), _STEPS)
    times = [samples.times_s[step].mean() / unit_s for step in steps]

    def quantiles(levels_dbm: np.ndarray) -> np.ndarray:
        known = (levels_dbm[step][~np.isnan(levels_dbm[step])] for step in steps)
        return np.array([np.quantile(each, (0, 0.5, 1)) if each.size else [np.nan] * 3 for each in known]).T

    for beam, (label, colour) in _BEAMS.items():
        lowest, median, highest = quantiles(samples.best_dbm - _losses_db(trial, beam))
        axes.fill_between(times, lowest, highest, color=colour, alpha=0.25, linewidth=0)
        axes.plot(times, median, color=colour, linewidth=1.2, label=label)
    axes.plot(times, quantiles(samples.best_dbm)[1], ":", color="black", linewidth=1, label="Best possible")
    top_dbm = np.nanmax(samples.best_dbm)
    axes.set_ylim(max(axes.get_ylim()[0], top_dbm - _LEVEL_RANGE_DB), top_dbm + 1)
    axes.set_ylabel("True level (dBm)")
    axes.set_title(
        f"Seed {trial.seed}, the middle one by gain: median and range", fontsize="medium", loc="left"
    )
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
    axes.tick_params(labelbottom=False)


def _draw_timelines(axes: Axes, trial: Trial, unit_s: float) -> None:
    shown = []
    for label, (conditions, colour) in _CONDITIONS.items():
        for row, beam in enumerate(_BEAMS):
            stretches = [each for each in getattr(trial, beam) if each.condition in conditions]
            bars = [(each.start_s / unit_s, (each.end_s - each.start_s) / unit_s) for each in stretches]
            axes.broken_barh(bars, (row - 0.4, 0.8), facecolor=colour, edgecolor=colour, linewidth=0.5)
        if any(each.condition in conditions for each in (*trial.tracking, *trial.fixed)):
            shown.append(Patch(color=colour, label=label))
    axes.set_yticks(range(len(_BEAMS)), [label for label, _ in _BEAMS.values()])
    axes.legend(handles=shown, ncols=5, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)


def _draw_exceedance(axes: Axes, trials: Sequence[Trial]) -> None:
    for beam, (_, colour) in _BEAMS.items():
        for trial in trials:
            losses_db = np.sort(_losses_db(trial, beam)[~np.isnan(_losses_db(trial, beam))])
            axes.plot(losses_db, np.linspace(100, 100 / len(losses_db), len(losses_db)), color=colour, lw=1)
    axes.set(yscale="log", ylim=(0.1, 110), xlim=(0, min(axes.get_xlim()[1], _DEEPEST_LOSS_DB)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{share:g}%"))
    axes.set(xlabel="Loss against the best beam (dB)", ylabel="Time with more loss")
    axes.set_title("Each seed's loss", fontsize="medium", loc="left")
    axes.grid(alpha=0.3)


def _draw_unavailability(axes: Axes, summary: dict[str, Any]) -> None:
    runs = summary["runs"]
    lost_s = summary["span_s"] * np.array(
        [[1 - run[beam]["availability"] for run in runs] for beam in _BEAMS]
    )
    if lost_s.max() < _NO_TIME_S:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "Both beams were available throughout.", ha="center")
        return
    unit, unit_s = _unit(lost_s.max())
    for side, times, (_, colour) in zip((0.2, -0.2), lost_s / unit_s, _BEAMS.values(), strict=True):
        bars = axes.bar(np.arange(len(runs)) + side, times, 0.4, color=colour)
        if len(runs) <= _MOST_LABELLED:
            axes.bar_label(bars, [f"{round(time, 3):.3g}" for time in times], fontsize="x-small")
    every = math.ceil(len(runs) / _MOST_LABELLED)
    axes.set_xticks(range(0, len(runs), every), [run["seed"] for run in runs[::every]])
    axes.set(xlabel="Seed", ylabel=f"Time unavailable ({unit})", ylim=(0, 1.05 * axes.get_ylim()[1]))
    axes.set_title("Each seed's outages", fontsize="medium", loc="left")


def rehearsal_figure(summary: dict[str, Any], trials: Sequence[Trial]) -> Figure:
    span_s = summary["span_s"]
    unit, unit_s = _unit(span_s)
    figure = new_figure(10, 7.5)
    panels = figure.subplot_mosaic("LL;TT;EU", height_ratios=(4, 0.8, 3.2))
    by_gain = sorted(
        trials, key=lambda each: np.nanmean(_losses_db(each, "fixed") - _losses_db(each, "tracking"))
    )
    typical = by_gain[(len(by_gain) - 1) // 2]
    panels["T"].sharex(panels["L"])
    _draw_levels(panels["L"], typical, unit_s)
    _draw_timelines(panels["T"], typical, unit_s)
    panels["T"].set(xlabel=f"Time ({unit})", xlim=(0, span_s / unit_s))
    _draw_exceedance(panels["E"], trials)
    _draw_unavailability(panels["U"], summary)
    losses = (
        f"{summary['tracking_loss_db']:.2f} dB with tracking, and {summary['fixed_loss_db']:.2f} dB bolted"
    )
    figure.suptitle(
        f"{summary['site']}: a mean loss of {losses}", fontweight="bold", parse_math=False, wrap=True
    )
    return figure
