"""Beam patterns on grids of ψ. A gain of 1 is that of a full-power beam matched to one direction."""

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.geometry import axis_steering, spatial_frequency
from beamctl.controller.design.regions import Regions
from beamctl.drivers.contract.array import ArraySpec

SECTIONS = 7
"""The paper's L_h and L_v: the sections along each side of a region."""


def slant(array: ArraySpec) -> np.ndarray:
    """The polarization that drives every port alike: +45°, or V on an array with no H."""
    return np.full(array.polarizations, array.polarizations**-0.5, complex)


def copolar(weights: np.ndarray, jones: np.ndarray) -> np.ndarray:
    """The element weights (..., elements) that a receiver matched to `jones` sees of (..., ports)."""
    return jones.conj() @ weights.reshape(*weights.shape[:-1], len(jones), -1)


def gain(array: ArraySpec, shapes: np.ndarray, across: np.ndarray, down: np.ndarray) -> np.ndarray:
    """The gain of element weights (..., elements) at each ψ_h and ψ_v, shape (..., across, down)."""
    grid = shapes.reshape(*shapes.shape[:-1], array.columns, array.rows)
    field = axis_steering(array.columns, -across) @ grid @ axis_steering(array.rows, -down).T
    return field.real**2 + field.imag**2


def power_toward(
    array: ArraySpec, beams: np.ndarray, azimuths_deg: np.ndarray, elevation_deg: float
) -> np.ndarray:
    """The gain of weights (beams, ports) along one elevation, V and H summed, shape (beams, azimuths)."""
    psi = spatial_frequency(array, azimuths_deg, elevation_deg)
    columns = beams.reshape(len(beams), -1, array.columns, array.rows) @ axis_steering(array.rows, -psi[0, 1])
    return (np.abs(columns @ axis_steering(array.columns, -psi[:, 0]).T) ** 2).sum(axis=1)


def array_gain_db(array: ArraySpec, gains: ArrayLike) -> np.ndarray:
    """Gains in dB over one element that is fed the array's whole power."""
    return 10 * np.log10(np.maximum(np.asarray(gains) * array.elements, 1e-20))


def lattice(regions: Regions, axis: int) -> np.ndarray:
    """ψ at the middle of every section along one axis of the sector."""
    return (
        regions.low[axis] + (np.arange(regions.shape[axis] * SECTIONS) + 0.5) * regions.size[axis] / SECTIONS
    )


def squared_error(array: ArraySpec, regions: Regions, index: int, shapes: np.ndarray) -> np.ndarray:
    """The paper's SE between the patterns of `shapes` (..., elements) and a region's ideal, shape (...)."""
    error = gain(array, shapes, lattice(regions, 0), lattice(regions, 1))
    across, down = (slice(n * SECTIONS, (n + 1) * SECTIONS) for n in divmod(index, regions.shape[1]))
    error[..., across, down] -= regions.ideal_gain(array)
    return (error**2).sum(axis=(-2, -1))
