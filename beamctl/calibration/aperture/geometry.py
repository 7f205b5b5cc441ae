"""Directions, spatial frequencies and steering vectors.

ψ = (ψ_h, ψ_v) is the phase advance from one column, and from one row, to the next. The receiver gets
hᴴc, so a path's channel vector h is also its best beam. Phases are referred to the array's centre.
"""

import numpy as np
from numpy.typing import ArrayLike

from beamctl.drivers.contract.array import ArraySpec


def spatial_frequency(array: ArraySpec, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> np.ndarray:
    """ψ of true directions, shape (..., 2). Azimuth is positive to the left, elevation positive up."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    sines = np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)
    return 2 * np.pi * np.array(array.spacing) * sines


def direction_deg(array: ArraySpec, psi: ArrayLike) -> np.ndarray:
    """Azimuth and elevation of ψ, shape (..., 2). A ψ beyond the horizon gives the horizon."""
    sines = np.asarray(psi) / (2 * np.pi * np.array(array.spacing))
    angles = np.empty_like(sines)
    angles[..., 1] = elevation = _arcsin(sines[..., 1])
    angles[..., 0] = _arcsin(sines[..., 0] / np.maximum(np.cos(elevation), 1e-9))
    return np.degrees(angles)


def _arcsin(sines: np.ndarray) -> np.ndarray:
    """A node asks for single directions many times a second, and np.clip is slow on those."""
    return np.arcsin(np.minimum(np.maximum(sines, -1), 1))


def offsets(count: int) -> np.ndarray:
    """Positions of a line of elements, in pitches from its centre."""
    return np.arange(count) - (count - 1) / 2


def phasors(angles: np.ndarray) -> np.ndarray:
    """exp(j·angles), in about half the time."""
    result = np.empty(angles.shape, np.result_type(angles, np.complex64))
    np.cos(angles, out=result.real)
    np.sin(angles, out=result.imag)
    return result


def axis_steering(count: int, psi: ArrayLike) -> np.ndarray:
    """Unit-norm steering vectors of a line of elements, shape (..., count)."""
    return np.exp(1j * np.asarray(psi)[..., None] * offsets(count)) / np.sqrt(count)


def steering(array: ArraySpec, psi: ArrayLike) -> np.ndarray:
    """Unit-norm steering vectors of plain elements, for ψ of shape (..., 2); shape (..., elements)."""
    psi = np.asarray(psi)
    if array.positions:
        return phasors(psi @ (-array.element_places / array.spacing).T) / np.sqrt(array.elements)
    across, down = axis_steering(array.columns, psi[..., 0]), axis_steering(array.rows, psi[..., 1])
    return (across[..., :, None] * down[..., None, :]).reshape(*psi.shape[:-1], array.elements)


def polarize(shape: np.ndarray, jones: ArrayLike) -> np.ndarray:
    """Weights (ports,) that send the element weights `shape` in the polarization `jones` (V, H)."""
    return np.outer(np.asarray(jones), shape).ravel()


def alternating(places: np.ndarray) -> np.ndarray:
    """±1 for elements at `places` (elements, 2), in equal numbers, with neighbours mostly opposite.

    On a grid it is the checkerboard, which moves a beam as far as it can go.
    """
    steps = places - places.min(axis=0)
    if np.allclose(steps, np.rint(steps)):
        signs = 1 - 2 * (np.rint(steps).astype(int).sum(axis=1) % 2)
        if abs(signs.sum()) <= 1:
            return signs
    points, signs = places @ [1, 1j], np.zeros(len(places), int)
    for element in np.argsort(-np.abs(points), kind="stable"):
        if not signs[element]:
            # Pair it with its nearest free neighbour, the way round that opposes the signs near them.
            near = 1 / (np.abs(points - points[element]) ** 2 + 1e-9)
            signs[element] = -1 if near @ signs > 0 else 1
            if not signs.all():
                signs[np.where(signs, 0, near).argmax()] = -signs[element]
    return signs
