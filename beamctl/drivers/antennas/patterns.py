"""`array.patterns`: each port's far field at the carrier, checked, and phased to one origin."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from beamctl.core.errors import InputError
from beamctl.drivers.antennas.loaded import Loaded
from beamctl.drivers.antennas.pattern_table import read_pattern_table
from beamctl.drivers.antennas.phase_centres import fit_centres
from beamctl.drivers.antennas.samples import Samples, moved

# A file's nearest frequency stands for a carrier this near it: 1% moves a beam at 45° by 0.6°.
_SAME_BAND = 0.01
# A cubic through samples further apart than this misses even a lone dipole's pattern by -30 dB.
_WIDEST_STEP_DEG = 30.0
# The power by which samples may differ from their neighbours' mean. Beyond it, interpolation is a guess.
_ROUGHEST = 0.1
# Phase centres within this many wavelengths (RMS) of one another are one place.
_ONE_PLACE = 0.12
# Coupling moves a phase centre off its element by up to about this many wavelengths (RMS).
NEAR_ITS_ELEMENT = 0.2

_log = logging.getLogger(__name__)


class Patterns(Loaded):
    """The field sent is Σ pattern·weight. The scale is such that the largest sample is 1."""

    TYPES: ClassVar = {"azimuth_deg": "<f8", "elevation_deg": "<f8", "fields": "<c8", "centres": "<f8"}

    @property
    def azimuth_deg(self) -> np.ndarray:
        """Ascending, within ±90, and not always evenly spaced. A single cut has one azimuth or elevation."""
        return self._get("azimuth_deg")

    @property
    def elevation_deg(self) -> np.ndarray:
        return self._get("elevation_deg")

    @property
    def fields(self) -> np.ndarray:
        """Shape (ports, azimuths, elevations, 2), with V then H."""
        return self._get("fields")

    @property
    def centres(self) -> np.ndarray:
        """Each port's phase centre as (left, up, forward) in wavelengths, shape (ports, 3)."""
        return self._get("centres")

    def _identity(self) -> list[np.ndarray]:
        return [self.azimuth_deg, self.elevation_deg, self.fields]


def read_patterns(path: Path, frequency_hz: float, places: np.ndarray | None) -> Patterns:
    """`places` (ports, 2) is where the configuration puts each port, as (left, up), if it says."""
    bands = read_pattern_table(path, None if places is None else len(places))
    expected = None if places is None else np.pad(places, ((0, 0), (0, 1)))
    samples, centres = _at_carrier(path, bands, frequency_hz, expected)
    _check_smooth(path, samples, centres)
    if _spread(centres) < _ONE_PLACE and (
        _spread(expected) > NEAR_ITS_ELEMENT if expected is not None else len(centres) > 2
    ):
        if expected is None:
            raise InputError(
                f"{path}: each pattern's phase is referred to its own element, so the elements' places are "
                "needed. Give array.positions, or columns, rows and spacing."
            )
        samples = replace(samples, fields=moved(samples.fields, samples.towards, expected))
        centres = centres + expected
    elif expected is not None:
        _compare_places(path, samples, centres, expected)
    return Patterns(
        str(path.absolute()),
        azimuth_deg=samples.azimuth_deg,
        elevation_deg=samples.elevation_deg,
        fields=samples.fields,
        centres=centres,
    )


def _spread(places: np.ndarray) -> float:
    """The RMS distance of (ports, 3) from their mean, across the array's face."""
    return float(np.sqrt(places[:, :2].var(axis=0).sum()))


