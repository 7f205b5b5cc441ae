"""What the algorithms may know of an array's geometry.

A direction is ψ = 2π·spacing·(sin az·cos el, sin el), which on a regular grid is the phase advance from one
column, and from one row, to the next. A path there with complex `gains` (components,) has the channel
h = gains @ response(ψ), and the receiver gets hᴴc. The components are V and H; with one
port on each element there is one, in the array's own polarization.
"""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike


class Transform(Protocol):
    """Between weights and a fixed set of directions, `psi` (cells, 2)."""

    psi: np.ndarray

    def spectrum(self, weights: np.ndarray) -> np.ndarray:
        """`Aperture.field` of `weights` (ports,) toward each cell, shape (components, cells)."""

    def synthesize(self, gains: np.ndarray) -> np.ndarray:
        """The channel (ports,) of a path in every cell, for gains of shape (components, cells)."""


class Aperture(Protocol):
    """Each port's response toward a direction. On plain elements each component's has unit norm.

    `beamwidth` (2,) is the distance in ψ from a beam's peak to its first null, and `resolves` (2,) is false
    for an axis along which the array has no extent. `places` (elements, 2) gives a plain element's response
    as exp(jψ·place). If `periodic`, ψ and ψ + 2π look alike.

    Elements are `plain` unless they have patterns. With patterns a port may reach both components, and the
    norm of a response varies with direction, up to 1. `span_deg` (2, 2) holds the lowest and highest
    azimuth, then elevation, for which the response is known. `trim` (ports,) holds the phases that make
    such ports, whose feeds may differ or be reversed, act as much like plain ones as they can.
    """

    components: int
    beamwidth: np.ndarray
    resolves: np.ndarray
    places: np.ndarray
    periodic: bool
    plain: bool
    span_deg: np.ndarray
    trim: np.ndarray

    def steering(self, psi: ArrayLike) -> np.ndarray:
        """The unit-norm shape of a pencil beam on plain elements at `places`, shape (..., elements)."""

    def response(self, psi: ArrayLike) -> np.ndarray:
        """For ψ of shape (..., 2); shape (..., components, ports)."""

    def slopes(self, psi: ArrayLike) -> np.ndarray:
        """The derivatives of `response` along each axis of ψ, shape (..., 2, components, ports)."""

    def channel(self, psi: ArrayLike, gains: ArrayLike) -> np.ndarray:
        """h (..., ports) of paths with `gains` (..., components). It is also their best beam."""

    def field(self, psi: ArrayLike, weights: np.ndarray) -> np.ndarray:
        """What `weights` (ports,) send toward each ψ: conj(response) @ weights, shape (..., components)."""

    def radiation(self, psi: ArrayLike) -> np.ndarray:
        """As `response`, but always in true V and H, shape (..., 2, ports)."""

    def covers(self, psi: ArrayLike) -> np.ndarray:
        """Whether the response toward each ψ is known, shape (...). Beyond that it is only carried on."""

    def transform(self, counts: tuple[int, int], indices: np.ndarray) -> Transform:
        """For the directions ψ = 2π·indices/counts, with signed whole `indices` (cells, 2)."""
