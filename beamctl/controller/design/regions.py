"""The sector, cut into equal rectangles of spatial frequency: one for each codeword."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of, outside_patterns
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.aperture.interface import Aperture
from beamctl.controller.design.sector import Sector
from beamctl.drivers.contract.array import ArraySpec


def extent(aperture: Aperture) -> np.ndarray:
    """The columns and rows of a grid with this aperture's beamwidths, shape (2,). They need not be whole."""
    return np.round(2 * np.pi / aperture.beamwidth, 9)


def sector_spans(array: ArraySpec, sector: Sector) -> np.ndarray:
    """The sector's azimuths, then its elevations, as far as the array's patterns go; shape (2, 2)."""
    known, spans = aperture_of(array).span_deg, np.array([sector.azimuth_deg, sector.elevation_deg])
    if (spans[:, 0] > known[:, 1]).any() or (spans[:, 1] < known[:, 0]).any():
        raise outside_patterns(array, "the [sector]")
    return spans.clip(known[:, :1], known[:, 1:])


def sector_bounds(array: ArraySpec, sector: Sector) -> np.ndarray:
    """The lowest and the highest ψ of any direction in the sector, shape (2, 2)."""
    azimuths_deg, (low, high) = sector_spans(array, sector)
    psi = spatial_frequency(array, azimuths_deg[:, None], [low, high, np.clip(0, low, high)]).reshape(-1, 2)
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
        """Where patterns repeat every 2π, no more than that is covered. A single row or column is not cut."""
        aperture, bounds = aperture_of(array), sector_bounds(array, sector)
        span = np.minimum(bounds[1] - bounds[0], 2 * np.pi if aperture.periodic else np.inf).clip(1e-9)
        shape = (counts[0] if aperture.resolves[0] else 1, counts[1] if aperture.resolves[1] else 1)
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
        return even_gain(array, self.size)


def even_gain(array: ArraySpec, size: np.ndarray) -> float:
    """The gain of a beam that spreads all its power evenly over `size` (2,) in ψ."""
    aperture = aperture_of(array)
    return float((aperture.beamwidth[aperture.resolves] / size[aperture.resolves]).prod())
