"""Turning the whole array. Its axes are x along boresight, y to the left and z up."""

from dataclasses import replace

import numpy as np

from beamctl.sim_hw.channel import Rays, rotation
from beamctl.sim_hw.paths.frames import seen_from


def attitude(azimuth_deg: float, elevation_deg: float, elevation_on_top: bool) -> np.ndarray:
    """The array's axes as columns, on a table turned to the right and tilted up."""
    turn, tilt = np.eye(3), np.eye(3)
    turn[:2, :2], tilt[::2, ::2] = rotation(-azimuth_deg), rotation(elevation_deg)
    return turn @ tilt if elevation_on_top else tilt @ turn


def turned(rays: Rays, axes: np.ndarray) -> Rays:
    """The same paths and fields, as an array with these axes sees them."""
    angles_deg, mixing = seen_from(rays.angles_deg, axes)
    return replace(rays, angles_deg=angles_deg, gains=np.einsum("kqp,kp->kq", mixing, rays.gains))
