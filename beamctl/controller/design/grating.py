"""Warnings of grating lobes: directions that a beam toward the sector reaches about as well as its own."""

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.aperture.scattered import Separable
from beamctl.calibration.aperture.whole_sky import is_real
from beamctl.controller.design.regions import extent, sector_bounds, sector_spans
from beamctl.controller.design.sector import Sector
from beamctl.drivers.contract.array import ArraySpec

# A lobe with this share of the beam's amplitude (-2 dB) counts. Sampling loses up to 0.5 dB of a true one.
_AS_STRONG = 0.8
_SAMPLES_PER_BEAMWIDTH, _MOST_SAMPLES = 4, 512
_SECTOR_SAMPLES, _MOST_LOBES = 25, 200


def grating_lobes(array: ArraySpec, sector: Sector) -> list[str]:
    return _of_a_grid(array, sector) if aperture_of(array).periodic else _of_any_layout(array, sector)


def _of_a_grid(array: ArraySpec, sector: Sector) -> list[str]:
    """A beam at ψ repeats at ψ ± 2π, which radiates if it is within the horizon's 2π · spacing."""
    reaches = np.abs(sector_bounds(array, sector)).max(axis=0) / (2 * np.pi)
    notes = []
    for name, resolves, spacing, reach in zip(
        ("azimuth", "elevation"), aperture_of(array).resolves, array.spacing, reaches, strict=True
    ):
        if resolves and reach + spacing > 1 + 1e-9:
            beams, remedy = "every beam has", ""
            if spacing < 1:
                beams = f"beams beyond ±{np.degrees(np.arcsin(1 / spacing - 1)):.0f}° have"
                remedy = f" Narrow sector.{name}_deg to avoid it."
            notes.append(
                f"At a spacing of {spacing:g} wavelengths, {beams} a grating lobe in {name}: it is as "
                f"strong as the beam, and makes directions ambiguous.{remedy}"
            )
    return notes


def _of_any_layout(array: ArraySpec, sector: Sector) -> list[str]:
    """Look for a shift of ψ, under the sky's whole width, at which the elements add up in phase again."""
    aperture, spacing = aperture_of(array), np.array(array.spacing)
    counts = np.ceil(np.minimum(_SAMPLES_PER_BEAMWIDTH * extent(aperture), _MOST_SAMPLES / spacing / 2))
    reach = np.ceil(2 * spacing * counts - 1).astype(int) * aperture.resolves
    indices = np.indices(2 * reach + 1).reshape(2, -1).T - reach
    shifts = Separable(aperture.places, (int(counts[0]), int(counts[1])), indices)
    strength = np.abs(shifts.spectrum(aperture.steering(np.zeros(2)))[0])
    strength[np.linalg.norm(shifts.psi / aperture.beamwidth, axis=1) < 1] = 0
    # Only a lobe's peak counts: at half-wave spacing, the skirt of one beyond the horizon always shows.
    plane = np.pad(strength.reshape(2 * reach + 1), 1)
    around = np.lib.stride_tricks.sliding_window_view(plane, (3, 3)).max(axis=(2, 3)).ravel()
    inner = ((np.abs(indices) < reach) | ~aperture.resolves).all(axis=1)
    lobes = shifts.psi[(strength > _AS_STRONG) & (strength >= around) & inner]
    lobes = lobes[np.argsort(np.linalg.norm(lobes, axis=1))[:_MOST_LOBES]]
    azimuths, elevations = (
        np.linspace(low, high, _SECTOR_SAMPLES) for low, high in sector_spans(array, sector)
    )
    psi = spatial_frequency(array, azimuths[:, None], elevations).reshape(-1, 2)
    if not (share := is_real(array, psi[:, None] + lobes).any(axis=1).mean()):
        return []
    return [
        f"With this layout, beams toward {share:.0%} of the sector have a grating lobe: it is about as "
        "strong as the beam, and makes directions ambiguous."
        + " A narrower [sector] avoids it."
        * bool(share < 1)
    ]
