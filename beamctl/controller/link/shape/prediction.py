"""What a beam should radiate, from the device's aperture and calibration.

Gains are over one port that takes the array's whole power, and are NaN where the aperture does not know.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.controller.design.device import Device
from beamctl.controller.link.shape.lobes import main_lobe, sidelobe_db
from beamctl.core.errors import InputError

_LEAST_POWER = 1e-12
# Responses worked out at once, which bounds the memory.
_BLOCK = 2**19
# Samples from a beam's peak to its first null. With these, a sidelobe's top is missed by at most 0.3 dB.
_SKY_SAMPLES, _CUT_SAMPLES = 6, 721
# A map of more directions than this takes over a gigabyte.
_MOST_SKY_DIRECTIONS = 2**23


def fields(device: Device, weights: np.ndarray, directions_deg: ArrayLike) -> np.ndarray:
    """V and H of `weights` (beams, ports) toward directions (count, 2), shape (beams, count, 2)."""
    azimuths_deg, elevations_deg = np.asarray(directions_deg, float).T
    psi = spatial_frequency(device.array, azimuths_deg, elevations_deg)
    blocks = np.array_split(psi, len(psi) * device.array.ports // _BLOCK + 1)
    sent = np.concatenate([device.aperture.radiation(block) @ weights.conj().T for block in blocks]).conj()
    sent[(np.abs(azimuths_deg) > 90) | ~device.aperture.covers(psi)] = np.nan
    return np.moveaxis(sent, -1, 0) * np.sqrt(device.array.elements)


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, _LEAST_POWER))


def gain_db(device: Device, weights: np.ndarray, directions_deg: ArrayLike) -> np.ndarray:
    """Of `weights` (ports,) with both polarizations added, shape (count,)."""
    return decibels((np.abs(fields(device, weights[None], directions_deg)[0]) ** 2).sum(axis=-1))


def shape_json(
    device: Device, weights: np.ndarray, direction_deg: tuple[float, float]
) -> tuple[dict[str, Any], np.ndarray | None]:
    """The widths of the lobe toward a direction, and the highest other lobe in front, with its ψ."""
    widths = {
        f"{name}_beamwidth_deg": _width_deg(device, weights, direction_deg, axis)
        for axis, name in enumerate(("azimuth", "elevation"))
    }
    try:
        psi, sky_db = sky(device, weights)
    except InputError:
        # The beam itself is sound, so only this figure is left out.
        return widths | {"sidelobe_db": None}, None
    away = np.linalg.norm(psi - spatial_frequency(device.array, *direction_deg), axis=-1)
    top = _climb(sky_db, np.unravel_index(np.where(np.isnan(sky_db), np.inf, away).argmin(), away.shape))
    other_db = sidelobe_db(sky_db, top)
    if other_db is None:
        return widths | {"sidelobe_db": None}, None
    # A grating lobe may have exactly the beam's own level.
    other = np.where(sky_db == other_db, away, -1).argmax()
    return widths | {"sidelobe_db": other_db - float(sky_db[top])}, psi.reshape(-1, 2)[other]


def sky(device: Device, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ψ on a grid over all that is in front (across, down, 2), and the gain there (across, down)."""
    aperture, horizon = device.aperture, 2 * np.pi * np.array(device.array.spacing)
    counts = np.ceil(2 * np.pi / aperture.beamwidth * _SKY_SAMPLES).astype(int)
    seen = aperture.resolves & (np.diff(aperture.span_deg)[:, 0] > 0)
    halves = (horizon / (2 * np.pi) * counts).astype(int) * seen
    if np.prod(2 * halves + 1) > _MOST_SKY_DIRECTIONS:
        raise InputError(
            "The array is so wide that its whole pattern has too many directions to compute. Check that its "
            "positions are in the unit that they claim."
        )
    indices = np.stack(np.meshgrid(*(np.arange(-half, half + 1) for half in halves), indexing="ij"), axis=-1)
    psi = 2 * np.pi * indices / counts
    known = np.linalg.norm(psi / horizon, axis=-1) <= 1
    known &= aperture.covers(psi) if (known & aperture.covers(psi)).any() else True
    if aperture.plain:
        sent = aperture.transform(tuple(counts), indices[known]).spectrum(weights).T
    else:
        sent = aperture.field(psi[known], weights)
    levels_db = np.full(known.shape, np.nan)
    levels_db[known] = decibels((np.abs(sent) ** 2).sum(axis=-1) * device.array.elements)
    return psi, levels_db


def _width_deg(
    device: Device, weights: np.ndarray, direction_deg: tuple[float, float], axis: int
) -> float | None:
    if not device.aperture.resolves[axis]:
        return None
    cut = np.tile(np.array(direction_deg, float), (_CUT_SAMPLES, 1))
    # The samples crowd toward the beam, so that a narrow one gets as many as a wide one.
    offsets = np.linspace(-1, 1, _CUT_SAMPLES)
    cut[:, axis] += offsets * np.abs(offsets) * (90 - np.sign(offsets) * direction_deg[axis])
    cut = cut[np.unique(cut[:, axis], return_index=True)[1]].clip(-90, 90)
    levels_db = gain_db(device, weights, cut)
    (top,) = _climb(levels_db, (np.abs(cut[:, axis] - direction_deg[axis]).argmin(),))
    return None if np.isnan(levels_db[top]) else main_lobe(cut[:, axis], levels_db, top).width_deg


def _climb(levels_db: np.ndarray, start: tuple[Any, ...]) -> tuple[int, ...]:
    """The top of the lobe that holds `start`."""
    here, heights = np.array(start), np.nan_to_num(levels_db, nan=-np.inf)
    while True:
        corner = np.maximum(here - 1, 0)
        near = heights[tuple(map(slice, corner, here + 2))]
        if near.max() <= heights[tuple(here)]:
            return tuple(here.tolist())
        here = corner + np.unravel_index(near.argmax(), near.shape)
