"""Figures of one beam, of a codebook's coverage, and of a sweep."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.design.quality import slant_weights
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.sweep import Sweep
from beamctl.controller.report.canvas import new_figure
from beamctl.controller.report.sky import (
    AZIMUTH_LABEL,
    ELEVATION_LABEL,
    GAIN_LABEL,
    WHOLE_SKY,
    Sky,
    mark,
    outline,
)
from beamctl.drivers.contract.array import ArraySpec

_BEAM_RANGE_DB, _CUT_RANGE_DB, _COVERAGE_RANGE_DB = 40, 50, 10
_CUT_POINTS = 721
_LEVEL_LABEL = "Level, both polarizations together (dBm)"


def beam_figure(
    array: ArraySpec,
    weights: np.ndarray,
    title: str,
    bounds: np.ndarray | None = None,
    marks: Mapping[str, tuple[float, float]] | None = None,
) -> Figure:
    """The pattern of weights (ports,), with a cut along each axis through its region's middle or its peak.

    `bounds` outlines a region in ψ, and `marks` labels azimuths and elevations. A line array gets one cut.
    """
    if (axis := _line_axis(array)) is not None:
        figure, line = _one_map()
        angles_deg, (gain_db,) = _cut(array, axis, WHOLE_SKY, weights[None])
        line.plot(angles_deg, gain_db)
        if bounds is not None:
            line.axvspan(*direction_deg(array, bounds * np.eye(2)[axis])[:, axis], alpha=0.12)
        _label_cut(line, axis, angles_deg, gain_db.max(), _CUT_RANGE_DB, marks or {})
        line.set_title(f"{title}: peak {gain_db.max():.1f} dB")
        return figure
    figure = new_figure(8, 7)
    axes = figure.subplot_mosaic([["map", "map"], ["across", "down"]], height_ratios=[2, 1])
    sky = Sky.over(array, WHOLE_SKY)
    gain_db = sky.gain_db(weights[None])
    peak_db = gain_db.max()
    figure.colorbar(sky.draw(axes["map"], gain_db, (peak_db - _BEAM_RANGE_DB, peak_db)), label=GAIN_LABEL)
    axes["map"].set_title(f"{title}: peak {peak_db:.1f} dB")
    if bounds is None:
        # Of directions that tie, the one nearest the horizon.
        row, column = np.unravel_index(
            (gain_db - 1e-6 * np.abs(sky.elevations_deg[:, None])).argmax(), gain_db.shape
        )
    else:
        outline(axes["map"], array, bounds)
        azimuth_deg, elevation_deg = direction_deg(array, bounds.mean(axis=0))
        row, column = (
            np.abs(sky.elevations_deg - elevation_deg).argmin(),
            np.abs(sky.azimuths_deg - azimuth_deg).argmin(),
        )
    for label, direction in (marks or {}).items():
        mark(axes["map"], direction, label)
    cut = {"ylim": (peak_db - _CUT_RANGE_DB, peak_db + 3)}
    axes["across"].plot(sky.azimuths_deg, gain_db[row])
    axes["across"].set(xlabel=AZIMUTH_LABEL, xlim=(90, -90), ylabel="Gain (dB)", **cut)
    axes["across"].set_title(f"At {sky.elevations_deg[row]:.0f}° of elevation")
    axes["down"].plot(sky.elevations_deg, gain_db[:, column])
    axes["down"].set(xlabel=ELEVATION_LABEL, xlim=(-90, 90), **cut)
    axes["down"].set_title(f"At {sky.azimuths_deg[column]:.0f}° of azimuth")
    for name in ("across", "down"):
        axes[name].grid(alpha=0.3)
    return figure


def _line_axis(array: ArraySpec) -> int | None:
    """0 for an array that is seen only along azimuth, 1 along elevation, and None along both."""
    aperture = aperture_of(array)
    seen = aperture.resolves & (np.diff(aperture.span_deg)[:, 0] > 0)
    return None if seen.all() else int(seen[1])


def _line(array: ArraySpec, axis: int, sector: Sector) -> tuple[Sky, np.ndarray]:
    """The directions of a cut through boresight, and their angles along it."""
    angles_deg = np.linspace(*(sector.azimuth_deg, sector.elevation_deg)[axis], _CUT_POINTS)
    return Sky(array, *(angles_deg, np.zeros(1))[:: -1 if axis else 1]), angles_deg


def _cut(array: ArraySpec, axis: int, sector: Sector, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angles, and each beam's gain at them, shape (beams, angles)."""
    sky, angles_deg = _line(array, axis, sector)
    return angles_deg, np.array([sky.gain_db(weights[None]).ravel() for weights in beams])


