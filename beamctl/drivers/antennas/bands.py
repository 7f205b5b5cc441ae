"""Patterns at the carrier, from those at the nearest frequency on either side."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.drivers.antennas.samples import Samples, moved

Bands = dict[float, Samples]
"""By hertz, ascending: one frequency, or two."""

# A file's nearest frequency stands for a carrier this near it: an element's own pattern changes little in 1%.
_SAME_BAND = 0.01
# Two frequencies further apart than this ratio are two bands, and say nothing of what lies between.
_WIDEST_RATIO = 1.5


class OtherBandError(InputError):
    """A file has no patterns at or around the carrier."""


def around_carrier(path: Path, frequencies_hz: Collection[float], carrier_hz: float) -> list[float]:
    """The one or two of these that are needed."""
    known = sorted(frequencies_hz)
    sides = sorted({*[f for f in known if f <= carrier_hz][-1:], *[f for f in known if f >= carrier_hz][:1]})
    if len(sides) == 2 and sides[1] <= _WIDEST_RATIO * sides[0]:
        return sides
    nearest = min(sides, key=lambda hertz: abs(hertz - carrier_hz))
    if abs(nearest / carrier_hz - 1) > _SAME_BAND:
        named = (" and " if len(sides) == 2 else " to ").join(
            dict.fromkeys(
                f"{hertz / 1e9:g}" for hertz in (sides if len(sides) == 2 else (known[0], known[-1]))
            )
        )
        raise OtherBandError(
            f"{path} is for {named} GHz, and array.frequency is {carrier_hz / 1e9:g} GHz. "
            "Correct that key, or give patterns for this band."
        )
    return [nearest]


def at_carrier(path: Path, bands: Bands, carrier_hz: float, centres: np.ndarray) -> Samples:
    """`centres` (ports, 3) are the ports' phase centres, in wavelengths at the carrier."""
    low, high = min(bands), max(bands)
    first, last = bands[low], bands[high]
    if low == carrier_hz:
        return first
    if not np.array_equal(first.towards, last.towards):
        raise InputError(f"{path} has different directions at different frequencies. Use one grid for all.")
    # An element stays where it is in metres, so its place in wavelengths grows with frequency.
    below, above = (
        moved(bands[f].fields, first.towards, centres * (1 - f / carrier_hz)) for f in (low, high)
    )
    if low == high:
        return replace(first, fields=below)
    # A feed line turns a port's whole pattern with frequency. Blending across that turn would shrink it.
    share, overlaps = (carrier_hz - low) / (high - low), (above * below.conj()).sum((1, 2, 3), keepdims=True)
    common = np.angle(overlaps.sum())
    turn = common + np.angle(overlaps * np.exp(-1j * common))
    blend = (1 - share) * below + share * above * np.exp(-1j * turn)
    return replace(first, fields=blend * np.exp(1j * share * turn))
