"""How good a codebook is, measured on the words that the array will play."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.controller.design import pattern
from beamctl.controller.design.codebook import Codebook, device_key
from beamctl.controller.design.device import Device
from beamctl.controller.design.regions import sector_bounds
from beamctl.controller.design.samples import Samples, null_points, region_points, sidelobe_points
from beamctl.controller.design.settings import CodebookSettings
from beamctl.drivers.contract.array import ArraySpec

# Twice as fine as the design's own samples, so that a dip or a peak between those shows.
_FINENESS = 2
_MEAN_SAMPLES = 32
_CAP_TOLERANCE_DB = 0.5
# A zero within a region is reported as this gain over one element.
_HOLE_DB = -40.0


@dataclass(frozen=True)
class Quality:
    """Gains are over one element, each beam's in its own region. `squared_error` is the middle region's SE.

    `sidelobe_db` and `null_depth_db` are how far those lie below the worst gain, in the beam where that is
    least; None where there are none.
    """

    ideal_gain_db: float
    worst_gain_db: float
    mean_gain_db: float
    squared_error: float
    sidelobe_db: float | None
    null_depth_db: float | None


def slant_weights(codebook: Codebook, device: Device) -> np.ndarray:
    """What the array radiates for each codeword at slant, shape (regions, ports)."""
    return np.array([device.weights(words) for words in codebook.beams(device, pattern.slant(device.array))])


def worst_gain(
    array: ArraySpec, weights: np.ndarray, bounds: np.ndarray, settings: CodebookSettings
) -> float:
    """The least gain of a slant beam (ports,) over a closed region, outside any null's notch."""
    samples = Samples(array, region_points(array, bounds, settings, _FINENESS))
    field = samples.field(pattern.copolar(weights[None], pattern.slant(array)))
    return max(float(np.abs(field).min() ** 2), 10 ** (_HOLE_DB / 10) / array.elements)


def _depth_db(array: ArraySpec, weights: np.ndarray, psi: np.ndarray, worst: float) -> float:
    """How far the loudest of the points is below `worst`, in both polarizations together."""
    if not psi.size:
        return np.inf
    field = Samples(array, psi).field(weights.reshape(array.polarizations, -1))
    loudest = (np.abs(field) ** 2).sum(axis=0).max()
    return float(pattern.array_gain_db(array, worst) - pattern.array_gain_db(array, loudest))


def assess(codebook: Codebook, device: Device) -> Quality:
    array, settings, regions = codebook.array, codebook.settings, codebook.regions
    beams = slant_weights(codebook, device)
    shapes, nulls = pattern.copolar(beams, pattern.slant(array)), null_points(array, settings)
    fractions = (np.arange(_MEAN_SAMPLES) + 0.5) / _MEAN_SAMPLES
    worst, mean, depths_db = [], [], []
    for weights, shape, bounds in zip(beams, shapes, regions.bounds, strict=True):
        worst.append(worst_gain(array, weights, bounds, settings))
        mean.append(pattern.gain(array, shape, *(bounds[0] + np.outer(fractions, regions.size)).T).mean())
        sidelobes = sidelobe_points(array, bounds, settings, _FINENESS if settings.sidelobe_db else 1)
        depths_db.append([_depth_db(array, weights, psi, worst[-1]) for psi in (sidelobes, nulls)])
    ideal_db, worst_db, mean_db = pattern.array_gain_db(
        array, [regions.ideal_gain(array), min(worst), np.mean(mean)]
    ).tolist()
    sidelobe_db, null_db = (None if np.isinf(depth) else float(depth) for depth in np.min(depths_db, axis=0))
    error = float(pattern.squared_error(array, regions, regions.middle, shapes[regions.middle]))
    return Quality(ideal_db, worst_db, mean_db, error, sidelobe_db, null_db)


def cautions(codebook: Codebook, device: Device, quality: Quality | None = None) -> list[str]:
    """What a user of this codebook should know: grating lobes, caps that are not met, a changed device."""
    settings, notes = codebook.settings, _grating_lobes(codebook)
    if codebook.made_for != device_key(device):
        notes.append(
            "The codebook was designed under another calibration or board, so its beams are quantized again "
            "at each use. `beamctl design --out` makes a better and quicker one."
        )
    if settings.nulls_deg and _notched(codebook):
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


def _notched(codebook: Codebook) -> bool:
    array, bounds = codebook.array, codebook.regions.bounds[[0, -1], [0, 1]]
    whole, left = (region_points(array, bounds, keys) for keys in (CodebookSettings(), codebook.settings))
    return len(left) < len(whole)


def _grating_lobes(codebook: Codebook) -> list[str]:
    """A beam at ψ repeats at ψ ± 2π, which radiates if it is within the horizon's 2π · spacing."""
    array = codebook.array
    reaches = np.abs(sector_bounds(array, codebook.sector)).max(axis=0) / (2 * np.pi)
    notes = []
    for name, count, spacing, reach in zip(
        ("azimuth", "elevation"), (array.columns, array.rows), array.spacing, reaches, strict=True
    ):
        if count > 1 and reach + spacing > 1 + 1e-9:
            beams, remedy = "every beam has", ""
            if spacing < 1:
                beams = f"beams beyond ±{np.degrees(np.arcsin(1 / spacing - 1)):.0f}° have"
                remedy = f" Narrow sector.{name}_deg to avoid it."
            notes.append(
                f"At a spacing of {spacing:g} wavelengths, {beams} a grating lobe in {name}: it is as "
                f"strong as the beam, and makes directions ambiguous.{remedy}"
            )
    return notes


def codebook_json(codebook: Codebook, device: Device) -> dict[str, Any]:
    """Beams are in the order of their regions, each with the direction of its middle."""
    quality = assess(codebook, device)
    directions = direction_deg(codebook.array, codebook.regions.centres).tolist()
    return {
        "method": codebook.settings.method,
        "regions": list(codebook.regions.shape),
        "sector": codebook.sector.model_dump(mode="json"),
        **asdict(quality),
        "beams": [{"azimuth_deg": azimuth, "elevation_deg": elevation} for azimuth, elevation in directions],
        "notes": cautions(codebook, device, quality),
    }
