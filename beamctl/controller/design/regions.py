"""The sector, cut into equal rectangles of spatial frequency: one for each codeword."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.controller.design.sector import Sector
from beamctl.drivers.contract.array import ArraySpec


def sector_bounds(array: ArraySpec, sector: Sector) -> np.ndarray:
    """The lowest and the highest ψ of any direction in the sector, shape (2, 2)."""
    elevations_deg = [*sector.elevation_deg, np.clip(0, *sector.elevation_deg)]
    psi = spatial_frequency(array, np.array(sector.azimuth_deg)[:, None], elevations_deg).reshape(-1, 2)
    return np.array([psi.min(axis=0), psi.max(axis=0)])


@dataclass(frozen=True, eq=False)
class Regions:
    """`shape` regions across and down (Q_h, Q_v), each `size` (2,) wide in ψ, starting at ψ = `low` (2,).

    Region `across * shape[1] + down` is counted from the lowest azimuth and the lowest elevation.
    """

    shape: tuple[int, int]
    low: np.ndarray
    size: np.ndarray

    @classmethod
    def covering(cls, array: ArraySpec, sector: Sector, counts: tuple[int, int]) -> Self:
        """Patterns repeat every 2π, so no more than that is covered. A single row or column is not cut."""
        bounds = sector_bounds(array, sector)
        span = np.minimum(bounds[1] - bounds[0], 2 * np.pi)
        shape = (counts[0] if array.columns > 1 else 1, counts[1] if array.rows > 1 else 1)
        return cls(shape, bounds.mean(axis=0) - span / 2, span / shape)

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def centres(self) -> np.ndarray:
        """Each region's middle ψ, shape (regions, 2)."""
        return self.low + (np.indices(self.shape).reshape(2, -1).T + 0.5) * self.size

    @property
    def bounds(self) -> np.ndarray:
        """Each region's lowest and highest ψ, shape (regions, 2, 2): [region, low or high, axis]."""
        return self.centres[:, None] + np.outer([-0.5, 0.5], self.size)

    @property
    def middle(self) -> int:
        """The index of the region at, or just below, the sector's middle."""
        return (self.shape[0] - 1) // 2 * self.shape[1] + (self.shape[1] - 1) // 2

    def ideal_gain(self, array: ArraySpec) -> float:
        """Lemma 2's G: the gain of a beam that spreads all its power evenly over one region."""
        counts = np.array([array.columns, array.rows])
        return float(np.where(counts > 1, 2 * np.pi / (counts * self.size), 1.0).prod())
