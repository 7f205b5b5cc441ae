"""Directions and polarizations in a frame whose x is along boresight, y to the left and z up."""

import numpy as np
from numpy.typing import ArrayLike


def axes_of(orientation_deg: ArrayLike) -> np.ndarray:
    """An array's axes as columns, after turns about z, the new y and the new x: bearing, downtilt, roll."""
    angles = np.radians(orientation_deg)
    (cos_z, cos_y, cos_x), (sin_z, sin_y, sin_x) = np.cos(angles), np.sin(angles)
    bearing = np.array([[cos_z, -sin_z, 0], [sin_z, cos_z, 0], [0, 0, 1]])
    downtilt = np.array([[cos_y, 0, sin_y], [0, 1, 0], [-sin_y, 0, cos_y]])
    return bearing @ downtilt @ np.array([[1, 0, 0], [0, cos_x, -sin_x], [0, sin_x, cos_x]])


def from_zenith(azimuth_deg: np.ndarray, zenith_deg: np.ndarray) -> np.ndarray:
    """Azimuth and elevation, shape (paths, 2)."""
    return np.column_stack([azimuth_deg, 90 - zenith_deg]).astype(float)


def seen_from(angles_deg: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same directions as an array with these axes sees them, shape (paths, 2).

    With them comes the matrix that takes each one's old V and H to the new, shape (paths, 2, 2).
    """
    old = _unit_vectors(angles_deg) @ axes
    x, y, z = old[:, 0].T
    new_deg = np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
    return new_deg, _unit_vectors(new_deg)[:, 1:] @ old[:, 1:].mT


def in_front(angles_deg: np.ndarray) -> np.ndarray:
    """Whether each direction is on the side to which the array radiates."""
    return np.cos(np.radians(angles_deg)).prod(axis=-1) > 0


def _unit_vectors(angles_deg: np.ndarray) -> np.ndarray:
    """Along each path, its V and its H, shape (paths, 3, 3)."""
    (cos_az, cos_el), (sin_az, sin_el) = np.cos(np.radians(angles_deg)).T, np.sin(np.radians(angles_deg)).T
    along = [cos_el * cos_az, cos_el * sin_az, sin_el]
    vertical = [-sin_el * cos_az, -sin_el * sin_az, cos_el]
    return np.array([along, vertical, [-sin_az, cos_az, 0 * sin_az]]).transpose(2, 0, 1)
