"""The field of a beam at a fixed set of directions, and the gradients that carry a cost back to its weights.

A beam is a shape over the elements, shared between their ports by a unit vector `jones`. Weights and fields
are both seen in layers: layer 0 is that polarization and layer 1, if there is one, is the orthogonal one.
"""

from abc import ABC, abstractmethod

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import axis_steering, phasors
from beamctl.calibration.aperture.interface import Aperture
from beamctl.drivers.contract.array import ArraySpec


def slant(array: ArraySpec) -> np.ndarray:
    """The polarization that drives every port alike: +45°, or V on an array with no H."""
    return np.full(array.polarizations, array.polarizations**-0.5, complex)


def _layers(jones: np.ndarray) -> np.ndarray:
    """For unit vectors (..., n), the matrices (..., n, n) that take out their part and the orthogonal one."""
    if jones.shape[-1] == 1:
        return jones.conj()[..., None]
    return np.stack([jones.conj(), np.stack([-jones[..., 1], jones[..., 0]], axis=-1)], axis=-2)


def port_polarizations(aperture: Aperture, psi: np.ndarray) -> np.ndarray:
    """What a pencil beam toward each ψ sends there from the first ports and from the second.

    The shape is (..., components, ports of an element). On plain elements it is the identity.
    """
    fields = aperture.response(psi).conj() * aperture.trim
    fields = fields.reshape(*fields.shape[:-1], aperture.components, -1)
    return (fields * aperture.steering(psi)[..., None, None, :]).sum(axis=-1)


class Samples(ABC):
    def __init__(self, array: ArraySpec, jones: np.ndarray) -> None:
        self._array, self._layers, self._trim = array, _layers(jones), aperture_of(array).trim

    @abstractmethod
    def field(self, shapes: np.ndarray) -> np.ndarray:
        """The field of element weights (layers, elements), shape (layers, points)."""

    @abstractmethod
    def gradient(self, slope: np.ndarray) -> np.ndarray:
        """Carry a gradient with respect to the field (layers, points) back to the element weights."""

    @abstractmethod
    def influence(self, ports: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The field at `points` of a unit weight on each of `ports`, shape (ports, layers, points)."""

    def copolar(self, shapes: np.ndarray) -> np.ndarray:
        """Layer 0 of the field of each of `shapes` (beams, elements), shape (beams, points)."""
        return self.field(shapes)

    def sent(self, weights: np.ndarray) -> np.ndarray:
        """`field` for weights (ports,)."""
        return self.field(self._layers @ (weights * self._trim.conj()).reshape(len(self._layers), -1))

    def pull(self, slope: np.ndarray) -> np.ndarray:
        """`gradient` for weights (ports,)."""
        return (self._layers.conj().T @ self.gradient(slope)).ravel() * self._trim


def samples_at(array: ArraySpec, psi: np.ndarray, jones: np.ndarray | None = None) -> Samples:
    """For ψ (points, 2). `jones` defaults to slant."""
    kind = _OnGrid if array.regular else _Scattered if aperture_of(array).plain else _Patterned
    return kind(array, psi, slant(array) if jones is None else jones)


class _ByAxis(Samples):
    """Plain elements, whose field is computed axis by axis on the smallest grid that holds every point."""

    def __init__(self, array: ArraySpec, psi: np.ndarray, jones: np.ndarray) -> None:
        super().__init__(array, jones)
        across, self._across_of = np.unique(psi[:, 0], return_inverse=True)
        down, self._down_of = np.unique(psi[:, 1], return_inverse=True)
        self._cells = self._across_of * len(down) + self._down_of
        self._across, self._down = self._factors(across, down)

    @abstractmethod
    def _factors(self, across: np.ndarray, down: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    @abstractmethod
    def _columns(self, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each element is in the two factors."""

    def _planes(self, slope: np.ndarray) -> np.ndarray:
        grid = np.zeros((len(slope), len(self._across) * len(self._down)), complex)
        for layer, values in zip(grid, slope, strict=True):
            np.add.at(layer, self._cells, values)
        return grid.reshape(len(slope), len(self._across), -1)

    def influence(self, ports: np.ndarray, points: np.ndarray) -> np.ndarray:
        polarization, elements = np.divmod(ports, self._array.elements)
        column, row = self._columns(elements)
        field = (
            self._across.T[column][:, self._across_of[points]] * self._down.T[row][:, self._down_of[points]]
        )
        return self._layers.T[polarization, :, None] * field[:, None]


class _OnGrid(_ByAxis):
    def _factors(self, across: np.ndarray, down: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return axis_steering(self._array.columns, -across), axis_steering(self._array.rows, -down)

    def _columns(self, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(elements, self._array.rows)

    def field(self, shapes: np.ndarray) -> np.ndarray:
        grid = self._across @ shapes.reshape(-1, self._array.columns, self._array.rows) @ self._down.T
        return grid.reshape(len(shapes), -1)[:, self._cells]

    def gradient(self, slope: np.ndarray) -> np.ndarray:
        return (self._across.conj().T @ self._planes(slope) @ self._down.conj()).reshape(len(slope), -1)


class _Scattered(_ByAxis):
    def _factors(self, across: np.ndarray, down: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lefts, ups = aperture_of(self._array).places.T
        return phasors(-np.outer(across, lefts)), phasors(-np.outer(down, ups)) / np.sqrt(len(ups))

    def _columns(self, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return elements, elements

    def field(self, shapes: np.ndarray) -> np.ndarray:
        return ((shapes[:, None] * self._across) @ self._down.T).reshape(len(shapes), -1)[:, self._cells]

    def gradient(self, slope: np.ndarray) -> np.ndarray:
        return ((self._planes(slope.conj()) @ self._down) * self._across).sum(axis=1).conj()


class _Patterned(Samples):
    """Layer 0 of the field is whatever polarization a pencil beam in `jones` has in that direction."""

    def __init__(self, array: ArraySpec, psi: np.ndarray, jones: np.ndarray) -> None:
        super().__init__(array, jones)
        aperture, count = aperture_of(array), len(jones)
        own = port_polarizations(aperture, psi) @ jones + 1e-30
        by_port = _layers(own / np.linalg.norm(own, axis=1, keepdims=True)) @ aperture.response(psi).conj()
        self._by_port = by_port.transpose(2, 1, 0)
        by_layer = self._layers.conj() @ (by_port * self._trim).reshape(len(psi), count, count, -1)
        self._whole = by_layer.swapaxes(0, 1).reshape(count * len(psi), -1)
        self._first = np.ascontiguousarray(by_layer[:, 0, 0])

    def copolar(self, shapes: np.ndarray) -> np.ndarray:
        return shapes @ self._first.T

    def field(self, shapes: np.ndarray) -> np.ndarray:
        return ((self._first if len(shapes) == 1 else self._whole) @ shapes.ravel()).reshape(len(shapes), -1)

    def gradient(self, slope: np.ndarray) -> np.ndarray:
        matrix = self._first if len(slope) == 1 else self._whole
        return (slope.conj().ravel() @ matrix).conj().reshape(len(slope), -1)

    def influence(self, ports: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._by_port[ports][..., points]
