"""Measuring the peer's polarization, and so ζ, without changing the beam that is kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.calibration.aperture.choice import outside_patterns
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.polarization import PolarizationEstimate
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.confirmation import confirm, confirmation_of, no_peer
from beamctl.controller.link.pilots import as_radiated, pilot_beams, polarization_of
from beamctl.controller.link.polarization_summary import polarization_json
from beamctl.controller.link.rig import Reading, Rig, levels_dbm
from beamctl.controller.link.settings import LinkSettings
from beamctl.controller.link.sweep import sweep, sweep_length
from beamctl.controller.link.sweep_align import USUAL_PILOTS, affordable_pilots, transcript, winner
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_READINGS
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words


@dataclass(frozen=True)
class Estimate:
    """`level_dbm` is that of the strongest pilot. `readings` counts the pilots and all others."""

    polarization: PolarizationEstimate
    level_dbm: float
    coherent: bool
    pilots: int
    readings: int


def require_two_polarizations(array: ArraySpec) -> None:
    if array.polarizations == 1:
        raise InputError("Polarization and ζ can be estimated only with array.polarizations = 2.")


def estimate(rig: Rig, where: Codebook | tuple[float, float], readings: int | None = None) -> Estimate:
    """Send pilots on the winner of a codebook's sweep, or toward an azimuth and elevation in degrees.

    With `readings`, all that the sweep and the confirmation leave are spent on pilots.
    """
    require_two_polarizations(rig.array)
    device = phased_array_of(rig.device)
    budget = MAX_READINGS if readings is None else readings
    codebook = where if isinstance(where, Codebook) else None
    swept = 0 if codebook is None else sweep_length(codebook)
    count = USUAL_PILOTS if readings is None else affordable_pilots(readings, codebook, 2)
    with transcript(rig) as (played, detected):
        if isinstance(where, Codebook):
            shape = where.shapes[winner(sweep(rig, where))]
        else:
            psi = spatial_frequency(rig.array, *where)
            if not device.aperture.covers(psi):
                raise outside_patterns(rig.array, "azimuth {:g}°, elevation {:g}°".format(*where))
            shape = device.aperture.steering(psi)
        pilots = pilot_beams(device, shape, count)
        levels = levels_dbm(rig.sweep(pilots))
        if np.isnan(levels).all():
            raise no_peer()
        confirm(rig, pilots[np.nanargmax(levels)], levels_dbm(detected[:swept]), budget - len(detected))
    return _conclude(device, played, detected, swept)


def estimate_of(
    device: Device, codebook: Codebook | None, beams: Sequence[Words], readings: Sequence[Reading]
) -> Estimate:
    """What `estimate` concludes from these beams and readings, after `codebook`'s sweep if there is one."""
    return _conclude(device, beams, readings, 0 if codebook is None else sweep_length(codebook))


def estimate_json(result: Estimate, link: LinkSettings) -> dict[str, Any]:
    return {
        "polarization": polarization_json(result.polarization.gains, link, result.polarization.std_deg),
        "level_dbm": result.level_dbm,
        "coherent": result.coherent,
        "pilots": result.pilots,
        "readings": result.readings,
    }


def _conclude(device: Device, beams: Sequence[Words], readings: Sequence[Reading], swept: int) -> Estimate:
    confirmed = confirmation_of(beams[swept:], readings[swept:], levels_dbm(readings[:swept]))
    pilots = slice(swept, len(beams) - confirmed.readings)
    state = as_radiated(device, polarization_of(device, beams[pilots], readings[pilots]), beams[pilots])
    coherent = any(reading.iq is not None for reading in readings)
    return Estimate(state, confirmed.level_dbm, coherent, len(beams[pilots]), len(beams))
