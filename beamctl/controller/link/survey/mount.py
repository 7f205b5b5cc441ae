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

    @property
    def home_deg(self) -> np.ndarray:
        """Where the array sees the probe while the table is at its zero."""
        return np.zeros(2)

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


@dataclass(frozen=True)
class OffsetMount(Mount):
    """With the table at its zero, the probe is not straight ahead but toward `place_deg`.

    The table's axes stay upright and level, so this is not the same as another zero. The probe's direction
    and polarization are turned as vectors of (ahead, left, up).
    """

    place_deg: tuple[float, float] = (0.0, 0.0)

    @property
    def home_deg(self) -> np.ndarray:
        return np.array(self.place_deg)

    def direction_deg(self, table_deg: ArrayLike) -> np.ndarray:
        ahead, left, up = self._seen(_frame(self.place_deg)[0], self.turns_deg(table_deg))
        return np.degrees(np.stack([np.arctan2(left, ahead), np.arctan2(up, np.hypot(ahead, left))], axis=-1))

    def probe(self, direction_deg: ArrayLike, slant_deg: float) -> np.ndarray:
        _, vertical, horizontal = _frame(self.place_deg)
        field = np.cos(np.radians(slant_deg)) * vertical + np.sin(np.radians(slant_deg)) * horizontal
        seen = self._seen(field, self._turns_toward(direction_deg))
        return np.einsum("px...,x...->...p", _frame(direction_deg)[1:], seen)

    def _seen(self, vector: np.ndarray, turns_deg: np.ndarray) -> np.ndarray:
        """A vector (3,) of the room in the array's frame, shape (3, ...)."""
        (ahead, left, up), (turn, tilt) = vector, np.moveaxis(np.radians(turns_deg), -1, 0)
        if self.elevation_on_top:
            ahead, left = _rotated(ahead, left, turn)
        ahead, up = _rotated(ahead, up, -tilt)
        if not self.elevation_on_top:
            ahead, left = _rotated(ahead, left, turn)
        return np.array([ahead, left, up])

    def _turns_toward(self, direction_deg: ArrayLike) -> np.ndarray:
        """The top axis keeps one part of a direction as it is, so the lower axis must set that part."""
        (ahead, left, up), probe = _frame(direction_deg)[0], _frame(self.place_deg)[0]
        if self.elevation_on_top:
            side = np.where(ahead < 0, -1, 1)
            between = side * np.sqrt(np.maximum(1 - left**2 - probe[2] ** 2, 0.0))
            turn = np.arctan2(left, between) - np.arctan2(probe[1], probe[0])
            tilt = np.arctan2(side * probe[2], np.abs(between)) - np.arctan2(side * up, np.abs(ahead))
        else:
            between = np.sqrt(np.maximum(1 - up**2 - probe[1] ** 2, 0.0))
            tilt = np.arctan2(probe[2], probe[0]) - np.arctan2(up, between)
            turn = np.radians(direction_deg)[..., 0] - np.arctan2(probe[1], between)
        return np.degrees(np.stack([turn, tilt], axis=-1))


def _frame(direction_deg: ArrayLike) -> np.ndarray:
    """Unit vectors along a direction, its V and its H, shape (3, 3, ...)."""
    azimuth, elevation = np.moveaxis(np.radians(direction_deg), -1, 0)
    level, rise = np.array([np.cos(azimuth), np.sin(azimuth)]), np.sin(elevation)
    along, vertical = [*(level * np.cos(elevation)), rise], [*(-level * rise), np.cos(elevation)]
    return np.array([along, vertical, [-level[1], level[0], 0 * rise]])


def _rotated(x: np.ndarray, y: np.ndarray, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle)


def shown_angles(pair_deg: np.ndarray) -> str:
    return f"azimuth {pair_deg[0]:z.1f}°, elevation {pair_deg[1]:z.1f}°"
