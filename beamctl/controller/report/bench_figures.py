"""Figures of what a run measured: a polarization, the ports' errors, and the readings themselves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.polarization import ellipse_deg
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.report.canvas import new_figure
from beamctl.drivers.contract.array import ArraySpec

_LEAST_GAIN_SCALE_DB, _LEAST_PHASE_SCALE_DEG = 0.5, 5.0


def polarization_figure(jones: np.ndarray) -> Figure:
    """The ellipse that the field of a Jones vector (V, H) traces in one cycle, with its sense of turning.

    It is seen from behind the array, as every map is. So H points left, and IEEE's right hand is clockwise.
    """
    figure = new_figure(5, 5)
    axes = figure.subplots()
    jones = jones / np.linalg.norm(jones)
    # The cycle starts on the major axis, so that the arrows sit on the long sides.
    cycle = np.linspace(0, 2 * np.pi, 201) - np.angle(jones @ jones) / 2
    vertical, horizontal = np.outer(jones, np.exp(1j * cycle)).real
    axes.plot(horizontal[[0, 100]], vertical[[0, 100]], color="0.5", linestyle=":")
    axes.plot(horizontal, vertical, linewidth=2)
    arrow = {"arrowstyle": "-|>", "color": "C0", "mutation_scale": 22}
    for n in (40, 140):
        axes.annotate(
            "", (horizontal[n + 1], vertical[n + 1]), (horizontal[n], vertical[n]), arrowprops=arrow
        )
    tilt_deg, ellipticity_deg = ellipse_deg(jones)
    axes.set(
        xlim=(1.05, -1.05),
        ylim=(-1.05, 1.05),
        aspect="equal",
        xticks=np.linspace(-1, 1, 5),
        yticks=np.linspace(-1, 1, 5),
    )
    axes.set(xlabel="H field (positive to the left)", ylabel="V field (positive up)")
    axes.set_title(
        f"Tilt {tilt_deg:+z.1f}° from V, ellipticity {ellipticity_deg:+z.1f}°\nSeen from behind the array, "
        "looking out"
    )
    axes.grid(alpha=0.3)
    return figure


def calibration_figure(array: ArraySpec, response: ArrayResponse) -> Figure:
    """Each port's gain and phase error at its place, seen from behind. Dead ports are crossed out."""
    figure = new_figure(*ports_size(array))
    draw_ports(figure, array, response)
    return figure


def ports_size(array: ArraySpec) -> tuple[float, float]:
    """In inches."""
    aspect = array.rows / array.columns if array.regular else 1.0
    panel_height = float(np.clip(4 * aspect, 1.3, 3.6))
    return 3.3 * array.polarizations + 2, 2 * panel_height + 1.4


def draw_ports(figure: FigureBase, array: ArraySpec, response: ArrayResponse, where: str = "") -> None:
    grid = figure.subplots(2, array.polarizations, squeeze=False, sharex=True, sharey=True)
    ports = response.ports.reshape(array.polarizations, array.columns, array.rows).transpose(0, 2, 1)
    live = np.where(ports == 0, np.nan, ports)
    gain_db, phase_deg = 20 * np.log10(np.abs(live)), np.angle(live, deg=True)
    for row, errors, label, least in (
        (grid[0], gain_db, "Gain error (dB)", _LEAST_GAIN_SCALE_DB),
        (grid[1], phase_deg, "Phase error (°)", _LEAST_PHASE_SCALE_DEG),
    ):
        scale = max(np.nanmax(np.abs(errors)), least)
        wraps = errors is phase_deg and scale > 90
        colours, scale = ("twilight_shifted", 180) if wraps else ("RdBu_r", scale)
        for axes, name, plane in zip(row, "VH", errors, strict=False):
            image = (_draw_grid if array.regular else _draw_places)(axes, array, plane, colours, scale)
            axes.set_title(f"{name} ports")
            axes.label_outer()
        figure.colorbar(image, ax=row, label=label)
    dead = np.count_nonzero(ports == 0)
    figure.suptitle(f"Port errors{where}, seen from behind" + (f"; × marks {dead} dead" if dead else ""))


def _draw_grid(
    axes: Axes, _array: ArraySpec, plane: np.ndarray, colours: str, scale: float
) -> ScalarMappable:
    image = axes.imshow(plane, cmap=colours, clim=(-scale, scale), aspect="auto", interpolation="nearest")
    axes.plot(*np.nonzero(np.isnan(plane))[::-1], "kx")
    axes.set(xlabel="Column", ylabel="Row", facecolor="yellow")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    return image


def _draw_places(
    axes: Axes, array: ArraySpec, plane: np.ndarray, colours: str, scale: float
) -> ScalarMappable:
    places, errors = -aperture_of(array).places * array.spacing, plane.T.ravel()
    size = min(8000 / len(places), 160)
    dots = axes.scatter(
        places[:, 0], places[:, 1], size, errors, cmap=colours, vmin=-scale, vmax=scale, edgecolors="0.4"
    )
    axes.plot(*places[np.isnan(errors)].T, "kx")
    axes.set(xlabel="Left (wavelengths)", ylabel="Up (wavelengths)")
    axes.margins(0.1)
    axes.xaxis.set_inverted(True)
    return dots


def readings_figure(levels_dbm: Sequence[float]) -> Figure:
    """Each reading in order. NaN, which is nothing detected, is a tick along the bottom."""
    figure = new_figure(8, 3)
    axes, numbers, undetected = figure.subplots(), np.arange(1, len(levels_dbm) + 1), np.isnan(levels_dbm)
    axes.plot(numbers, levels_dbm, ".")
    if undetected.any():
        bottom = np.full(undetected.sum(), 0.03)
        axes.plot(
            numbers[undetected], bottom, "|", transform=axes.get_xaxis_transform(), label="nothing heard"
        )
        axes.legend()
    axes.set(title="Readings", xlabel="Reading", ylabel="Level (dBm)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    return figure
