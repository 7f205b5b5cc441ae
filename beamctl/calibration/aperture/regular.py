"""A regular grid of plain elements. Its responses separate by axis, and its transform is an FFT."""

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.geometry import offsets, steering
from beamctl.drivers.contract.array import ArraySpec


class RegularGrid:
    """An `Aperture`."""

    periodic = True

    def __init__(self, array: ArraySpec) -> None:
        self._array, self.components = array, array.polarizations
        counts = np.array([array.columns, array.rows])
        self.beamwidth, self.resolves = 2 * np.pi / counts, counts > 1
        self.places = np.stack(np.meshgrid(*map(offsets, counts), indexing="ij"), axis=-1).reshape(-1, 2)

    def response(self, psi: ArrayLike) -> np.ndarray:
        return self.channel(np.asarray(psi)[..., None, :], np.eye(self.components))

    def slopes(self, psi: ArrayLike) -> np.ndarray:
        return 1j * np.tile(self.places.T, self.components)[:, None] * self.response(psi)[..., None, :, :]

    def channel(self, psi: ArrayLike, gains: ArrayLike) -> np.ndarray:
        planes = np.asarray(gains)[..., None] * steering(self._array, psi)[..., None, :]
        return planes.reshape(*planes.shape[:-2], self._array.ports)

    def field(self, psi: ArrayLike, weights: np.ndarray) -> np.ndarray:
        return steering(self._array, psi).conj() @ weights.reshape(self.components, -1).T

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
