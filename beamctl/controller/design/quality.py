"""How good a codebook is, measured on the words that the array will play."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.controller.design import nr_type1, pattern
from beamctl.controller.design.codebook import Codebook, device_key
from beamctl.controller.design.device import Device
from beamctl.controller.design.fields import samples_at
from beamctl.controller.design.grating import grating_lobes
from beamctl.controller.design.protect.settings import UNPROTECTED, ProtectSettings
from beamctl.controller.design.regions import sector_bounds, sector_spans
from beamctl.controller.design.samples import (
    beyond_skirt,
    grid_of,
    null_points,
    region_points,
    served,
    sidelobe_points,
    sidelobe_sky,
)
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.drivers.contract.array import ArraySpec

# Twice as fine as the design's own samples, so that a dip or a peak between those shows.
_FINENESS = 2
# Along each side of a region.
_MEAN_SAMPLES = 32
# A cap that is missed by less than this gets no warning.
_CAP_TOLERANCE_DB = 0.5
# A zero within a region is reported as this gain over one element.
_HOLE_DB = -40.0


@dataclass(frozen=True)
class Quality:
    """Gains are over one element, each beam's in its own region. `squared_error` is the middle region's SE.

    `sidelobe_db` and `null_depth_db` are how far those lie below the worst gain, in the beam where that is
    least; None where there are none. NR aims at no flat pattern, and so has no SE.
    """

    ideal_gain_db: float
    worst_gain_db: float
    mean_gain_db: float
    squared_error: float | None
    sidelobe_db: float | None
    null_depth_db: float | None


def slant_weights(codebook: Codebook, device: Device) -> np.ndarray:
    """What the array radiates for each region's beam at slant, shape (regions, ports)."""
    device = device.unlimited()
    return np.array([device.weights(words) for words in codebook.beams(device, pattern.slant(device.array))])


def worst_gain(
    array: ArraySpec,
    weights: np.ndarray,
    bounds: np.ndarray,
    settings: CodebookSettings,
    protect: ProtectSettings = UNPROTECTED,
) -> float:
    """The least gain of a slant beam (ports,) over a closed region, outside any null's notch."""
    points = region_points(array, bounds, settings.nulls_deg + protect.directions_deg, _FINENESS)
    field = samples_at(array, points).sent(weights)[0]
    return max(float(np.abs(field).min() ** 2), 10 ** (_HOLE_DB / 10) / array.elements)


def _loudest(array: ArraySpec, weights: np.ndarray, psi: np.ndarray) -> float:
    """The most gain at any of the points, in both polarizations together; NaN if there are none."""
    return float(pattern.power_at(array, weights[None], psi).max()) if psi.size else np.nan


def _sidelobe(array: ArraySpec, weights: np.ndarray, bounds: np.ndarray, settings: CodebookSettings) -> float:
    fineness = _FINENESS if settings.sidelobe_db else 1
    if aperture_of(array).periodic:
        return _loudest(array, weights, sidelobe_points(array, bounds, settings, fineness))
    sky = sidelobe_sky(array, fineness)
    power = (np.abs(sky.spectrum(weights)) ** 2).sum(axis=0)[beyond_skirt(array, sky.psi, bounds, settings)]
    return float(power.max()) if power.size else np.nan


def served_regions(codebook: Codebook) -> np.ndarray:
    """The indices of the regions that are judged: those in the sector, unless wholly beyond the patterns."""
    array, regions, bounds = codebook.array, codebook.regions, codebook.regions.bounds
    low, high = sector_bounds(array, codebook.sector)
    apart = regions.centres - (low + high) / 2
    if codebook.co_phased:
        apart = (apart + np.pi) % (2 * np.pi) - np.pi
    within = np.flatnonzero((np.abs(apart) <= (high - low + regions.size) / 2).all(axis=1))
    judged = within[[served(array, region_points(array, region)).any() for region in bounds[within]]]
    return judged if len(judged) else within


