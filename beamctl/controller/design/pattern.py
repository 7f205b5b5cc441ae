"""Beam patterns on grids of ψ. A gain of 1 is that of a full-power beam matched to one direction."""

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import axis_steering, spatial_frequency
from beamctl.controller.design.fields import samples_at
from beamctl.controller.design.fields import slant as slant
from beamctl.controller.design.regions import Regions
from beamctl.controller.design.samples import grid_of
from beamctl.drivers.contract.array import ArraySpec

SECTIONS = 7
"""The paper's L_h and L_v: the sections along each side of a region."""

_BLOCK = 2**19


def copolar(weights: np.ndarray, jones: np.ndarray) -> np.ndarray:
    """The element weights (..., elements) that a receiver matched to `jones` sees of (..., ports)."""
    return jones.conj() @ weights.reshape(*weights.shape[:-1], len(jones), -1)


def slant_shapes(array: ArraySpec, weights: np.ndarray) -> np.ndarray:
    """The element weights (..., elements) of beams (..., ports) that were made at slant."""
    return copolar(weights * aperture_of(array).trim.conj(), slant(array))


def _blocks(array: ArraySpec, psi: np.ndarray) -> list[np.ndarray]:
    """Runs of ψ (points, 2) that are short enough to tabulate for every port."""
    return np.array_split(psi, len(psi) * array.ports // _BLOCK + 1)


def gain(array: ArraySpec, shapes: np.ndarray, across: np.ndarray, down: np.ndarray) -> np.ndarray:
    """The gain of element weights (..., elements) at each ψ_h and ψ_v, shape (..., across, down)."""
    psi, beams = grid_of(across, down), shapes.reshape(-1, array.elements)
    blocks = [psi] if aperture_of(array).plain else _blocks(array, psi)
    field = np.concatenate([samples_at(array, block).copolar(beams) for block in blocks], axis=1)
    return (field.real**2 + field.imag**2).reshape(*shapes.shape[:-1], len(across), len(down))


def power_at(array: ArraySpec, beams: np.ndarray, psi: np.ndarray) -> np.ndarray:
    """The gain of weights (beams, ports) at each ψ (points, 2), V and H summed, shape (beams, points)."""
    aperture = aperture_of(array)
    if aperture.plain:
        field = (
            samples_at(array, psi).field(beams.reshape(-1, array.elements)).reshape(len(beams), -1, len(psi))
        )
    else:
        field = np.concatenate(
            [aperture.radiation(block) @ beams.conj().T for block in _blocks(array, psi)]
        ).T
    return (field.real**2 + field.imag**2).sum(axis=1)


def power_toward(
    array: ArraySpec, beams: np.ndarray, azimuths_deg: np.ndarray, elevation_deg: float
) -> np.ndarray:
    """`power_at` along one elevation, shape (beams, azimuths)."""
    psi, aperture = spatial_frequency(array, azimuths_deg, elevation_deg), aperture_of(array)
    if not aperture.plain:
        return power_at(array, beams, psi)
    if array.regular:  # At one elevation, each column acts as one element.
        columns = beams.reshape(-1, array.rows) @ axis_steering(array.rows, -psi[0, 1])
        field = columns.reshape(-1, array.columns) @ axis_steering(array.columns, -psi[:, 0]).T
        field = field.reshape(len(beams), -1, len(psi))
    else:
        field = beams.reshape(len(beams), -1, array.elements) @ aperture.steering(-psi).T
    return (field.real**2 + field.imag**2).sum(axis=1)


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
