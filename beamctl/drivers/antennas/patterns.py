"""`array.patterns`: each port's far field at the carrier, checked, and phased to one origin."""

from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_REPEATED_PATTERN_SAMPLES
from beamctl.core.tables import remark
from beamctl.drivers.antennas.bands import Bands, at_carrier
from beamctl.drivers.antennas.centre_search import search_centres
from beamctl.drivers.antennas.element_index import index_beside, is_index, read_index
from beamctl.drivers.antennas.layout import Layout, spread
from beamctl.drivers.antennas.loaded import Loaded
from beamctl.drivers.antennas.pattern_files import files_of, format_of
from beamctl.drivers.antennas.pattern_table import read_pattern_table
from beamctl.drivers.antennas.phase_centres import fit_centres
from beamctl.drivers.antennas.samples import (
    WIDEST_STEP_DEG,
    Samples,
    check_angle_count,
    check_ports,
    moved,
    unit_vectors,
)

# The power by which samples may differ from their neighbours' mean. Beyond it, interpolation is a guess.
_ROUGHEST = 0.1
# Above this, a port's phase centre may be an alias, and a slower search for it is worth its time.
_SURELY_SMOOTH = 0.02
# Phase centres within this many wavelengths (RMS) of one another are one place.
_ONE_PLACE = 0.12
# Coupling moves a phase centre off its element by up to about this many wavelengths (RMS).
NEAR_ITS_ELEMENT = 0.2
# An element's own pattern is taken to hold over this share of its frequency. A patch's band is about as wide.
_ELEMENT_BAND = 0.05


class Patterns(Loaded):
    """The field sent is Σ pattern·weight. The scale is such that the largest sample is about 1."""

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


def read_patterns(
    path: Path,
    carrier_hz: float,
    places: np.ndarray | None,
    axes: tuple[str, str] | None = None,
    phase_sign: int = 1,
    polarizations: int = 1,
    unstated_hz: float | None = None,
) -> Patterns:
    """`places` (ports, 2) is where the configuration puts each port, as (left, up), if it says.

    A file that names no frequency is for `unstated_hz`, or else for the carrier.
    """
    layout = Layout(None if places is None else np.pad(places, ((0, 0), (0, 1))), polarizations)
    bands, layout = _read_bands(path, carrier_hz, axes, layout, phase_sign, unstated_hz or carrier_hz)
    hertz, nearest = next(iter(bands.items()))
    expected = None if layout.repeats(len(nearest.fields)) else layout.places
    centres = (
        _centres(nearest, None if expected is None else expected * hertz / carrier_hz) * carrier_hz / hertz
    )
    samples = at_carrier(path, bands, carrier_hz, centres)
    _check_smooth(path, samples, centres)
    if layout.places is None:
        if len(centres) > 2 and spread(centres) < _ONE_PLACE:
            raise InputError(
                f"{path}: each pattern's phase is referred to its own element, so the elements' places are "
                "needed. Give array.positions, or columns, rows and spacing."
            )
        _refuse_copies(path, samples)
    elif expected is None:
        samples, centres = _repeated(path, samples, centres, layout.places)
    elif _has_own_origins(centres, expected, layout):
        remark(
            path,
            f"Each pattern's phase is referred to its own element, which is where {layout.placer} puts it.",
        )
        samples = replace(samples, fields=moved(samples.fields, samples.towards, expected))
        centres = centres + expected
    else:
        _refuse_copies(path, samples)
        _compare_places(path, samples, centres, expected, layout.placer)
    return Patterns(
        str(path.absolute()),
        azimuth_deg=samples.azimuth_deg,
        elevation_deg=samples.elevation_deg,
        fields=samples.fields,
        centres=centres,
    )


def carried(patterns: Patterns, from_hz: float, to_hz: float) -> Patterns:
    """For a frequency that the file lacks: each element keeps its own pattern, and its place in metres."""
    lacks = f"has no patterns at or on both sides of {to_hz / 1e9:g} GHz"
    if abs(to_hz / from_hz - 1) > _ELEMENT_BAND:
        raise InputError(
            f"{patterns} {lacks}. Give patterns for that frequency too, or work nearer to theirs."
        )
    remark(
        Path(patterns),
        f"It {lacks}, so each element is taken to radiate as it does at {from_hz / 1e9:g} GHz.",
        warn=True,
    )
    centres, towards = (
        patterns.centres * to_hz / from_hz,
        unit_vectors(patterns.azimuth_deg[:, None], patterns.elevation_deg),
    )
    return Patterns(
        patterns.source,
        azimuth_deg=patterns.azimuth_deg,
        elevation_deg=patterns.elevation_deg,
        fields=moved(patterns.fields, towards, centres - patterns.centres),
        centres=centres,
    )


def _has_own_origins(centres: np.ndarray, expected: np.ndarray, layout: Layout) -> bool:
    """With an index the places are sure, so it only remains to ask whether the phases hold them already."""
    if layout.index:
        return spread(centres) < spread(centres - expected)
    return spread(centres) < min(spread(expected) / 2, 1.5 * NEAR_ITS_ELEMENT)


