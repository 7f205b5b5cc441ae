"""A probe at a finite distance, which each element reaches by a path of its own length.

The wave from an element at range r arrives with the factor (d/r)·exp(−j2π(r − d)/λ), where d is the range of
the array's centre. As d grows this becomes the plane wave of `geometry`, so only the ratio is given here.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.drivers.contract.array import ArraySpec


def wavelength_m(array: ArraySpec) -> float:
    return float(speed_of_light / array.frequency)


def near_field_factors(
    array: ArraySpec, distance_m: float | None, azimuth_deg: ArrayLike, elevation_deg: ArrayLike
) -> np.ndarray:
    """Each port's field at the probe over what a plane wave would give, shape (..., ports).

    The channel h to a near probe is the far one's times the conjugate of this. None is far away.
    """
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    if distance_m is None:
        return np.ones((*azimuth.shape, array.ports), complex)
    sines = np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)
    factors = spherical_factors(_places(array), distance_m / wavelength_m(array), sines)
    return np.tile(factors, array.polarizations)


def spherical_factors(places: np.ndarray, distance: float, sines: np.ndarray) -> np.ndarray:
    """The same for any `places` (count, 2), in wavelengths, toward left and up `sines` (..., 2)."""
    nearer = sines @ places.T
    ranges = np.sqrt(distance**2 - 2 * distance * nearer + (places**2).sum(axis=1))
    return distance / ranges * np.exp(-2j * np.pi * (ranges - distance + nearer))


def far_field_distance_m(array: ArraySpec) -> float:
    """2D²/λ, at which the wave from the furthest element lags the centre's by 22.5°."""
    return float(8 * (_places(array) ** 2).sum(axis=1).max() * wavelength_m(array))


def path_loss_db(array: ArraySpec, distance_m: float) -> float:
    """Between isotropic antennas in free space."""
    return float(20 * np.log10(4 * np.pi * distance_m / wavelength_m(array)))


def _places(array: ArraySpec) -> np.ndarray:
    """Each element's (left, up) in wavelengths from the array's centre, shape (elements, 2)."""
    places = -aperture_of(array).places * array.spacing
    return places - places.mean(axis=0)
