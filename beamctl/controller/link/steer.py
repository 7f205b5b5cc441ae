"""Pointing the beam at a given angle, in a given polarization, without reading a meter."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of, outside_patterns
from beamctl.calibration.aperture.geometry import direction_deg, spatial_frequency
from beamctl.calibration.aperture.whole_sky import sky_transform
from beamctl.controller.design.device import Device
from beamctl.controller.design.pencil import opposite, pencil_beam
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.rig import Rig
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

# Angle from V toward H, and H's phase lead. Circular hands are IEEE's, with V positive up and H to the left.
_NAMED_DEG = {"v": (0.0, 0.0), "h": (90.0, 0.0), "rhcp": (45.0, 90.0), "lhcp": (45.0, -90.0)}
# Power that is scattered, or arrives in the wrong polarization, gets a note from this share on.
_NOTED_SHARE = 0.05
# A beam that loses more than this to a null no longer points where it was asked to.
_MOST_PROTECTION_COST_DB = 6.0
# A smaller price for a polarization is usual on coupled elements, and gets no note.
_NOTED_COST_DB = 2.0
# An array with this share of its power in V at boresight is a V array.
_MOSTLY = 0.75
# A polarization with this share of its power in a named one (30 dB of purity) goes by that name.
_AS_NAMED = 0.999
_LOBE_SAMPLES_PER_BEAMWIDTH = 4
_LEAST_POWER = 1e-10


@dataclass(frozen=True)
class Steering:
    """`words` is on the air. The gains are computed toward the beam's direction, not measured.

    `gain_db` is the gain in the wanted polarization over one port that takes the array's whole power.
    `cross_polar_db` is the opposite polarization relative to that, and None with plain V elements.
    """

    azimuth_deg: float
    elevation_deg: float
    polarization: str
    words: Words
    gain_db: float
    cross_polar_db: float | None
    notes: list[str]


def steer(
    rig: Rig,
    azimuth_deg: float,
    elevation_deg: float,
    polarization: str | float | None = None,
    taper: np.ndarray | None = None,
) -> Steering:
    """Put a pencil beam on the air, and keep it as the last good beam.

    `polarization` is V, H, RHCP, LHCP, a slant in degrees from V toward H, or "SLANT:PHASE" where H
    leads V by PHASE degrees. None is `usual_polarization`. `taper` (elements,) multiplies each element's
    weight.
    """
    steered = design_steering(phased_array_of(rig.device), azimuth_deg, elevation_deg, polarization, taper)
    rig.keep(steered.words)
    return steered


def design_steering(
    device: Device,
    azimuth_deg: float,
    elevation_deg: float,
    polarization: str | float | None = None,
    taper: np.ndarray | None = None,
) -> Steering:
    """What `steer` would put on the air."""
    array = device.array
    check_steering(array, azimuth_deg, elevation_deg, polarization)
    asked = polarization is not None
    polarization = polarization if asked else usual_polarization(array, azimuth_deg, elevation_deg)
    jones = parse_polarization(str(polarization), 2)
    psi = spatial_frequency(array, azimuth_deg, elevation_deg)
    responses = np.array([jones, opposite(jones)]) @ device.aperture.radiation(psi)
    notes = _protection_notes(device, max(responses, key=lambda row: float(np.linalg.norm(row))))
    pencil = pencil_beam(device, psi, jones, taper)
    weights = device.weights(pencil.words)
    wanted, unwanted = (np.abs(responses.conj() @ weights) ** 2).tolist()
    cross_polar_db = _db(unwanted / max(wanted, _LEAST_POWER)) if _sends_both(array) else None
    if pencil.scattered > _NOTED_SHARE:
        notes.append(_scattering_note(array, weights, jones, pencil.scattered, wanted))
    if unwanted > _NOTED_SHARE * wanted and not device.aperture.plain:
        notes.append(
            f"This array cannot send a pure {polarization} there: {unwanted / (wanted + unwanted):.0%} of "
            "what arrives is in the opposite polarization."
        )
    if not asked and polarization != "V":
        notes.append(f"This array sends little V, so the beam is in its own polarization, {polarization}.")
    elif not (device.aperture.plain or device.protection or taper is not None):
        notes += _purity_notes(device, psi, responses[0], wanted, str(polarization))
    gain_db = _db(wanted * array.elements)
    return Steering(
        azimuth_deg, elevation_deg, str(polarization), pencil.words, gain_db, cross_polar_db, notes
    )


def usual_polarization(array: ArraySpec, azimuth_deg: float = 0.0, elevation_deg: float = 0.0) -> str:
    """V, unless each element has one port and that is not V: then whatever they send in this direction."""
    if array.polarizations == 2 or array.patterns is None:
        return "V"
    aperture = aperture_of(array)
    ahead = aperture.radiation(spatial_frequency(array, *np.clip(0, *aperture.span_deg.T)))
    if np.linalg.norm(ahead[0]) ** 2 >= _MOSTLY * np.linalg.norm(ahead) ** 2:
        return "V"
    return _name(_strongest_jones(aperture.radiation(spatial_frequency(array, azimuth_deg, elevation_deg))))


def _strongest_jones(radiation: np.ndarray) -> np.ndarray:
    """The polarization (2,) in which ports with this `radiation` (2, ports) can send most."""
    return np.linalg.svd(radiation, full_matrices=False)[0][:, 0].conj()


def _name(jones: np.ndarray) -> str:
    """What `parse_polarization` takes back to this unit vector, to the nearest degree or named state."""
    for name in _NAMED_DEG:
        if abs(np.vdot(parse_polarization(name, 2), jones)) ** 2 > _AS_NAMED:
            return name.upper()
    v, h = jones
    slant_deg, lead_deg = math.degrees(math.atan2(abs(h), abs(v))), math.degrees(cmath.phase(h / v))
    if abs(lead_deg) > 90:
        slant_deg, lead_deg = -slant_deg, lead_deg - math.copysign(180, lead_deg)
    return f"{slant_deg:.0f}" + f":{lead_deg:.0f}" * bool(round(lead_deg))


def _purity_notes(device: Device, psi: np.ndarray, channel: np.ndarray, gain: float, asked: str) -> list[str]:
    """What a beam of this `gain` through `channel` (ports,) gives up for being in the polarization asked."""
    remedy = "That is the price of keeping the opposite polarization out."
    if device.array.polarizations == 1:
        radiation = device.aperture.radiation(psi)
        own = _strongest_jones(radiation)
        channel, remedy = own @ radiation, f"The array's own polarization there is {_name(own)}."
    cost_db = _db(abs(np.vdot(channel, device.weights(device.match(channel, quick=True)))) ** 2) - _db(gain)
    if cost_db < _NOTED_COST_DB:
        return []
    return [f"In {asked}, the beam is {cost_db:.0f} dB weaker than the strongest in this direction. {remedy}"]


def _protection_notes(device: Device, channel: np.ndarray) -> list[str]:
    if device.protection and device.protection_cost_db(channel) > _MOST_PROTECTION_COST_DB:
        nearest = device.protection.name(int(device.protection.loads(channel).argmax()))
        raise InputError(
            f"A beam in that direction cannot obey [protect]: its main lobe, or a copy of it, falls on "
            f"{nearest}. Steer further from it, or change [protect]."
        )
    return [note] if (note := device.protection_note(channel)) else []


def _sends_both(array: ArraySpec) -> bool:
    return array.polarizations == 2 or array.patterns is not None


def check_steering(
    array: ArraySpec, azimuth_deg: float, elevation_deg: float, polarization: str | float | None
) -> None:
    """Refuse a wrong request before any hardware is opened for it."""
    check_angles(azimuth=azimuth_deg, elevation=elevation_deg)
    if polarization is not None:
        check_polarization(array, polarization)
    if not aperture_of(array).covers(spatial_frequency(array, azimuth_deg, elevation_deg)):
        raise outside_patterns(array, f"azimuth {azimuth_deg:g}°, elevation {elevation_deg:g}°")


def check_polarization(array: ArraySpec, polarization: str | float) -> None:
    parse_polarization(str(polarization), 1 + _sends_both(array))


def check_angles(**angles_deg: float | None) -> None:
    for name, angle in angles_deg.items():
        if angle is not None and not -90 <= angle <= 90:
            raise InputError(f"The {name} is {angle:g}°. Give an angle from -90 to 90.")


def steering_json(steered: Steering) -> dict[str, Any]:
    return {key: value for key, value in vars(steered).items() if key != "words"}


def parse_polarization(polarization: str, polarizations: int) -> np.ndarray:
    """The unit Jones vector (V, H) that `steer` means by this text, shape (polarizations,)."""
    text = polarization.strip().lower()
    slant, _, lead = text.partition(":")
    try:
        slant_rad, lead_rad = map(math.radians, _NAMED_DEG.get(text) or (float(slant), float(lead or 0)))
    except ValueError:
        slant_rad = lead_rad = math.nan
    if not math.isfinite(slant_rad + lead_rad):
        raise InputError(
            f"{polarization!r} is not a polarization. Give V, H, RHCP, LHCP, a slant in degrees from V "
            "such as 45, or a slant and the phase of H such as 30:90."
        )
    jones = np.array([math.cos(slant_rad), cmath.rect(math.sin(slant_rad), lead_rad)])
    if polarizations == 1 and abs(jones[1]) > 1e-9:
        raise InputError(f"This array has one polarization, so it cannot send {polarization}. Ask for V.")
    return jones[:polarizations]


def _scattering_note(
    array: ArraySpec, weights: np.ndarray, jones: np.ndarray, share: float, gain: float
) -> str:
    """Where the power goes that is kept out of the beam. `gain` is the beam's own."""
    sky = sky_transform(array, _LOBE_SAMPLES_PER_BEAMWIDTH)
    stray = np.abs(opposite(jones).conj() @ sky.spectrum(weights)) ** 2
    azimuth_deg, elevation_deg = direction_deg(array, sky.psi[stray.argmax()])
    where = "on H" if abs(jones[0]) > 0.999 else "on V" if abs(jones[1]) > 0.999 else "outside the beam"
    return (
        f"{share:.0%} of the power leaves {where}, scattered over other directions, because these "
        f"ports cannot be turned down. The strongest cross-polar lobe is {_db(gain / stray.max()):.0f} dB "
        f"below the beam, at azimuth {azimuth_deg:+.0f}°, elevation {elevation_deg:+.0f}°. A polarization "
        "that drives both ports of an element alike wastes none."
    )


def _db(power: float) -> float:
    return 10 * math.log10(max(power, _LEAST_POWER))