def assess(codebook: Codebook, device: Device) -> Quality:
    array, settings, regions = codebook.array, codebook.settings, codebook.regions
    beams = slant_weights(codebook, device)
    shapes, nulls = pattern.slant_shapes(array, beams), null_points(array, settings)
    fractions = (np.arange(_MEAN_SAMPLES) + 0.5) / _MEAN_SAMPLES
    worst, mean, depths_db = [], [], []
    judged = served_regions(codebook)
    for index, bounds in zip(judged, regions.bounds[judged], strict=True):
        weights = beams[index]
        worst.append(worst_gain(array, weights, bounds, settings, device.protect))
        axes = (bounds[0] + np.outer(fractions, regions.size)).T
        gains, inside = pattern.gain(array, shapes[index], *axes).ravel(), served(array, grid_of(*axes))
        mean.append(gains[inside].mean() if inside.any() else worst[-1])
        loudest = [_sidelobe(array, weights, bounds, settings), _loudest(array, weights, nulls)]
        depths_db.append(pattern.array_gain_db(array, worst[-1]) - pattern.array_gain_db(array, loudest))
    ideal_db, worst_db, mean_db = pattern.array_gain_db(
        array, [codebook.ideal_gain, min(worst), np.mean(mean)]
    ).tolist()
    sidelobe_db, null_db = (
        None if np.isnan(depth) else float(depth) for depth in np.fmin.reduce(depths_db, axis=0)
    )
    error = None
    if not codebook.co_phased:
        error = float(pattern.squared_error(array, regions, regions.middle, shapes[regions.middle]))
    return Quality(ideal_db, worst_db, mean_db, error, sidelobe_db, null_db)


def cautions(codebook: Codebook, device: Device, quality: Quality | None = None) -> list[str]:
    """What a user of this codebook should know: grating lobes, caps that are not met, a changed device."""
    settings, notes = codebook.settings, grating_lobes(codebook.array, codebook.sector)
    if codebook.co_phased:
        notes += nr_type1.departures(codebook.array, settings.oversampling)
    if codebook.made_for != device_key(device):
        notes.append(
            "The codebook was designed under another calibration, board or [protect], so its beams are "
            "quantized again at each use. `beamctl design --out` makes a better and quicker one."
        )
    if codebook.sector != Sector() and not np.array_equal(
        sector_spans(codebook.array, codebook.sector), list(dict(codebook.sector).values())
    ):
        notes.append(
            f"The sector reaches beyond {codebook.array.patterns}, and is covered only as far as that goes."
        )
    if _notched(codebook, settings.nulls_deg + device.protect.directions_deg):
        notes.append(
            "A null lies in or near the sector. A sweep may miss a peer within a beamwidth of it, and the "
            "worst gain leaves that notch out."
        )
    if settings.capped:
        quality = quality or assess(codebook, device)
        for name, reached_db, asked_db in (
            ("Sidelobes", quality.sidelobe_db, settings.sidelobe_db),
            ("Nulls", quality.null_depth_db, settings.null_depth_db),
        ):
            if reached_db is not None and asked_db is not None and reached_db < asked_db - _CAP_TOLERANCE_DB:
                notes.append(
                    f"{name} are held only {reached_db:.1f} dB down in the worst beam, and {asked_db:g} dB "
                    "was asked. Ask for less; more needs finer phases, control of amplitude or more elements."
                )
    return notes


def _notched(codebook: Codebook, notches_deg: tuple[tuple[float, float], ...]) -> bool:
    array, bounds = codebook.array, codebook.regions.bounds[[0, -1], [0, 1]]
    return bool(notches_deg) and len(region_points(array, bounds, notches_deg)) < len(
        region_points(array, bounds)
    )


def codebook_json(codebook: Codebook, device: Device) -> dict[str, Any]:
    """Beams are in the order of their numbers, each with the direction of its region's middle."""
    quality = assess(codebook, device)
    directions = direction_deg(codebook.array, codebook.centres).tolist()
    return {
        "method": codebook.settings.method,
        "regions": list(codebook.regions.shape),
        "sector": codebook.sector.model_dump(mode="json"),
        **asdict(quality),
        "beams": [{"azimuth_deg": azimuth, "elevation_deg": elevation} for azimuth, elevation in directions],
        "notes": cautions(codebook, device, quality),
    }
