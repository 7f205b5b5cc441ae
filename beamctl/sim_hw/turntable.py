"""Turning the whole array. Its axes are x along boresight, y to the left and z up."""

from dataclasses import replace

import numpy as np

from beamctl.sim_hw.channel import Rays, rotation


def attitude(azimuth_deg: float, elevation_deg: float, elevation_on_top: bool) -> np.ndarray:
    """The array's axes as columns, on a table turned to the right and tilted up."""
    turn, tilt = np.eye(3), np.eye(3)
    turn[:2, :2], tilt[::2, ::2] = rotation(-azimuth_deg), rotation(elevation_deg)
    return turn @ tilt if elevation_on_top else tilt @ turn


def turned(rays: Rays, axes: np.ndarray) -> Rays:
    """The same paths and fields, as an array with these axes sees them."""
    frames = _frames(rays.angles_deg) @ axes
    x, y, z = frames[:, 0].T
    angles_deg = np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
    fields = np.einsum("kp,kpx->kx", rays.gains, frames[:, 1:])
    return replace(
        rays, angles_deg=angles_deg, gains=np.einsum("kpx,kx->kp", _frames(angles_deg)[:, 1:], fields)
    )


def _frames(angles_deg: np.ndarray) -> np.ndarray:
    """Unit vectors along each path, its V and its H, shape (paths, 3, 3)."""
    (cos_az, cos_el), (sin_az, sin_el) = np.cos(np.radians(angles_deg)).T, np.sin(np.radians(angles_deg)).T
    along = [cos_el * cos_az, cos_el * sin_az, sin_el]
    vertical = [-sin_el * cos_az, -sin_el * sin_az, cos_el]
    return np.array([along, vertical, [-sin_az, cos_az, 0 * sin_az]]).transpose(2, 0, 1)
