"""A regular grid of plain elements. Its responses separate by axis, and so does its transform."""

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.geometry import axis_steering, offsets, steering
from beamctl.calibration.aperture.interface import Transform
from beamctl.calibration.aperture.plain import PlainElements
from beamctl.drivers.contract.array import ArraySpec

# Up to this many elements along an axis, a matrix product is quicker than an FFT.
_LONGEST_WITHOUT_FFT = 128


class RegularGrid(PlainElements):
    """An `Aperture`."""

    periodic = True

    def __init__(self, array: ArraySpec) -> None:
        counts = np.array([array.columns, array.rows])
        self.beamwidth, self.resolves = 2 * np.pi / counts, counts > 1
        places = np.stack(np.meshgrid(*map(offsets, counts), indexing="ij"), axis=-1)
        super().__init__(array, places.reshape(-1, 2))

    def steering(self, psi: ArrayLike) -> np.ndarray:
        return steering(self._array, psi)

    def transform(self, counts: tuple[int, int], indices: np.ndarray) -> Transform:
        short = max(self._array.columns, self._array.rows) <= _LONGEST_WITHOUT_FFT
        return (_TwoProducts if short else _Fourier)(self._array, counts, indices)


class _TwoProducts:
    def __init__(self, array: ArraySpec, counts: tuple[int, int], indices: np.ndarray) -> None:
        self.psi = 2 * np.pi * indices / counts
        (across, column), (down, row) = (np.unique(axis, return_inverse=True) for axis in self.psi.T)
        self._across = axis_steering(array.columns, across).astype(np.complex64)
        self._down = axis_steering(array.rows, down).astype(np.complex64)
        self._left, self._right = self._across.conj(), self._down.conj().T.copy()
        self._bins = column * len(down) + row

    def spectrum(self, weights: np.ndarray) -> np.ndarray:
        planes = weights.astype(np.complex64).reshape(-1, self._left.shape[1], len(self._right))
        return (self._left @ planes @ self._right).reshape(len(planes), -1).take(self._bins, axis=1)

    def synthesize(self, gains: np.ndarray) -> np.ndarray:
        planes = np.zeros((len(gains), len(self._across) * len(self._down)), np.complex64)
        for plane, values in zip(planes, gains.astype(np.complex64), strict=True):
            np.add.at(plane, self._bins, values)
        lines = planes.reshape(len(gains), len(self._across), -1) @ self._down
        return (self._across.T @ lines).ravel().astype(complex)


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