def _repeated(
    path: Path, samples: Samples, centres: np.ndarray, places: np.ndarray
) -> tuple[Samples, np.ndarray]:
    """One element's ports, and their phase centres, at each of `places` (ports, 3)."""
    elements, directions = len(places) // len(centres), samples.fields[0, ..., 0].size
    if len(places) * directions > MAX_REPEATED_PATTERN_SAMPLES:
        raise InputError(
            f"{path} has {directions:,} directions, which are too many to repeat for {len(places)} ports. "
            "Export a coarser grid, or leave array.patterns out."
        )
    # A folder or a wildcard that yields one element may have lost the others.
    remark(path, f"One element's pattern stands for all {elements}.", warn=not path.is_file())
    fields = moved(np.repeat(samples.fields, elements, axis=0), samples.towards, places)
    return replace(samples, fields=fields), np.repeat(centres, elements, axis=0) + places


def _refuse_copies(path: Path, samples: Samples) -> None:
    """Phased to one origin, no two ports have the very same field."""
    seen: dict[int, int] = {}
    for port, fields in enumerate(samples.fields):
        if (twin := seen.setdefault(hash(fields.tobytes()), port)) != port:
            raise InputError(
                f"{path}: ports {twin} and {port} (counted from 0) have the very same field, so one is a "
                "copy of the other. Remove it, or export that port again."
            )


def _read_bands(
    path: Path,
    carrier_hz: float,
    axes: tuple[str, str] | None,
    layout: Layout,
    phase_sign: int,
    unstated_hz: float,
) -> tuple[Bands, Layout]:
    """Checked, scaled to a peak of 1, and with phase as an advance. An index replaces the layout."""
    index = read_index(path) if is_index(path) else None
    files = list(index.places_m) if index else files_of(path)
    if len(files) == 1 and format_of(files[0]) == "table":
        bands = read_pattern_table(files[0], carrier_hz, layout, unstated_hz)
    else:
        # Its splines take half a second to import, which other arrays need not pay.
        from beamctl.drivers.antennas.solvers.ports import read_solved

        index = index or index_beside(files)
        bands, layout = read_solved(path, files, index, carrier_hz, axes, layout, phase_sign, unstated_hz)
        phase_sign = 1
    for samples in bands.values():
        check_ports(path, len(samples.fields), layout.places, layout.polarizations)
        _check_grid(path, samples)
    peak = max(np.abs(samples.fields).max() for samples in bands.values())
    return {
        hertz: replace(
            samples,
            fields=((samples.fields if phase_sign > 0 else samples.fields.conj()) / peak).astype(
                np.complex64
            ),
        )
        for hertz, samples in bands.items()
    }, layout


def _centres(samples: Samples, expected: np.ndarray | None) -> np.ndarray:
    if samples.centres is not None:
        return samples.centres
    fields, towards = samples.fields, samples.towards
    guesses = [] if expected is None else [expected]
    centres = fit_centres(fields, towards, guesses)
    if _roughness(samples, centres).max() > _SURELY_SMOOTH:
        centres = fit_centres(fields, towards, [*guesses, search_centres(fields, towards)])
    return centres


def _check_grid(path: Path, samples: Samples) -> None:
    if not samples.fields.any():
        raise InputError(f"{path}: every field is zero. Export the complex fields, not only the gain.")
    for port in np.flatnonzero(~samples.fields.any(axis=(1, 2, 3))).tolist():
        raise InputError(f"{path}: the field of port {port} is zero everywhere. Export that port again.")
    axes = {"azimuth": samples.azimuth_deg, "elevation": samples.elevation_deg}
    check_angle_count(path, *axes.values())
    if max(map(len, axes.values())) < 3:
        raise InputError(f"{path} has too few directions to interpolate. Sample every 5° or so.")
    for name, angles in axes.items():
        if (step := np.diff(angles).max(initial=0)) > WIDEST_STEP_DEG:
            raise InputError(
                f"{path}: the grid is too coarse, with a step of {step:g}° in {name}. Use 5° or so."
            )


def _roughness(samples: Samples, centres: np.ndarray) -> np.ndarray:
    """The share of each port's power by which its samples differ from their neighbours' mean."""
    own = moved(samples.fields, samples.towards, -centres)
    bends = [(np.abs(np.diff(own, 2, axis) / 2) ** 2).sum(axis=(1, 2, 3)) for axis in (1, 2)]
    return np.max(bends, axis=0) / (np.abs(own) ** 2).sum(axis=(1, 2, 3))


def _check_smooth(path: Path, samples: Samples, centres: np.ndarray) -> None:
    powers = (np.abs(samples.fields) ** 2).sum(axis=(1, 2, 3))
    if np.average(_roughness(samples, centres), weights=powers) > _ROUGHEST:
        raise InputError(
            f"{path}: the grid is too coarse for these patterns, which jump from one sample to the next. "
            "Sample more finely, or check array.positions (or columns, rows and spacing), which account for "
            "the fast part of the phase."
        )


def _compare_places(
    path: Path, samples: Samples, centres: np.ndarray, expected: np.ndarray, placer: str
) -> None:
    seen = np.array([len(samples.azimuth_deg) > 1, len(samples.elevation_deg) > 1, False])
    if (apart := spread((centres - expected) * seen)) <= NEAR_ITS_ELEMENT:
        return
    advice = "check the order of its ports, array.pattern_axes and array.frequency"
    if spread((centres + expected) * seen) <= NEAR_ITS_ELEMENT:
        advice = (
            "set array.pattern_phase_sign = -1, or turn array.pattern_axes upside down: it is a mirror image"
        )
    where = f"The patterns put the ports {apart:.2f} wavelengths (RMS) from where {placer} does"
    remark(path, f"{where}, and are believed. If that is wrong, {advice}.", warn=True)
