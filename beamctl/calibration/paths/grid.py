"""An oversampled grid of directions, with the prior belief on it."""

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec

Span = tuple[float, float]

_OVERSAMPLING = 3  # Cells a beamwidth. With fewer, a path between two of them is lost in the model's error.
_FEWEST_ALONG_AN_AXIS = 12
_SHARE_OUTSIDE_USUAL = 0.08
_MOST_CELLS = 400_000  # Bounds the memory of an array that is both sparse and irregular.
_ELEVATION_SLICES = 48
_SLICE_VALUES = 100_000


MAIN_LOBE = 0.8
"""In beamwidths. Directions nearer than this are one answer."""


def wrapped(psi: np.ndarray) -> np.ndarray:
    return (psi + np.pi) % (2 * np.pi) - np.pi


class DirectionGrid:
    """Every distinguishable ψ within `limits`, of which those within `usual` are the likelier.

    Each is a pair of spans in degrees: azimuth, elevation. `psi` has shape (cells, 2), and `prior` (cells,).
    `neighbours` (sides, cells) holds each cell and those next to it.
    """

    def __init__(self, array: ArraySpec, usual: tuple[Span, Span], limits: tuple[Span, Span]) -> None:
        self.array, self.limits = array, limits
        aperture = self.aperture = aperture_of(array)
        self.beamwidth = aperture.beamwidth
        fine = np.maximum(np.rint(_OVERSAMPLING * 2 * np.pi / self.beamwidth), _FEWEST_ALONG_AN_AXIS)
        self._counts = np.where(aperture.resolves, fine, 1).astype(int)
        self.step = 2 * np.pi / self._counts * aperture.resolves
        self._reach = np.ceil(self._counts * np.array(array.spacing)).astype(int) * aperture.resolves
        self._shape = self._counts if aperture.periodic else 2 * self._reach + 1
        if self._shape.prod() > 16 * _MOST_CELLS:
            raise self._too_sparse()
        share = _SHARE_OUTSIDE_USUAL
        prior = (1 - share) * self._density(usual) + share * self._density(limits)
        cells = np.flatnonzero(prior > 1e-12)
        if len(cells) > _MOST_CELLS:
            raise self._too_sparse()
        self.prior = prior[cells]
        indices = np.stack(np.unravel_index(cells, self._shape.tolist()), axis=1)
        indices = (indices + self._shape // 2) % self._shape - self._shape // 2
        self._transform = aperture.transform((int(self._counts[0]), int(self._counts[1])), indices)
        self.psi = self._transform.psi
        number = np.full(self._shape, -1)
        number.flat[cells] = np.arange(len(cells))
        sides = [(0, 0), *(side for side in ((1, 0), (-1, 0), (0, 1), (0, -1)) if np.dot(side, self.step))]
        beside = np.array([number[tuple(((indices + side) % self._shape).T)] for side in sides])
        self.neighbours = np.where(beside < 0, beside[0], beside)

    def spectrum(self, weights: np.ndarray) -> np.ndarray:
        """What `weights` (ports,) send toward each cell, shape (components, cells)."""
        return self._transform.spectrum(weights)

    def synthesize(self, gains: np.ndarray) -> np.ndarray:
        """The channel (ports,) of a path in every cell, for gains of shape (components, cells)."""
        return self._transform.synthesize(gains)

    def difference(self, psi: ArrayLike, origin: ArrayLike) -> np.ndarray:
        """`psi` less `origin`, to the nearest alias where the aperture has them."""
        change = np.subtract(psi, origin) * self.aperture.resolves
        return wrapped(change) if self.aperture.periodic else change

    def beamwidths_from(self, psi: ArrayLike) -> np.ndarray:
        """Each cell's distance from `psi`, in units of the distance from a beam's peak to its first null."""
        return np.hypot(*(self.difference(self.psi, psi) / self.beamwidth).T)

    def peaks(self, score: np.ndarray, count: int) -> list[int]:
        """The cells of the highest `score` (cells,), no two within one main lobe."""
        score, found = score.astype(float), list[int]()
        while len(found) < count and np.isfinite(score.max()):
            found.append(int(score.argmax()))
            score[self.beamwidths_from(self.psi[found[-1]]) < MAIN_LOBE] = -np.inf
        return found

    def likeliest_alias(self, psi: np.ndarray) -> np.ndarray:
        """Of the directions that look like `psi` to the array, the nearest to the middle of the limits."""
        middle = spatial_frequency(self.array, *np.mean(self.limits, axis=1))
        return middle + self.difference(psi, middle)

    def _density(self, spans: tuple[Span, Span]) -> np.ndarray:
        """Each cell's probability, for azimuth and elevation uniform within `spans`.

        The sector is cut into slices of elevation, none of which crosses from one row of cells to the next.
        """
        (left, right), (low, high) = np.radians(spans)
        across, down = (np.arange(-reach, reach + 2) - 0.5 for reach in self._reach)
        cells_a_sine = self._counts * np.array(self.array.spacing) * self.aperture.resolves + 1e-9
        row_edges = np.arcsin((down / cells_a_sine[1]).clip(-1, 1)).clip(low, high)
        edges = np.union1d(row_edges, np.linspace(low, high, _ELEVATION_SLICES + 1))
        middles, heights = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        columns = np.arange(-self._reach[0], self._reach[0] + 1) % self._shape[0]
        rows = np.rint(np.sin(middles) * cells_a_sine[1]).astype(int) % self._shape[1]
        density, batch = np.zeros(self._shape.prod()), max(_SLICE_VALUES // len(across), 1)
        for start in range(0, len(middles), batch):
            part = slice(start, start + batch)
            sines = across / cells_a_sine[0] / np.cos(middles[part, None])
            areas = np.diff(np.arcsin(sines.clip(-1, 1)).clip(left, right)) * heights[part, None]
            np.add.at(density, (columns * self._shape[1] + rows[part, None]).ravel(), areas.ravel())
        return density / density.sum()

    def _too_sparse(self) -> InputError:
        return InputError(
            "The array is so wide that it has too many directions to search. Check that its positions are "
            "in the unit that they claim, or narrow the [sector]."
        )
