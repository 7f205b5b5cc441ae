"""Plain elements: each radiates alike in all directions, in its port's own polarization alone."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from beamctl.drivers.contract.array import ArraySpec


class PlainElements(ABC):
    """The part of an `Aperture` that follows from one polarization's steering vectors."""

    plain = True

    def __init__(self, array: ArraySpec, places: np.ndarray) -> None:
        self._array, self.components, self.places = array, array.polarizations, places
        self.trim = np.ones(array.ports)
        self.span_deg = np.array([[-90.0, 90.0], [-90.0, 90.0]])

    @abstractmethod
    def steering(self, psi: ArrayLike) -> np.ndarray:
        """exp(jψ·place) at unit norm, shape (..., elements)."""

    def response(self, psi: ArrayLike) -> np.ndarray:
        return self.channel(np.asarray(psi)[..., None, :], np.eye(self.components))

    def slopes(self, psi: ArrayLike) -> np.ndarray:
        return 1j * np.tile(self.places.T, self.components)[:, None] * self.response(psi)[..., None, :, :]

    def channel(self, psi: ArrayLike, gains: ArrayLike) -> np.ndarray:
        planes = np.asarray(gains)[..., None] * self.steering(psi)[..., None, :]
        return planes.reshape(*planes.shape[:-2], self._array.ports)

    def field(self, psi: ArrayLike, weights: np.ndarray) -> np.ndarray:
        return self.steering(psi).conj() @ weights.reshape(self.components, -1).T

    def radiation(self, psi: ArrayLike) -> np.ndarray:
        return self.channel(np.asarray(psi)[..., None, :], np.eye(2, self.components))

    def covers(self, psi: ArrayLike) -> np.ndarray:
        return np.ones(np.shape(psi)[:-1], bool)