def _label_cut(
    axes: Axes,
    axis: int,
    angles_deg: np.ndarray,
    top: float,
    range_db: float,
    marks: Mapping[str, tuple[float, float]],
) -> None:
    axes.set(xlabel=(AZIMUTH_LABEL, ELEVATION_LABEL)[axis], ylabel=GAIN_LABEL)
    axes.set(xlim=angles_deg[[0, -1] if axis else [-1, 0]], ylim=(top - range_db, top + 3))
    axes.grid(alpha=0.3)
    for label, (azimuth_deg, elevation_deg) in marks.items():
        # A row cannot tell apart the directions on a cone about itself.
        left = np.sin(np.radians(azimuth_deg)) * np.cos(np.radians(elevation_deg))
        angle_deg = elevation_deg if axis else float(np.degrees(np.arcsin(left)))
        axes.axvline(angle_deg, color="0.3", linestyle=":")
        axes.annotate(label, (angle_deg, top + 1), (4, 0), textcoords="offset points", fontsize="small")


def null_marks(codebook: Codebook) -> dict[str, tuple[float, float]]:
    kinds = {"null": codebook.settings.nulls_deg, "protected": codebook.protect.directions_deg}
    return {f"{kind} {n}": each for kind, directions in kinds.items() for n, each in enumerate(directions, 1)}


def _one_map() -> tuple[Figure, Axes]:
    figure = new_figure(8, 4.6)
    return figure, figure.subplots()


def coverage_figure(codebook: Codebook, device: Device) -> Figure:
    weights, name = slant_weights(codebook, device), f"{codebook.settings.method} beams"
    return best_beam_figure(codebook.array, codebook.sector, weights, name, null_marks(codebook))


def best_beam_figure(
    array: ArraySpec, sector: Sector, weights: np.ndarray, name: str, marks: Mapping[str, tuple[float, float]]
) -> Figure:
    """The gain of the best of these beams (beams, ports) in each direction of the sector."""
    figure, axes = _one_map()
    if (axis := _line_axis(array)) is not None:
        angles_deg, gains_db = _cut(array, axis, sector, weights)
        axes.plot(angles_deg, gains_db.T, linewidth=0.8, alpha=0.6)
        axes.plot(angles_deg, gain_db := gains_db.max(axis=0), color="black")
        _label_cut(axes, axis, angles_deg, gain_db.max(), 2 * _COVERAGE_RANGE_DB, marks)
    else:
        sky = Sky.over(array, sector)
        gain_db = sky.gain_db(weights)
        image = sky.draw(axes, gain_db, (gain_db.max() - _COVERAGE_RANGE_DB, gain_db.max()))
        figure.colorbar(image, label=GAIN_LABEL, extend="min")
        for label, direction in marks.items():
            mark(axes, direction, label)
    span = f"{gain_db.min():.1f} to {gain_db.max():.1f} dB"
    axes.set_title(f"Best of {len(weights)} {name}: {span}")
    return figure


def beam_levels_figure(numbers: np.ndarray, levels_dbm: np.ndarray) -> Figure:
    """A sweep of beams that have no regions to paint: fixed ones, or a table's. NaN is nothing detected."""
    figure, axes = _one_map()
    axes.set(xlabel="Beam", ylabel="Level (dBm)", title=f"Sweep of {len(numbers)} beams: nothing heard")
    axes.locator_params(axis="x", integer=True)
    if np.isfinite(levels_dbm).any():
        best = int(np.nanargmax(levels_dbm))
        axes.stem(numbers, levels_dbm, bottom=np.nanmin(levels_dbm) - 3, basefmt=" ")
        axes.set_title(
            f"Sweep of {len(numbers)} beams: beam {numbers[best]} reads {levels_dbm[best]:.1f} dBm"
        )
    return figure


def sweep_figure(sweep: Sweep) -> Figure:
    """Each beam's level, painted over its region. Grey is nothing detected."""
    (figure, axes), codebook, levels_dbm = _one_map(), sweep.codebook, sweep.levels_dbm
    sector = WHOLE_SKY if codebook.co_phased else codebook.sector
    sky = Sky.over(codebook.array, sector)
    by_region_dbm = np.full(len(codebook.regions), np.nan)
    np.fmax.at(by_region_dbm, codebook.word_regions, levels_dbm)
    painted = by_region_dbm[sky.region_of(codebook.regions)]
    if sweep.best is None:
        sky.draw(axes, painted, (0, 1))
        axes.set_title(f"Sweep of {len(codebook)} beams: nothing heard")
        return figure
    best_dbm = levels_dbm[sweep.best]
    label = "Level in the best co-phase (dBm)" if codebook.co_phased else _LEVEL_LABEL
    limits = (min(np.nanmin(by_region_dbm), best_dbm - _COVERAGE_RANGE_DB), best_dbm)
    axes.set_title(f"Sweep of {len(codebook)} beams: the best reads {best_dbm:.1f} dBm")
    if (axis := _line_axis(codebook.array)) is not None:
        line, angles_deg = _line(codebook.array, axis, sector)
        axes.plot(angles_deg, by_region_dbm[line.region_of(codebook.regions)].ravel(), drawstyle="steps-mid")
        _label_cut(axes, axis, angles_deg, best_dbm, best_dbm - limits[0] + 3, {})
        axes.set_ylabel(label)
        return figure
    figure.colorbar(sky.draw(axes, painted, limits), label=label)
    centre = direction_deg(codebook.array, codebook.centres[sweep.best])
    within = np.clip(centre, *np.transpose([sector.azimuth_deg, sector.elevation_deg]))
    mark(axes, within, f"beam {sweep.best}")
    return figure
