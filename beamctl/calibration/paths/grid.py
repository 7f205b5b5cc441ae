"""An oversampled grid of directions, with the prior belief on it."""

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.drivers.contract.array import ArraySpec

Span = tuple[float, float]

_OVERSAMPLING = 3
_SHARE_OUTSIDE_USUAL = 0.08


def wrapped(psi: np.ndarray) -> np.ndarray:
    return (psi + np.pi) % (2 * np.pi) - np.pi


class DirectionGrid:
    """Every distinguishable ψ within `limits`, of which those within `usual` are the likelier.

    Each is a pair of spans in degrees: azimuth, elevation. `psi` has shape (cells, 2), and `prior` (cells,).
    """

    def __init__(self, array: ArraySpec, usual: tuple[Span, Span], limits: tuple[Span, Span]) -> None:
        self.array, self.limits = array, limits
        self._counts = np.array([array.columns, array.rows])
        self._shape = np.where(self._counts > 1, np.maximum(_OVERSAMPLING * self._counts, 12), 1)
        self.step = 2 * np.pi / self._shape * (self._counts > 1)
        self.beamwidth = 2 * np.pi / self._counts
        prior = (1 - _SHARE_OUTSIDE_USUAL) * self._density(usual) + _SHARE_OUTSIDE_USUAL * self._density(
            limits
        )
        self._cells = np.flatnonzero(prior)
        self.prior = prior[self._cells]
        self.psi = wrapped(np.stack(np.unravel_index(self._cells, self._shape.tolist()), axis=1) * self.step)
        self._to_centre = np.exp(1j * self.psi @ ((self._counts - 1) / 2)) / np.sqrt(array.elements)

    def spectrum(self, weights: np.ndarray) -> np.ndarray:
        """aᴴw of each polarization's weights toward each cell, shape (polarizations, cells)."""
        planes = np.fft.fft2(weights.reshape(-1, *self._counts), self._shape.tolist())
        return (planes.reshape(len(planes), -1)[:, self._cells] * self._to_centre).astype(np.complex64)

    def synthesize(self, gains: np.ndarray) -> np.ndarray:
        """The channel (ports,) of a path in every cell, for gains of shape (polarizations, cells)."""
        planes = np.zeros((len(gains), self._shape.prod()), complex)
        planes[:, self._cells] = gains * self._to_centre.conj()
        elements = np.fft.ifft2(planes.reshape(-1, *self._shape), norm="forward")
        return elements[:, : self.array.columns, : self.array.rows].ravel()

    def beamwidths_from(self, psi: ArrayLike) -> np.ndarray:
        """Each cell's distance from `psi`, in units of the distance from a beam's peak to its first null."""
        return np.linalg.norm(wrapped(self.psi - np.asarray(psi)) / self.beamwidth, axis=1)

    def peaks(self, score: np.ndarray, count: int) -> list[int]:
        """The cells of the highest `score` (cells,), no two within one main lobe."""
        score, found = score.astype(float), list[int]()
        while len(found) < count and np.isfinite(score.max()):
            found.append(int(score.argmax()))
            score[self.beamwidths_from(self.psi[found[-1]]) < 0.8] = -np.inf
        return found

    def likeliest_alias(self, psi: np.ndarray) -> np.ndarray:
        """Of the directions that look like `psi` to the array, the nearest to the middle of the limits."""
        middle = spatial_frequency(self.array, *np.mean(self.limits, axis=1))
        return np.where(self._counts > 1, middle + wrapped(psi - middle), middle)

    def _density(self, spans: tuple[Span, Span]) -> np.ndarray:
        """Each cell's probability, for azimuth and elevation uniform within `spans`."""
        samples = np.ceil(self._shape * np.array(self.array.spacing) * 4).astype(int).clip(24, 40_000)
        azimuth, elevation = (np.linspace(*span, count) for span, count in zip(spans, samples, strict=True))
        psi = spatial_frequency(self.array, azimuth[:, None], elevation).reshape(-1, 2)
        index = np.rint(psi * self._shape / (2 * np.pi)).astype(int) % self._shape
        hits = np.bincount(index[:, 0] * self._shape[1] + index[:, 1], minlength=self._shape.prod())
        return hits / hits.sum()
