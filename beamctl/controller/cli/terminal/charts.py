"""A scan's or a pattern's points as text: a cut with its predicted curve, or two maps side by side.

As in every figure, the array is seen from behind, so positive azimuth is on the left.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from rich.console import Console
from rich.text import Text

from beamctl.controller.cli.terminal.output import console

_RANGE_DB, _MAP_RANGE_DB = 40, 30
_ROWS, _WIDEST, _MARGIN = 17, 110, 7
_SHADES = " .:-=+*#%@"
_COLOURS = ("#30123b", "#3b3a8c", "#33638d", "#21918c", "#44bf70", "#9bd93c", "#fde725")
# The bit of each dot of a Braille cell, by row and column.
_DOTS, _BRAILLE = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80)), 0x2800
_MARKS = {
    "level_dbm": ("measured", "●", "o", "bold cyan"),
    "cross_polar_dbm": ("cross-polar", "×", "x", "magenta"),
}
# Drawing waits at least this long, and takes at most this share of a run's time.
_REFRESH_S, _DRAWING_SHARE = 0.1, 0.2
_LOG_EVERY_S = 2.0


def print_chart(trace: Mapping[str, Any]) -> None:
    terminal = console()
    terminal.print(chart(trace, terminal), soft_wrap=True)


@contextmanager
def live_chart(title: str, so_far: Callable[[], Mapping[str, Any]]) -> Iterator[Callable[[], None]]:
    """Keep the chart fresh on a terminal. Elsewhere, a long run prints its strongest point now and then."""
    from rich.live import Live

    terminal = console(stderr=True)
    drawn = terminal.is_terminal and not terminal.is_dumb_terminal
    live = Live(console=terminal, transient=True, auto_refresh=False)
    due_s = time.monotonic() + (0 if drawn else _LOG_EVERY_S)

    def refresh() -> None:
        nonlocal due_s
        if (began_s := time.monotonic()) < due_s:
            return
        trace = so_far()
        heading = Text(f"{title}: {_strongest(trace['points'])}", "bold")
        if drawn:
            live.update(Text("\n").join([heading, chart(trace, terminal)]), refresh=True)
        else:
            terminal.print(heading, soft_wrap=True)
        due_s = began_s + max(
            _REFRESH_S if drawn else _LOG_EVERY_S, (time.monotonic() - began_s) / _DRAWING_SHARE
        )

    if drawn:
        with live:
            yield refresh
    else:
        yield refresh


def _strongest(points: Mapping[str, Any]) -> str:
    levels_dbm = np.array(points["level_dbm"], float)
    if np.isnan(levels_dbm).all():
        return "nothing heard"
    top = np.nanargmax(levels_dbm)
    azimuth_deg, elevation_deg = points["azimuth_deg"][top], points["elevation_deg"][top]
    return f"strongest {levels_dbm[top]:.1f} dBm at {azimuth_deg:+z.1f}°, {elevation_deg:+z.1f}°"


def chart(trace: Mapping[str, Any], terminal: Console) -> Text:
    points = {
        name: np.array(values, float).reshape(trace["shape"]) for name, values in trace["points"].items()
    }
    if np.isnan(points["level_dbm"]).all():
        return Text()
    width, rows = (
        max(min(terminal.width, _WIDEST) - _MARGIN - 1, 24),
        int(np.clip(terminal.height - 5, 5, _ROWS)),
    )
    if 1 in trace["shape"]:
        return _cut(points, width, rows, terminal.encoding.startswith("utf"))
    return _maps(points, width, rows, terminal.color_system is not None and not terminal.no_color)


def _cut(points: Mapping[str, np.ndarray], width: int, rows: int, unicode: bool) -> Text:
    name = "azimuth" if len(points["level_dbm"]) == 1 else "elevation"
    angles_deg = points[f"{name}_deg"].ravel()
    ends_deg = np.array([angles_deg.min(), angles_deg.max()])[:: -1 if name == "azimuth" else 1]
    places = (angles_deg - ends_deg[0]) / ((ends_deg[1] - ends_deg[0]) or 1) * (width - 1)
    top_dbm = 5 * math.ceil(np.nanmax(points["level_dbm"]) / 5)
    rows = (rows - 1) // 4 * 4 + 1

    def depths(levels_dbm: np.ndarray) -> np.ndarray:
        return np.clip((top_dbm - levels_dbm.ravel()) / _RANGE_DB, 0, 1) * (rows - 1)

    order, fine = places.argsort(), np.linspace(0, width - 1, 16 * width)
    curve, dots = (
        np.interp(fine, places[order], depths(points["predicted_dbm"])[order]),
        np.zeros((rows, width), int),
    )
    for place, depth in zip(fine[curve < rows - 1] + 0.5, curve[curve < rows - 1] + 0.5, strict=True):
        dots[int(depth), int(place)] |= _DOTS[int(depth % 1 * 4)][int(place % 1 * 2)]
    cells = [
        [((chr(_BRAILLE + bits) if unicode else ".") if bits else " ", "yellow") for bits in row]
        for row in dots
    ]
    legend = [(f"{'⠒⠒' if unicode else '..'} predicted  ", "yellow")] * bool(dots.any())
    for key, (label, mark, plain, style) in reversed(_MARKS.items()):
        if key in points:
            legend.insert(0, (f"{mark if unicode else plain} {label}  ", style))
            for place, depth in zip(places, depths(points[key]), strict=True):
                if not np.isnan(depth):
                    cells[round(depth)][round(place)] = (mark if unicode else plain, style)
    labels = [
        f"{top_dbm - _RANGE_DB * row / (rows - 1):.0f}" * (row % ((rows - 1) // 4) == 0)
        for row in range(rows)
    ]
    lines = [
        Text.assemble((f"{label} |".rjust(_MARGIN), "dim"), *row)
        for label, row in zip(labels, cells, strict=True)
    ]
    lines.append(Text(" " * _MARGIN + _ticks(ends_deg, width), "dim"))
    lines.append(Text.assemble(" " * _MARGIN, *legend, (f"dBm against {name}", "dim")))
    for line in lines:
        line.rstrip()
    return Text("\n").join(lines)


def _maps(points: Mapping[str, np.ndarray], width: int, rows: int, coloured: bool) -> Text:
    """In colour a character holds two pixels, one above the other."""
    width, top_dbm = (width - 2) // 2, np.nanmax(points["level_dbm"])
    down, across = points["level_dbm"].shape
    rows = min(rows - 2, max(down, 5))
    pixel_rows = np.linspace(down - 1, 0, rows * (1 + coloured)).round().astype(int)
    pixels = np.ix_(pixel_rows, np.linspace(across - 1, 0, width).round().astype(int))
    maps = [
        np.clip(1 + (points[key][pixels] - top_dbm) / _MAP_RANGE_DB, 0, 0.999)
        for key in ("level_dbm", "predicted_dbm")
        if np.isfinite(points[key]).any()
    ]
    elevations_deg = points["elevation_deg"][pixel_rows, 0].reshape(rows, -1)
    lines = [Text(" " * _MARGIN + "Measured".ljust(width + 2) + "Predicted" * (len(maps) - 1), "bold")]
    for row in range(rows):
        label = {
            0: elevations_deg[0, 0],
            rows // 2: elevations_deg[row].mean(),
            rows - 1: elevations_deg[-1, -1],
        }.get(row)
        line = Text.assemble((("" if label is None else f"{label:+z.0f}° ").rjust(_MARGIN), "dim"))
        for heights in maps:
            for pixel in heights.reshape(rows, -1, width)[row].T:
                line.append(*_pixel(pixel))
            line.append("  ")
        line.rstrip()
        lines.append(line)
    ticks = _ticks(points["azimuth_deg"][0, [-1, 0]], width)
    lines.append(Text(" " * _MARGIN + (ticks.ljust(width + 2) * len(maps)).rstrip(), "dim"))
    scale = [("█", colour) for colour in _COLOURS] if coloured else [f"'{_SHADES}'"]
    lines.append(
        Text.assemble(
            " " * _MARGIN,
            f"{top_dbm - _MAP_RANGE_DB:.0f} ",
            *scale,
            f" {top_dbm:.0f} dBm, over azimuth and elevation",
        )
    )
    return Text("\n").join(lines)


def _pixel(heights: np.ndarray) -> tuple[str, str]:
    if np.isnan(heights).all():
        return " ", ""
    if len(heights) == 1:
        return _SHADES[int(heights[0] * len(_SHADES))], ""
    upper, lower = (
        "grey23" if np.isnan(height) else _COLOURS[int(height * len(_COLOURS))] for height in heights
    )
    return "▀", f"{upper} on {lower}"


def _ticks(ends_deg: np.ndarray, width: int) -> str:
    """Round angles, each under its own column."""
    span_deg, line = (ends_deg[1] - ends_deg[0]) or 1, [" "] * (width + 1)
    step = next(
        step
        for step in (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 45, 90, 180, 360)
        if step / abs(span_deg) * width >= 8
    )
    for angle in step * np.arange(math.ceil(min(ends_deg) / step), math.floor(max(ends_deg) / step) + 1):
        text = f"{angle:+g}°" if angle else "0°"
        start = round((angle - ends_deg[0]) / span_deg * (width - 1)) - (len(text) - 1) // 2
        start = min(max(start, 0), len(line) - len(text))
        line[start : start + len(text)] = text
    return "".join(line).rstrip()
