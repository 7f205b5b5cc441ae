"""Figures of what `scan` and `pattern` measured, drawn from their JSON objects."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamctl.controller.report.canvas import new_figure
from beamctl.controller.report.sky import AZIMUTH_LABEL, ELEVATION_LABEL

_RANGE_DB, _MAP_RANGE_DB, _PORT_RANGE_DB = 45, 35, 25
_MOST_LABELS = 64

_Json = Mapping[str, Any]


def scan_figure(result: _Json) -> Figure:
    return _traces_figure([{"name": "", **result}], "Level against steering angle")


def beams_figure(result: _Json) -> Figure:
    return _traces_figure(result["beams"], "Pattern")


def ports_figure(result: _Json) -> Figure:
    """Each port's level along one cut, and where its field seems to come from."""
    figure = new_figure(10, 4.2)
    levels, places = figure.subplots(1, 2)
    _draw_family(levels, result["cut"], "Each port alone", _PORT_RANGE_DB)
    ports = [port for port in result["ports"] if (port["left"], port["up"]) != (None, None)]
    left, up = (np.array([port[key] or 0.0 for port in ports]) for key in ("left", "up"))
    gains_db = [port["gain_db"] for port in ports]
    dots = places.scatter(left, up, c=gains_db, s=60, cmap="viridis", vmin=-6, vmax=3, edgecolors="black")
    labelled: list[np.ndarray] = []
    for port, place in zip(
        ports[:_MOST_LABELS] * (len(ports) <= _MOST_LABELS), np.column_stack([left, up]), strict=False
    ):
        # The two ports of one element share a place.
        lift = -12 if any(np.abs(place - other).max() < 0.15 for other in labelled) else 6
        places.annotate(
            str(port["port"]),
            tuple(place),
            (0, lift),
            textcoords="offset points",
            ha="center",
            fontsize="x-small",
        )
        labelled.append(place)
    places.set(
        title="Phase centres, seen from behind", xlabel="Left (wavelengths)", ylabel="Up (wavelengths)"
    )
    places.set_aspect("equal", "datalim")
    places.margins(0.12)
    places.invert_xaxis()
    figure.colorbar(dots, label="Gain about the median (dB)", extend="both")
    return figure


def fixed_beams_figure(result: _Json) -> Figure:
    """Each beam's level along one cut, and where each peaks."""
    figure = new_figure(10, 4.2)
    levels, peaks = figure.subplots(1, 2, width_ratios=[3, 2])
    _draw_family(levels, result["cut"], "Each beam", _MAP_RANGE_DB)
    detected = [peak for peak in result["peaks"] if peak["gain_db"] is not None]
    where = [(peak["azimuth_deg"], peak["elevation_deg"]) for peak in detected]
    dots = peaks.scatter(
        *np.transpose(where), c=[peak["gain_db"] for peak in detected], vmin=-10, vmax=0, edgecolors="black"
    )
    for peak, place in zip(detected, where[: _MOST_LABELS * (len(detected) <= _MOST_LABELS)], strict=False):
        peaks.annotate(str(peak["beam"]), place, (4, 4), textcoords="offset points", fontsize="x-small")
    peaks.set(title="Peaks", xlabel=AZIMUTH_LABEL, ylabel=ELEVATION_LABEL)
    peaks.margins(0.12)
    peaks.invert_xaxis()
    figure.colorbar(dots, label="Gain below the strongest (dB)", extend="min")
    return figure


FIGURES: dict[str, Callable[[_Json], Figure]] = {
    "scan": scan_figure,
    "beams": beams_figure,
    "ports": ports_figure,
    "fixed-beams": fixed_beams_figure,
}


def _draw_family(axes: Axes, cut: _Json, title: str, range_db: float) -> None:
    levels_dbm = np.array(cut["levels_dbm"], float)
    axes.plot(cut["angles_deg"], levels_dbm.T, linewidth=1)
    _label_cut(axes, cut["along"], np.array(cut["angles_deg"]), levels_dbm, range_db)
    axes.set_title(title)


def _label_cut(
    axes: Axes, along: str, angles_deg: np.ndarray, levels_dbm: np.ndarray, range_db: float
) -> None:
    ends = (angles_deg.min(), angles_deg.max())
    axes.set(xlabel=AZIMUTH_LABEL if along == "azimuth" else ELEVATION_LABEL, ylabel="Level (dBm)")
    axes.set_xlim(ends[::-1] if along == "azimuth" else ends)
    if not np.isnan(levels_dbm).all():
        axes.set_ylim(np.nanmax(levels_dbm) - range_db, np.nanmax(levels_dbm) + 3)
    axes.grid(alpha=0.3)


