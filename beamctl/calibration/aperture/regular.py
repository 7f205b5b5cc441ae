"""A regular grid of plain elements. Its responses separate by axis, and its transform is an FFT."""

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.geometry import offsets, steering
from beamctl.calibration.aperture.plain import PlainElements
from beamctl.drivers.contract.array import ArraySpec


class RegularGrid(PlainElements):
    """An `Aperture`."""

    periodic = True

    def __init__(self, array: ArraySpec) -> None:
        counts = np.array([array.columns, array.rows])
        self.beamwidth, self.resolves = 2 * np.pi / counts, counts > 1
        places = np.stack(np.meshgrid(*map(offsets, counts), indexing="ij"), axis=-1)
        super().__init__(array, places.reshape(-1, 2))

    def _steering(self, psi: ArrayLike) -> np.ndarray:
        return steering(self._array, psi)

    def transform(self, counts: tuple[int, int], indices: np.ndarray) -> "_Fourier":
        return _Fourier(self._array, counts, indices)


class _Fourier:
    def __init__(self, array: ArraySpec, counts: tuple[int, int], indices: np.ndarray) -> None:
        self._size, self._counts = (array.columns, array.rows), counts
        self.psi = 2 * np.pi * indices / counts
        self._bins = np.ravel_multi_index(tuple(indices.T), counts, mode="wrap")
        self._to_centre = np.exp(0.5j * self.psi @ np.subtract(self._size, 1)) / np.sqrt(array.elements)

    def spectrum(self, weights: np.ndarray) -> np.ndarray:
        planes = np.fft.fft2(weights.reshape(-1, *self._size), self._counts)
        return (planes.reshape(len(planes), -1)[:, self._bins] * self._to_centre).astype(np.complex64)

    def synthesize(self, gains: np.ndarray) -> np.ndarray:
        planes = np.zeros((len(gains), np.prod(self._counts)), complex)
        np.add.at(planes.T, self._bins, (gains * self._to_centre.conj()).T)
        elements = np.fft.ifft2(planes.reshape(-1, *self._counts), norm="forward")
        return elements[:, : self._size[0], : self._size[1]].ravel()
