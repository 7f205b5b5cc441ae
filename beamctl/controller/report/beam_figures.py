"""Figures of one beam, of a codebook's coverage, and of a sweep."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.design.quality import slant_weights
from beamctl.controller.link.sweep import Sweep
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


def beam_figure(
    array: ArraySpec,
    weights: np.ndarray,
    title: str,
    bounds: np.ndarray | None = None,
    marks: Mapping[str, tuple[float, float]] | None = None,
) -> Figure:
    """The pattern of weights (ports,), with a cut along each axis through its region's middle or its peak.

    `bounds` outlines a region in ψ, and `marks` labels azimuths and elevations.
    """
    figure = Figure(figsize=(8, 7), layout="constrained")
    axes = figure.subplot_mosaic([["map", "map"], ["across", "down"]], height_ratios=[2, 1])
    sky = Sky.over(array, WHOLE_SKY)
    gain_db = sky.gain_db(weights[None])
    peak_db = gain_db.max()
    figure.colorbar(sky.draw(axes["map"], gain_db, (peak_db - _BEAM_RANGE_DB, peak_db)), label=GAIN_LABEL)
    axes["map"].set_title(f"{title}: peak {peak_db:.1f} dB")
    if bounds is None:
        # Of directions that tie, as a single row's do, the one nearest the horizon.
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


def null_marks(codebook: Codebook) -> dict[str, tuple[float, float]]:
    return {f"null {number}": null for number, null in enumerate(codebook.settings.nulls_deg, 1)}


def _one_map() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    return figure, figure.subplots()


def coverage_figure(codebook: Codebook, device: Device) -> Figure:
    """The gain of the best beam in each direction of the sector."""
    (figure, axes), array = _one_map(), codebook.array
    sky = Sky.over(array, codebook.sector)
    gain_db = sky.gain_db(slant_weights(codebook, device))
    top_db = gain_db.max()
    image = sky.draw(axes, gain_db, (top_db - _COVERAGE_RANGE_DB, top_db))
    figure.colorbar(image, label=GAIN_LABEL, extend="min")
    for label, direction in null_marks(codebook).items():
        mark(axes, direction, label)
    span = f"{gain_db.min():.1f} to {gain_db.max():.1f} dB"
    axes.set_title(f"Best of {len(codebook)} {codebook.settings.method} beams: {span}")
    return figure


def sweep_figure(sweep: Sweep) -> Figure:
    """Each beam's level, painted over its region. Grey is nothing heard."""
    (figure, axes), codebook, levels_dbm = _one_map(), sweep.codebook, sweep.levels_dbm
    sky = Sky.over(codebook.array, codebook.sector)
    painted = levels_dbm[sky.region_of(codebook.regions)]
    if sweep.best is None:
        sky.draw(axes, painted, (0, 1))
        axes.set_title(f"Sweep of {len(codebook)} beams: nothing heard")
        return figure
    best_dbm = levels_dbm[sweep.best]
    limits = (min(np.nanmin(levels_dbm), best_dbm - _COVERAGE_RANGE_DB), best_dbm)
    figure.colorbar(sky.draw(axes, painted, limits), label="Level, both polarizations together (dBm)")
    centre = direction_deg(codebook.array, codebook.regions.centres[sweep.best])
    within = np.clip(centre, *np.transpose([codebook.sector.azimuth_deg, codebook.sector.elevation_deg]))
    mark(axes, within, f"beam {sweep.best}")
    axes.set_title(f"Sweep of {len(codebook)} beams: the best reads {best_dbm:.1f} dBm")
    return figure