def _at_carrier(
    path: Path, bands: dict[float | None, Samples], carrier_hz: float, expected: np.ndarray | None
) -> tuple[Samples, np.ndarray]:
    """The patterns and their phase centres, from the nearest frequency on either side of the carrier."""
    known = {carrier_hz if hertz is None else hertz: samples for hertz, samples in bands.items()}
    below, above = [f for f in known if f <= carrier_hz], [f for f in known if f >= carrier_hz]
    sides = sorted({*sorted(below)[-1:], *sorted(above)[:1]})
    if len(sides) == 1 and abs(sides[0] / carrier_hz - 1) > _SAME_BAND:
        span = " to ".join(dict.fromkeys(f"{hertz / 1e9:g}" for hertz in (min(known), max(known))))
        raise InputError(
            f"{path} is for {span} GHz, and array.frequency is {carrier_hz / 1e9:g} GHz. "
            "Correct that key, or give patterns for this band."
        )
    first, last = known[sides[0]], known[sides[-1]]
    if not (
        np.array_equal(first.azimuth_deg, last.azimuth_deg)
        and np.array_equal(first.elevation_deg, last.elevation_deg)
    ):
        raise InputError(f"{path} has different directions at different frequencies. Use one grid for all.")
    _check_grid(path, first, None if expected is None else len(expected))
    peak, towards = np.abs(first.fields).max(), first.towards
    fields = [(known[hertz].fields / peak).astype(np.complex64) for hertz in sides]
    fitted = fit_centres(fields[0], towards, None if expected is None else expected * sides[0] / carrier_hz)
    centres = fitted * carrier_hz / sides[0]
    if sides == [carrier_hz]:
        return replace(first, fields=fields[0]), centres
    # An element stays where it is in metres, so its place in wavelengths grows with frequency.
    fields = [
        moved(part, towards, centres * (1 - f / carrier_hz)) for part, f in zip(fields, sides, strict=True)
    ]
    if len(sides) == 2:
        # A feed line turns a port's whole pattern with frequency. Blending across that turn would shrink it.
        share = (carrier_hz - sides[0]) / (sides[1] - sides[0])
        overlaps = (fields[1] * fields[0].conj()).sum(axis=(1, 2, 3), keepdims=True)
        common = np.angle(overlaps.sum())
        turn = common + np.angle(overlaps * np.exp(-1j * common))
        fields = [
            ((1 - share) * fields[0] + share * fields[1] * np.exp(-1j * turn)) * np.exp(1j * share * turn)
        ]
    return replace(first, fields=fields[0]), centres


def _check_grid(path: Path, samples: Samples, ports: int | None) -> None:
    if ports is not None and len(samples.fields) != ports:
        raise InputError(
            f"{path} has patterns for {len(samples.fields)} ports, and the array has {ports}. "
            "Give one for each port, or correct columns, rows and polarizations."
        )
    if not samples.fields.any():
        raise InputError(f"{path}: every field is zero. Export the complex fields, not only the gain.")
    for port in np.flatnonzero(~samples.fields.any(axis=(1, 2, 3))).tolist():
        raise InputError(f"{path}: the field of port {port} is zero everywhere. Export that port again.")
    axes = {"azimuth": samples.azimuth_deg, "elevation": samples.elevation_deg}
    if max(map(len, axes.values())) < 3:
        raise InputError(f"{path} has too few directions to interpolate. Sample every 5° or so.")
    for name, angles in axes.items():
        if (step := np.diff(angles).max(initial=0)) > _WIDEST_STEP_DEG:
            raise InputError(
                f"{path}: the grid is too coarse, with a step of {step:g}° in {name}. Use 5° or so."
            )


def _check_smooth(path: Path, samples: Samples, centres: np.ndarray) -> None:
    own = moved(samples.fields, samples.towards, -centres)
    for axis, angles in ((1, samples.azimuth_deg), (2, samples.elevation_deg)):
        if np.linalg.norm(np.diff(own, 2, axis) / 2) ** 2 > _ROUGHEST * np.linalg.norm(own) ** 2:
            raise InputError(
                f"{path}: the grid is too coarse for these patterns, which jump from one sample to the next "
                f"{np.diff(angles).max():g}° away. Sample more finely, or check array.positions (or columns, "
                "rows and spacing), which account for the fast part of the phase."
            )


def _compare_places(path: Path, samples: Samples, centres: np.ndarray, expected: np.ndarray) -> None:
    seen = np.array([len(samples.azimuth_deg) > 1, len(samples.elevation_deg) > 1, False])
    if (apart := _spread((centres - expected) * seen)) > NEAR_ITS_ELEMENT:
        _log.warning(
            "%s puts the ports %.2f wavelengths (RMS) from where [array] does, and is believed. If that is "
            "wrong, check the order of its ports, its axes and the sign of its phase.",
            path,
            apart,
        )
