"""The directions of a scan or a pattern: a cut, or a map."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from beamctl.controller.link.shape.angles import Angles, is_span, pair
from beamctl.controller.link.survey.trace import listed
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_READINGS

_ROUND_STEPS_DEG = (0.1, 0.2, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0)


@dataclass(frozen=True)
class Extent:
    """The directions as they were asked for, with None for what is left to us."""

    azimuth_deg: Angles | None = None
    elevation_deg: Angles | None = None
    step_deg: float | None = None
    as_map: bool = False

    def filled(
        self, spans_deg: np.ndarray, through_deg: Sequence[float], downward: bool
    ) -> tuple[Angles, Angles]:
        """Azimuth and elevation: from `spans_deg` (2, 2) along a cut or map, and `through_deg` across one.

        A cut runs in azimuth unless it is asked for in elevation, or `downward` makes that the usual one.
        """
        azimuth_deg, elevation_deg = self.azimuth_deg, self.elevation_deg
        if azimuth_deg is None:
            across = self.as_map or not (is_span(elevation_deg) or (downward and elevation_deg is None))
            azimuth_deg = spans_deg[0].tolist() if across else through_deg[0]
        if elevation_deg is None:
            elevation_deg = (
                spans_deg[1].tolist() if self.as_map or not is_span(azimuth_deg) else through_deg[1]
            )
        return azimuth_deg, elevation_deg


@dataclass(frozen=True, eq=False)
class Grid:
    """Both axes ascend. Values on it have shape (elevations, azimuths), or are flattened."""

    azimuths_deg: np.ndarray
    elevations_deg: np.ndarray

    @classmethod
    def over(
        cls, azimuth_deg: Angles, elevation_deg: Angles, steps_deg: Sequence[float], widest_deg: float
    ) -> Self:
        """Both ends of a span are included, so a step that does not divide it is shortened."""
        spans = pair(azimuth_deg, "azimuth", widest_deg), pair(elevation_deg, "elevation", 90)
        if not all(isinstance(step, numbers.Real) and 1e-3 <= step < math.inf for step in steps_deg):
            raise InputError(f"The step is {steps_deg[0]!r}. Give an angle of 0.001° or more.")
        counts = [
            math.ceil(abs(b - a) / step - 1e-9) + 1 for (a, b), step in zip(spans, steps_deg, strict=True)
        ]
        if max(counts) == 1:
            raise InputError("That is one direction. Give a span, such as --azimuth -60:60.")
        if math.prod(counts) > MAX_READINGS:
            raise InputError(f"That is over {MAX_READINGS} directions. Give a larger step or a smaller span.")
        return cls(
            *(
                np.linspace(min(span), max(span), n).round(9) + 0.0
                for span, n in zip(spans, counts, strict=True)
            )
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.elevations_deg), len(self.azimuths_deg)

    @property
    def directions_deg(self) -> np.ndarray:
        """Azimuth and elevation, shape (directions, 2)."""
        return np.stack(np.meshgrid(self.azimuths_deg, self.elevations_deg), axis=-1).reshape(-1, 2)

    @property
    def route(self) -> np.ndarray:
        """Every direction's index, to and fro, so that each is next to the one before."""
        indices = np.arange(math.prod(self.shape)).reshape(self.shape)
        indices[1::2] = indices[1::2, ::-1]
        return indices.ravel()

    def within(
        self, reaches: Callable[[np.ndarray], np.ndarray], ours: tuple[bool, bool], level_deg: float = 0.0
    ) -> "Grid":
        """The largest part that a table `reaches`, found by trimming those axes that are `ours` to choose.

        It is this grid itself if all of it is reached, or if no part is. A table that does not tilt
        keeps the probe at the elevation `level_deg`.
        """
        reached = reaches(self.directions_deg).reshape(self.shape)
        if reached.all():
            return self
        if not reached.any() and ours[1] and self.elevations_deg.tolist() != [level_deg]:
            level = Grid(self.azimuths_deg, np.full(1, level_deg)).within(reaches, (ours[0], False))
            return level if len(level.azimuths_deg) > 1 else self
        rows = reached[:, reached.sum(axis=0).argmax()] | (not ours[1])
        columns = reached[rows].all(axis=0) | (not ours[0])
        if rows.sum() * columns.sum() < 2:
            return self
        return Grid(self.azimuths_deg[columns], self.elevations_deg[rows])


def cut_json(grid: Grid, levels_dbm: np.ndarray) -> dict[str, Any]:
    """Of levels (curves, directions), those along the cut that passes nearest boresight."""
    maps = levels_dbm.reshape(-1, *grid.shape)
    if grid.shape[1] == 1:
        name, angles_deg, curves = "elevation", grid.elevations_deg, maps[..., 0]
    else:
        name, angles_deg, curves = "azimuth", grid.azimuths_deg, maps[:, np.abs(grid.elevations_deg).argmin()]
    return {
        "along": name,
        "angles_deg": angles_deg.tolist(),
        "levels_dbm": [listed(curve) for curve in curves],
    }


def round_step_deg(at_most_deg: float) -> float:
    return max((step for step in _ROUND_STEPS_DEG if step <= at_most_deg), default=_ROUND_STEPS_DEG[0])
