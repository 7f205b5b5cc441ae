"""Plain elements at any places in a plane.

exp(jψ·place) is a product of one factor for each axis of ψ. So the transform to a grid of directions is one
matrix product, and needs only a table for each axis, never one of cells × elements.
"""

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.geometry import phasors
from beamctl.calibration.aperture.plain import PlainElements
from beamctl.drivers.contract.array import ArraySpec

# Elements whose places differ by less than this many wavelengths (RMS) along an axis lie on one line.
_THINNEST = 0.06


def resolution(array: ArraySpec, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`beamwidth` and `resolves`: those of the regular grid whose places have the same variance."""
    return 2 * np.pi / np.sqrt(12 * places.var(axis=0) + 1), places.std(axis=0) * array.spacing > _THINNEST


class Scattered(PlainElements):
    """An `Aperture`."""

    periodic = False

    def __init__(self, array: ArraySpec) -> None:
        super().__init__(array, -array.element_places / array.spacing)
        self.beamwidth, self.resolves = resolution(array, self.places)

    def steering(self, psi: ArrayLike) -> np.ndarray:
        return phasors(np.asarray(psi) @ self.places.T) * len(self.places) ** -0.5

    def transform(self, counts: tuple[int, int], indices: np.ndarray) -> "Separable":
        return Separable(self.places, counts, indices)


class Separable:
    """A `Transform` for any number of planes of weights, each on plain elements at `places`."""

    def __init__(self, places: np.ndarray, counts: tuple[int, int], indices: np.ndarray) -> None:
        self.psi = 2 * np.pi * indices / counts
        (across, column), (down, row) = (np.unique(axis, return_inverse=True) for axis in self.psi.T)
        self._across = phasors(-np.outer(across, places[:, 0])).astype(np.complex64)
        self._down = (phasors(-np.outer(places[:, 1], down)) / np.sqrt(len(places))).astype(np.complex64)
        self._bins = column * len(down) + row

    def spectrum(self, weights: np.ndarray) -> np.ndarray:
        elements = len(self._down)
        planes = weights.astype(np.complex64).reshape(-1, 1, elements) * self._across
        return (planes.reshape(-1, elements) @ self._down).reshape(len(planes), -1).take(self._bins, axis=1)

    def synthesize(self, gains: np.ndarray) -> np.ndarray:
        planes = np.zeros((len(gains), len(self._across) * self._down.shape[1]), np.complex64)
        for plane, values in zip(planes, gains.conj().astype(np.complex64), strict=True):
            np.add.at(plane, self._bins, values)
        lines = planes.reshape(len(gains), len(self._across), -1) @ self._down.T
        return (lines * self._across).sum(axis=1).conj().ravel().astype(complex)
