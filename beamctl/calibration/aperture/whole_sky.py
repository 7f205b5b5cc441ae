"""Every direction that an aperture radiates into and is known in, on one grid."""

from functools import lru_cache

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.interface import Transform
from beamctl.drivers.contract.array import ArraySpec

# A very wide array gets a coarser grid than it asks for, so that memory stays near 300 MB. Patterns take
# a table of cells × ports.
_MOST_CELLS, _MOST_TABULATED = 2**19, 2**24


def is_real(array: ArraySpec, psi: np.ndarray) -> np.ndarray:
    """Whether each ψ (..., 2) is a direction within the horizon, and one that the aperture covers."""
    sines = psi / (2 * np.pi * np.array(array.spacing))
    return ((sines**2).sum(axis=-1) <= 1 + 1e-9) & aperture_of(array).covers(psi)


@lru_cache(maxsize=2)
def sky_transform(array: ArraySpec, per_beamwidth: int) -> Transform:
    """Along an axis that the array does not resolve, there is one cell."""
    aperture, spacing = aperture_of(array), np.array(array.spacing)
    counts = per_beamwidth * 2 * np.pi / aperture.beamwidth
    most = _MOST_CELLS if aperture.plain else min(_MOST_CELLS, _MOST_TABULATED // array.ports)
    excess = np.where(aperture.resolves, 2 * counts * spacing, 1).prod() / most
    counts = np.ceil(counts / max(excess, 1) ** (1 / max(aperture.resolves.sum(), 1))).astype(int)
    reach = (counts * spacing).astype(int) * aperture.resolves
    indices = np.indices(2 * reach + 1).reshape(2, -1).T - reach
    real = is_real(array, 2 * np.pi * indices / counts)
    return aperture.transform((int(counts[0]), int(counts[1])), indices[real] if real.any() else indices)