def _traces_figure(traces: Sequence[_Json], title: str) -> Figure:
    shape = traces[0]["shape"]
    points = [
        {key: np.array(values, float).reshape(shape) for key, values in trace["points"].items()}
        for trace in traces
    ]
    if 1 not in shape:
        panels = 1 + any(np.isfinite(each["predicted_dbm"]).any() for each in points)
        panels += panels > 1 and all("far_field_dbm" in each for each in points)
        figure = new_figure(3 + 3.5 * panels, 0.4 + 3.2 * len(traces))
        grid = figure.subplots(len(traces), panels, squeeze=False, sharex=True, sharey=True)
        for pair, trace, each in zip(grid, traces, points, strict=True):
            _draw_maps(figure, pair, each, trace["name"] if len(traces) == 1 else _label(trace))
        figure.suptitle(title + _summary(traces))
        return figure
    figure = new_figure(8, 4.6)
    axes = figure.subplots()
    along, across = ("azimuth", "elevation") if shape[0] == 1 else ("elevation", "azimuth")
    for number, (trace, each) in enumerate(zip(traces, points, strict=True)):
        _draw_cut(axes, each[f"{along}_deg"].ravel(), each, _label(trace) if len(traces) > 1 else "", number)
    shown = [each[key] for each in points for key in ("level_dbm", "far_field_dbm") if key in each]
    _label_cut(axes, along, points[0][f"{along}_deg"], np.array(shown), _RANGE_DB)
    if (to_eirp_db := _to_eirp_db(traces)) is not None:
        eirp_axis = axes.secondary_yaxis("right", (partial(np.add, to_eirp_db), partial(np.add, -to_eirp_db)))
        eirp_axis.set_ylabel("EIRP (dBm)")
    axes.set_title(f"{title} at {np.median(points[0][f'{across}_deg']):z.0f}° of {across}{_summary(traces)}")
    figure.legend(
        loc="outside lower center", ncols=2 if any(map(_eirp_text, traces[1:])) else 4, frameon=False
    )
    return figure


def _eirp_text(trace: _Json) -> str:
    """Empty if there is none, as in a result that an earlier release saved."""
    if trace.get("eirp_dbm") is None:
        return ""
    return f"EIRP {trace['eirp_dbm']:.1f} ± {max(trace['eirp_std_db'], 0.01):.2f} dBm"


def _label(trace: _Json) -> str:
    return ": ".join(filter(None, (trace["name"], _eirp_text(trace))))


def _to_eirp_db(traces: Sequence[_Json]) -> float | None:
    """Beams have losses of their own, so only a lone one gets a scale of EIRP."""
    if len(traces) > 1 or not _eirp_text(traces[0]):
        return None
    return float(traces[0]["eirp_dbm"] - traces[0]["measured"]["level_dbm"])


def _summary(traces: Sequence[_Json]) -> str:
    found = traces[0]["measured"]
    if len(traces) > 1 or found is None:
        return ""
    axes = [
        axis
        for axis, count in zip(("azimuth", "elevation"), traces[0]["shape"][::-1], strict=True)
        if count > 1
    ]
    parts = [
        f"Peak {found['level_dbm']:.1f} dBm at "
        + ", ".join(f"{found[f'{axis}_deg']:+z.1f}°" for axis in axes)
    ]
    if None not in (widths := [found[f"{axis}_beamwidth_deg"] for axis in axes]):
        parts.append(" × ".join(f"{width:.1f}°" for width in widths) + " wide")
    if found["sidelobe_db"] is not None:
        parts.append(f"sidelobes {found['sidelobe_db']:z.1f} dB")
    more = [_eirp_text(traces[0])]
    if cost := traces[0].get("near_field"):
        more.append(
            f"the probe at {traces[0]['distance_m']:g} m costs {cost['gain_loss_db']:z.1f} dB of gain"
        )
    lines = ("; ".join(filter(None, line)) for line in (parts, more))
    return "".join(f"\n{line[0].upper()}{line[1:]}" for line in lines if line)


def _draw_cut(
    axes: Axes, angles_deg: np.ndarray, points: Mapping[str, np.ndarray], name: str, number: int
) -> None:
    """Alone, a beam's curves differ in colour. Among others, the colour is the beam's."""
    colour, first = f"C{number}", number == 0
    axes.plot(
        angles_deg, points["level_dbm"].ravel(), ".-", color=colour, linewidth=0.8, label=name or "measured"
    )
    if not np.isnan(points["predicted_dbm"]).all():
        line: dict[str, Any] = {
            "color": colour if name else "C1",
            "linestyle": "--",
            "linewidth": 1.2,
            "zorder": 1,
        }
        axes.plot(angles_deg, points["predicted_dbm"].ravel(), label="predicted" * first, **line)
    if "far_field_dbm" in points:
        far_colour, label = colour if name else "0.45", "predicted far away" * first
        axes.plot(
            angles_deg,
            points["far_field_dbm"].ravel(),
            color=far_colour,
            linewidth=0.7,
            alpha=0.6,
            label=label,
        )
    if "cross_polar_dbm" in points:
        colour = colour if name else "C2"
        axes.plot(
            angles_deg,
            points["cross_polar_dbm"].ravel(),
            "x",
            color=colour,
            markersize=4,
            label="cross-polar" * first,
        )
        axes.plot(
            angles_deg,
            points["predicted_cross_polar_dbm"].ravel(),
            ":",
            color=colour,
            label="predicted cross-polar" * first,
        )


def _draw_maps(figure: Figure, pair: Sequence[Axes], points: Mapping[str, np.ndarray], name: str) -> None:
    top_dbm = np.fmax.reduce(points["level_dbm"], None, initial=-200)
    azimuths_deg, elevations_deg = points["azimuth_deg"][0], points["elevation_deg"][:, 0]
    for axes, label, key in zip(
        pair,
        ("Measured", "Predicted", "Far away"),
        ("level_dbm", "predicted_dbm", "far_field_dbm"),
        strict=False,
    ):
        mesh = axes.pcolormesh(
            azimuths_deg,
            elevations_deg,
            points[key],
            vmin=top_dbm - _MAP_RANGE_DB,
            vmax=top_dbm,
            rasterized=True,
        )
        axes.set(
            title=label + f"\n{name}" * bool(name and key == "level_dbm"),
            xlabel=AZIMUTH_LABEL,
            ylabel=ELEVATION_LABEL,
            facecolor="0.85",
        )
        axes.set_xlim(azimuths_deg[-1], azimuths_deg[0])
        axes.label_outer()
    figure.colorbar(mesh, ax=pair, label="Level (dBm)", extend="min")
