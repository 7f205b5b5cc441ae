"""Pointing the beam at a given angle, in a given polarization, without reading a meter."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.calibration.aperture.geometry import polarize, spatial_frequency, steering
from beamctl.controller.design.device import Device
from beamctl.controller.link.rig import Rig
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

# Angle from V toward H, and H's phase lead. Circular hands are IEEE's, with V positive up and H to the left.
_NAMED_DEG = {"v": (0.0, 0.0), "h": (90.0, 0.0), "rhcp": (45.0, 90.0), "lhcp": (45.0, -90.0)}
_AMPLITUDE_TOLERANCE = 0.1
_LEAST_POWER = 1e-10


@dataclass(frozen=True)
class Steering:
    """`words` is on the air. The gains are computed toward the beam's direction, not measured.

    `gain_db` is the gain in the wanted polarization over one port that takes the array's whole power.
    `cross_polar_db` is the opposite polarization relative to that, and None with one polarization.
    """

    azimuth_deg: float
    elevation_deg: float
    polarization: str
    words: Words
    gain_db: float
    cross_polar_db: float | None


def steer(rig: Rig, azimuth_deg: float, elevation_deg: float, polarization: str | float = "V") -> Steering:
    """Put a pencil beam on the air, and keep it as the last good beam.

    `polarization` is V, H, RHCP, LHCP, a slant in degrees from V toward H, or "SLANT:PHASE" where H
    leads V by PHASE degrees.
    """
    steered = design_steering(rig.device, azimuth_deg, elevation_deg, polarization)
    rig.keep(steered.words)
    return steered


def design_steering(
    device: Device, azimuth_deg: float, elevation_deg: float, polarization: str | float = "V"
) -> Steering:
    """What `steer` would put on the air."""
    array = device.array
    check_steering(array, azimuth_deg, elevation_deg, polarization)
    jones = parse_polarization(str(polarization), array.polarizations)
    shape = steering(array, spatial_frequency(array, azimuth_deg, elevation_deg))
    words = _pencil_beam(device, shape, jones)
    field = device.weights(words).reshape(len(jones), -1) @ shape.conj() * math.sqrt(array.elements)
    wanted = max(float(abs(np.vdot(jones, field))) ** 2, _LEAST_POWER)
    opposite = max(float(np.linalg.norm(field)) ** 2 / wanted - 1, _LEAST_POWER)
    cross_polar_db = 10 * math.log10(opposite) if len(jones) == 2 else None
    return Steering(
        azimuth_deg, elevation_deg, str(polarization), words, 10 * math.log10(wanted), cross_polar_db
    )


def check_steering(
    array: ArraySpec, azimuth_deg: float, elevation_deg: float, polarization: str | float
) -> None:
    """Refuse a wrong request before any hardware is opened for it."""
    check_angles(azimuth=azimuth_deg, elevation=elevation_deg)
    parse_polarization(str(polarization), array.polarizations)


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


def _pencil_beam(device: Device, shape: np.ndarray, jones: np.ndarray) -> Words:
    """The strongest beam with the element weights `shape` (elements,) in the polarization `jones`."""
    target, amplitudes = polarize(shape, jones), np.abs(jones)
    if np.allclose(amplitudes, amplitudes.max()):
        return device.match(target)
    words = device.approximate(target)
    made = np.linalg.norm(device.weights(words).reshape(len(jones), -1), axis=1)
    if np.abs(made / np.linalg.norm(made) - amplitudes).max() < _AMPLITUDE_TOLERANCE:
        return words
    # These ports cannot be turned down. Half lead and half lag instead, which leaves the wanted amplitude
    # in the beam's direction; in a shuffled order, so that the rest forms no second beam.
    signs = np.random.default_rng(0).permutation(np.resize([1, -1], len(shape)))
    spread = np.outer(np.arccos(amplitudes / amplitudes.max()), signs).ravel()
    return device.match(polarize(shape, np.exp(1j * np.angle(jones))) * np.exp(1j * spread))
