"""Far fields as read, on a grid of azimuths and elevations, and the directions of that grid."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_PATTERN_ANGLES

WIDEST_STEP_DEG = 30.0
"""Samples further apart than this cannot follow even a lone element's pattern."""


@dataclass(frozen=True)
class Samples:
    """`fields` has shape (ports, azimuths, elevations, 2), with V then H. Both angles ascend.

    `centres` (ports, 3) are the ports' phase centres, if they are known already.
    """

    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    fields: np.ndarray
    centres: np.ndarray | None = None

    @property
    def towards(self) -> np.ndarray:
        """Each point's unit vector, shape (azimuths, elevations, 3)."""
        return unit_vectors(self.azimuth_deg[:, None], self.elevation_deg)


def check_ports(path: Path, count: int, expected: np.ndarray | None, polarizations: int) -> None:
    """`expected` has a row for each of the array's ports, if the configuration says how many there are.

    The ports of a single element may stand for all.
    """
    if expected is not None and count not in (len(expected), polarizations):
        raise InputError(
            f"{path} has patterns for {count} ports, and the array has {len(expected)}. Give one for each "
            f"port, or for the {polarizations} of one element, or correct columns, rows and polarizations."
        )


def check_angle_count(path: Path, *axes: np.ndarray) -> None:
    """A spline's memory grows with the square of the samples along an axis."""
    if (most := max(map(len, axes))) > MAX_PATTERN_ANGLES:
        raise InputError(f"{path} has {most} different angles along one axis. Export a grid of 5° or so.")


def to_array_frame(axes: tuple[str, str]) -> np.ndarray:
    """The matrix (3, 3) that takes a row of x, y and z to left, up and forward. `axes` are forward and up."""
    forward, up = (np.eye(3)["xyz".index(name[1])] * (-1 if name[0] == "-" else 1) for name in axes)
    return np.array([np.cross(up, forward), up, forward]).T


def usual_axes(boresight: str) -> tuple[str, str]:
    """Up is +z, or +y if boresight is along z."""
    return boresight, "+y" if boresight[1] == "z" else "+z"


def unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> np.ndarray:
    """The (left, up, forward) parts of directions, shape (..., 3)."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([np.sin(azimuth) * level, np.sin(elevation), np.cos(azimuth) * level], axis=-1)


def moved(fields: np.ndarray, towards: np.ndarray, by: np.ndarray) -> np.ndarray:
    """`fields` (ports, a, b, 2) toward (a, b, 3), with each port moved `by` (ports, 3) wavelengths."""
    turns = np.moveaxis(towards @ by.T, -1, 0)
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return fields * (np.cos(angles) + 1j * np.sin(angles))[..., None]
