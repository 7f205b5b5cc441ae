"""What a max-min beam is asked for: gain over its region, and quiet in its sidelobes and nulls."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamctl.calibration.geometry import axis_steering, spatial_frequency
from beamctl.controller.design.settings import CodebookSettings
from beamctl.drivers.array import ArraySpec

# A null holds this far to each side of its direction, in azimuth and in elevation.
_NULL_RADIUS_DEG = 1.0
_NOTCH_BEAMWIDTHS = 1.0
_SKIRT_DB_PER_BEAMWIDTH = 20.0
_SAMPLES_PER_BEAMWIDTH = 8
_SIDELOBE_SAMPLES_PER_BEAMWIDTH = 5
# A sidelobe's peak may lie between samples.
_MARGIN_DB = 0.5
# A dB over a cap costs as much as this many dB of gain.
_PENALTY = 3.0
_NEARLY_EXACT = 600.0
_TINY = 1e-30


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
    points = _grid(*(np.linspace(*bounds[:, axis], fineness * int(steps[axis]) + 1) for axis in (0, 1)))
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
        grid = grid.reshape(len(slope), len(self._across), -1)
        return (self._across.conj().T @ grid @ self._down.conj()).reshape(len(slope), -1)

    def influence(self, elements: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The field at `points` of a unit weight on each of `elements`, shape (elements, points)."""
        column, row = np.divmod(elements, self._array.rows)
        return (
            self._across.T[column][:, self._across_of[points]] * self._down.T[row][:, self._down_of[points]]
        )


def _soft_maximum(values: np.ndarray, sharpness: float) -> tuple[np.ndarray, np.ndarray]:
    """A smooth upper bound on the maximum over the last axis, and each value's share in it."""
    top = values.max(axis=-1, keepdims=True)
    shares = np.exp(np.maximum(sharpness * (values - top), -50))
    total = shares.sum(axis=-1, keepdims=True)
    return (top + np.log(total) / sharpness)[..., 0], shares / total


@dataclass(frozen=True, eq=False)
class Goal:
    """The first `inside` points want gain. The power at each later one is capped at `caps` × the worst gain.

    A field has shape (..., layers, points). Layer 0 is the wanted polarization, and layer 1, if there is
    one, the orthogonal one: it counts against the gain inside, and as power everywhere else.
    """

    samples: Samples
    inside: int
    caps: np.ndarray

    @classmethod
    def of_region(cls, array: ArraySpec, bounds: np.ndarray, settings: CodebookSettings) -> Self:
        points = [region_points(array, bounds, settings), null_points(array, settings)]
        depths_db = [np.full(len(points[1]), settings.null_depth_db)]
        if settings.sidelobe_db is not None:
            points.append(sidelobe_points(array, bounds, settings))
            depths_db.append(np.full(len(points[2]), settings.sidelobe_db))
        caps = 10 ** (-(np.concatenate(depths_db) + _MARGIN_DB) / 10)
        return cls(Samples(array, np.concatenate(points)), len(points[0]), caps)

    def narrowed(self, field: np.ndarray, most: int) -> tuple[Self, np.ndarray]:
        """The goal on its `most` weakest and `most` loudest points alone, and the indices of those."""
        power = (np.abs(field) ** 2).sum(axis=0)
        weakest = np.argsort(power[: self.inside], kind="stable")[:most]
        loudest = np.argsort(-power[self.inside :] / self.caps, kind="stable")[:most]
        goal = replace(self, inside=len(weakest), caps=self.caps[loudest])
        return goal, np.concatenate([weakest, self.inside + loudest])

    def cost(self, field: np.ndarray, sharpness: float = _NEARLY_EXACT) -> np.ndarray:
        """Minus the logarithm of the worst gain, plus a penalty for any cap that is broken; shape (...)."""
        return self._terms(field, sharpness)[0]

    def cost_and_slope(self, field: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
        """The cost of one field, and its gradient with respect to that field."""
        cost, weak, loud, power = self._terms(field, sharpness)
        slope = np.concatenate([weak, loud]) / power.sum(axis=0) * field
        slope[0, : self.inside] -= 2 * weak / power[0, : self.inside] * field[0, : self.inside]
        return float(cost), 2 * slope

    def _terms(self, field: np.ndarray, sharpness: float) -> tuple[np.ndarray, ...]:
        """The cost, its derivatives by the logarithms of the losses and the quiet powers, and the powers."""
        power = field.real**2 + field.imag**2 + _TINY
        total = power.sum(axis=-2)
        losses = np.log(total[..., : self.inside] / power[..., 0, : self.inside] ** 2)
        loss, weak = _soft_maximum(losses, sharpness)
        if not self.caps.size:
            return loss, weak, self.caps, power
        loudness, loud = _soft_maximum(np.log(total[..., self.inside :] / self.caps), sharpness)
        excess = sharpness * (loudness + loss)
        pull = _PENALTY * (1 + np.tanh(excess[..., None] / 2)) / 2
        return loss + _PENALTY * np.logaddexp(0, excess) / sharpness, (1 + pull) * weak, pull * loud, power
