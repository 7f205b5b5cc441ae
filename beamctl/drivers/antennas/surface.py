"""Interpolation over a grid of two angles."""

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline


class Surface:
    """A spline through complex `values` (a, b, ...), level beyond its edges and along a lone sample."""

    def __init__(self, angles: list[np.ndarray], values: np.ndarray) -> None:
        self._low, self._high = np.array([axis[[0, -1]] for axis in angles]).T
        self._shape = values.shape[2:]
        terms = np.ascontiguousarray(values, complex).reshape(*values.shape[:2], -1).view(float)
        knots, degrees = [], []
        for axis, points in enumerate(angles):
            if len(points) == 1:
                points, terms = points + np.arange(2), np.repeat(terms, 2, axis)
            spline = make_interp_spline(points, np.eye(len(points)), min(3, len(points) - 1))
            terms = np.moveaxis(np.tensordot(spline.c, terms, (1, axis)), 0, axis)
            knots.append(spline.t)
            degrees.append(spline.k)
        self._spline = NdBSpline(tuple(knots), np.ascontiguousarray(terms), tuple(degrees))

    def __call__(self, angles_deg: np.ndarray) -> np.ndarray:
        values = self._spline(angles_deg.clip(self._low, self._high).reshape(-1, 2))
        return values.view(complex).reshape(*angles_deg.shape[:-1], *self._shape)
