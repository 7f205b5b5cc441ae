"""A table's beams, each with what it is predicted to do."""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg, spatial_frequency
from beamctl.calibration.aperture.whole_sky import is_real, sky_transform
from beamctl.controller.design.device import Device
from beamctl.controller.design.eirp import eirp_dbm, powers_toward
from beamctl.controller.link.shape.prediction import decibels
from beamctl.drivers.contract.words import Words

# The climb to a peak takes steps of these shares of the distance from a beam's peak to its first null.
_STEPS = (1 / 4, 1 / 16, 1 / 64, 1 / 256)
_MOST_STEPS = 12
_AROUND = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])
_SKY_SAMPLES = 4


@dataclass(frozen=True)
class Entry:
    """`aim_deg` is the azimuth and elevation asked for, and `peak_deg` the top of the lobe that is there.

    `gain_db` is over one port, with both polarizations added. It and `eirp_dbm` are those at the top.
    """

    number: int
    words: Words
    aim_deg: tuple[float, float]
    peak_deg: tuple[float, float]
    gain_db: float
    eirp_dbm: float | None


def entry_of(device: Device, number: int, words: Words, aim_deg: tuple[float, float] | None) -> Entry:
    """A beam with no aim is taken to be aimed at its highest lobe."""
    array, weights, level = device.array, device.weights(words), device.response.level
    if aim_deg is None:
        sky = sky_transform(array, _SKY_SAMPLES)
        psi = sky.psi[(np.abs(sky.spectrum(weights)) ** 2).sum(axis=0).argmax()]
    else:
        psi = spatial_frequency(array, *aim_deg)
    psi = _top_of_lobe(device, weights, psi)
    azimuth_deg, elevation_deg = direction_deg(array, psi).tolist()
    return Entry(
        number,
        words,
        aim_deg or (azimuth_deg, elevation_deg),
        (azimuth_deg, elevation_deg),
        float(decibels(powers_toward(array, weights, psi[None])[0] * array.elements)),
        eirp_dbm(array, level, weights, psi) if level else None,
    )


def _top_of_lobe(device: Device, weights: np.ndarray, psi: np.ndarray) -> np.ndarray:
    array, aperture = device.array, device.aperture
    for share in _STEPS:
        for _ in range(_MOST_STEPS):
            around = psi + _AROUND * share * aperture.beamwidth * aperture.resolves
            best = int((powers_toward(array, weights, around) * is_real(array, around)).argmax())
            if not best:
                break
            psi = around[best]
    return psi
