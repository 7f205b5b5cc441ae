"""The directions at which a beam is judged: over its region, in its sidelobes, and at the nulls."""

from collections.abc import Sequence

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.aperture.interface import Transform
from beamctl.calibration.aperture.whole_sky import is_real, sky_transform
from beamctl.controller.design.regions import extent
from beamctl.controller.design.settings import CodebookSettings
from beamctl.drivers.contract.array import ArraySpec

# A null holds this far to each side of its direction, in azimuth and in elevation.
_NULL_RADIUS_DEG = 1.0
# No beam can rise from a null to its full gain in less than this.
_NOTCH_BEAMWIDTHS = 1.0
_SKIRT_DB_PER_BEAMWIDTH = 20.0
# More samples cost time in proportion. With fewer, a dip or a peak hides between them.
_SAMPLES_PER_BEAMWIDTH = 8
_SIDELOBE_SAMPLES_PER_BEAMWIDTH = 5
# Where the elements themselves are this weak (-15 dB), lifting a beam would only cost the rest of its region.
_WEAKEST_SERVED = 0.03


def grid_of(across: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Every pair of these ψ_h and ψ_v, shape (across × down, 2)."""
    return np.stack(np.meshgrid(across, down, indexing="ij"), axis=-1).reshape(-1, 2)


def _beamwidths_apart(array: ArraySpec, psi: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The distance along each axis, the short way round. An axis of one element tells nothing apart."""
    aperture = aperture_of(array)
    apart = (psi - other + np.pi) % (2 * np.pi) - np.pi if aperture.periodic else psi - other
    return np.abs(apart) / aperture.beamwidth * aperture.resolves


def served(array: ArraySpec, psi: np.ndarray) -> np.ndarray:
    """Whether a beam is expected to reach each ψ (points, 2). Patterns end, and fade toward the horizon."""
    aperture = aperture_of(array)
    if aperture.plain:
        return np.ones(len(psi), bool)
    power = (np.abs(aperture.response(psi)) ** 2).sum(axis=(1, 2)) / aperture.components
    return is_real(array, psi) & (power >= _WEAKEST_SERVED)


def region_points(
    array: ArraySpec, bounds: np.ndarray, notches_deg: Sequence[tuple[float, float]] = (), fineness: int = 1
) -> np.ndarray:
    """ψ over a closed region, shape (points, 2), less the notch that each null cuts out of it."""
    beamwidths = (bounds[1] - bounds[0]) / aperture_of(array).beamwidth
    steps = np.maximum(np.ceil(_SAMPLES_PER_BEAMWIDTH * beamwidths), 4)
    points = grid_of(*map(np.linspace, bounds[0], bounds[1], fineness * steps.astype(int) + 1))
    if (inside := served(array, points)).any():
        points = points[inside]
    if not notches_deg:
        return points
    nulls = spatial_frequency(array, *np.transpose(notches_deg))
    distance = np.linalg.norm(_beamwidths_apart(array, points[:, None], nulls), axis=2).min(axis=1)
    # A region that lies wholly in a notch keeps its far side.
    return points[distance >= min(_NOTCH_BEAMWIDTHS, 0.8 * distance.max())]


def sidelobe_sky(array: ArraySpec, fineness: int = 1) -> Transform:
    """The directions among which the sidelobes lie, where a pattern does not repeat."""
    return sky_transform(array, fineness * _SIDELOBE_SAMPLES_PER_BEAMWIDTH)


def _reach(array: ArraySpec, bounds: np.ndarray, settings: CodebookSettings) -> np.ndarray:
    """From a region's middle to the end of its skirt, in beamwidths.

    The skirt is a beamwidth wide. No beam falls faster than about 20 dB in that, so deeper caps widen it.
    """
    skirt = max(1.0, (settings.sidelobe_db or 0) / _SKIRT_DB_PER_BEAMWIDTH)
    return (bounds[1] - bounds[0]) / 2 / aperture_of(array).beamwidth + skirt


def beyond_skirt(
    array: ArraySpec, psi: np.ndarray, bounds: np.ndarray, settings: CodebookSettings
) -> np.ndarray:
    """Whether each ψ (points, 2) is in a region's sidelobes."""
    apart = _beamwidths_apart(array, psi, bounds.mean(axis=0))
    return (apart > _reach(array, bounds, settings) - 1e-9).any(axis=1)


def sidelobe_points(
    array: ArraySpec, bounds: np.ndarray, settings: CodebookSettings, fineness: int = 1
) -> np.ndarray:
    """Every ψ beyond a region's skirt, shape (points, 2)."""
    aperture = aperture_of(array)
    if aperture.periodic:
        centre, reach, axes = bounds.mean(axis=0), _reach(array, bounds, settings), []
        for axis, count in enumerate(extent(aperture)):
            samples = fineness * _SIDELOBE_SAMPLES_PER_BEAMWIDTH * count if count > 1 else 1
            offsets = np.append(np.arange(samples) * count / samples, [-reach[axis], reach[axis]])
            axes.append(centre[axis] + offsets * aperture.beamwidth[axis])
        points = grid_of(*axes)
    else:
        points = sidelobe_sky(array, fineness).psi
    return points[beyond_skirt(array, points, bounds, settings)]


def null_points(array: ArraySpec, settings: CodebookSettings) -> np.ndarray:
    """ψ at and around each null, shape (points, 2)."""
    around = grid_of(*[np.array([-_NULL_RADIUS_DEG, 0, _NULL_RADIUS_DEG])] * 2)
    directions_deg = np.reshape(settings.nulls_deg, (-1, 1, 2)) + around
    return spatial_frequency(array, *directions_deg.reshape(-1, 2).T)
