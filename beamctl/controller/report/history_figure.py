"""A node's history as a plot: its level over time, above a strip of its conditions."""

import itertools

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from beamctl.controller.report.canvas import new_figure
from beamctl.controller.report.history_words import History, length_text, local, share_text

# The worst comes last, and so is drawn on top. They differ in lightness too, for print and colour blindness.
_COLOURS = {
    "up": "#b7dfc0",
    "held": "#6fa8dc",
    "degraded": "#f0b429",
    "unknown": "#9aa0a6",
    "measuring": "#7e57c2",
    "down": "#c62828",
}
_WITHOUT_LEVEL = ("down", "measuring", "unknown")
_LEAST_RANGE_DB = 10.0


def history_figure(history: History) -> Figure:
    """Each step shows its lowest level and its worst condition, so no dip is too brief to be seen."""
    figure = new_figure(10, 4.6)
    levels, strip = figure.subplots(2, sharex=True, height_ratios=(9, 1))
    buckets, start = history["buckets"], local(history["from_s"])
    edges = date2num(start) + np.arange(len(buckets) + 1) * history["step_s"] / 86_400
    # A meter that is slower than the step leaves steps with no reading, and those are no break in the link.
    shown = [
        index
        for index, bucket in enumerate(buckets)
        if bucket["level_dbm"] is not None or bucket["condition"] in _WITHOUT_LEVEL
    ]
    times = (edges[:-1] + np.diff(edges) / 2)[shown]
    mean, lowest = (np.array([buckets[n][key] for n in shown], float) for key in ("level_dbm", "lowest_dbm"))
    levels.vlines(times, lowest, mean, color="#7fa6cc", linewidth=max(640 / len(buckets), 1), label="Lowest")
    levels.plot(times, mean, color="#0b3d6b", linewidth=1, marker=".", markersize=1.5, label="Mean")
    if np.isnan(mean).all():
        levels.set_yticks([])
        levels.text(0.5, 0.5, "No level was recorded", ha="center", transform=levels.transAxes)
    elif (spare_db := _LEAST_RANGE_DB - np.ptp(levels.get_ylim())) > 0:
        levels.set_ylim(levels.get_ylim()[0] - spare_db / 2, levels.get_ylim()[1] + spare_db / 2)

    runs: dict[str, list[tuple[float, float]]] = {}
    for condition, group in itertools.groupby(range(len(buckets)), lambda index: buckets[index]["condition"]):
        indices = list(group)
        runs.setdefault(condition, []).append((edges[indices[0]], edges[indices[-1] + 1] - edges[indices[0]]))
    keys = levels.get_legend_handles_labels()[0][::-1]
    for condition, colour in _COLOURS.items():
        if condition in runs:
            strip.broken_barh(runs[condition], (0, 1), color=colour, linewidth=0.6)
            keys.append(Patch(color=colour, label=condition.capitalize()))
            if condition in _WITHOUT_LEVEL:
                across = levels.get_xaxis_transform()
                levels.broken_barh(runs[condition], (0, 1), transform=across, facecolor=colour, alpha=0.12)

    locator = AutoDateLocator(start.tzinfo)
    strip.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, start.tzinfo))
    strip.set(xlim=edges[[0, -1]], ylim=(0, 1), yticks=[])
    strip.set_xlabel(f"Time ({start:%Z}). Each step of {length_text(history['step_s'])} shows its worst.")
    levels.set_ylabel("Level (dBm)")
    levels.grid(alpha=0.3)
    count = history["outage_count"]
    title = f"{history['name']}: available {share_text(history['availability'])} of the time"
    levels.set_title(f"{title}, with {count or 'no'} outage{'s' * (count != 1)} recorded", parse_math=False)
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure
