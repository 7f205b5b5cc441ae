"""The directions at which a beam is judged: over its region, in its sidelobes, and at the nulls."""

import numpy as np

from beamctl.calibration.aperture.geometry import axis_steering, spatial_frequency
from beamctl.controller.design.settings import CodebookSettings
from beamctl.drivers.contract.array import ArraySpec

# A null holds this far to each side of its direction, in azimuth and in elevation.
_NULL_RADIUS_DEG = 1.0
_NOTCH_BEAMWIDTHS = 1.0
_SKIRT_DB_PER_BEAMWIDTH = 20.0
_SAMPLES_PER_BEAMWIDTH = 8
_SIDELOBE_SAMPLES_PER_BEAMWIDTH = 5


def _beamwidth(array: ArraySpec) -> np.ndarray:
    """From the peak of the narrowest beam to its first null, in ψ, shape (2,)."""
    return 2 * np.pi / np.array([array.columns, array.rows])


def _grid(across: np.ndarray, down: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(across, down, indexing="ij"), axis=-1).reshape(-1, 2)


def _beamwidths_apart(array: ArraySpec, psi: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The distance along each axis, the short way round. An axis of one element tells nothing apart."""
    apart = np.abs((psi - other + np.pi) % (2 * np.pi) - np.pi) / _beamwidth(array)
    return apart * (np.array([array.columns, array.rows]) > 1)


def region_points(
    array: ArraySpec, bounds: np.ndarray, settings: CodebookSettings, fineness: int = 1
) -> np.ndarray:
    """ψ over a closed region, shape (points, 2), less the notch that each null cuts out of it."""
    steps = np.maximum(np.ceil(_SAMPLES_PER_BEAMWIDTH * (bounds[1] - bounds[0]) / _beamwidth(array)), 4)
    points = _grid(*map(np.linspace, bounds[0], bounds[1], fineness * steps.astype(int) + 1))
    if not settings.nulls_deg:
        return points
    nulls = spatial_frequency(array, *np.transpose(settings.nulls_deg))
    distance = np.linalg.norm(_beamwidths_apart(array, points[:, None], nulls), axis=2).min(axis=1)
    # A region that lies wholly in a notch keeps its far side.
    return points[distance >= min(_NOTCH_BEAMWIDTHS, 0.8 * distance.max())]


def sidelobe_points(
    array: ArraySpec, bounds: np.ndarray, settings: CodebookSettings, fineness: int = 1
) -> np.ndarray:
    """Every ψ beyond a region's skirt, shape (points, 2).

    The skirt is a beamwidth wide. No beam falls faster than about 20 dB in that, so deeper caps widen it.
    """
    skirt = max(1.0, (settings.sidelobe_db or 0) / _SKIRT_DB_PER_BEAMWIDTH)
    centre, reach = bounds.mean(axis=0), (bounds[1] - bounds[0]) / 2 / _beamwidth(array) + skirt
    axes = []
    for axis, count in enumerate((array.columns, array.rows)):
        samples = fineness * _SIDELOBE_SAMPLES_PER_BEAMWIDTH * count if count > 1 else 1
        offsets = np.append(np.arange(samples) * count / samples, [-reach[axis], reach[axis]])
        axes.append(centre[axis] + offsets * _beamwidth(array)[axis])
    points = _grid(*axes)
    return points[(_beamwidths_apart(array, points, centre) > reach - 1e-9).any(axis=1)]


def null_points(array: ArraySpec, settings: CodebookSettings) -> np.ndarray:
    """ψ at and around each null, shape (points, 2)."""
    around = _grid(*[np.array([-_NULL_RADIUS_DEG, 0, _NULL_RADIUS_DEG])] * 2)
    directions_deg = np.reshape(settings.nulls_deg, (-1, 1, 2)) + around
    return spatial_frequency(array, *directions_deg.reshape(-1, 2).T)


class Samples:
    """The field at chosen ψ (points, 2), computed axis by axis on the smallest grid that holds them all."""

    def __init__(self, array: ArraySpec, psi: np.ndarray) -> None:
        across, self._across_of = np.unique(psi[:, 0], return_inverse=True)
        down, self._down_of = np.unique(psi[:, 1], return_inverse=True)
        self._across, self._down = axis_steering(array.columns, -across), axis_steering(array.rows, -down)
        self._cells, self._array = self._across_of * len(down) + self._down_of, array

    def field(self, shapes: np.ndarray) -> np.ndarray:
        """The field of element weights (layers, elements), shape (layers, points)."""
        grid = self._across @ shapes.reshape(-1, self._array.columns, self._array.rows) @ self._down.T
        return grid.reshape(len(shapes), -1)[:, self._cells]

    def gradient(self, slope: np.ndarray) -> np.ndarray:
        """Carry a gradient with respect to the field (layers, points) back to the element weights."""
        grid = np.zeros((len(slope), len(self._across) * len(self._down)), complex)
        for layer, values in zip(grid, slope, strict=True):
            np.add.at(layer, self._cells, values)
        planes = grid.reshape(len(slope), len(self._across), -1)
        return (self._across.conj().T @ planes @ self._down.conj()).reshape(len(slope), -1)

    def influence(self, elements: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The field at `points` of a unit weight on each of `elements`, shape (elements, points)."""
        column, row = np.divmod(elements, self._array.rows)
        return (
            self._across.T[column][:, self._across_of[points]] * self._down.T[row][:, self._down_of[points]]
        )
