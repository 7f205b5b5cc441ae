"""The two parts that anyone's own algorithm needs: a direction's response, and the quantizer.

Both work in radiated weights, so the calibration is applied inside `quantize` and is no part of `response`.
"""

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.choice import outside_patterns
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.controller.design.device import Device
from beamctl.controller.link.steer import check_polarization, parse_polarization, usual_polarization
from beamctl.core.errors import InputError
from beamctl.drivers.contract.words import Words


def quantize(device: Device, weights: ArrayLike) -> Words:
    """The playable beam that is most nearly proportional to `weights` (ports,), at full drive."""
    ports = device.array.ports
    try:
        target = np.asarray(weights, complex)
    except (TypeError, ValueError):
        raise InputError(f"The weights must be {ports} complex numbers, one for each port.") from None
    if target.shape != (ports,):
        raise InputError(f"The weights have shape {target.shape}. Give one for each port: shape ({ports},).")
    if not np.isfinite(target).all() or not target.any():
        raise InputError("The weights must all be finite, and at least one must be other than zero.")
    return device.approximate(target / np.abs(target).max())


def response(
    device: Device,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    polarization: str | float | None = None,
) -> np.ndarray:
    """Each port's far field toward the directions, in one polarization, shape (..., ports).

    The field sent is `response @ weights`, and its squared magnitude is the gain over one port.
    """
    array = device.array
    directions_deg = broadcast_directions(azimuth_deg, elevation_deg, most_azimuth_deg=90)
    psi = spatial_frequency(array, directions_deg[..., 0], directions_deg[..., 1])
    if len(unknown := directions_deg[~np.asarray(device.aperture.covers(psi))]):
        raise outside_patterns(array, "azimuth {:g}°, elevation {:g}°".format(*unknown[0]))
    polarization = usual_polarization(array) if polarization is None else polarization
    check_polarization(array, polarization)
    jones = parse_polarization(str(polarization), 2)
    return (jones @ device.aperture.radiation(psi)).conj() * np.sqrt(array.elements)


def broadcast_directions(
    azimuth_deg: ArrayLike, elevation_deg: ArrayLike, most_azimuth_deg: int
) -> np.ndarray:
    """A user's angles as checked pairs of azimuth and elevation, shape (..., 2)."""
    try:
        directions_deg = np.stack(np.broadcast_arrays(azimuth_deg, elevation_deg), axis=-1).astype(float)
    except (TypeError, ValueError):
        raise InputError(
            "The angles must be numbers that broadcast. For a map, give elevations[:, None]."
        ) from None
    if not (np.abs(directions_deg) <= [most_azimuth_deg, 90]).all():
        raise InputError(
            f"Give azimuths from -{most_azimuth_deg} to {most_azimuth_deg}, and elevations from -90 to 90."
        )
    return directions_deg
