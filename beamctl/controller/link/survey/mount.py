"""From a direction seen by the array to the table's angles, and back.

The probe stands still. Turning the array clockwise by A puts the probe at azimuth A, and tilting it up by E
puts the probe at elevation -E. That is exact if the azimuth axis rides on the tilt. If the tilt rides on the
azimuth axis, the probe is toward (ahead, left, up) = (cos A·cos E, sin A, -cos A·sin E), and appears rolled.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Mount:
    """Directions and table angles have shape (..., 2): azimuth and elevation, in degrees."""

    zero_deg: tuple[float, float] = (0.0, 0.0)
    signs: tuple[int, int] = (1, 1)
    elevation_on_top: bool = False

    def table_deg(self, direction_deg: ArrayLike) -> np.ndarray:
        """Where the table must stand for the probe to be in this direction."""
        return self._turns_toward(direction_deg) * self.signs + self.zero_deg

    def turns_deg(self, table_deg: ArrayLike) -> np.ndarray:
        """A and E."""
        return (np.asarray(table_deg) - self.zero_deg) * self.signs

    def direction_deg(self, table_deg: ArrayLike) -> np.ndarray:
        turns_deg = self.turns_deg(table_deg)
        if not self.elevation_on_top:
            return turns_deg * [1, -1] + 0.0
        turn, tilt = np.moveaxis(np.radians(turns_deg), -1, 0)
        azimuth = np.arctan2(np.sin(turn), np.cos(turn) * np.cos(tilt))
        return np.degrees(np.stack([azimuth, np.arcsin(-np.cos(turn) * np.sin(tilt))], axis=-1)) + 0.0

    def probe(self, direction_deg: ArrayLike, slant_deg: float) -> np.ndarray:
        """The probe's polarization in the array's V and H, shape (..., 2)."""
        azimuth, elevation = np.moveaxis(np.radians(direction_deg), -1, 0)
        slant = np.full(azimuth.shape, np.radians(slant_deg))
        if self.elevation_on_top:
            # The room's vertical is (sin E, 0, cos E) in the array's frame. These are its V and H parts.
            tilt = np.radians(self._turns_toward(direction_deg)[..., 1])
            along_v = np.cos(tilt) * np.cos(elevation) - np.sin(tilt) * np.sin(elevation) * np.cos(azimuth)
            slant += np.arctan2(-np.sin(tilt) * np.sin(azimuth), along_v)
        return np.stack([np.cos(slant), np.sin(slant)], axis=-1)

    def _turns_toward(self, direction_deg: ArrayLike) -> np.ndarray:
        if not self.elevation_on_top:
            return np.asarray(direction_deg) * [1, -1]
        azimuth, elevation = np.moveaxis(np.radians(direction_deg), -1, 0)
        ahead, left = np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation)
        side, up = np.where(ahead < 0, -1, 1), np.sin(elevation)
        turn, tilt = np.arctan2(left, side * np.hypot(ahead, up)), np.arctan2(-side * up, np.abs(ahead))
        return np.degrees(np.stack([turn, tilt], axis=-1))


def shown_angles(pair_deg: np.ndarray) -> str:
    return f"azimuth {pair_deg[0]:z.1f}°, elevation {pair_deg[1]:z.1f}°"
