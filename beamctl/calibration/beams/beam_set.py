"""What a user knows of a board's fixed beams."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


def unit_vectors(angles_deg: np.ndarray) -> np.ndarray:
    """Left, up and forward (..., 3) of azimuths and elevations (..., 2)."""
    azimuth, elevation = np.moveaxis(np.radians(angles_deg), -1, 0)
    level = np.cos(elevation)
    return np.stack([np.sin(azimuth) * level, np.sin(elevation), np.cos(azimuth) * level], axis=-1)


def separations_deg(one_deg: np.ndarray, other_deg: np.ndarray) -> np.ndarray:
    """The angle between each of some directions (n, 2) and each of others (m, 2), shape (n, m)."""
    return np.degrees(np.arccos(np.clip(unit_vectors(one_deg) @ unit_vectors(other_deg).T, -1, 1)))


@dataclass(frozen=True, eq=False)
class BeamSet:
    """Beams are counted by their place here; `indices` (beams,) are what the board calls them.

    `aims_deg` (beams, 2) is NaN for a beam whose direction is unknown. `gains_db` (beams, cells) are the
    measured patterns toward `cells_deg` (cells, 2), if there are any.
    """

    indices: np.ndarray
    aims_deg: np.ndarray
    cells_deg: np.ndarray | None = None
    gains_db: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def aimed(self) -> np.ndarray:
        """The places of the beams whose direction is known."""
        return np.flatnonzero(np.isfinite(self.aims_deg).all(axis=1))

    @cached_property
    def pitch_deg(self) -> float:
        """The usual angle from a beam to the nearest that points elsewhere; 0 if there is none."""
        apart = separations_deg(*[self.aims_deg[self.aimed]] * 2)
        nearest = np.where(apart > 1e-3, apart, np.inf).min(axis=1, initial=np.inf)
        return float(np.median(nearest)) if len(nearest) and np.isfinite(nearest).all() else 0.0

    def neighbours(self, beam: int, count: int) -> list[int]:
        """The beams nearest to this one: by direction or, where that is unknown, by index."""
        if beam in self.aimed:
            apart = np.nan_to_num(separations_deg(self.aims_deg[[beam]], self.aims_deg)[0], nan=360)
        else:
            apart = np.abs(self.indices - self.indices[beam])
        return [other for other in np.argsort(apart, kind="stable").tolist() if other != beam][:count]

    def cell_deg(self, beam: int, margin: float) -> np.ndarray:
        """The lowest and highest azimuth, and elevation, to which an aimed beam is the nearest, shape (2, 2).

        Each reach from the aim is lengthened by the share `margin`. A side with no beam beyond it is open to
        90°, since the outermost beam is also the best for a peer that is further out.
        """
        offsets = self.aims_deg[self.aimed] - self.aims_deg[beam]
        along = offsets[..., None] * [-1, 1]
        # Going along an axis, another beam becomes the nearer where the line between the two is bisected.
        squares = (offsets**2).sum(axis=1)[:, None, None]
        reaches = np.where(along > 1e-3, squares / (2 * np.maximum(along, 1e-3)), np.inf).min(axis=0)
        return np.clip(self.aims_deg[beam][:, None] + (1 + margin) * reaches * [-1, 1], -90, 90)
