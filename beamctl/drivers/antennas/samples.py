"""Far fields as read, on a grid of azimuths and elevations, and the directions of that grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Samples:
    """`fields` has shape (ports, azimuths, elevations, 2), with V then H. Both angles ascend."""

    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    fields: np.ndarray

    @property
    def towards(self) -> np.ndarray:
        """Each point's unit vector, shape (azimuths, elevations, 3)."""
        return unit_vectors(self.azimuth_deg[:, None], self.elevation_deg)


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
