"""Factors on the elements that lower a pencil beam's sidelobes, or widen it.

Each is a product of one factor along each axis of `aperture.places`. On evenly spaced rows and columns the
Chebyshev and Taylor windows are exact; elsewhere they are sampled, and the sidelobes come out higher.
"""

import math
import numbers
import warnings
from dataclasses import dataclass

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.shape.angles import Angles, pair
from beamctl.controller.link.shape.widening import widening
from beamctl.core.errors import InputError

TAPERS = ("chebyshev", "taylor")
USUAL_SIDELOBES_DB = 25.0

_SIDELOBES_DB = (14.0, 80.0)
# Places closer than this many pitches are one row or column.
_SAME_PLACE = 0.01


@dataclass(frozen=True)
class Shape:
    """What is asked of a beam beyond its direction. `beamwidth_deg` is for both axes, or for each."""

    taper: str | None = None
    sidelobes_db: float | None = None
    beamwidth_deg: Angles | None = None

    def __post_init__(self) -> None:
        if self.taper is not None and str(self.taper).lower() not in TAPERS:
            raise InputError(f"There is no taper {self.taper!r}. Use {' or '.join(TAPERS)}.")
        low, high = _SIDELOBES_DB
        asked = self.sidelobes_db
        if asked is not None and not (isinstance(asked, numbers.Real) and low <= abs(asked) <= high):
            raise InputError(f"The sidelobes must be from {low:g} to {high:g} dB down, not {asked!r}.")
        if self.beamwidth_deg is not None:
            if self.window:
                raise InputError("A taper sets the beamwidth itself. Give a taper or a beamwidth, not both.")
            if min(pair(self.beamwidth_deg, "beamwidth", 180)) <= 0:
                raise InputError("A beamwidth must be above 0°. Leave it out for the narrowest beam.")

    @property
    def window(self) -> str | None:
        """A sidelobe level alone means Chebyshev's taper."""
        return self.taper.lower() if self.taper else None if self.sidelobes_db is None else TAPERS[0]

    @property
    def down_db(self) -> float:
        return abs(self.sidelobes_db or USUAL_SIDELOBES_DB)

    def factors(
        self, device: Device, azimuth_deg: float = 0.0, elevation_deg: float = 0.0
    ) -> np.ndarray | None:
        """Each element's factor (elements,), at most 1 in size; or None for a plain beam."""
        aperture = device.aperture
        if self.window and not device.tapers:
            raise InputError(
                "A taper needs control of each port's amplitude, and this array has no attenuators. "
                "Set array.attenuator_bits if it has, or leave the taper out."
            )
        if not self.window and self.beamwidth_deg is None:
            return None
        factors = np.ones(len(aperture.places), complex)
        for axis in np.flatnonzero(aperture.resolves).tolist():
            places = aperture.places[:, axis]
            if self.window:
                factors *= _window(self.window, self.down_db, places, 2 * np.pi / aperture.beamwidth[axis])
                continue
            width_deg = pair(self.beamwidth_deg or 0, "beamwidth", 180)[axis]
            edges_deg = (azimuth_deg, elevation_deg)[axis] + np.array([-0.5, 0.5]) * width_deg
            sines = np.sin(np.radians(edges_deg.clip(-90, 90))) * math.cos(
                math.radians(elevation_deg * (1 - axis))
            )
            factors *= widening(device, places, np.pi * device.array.spacing[axis] * np.ptp(sines))
        return factors / np.abs(factors).max()


def _window(name: str, down_db: float, places: np.ndarray, like_count: float) -> np.ndarray:
    from scipy.signal import windows

    lines = np.unique(np.rint(places / _SAME_PLACE)) * _SAME_PLACE
    count = len(lines) if np.ptp(np.diff(lines)) < 3 * _SAME_PLACE else max(round(like_count), 3)
    if name == "taylor":
        # The fewest equal sidelobes with which the taper falls steadily to its edge.
        equal_lobes = math.ceil(2 * (math.acosh(10 ** (down_db / 20)) / math.pi) ** 2 + 0.5)
        window = windows.taylor(count, min(equal_lobes, count // 2 + 1), down_db)
    else:
        with warnings.catch_warnings(action="ignore"):  # SciPy's warning is about spectral analysis.
            window = windows.chebwin(count, down_db)
    return np.interp(places, np.linspace(places.min(), places.max(), count), window)
