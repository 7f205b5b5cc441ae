"""A steered beam with a taper or a beamwidth, and how near the array comes to what was asked."""

from typing import Any

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg as direction_of
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.controller.design.device import Device
from beamctl.controller.design.eirp import eirp_dbm
from beamctl.controller.link.shape.angles import pair
from beamctl.controller.link.shape.prediction import shape_json
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.steer import Steering, check_steering, design_steering, steering_json
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

# Smaller misses are the usual price of quantized words, and get no note.
_SIDELOBE_SLACK_DB, _WIDTH_SLACK = 3.0, 0.15
# With no taper, only a grating lobe that is this near the beam's level gets a note.
_SECOND_LOBE_DB = -3.0
# In distances from an untapered beam's peak to its first null: how far the skirt of a tapered one reaches,
# and how far off a peak must be not to be the beam itself.
_SKIRT_BEAMWIDTHS, _OTHER_LOBE_BEAMWIDTHS = 2.5, 1.5
_SKIRT_SAMPLES = 15
# A lobe with this share of the beam's amplitude is a copy of it. Sampling loses up to a tenth.
_COPY_AMPLITUDE = 0.7


def design_shaped(
    device: Device, azimuth_deg: float, elevation_deg: float, polarization: str | float | None, shape: Shape
) -> Steering:
    """Under `[limits]` it is as strong as its own peak allows, since no other beam is compared with it."""
    check_steering(device.array, azimuth_deg, elevation_deg, polarization)
    factors = shape.factors(device, azimuth_deg, elevation_deg)
    return device.at_own_peak(
        lambda driven: design_steering(driven, azimuth_deg, elevation_deg, polarization, factors),
        lambda steered: steered.words,
    )


def shaped_json(device: Device, steered: Steering, shape: Shape) -> dict[str, Any]:
    """`steering_json`, with the widths and sidelobes of the words as quantized."""
    direction_deg = (steered.azimuth_deg, steered.elevation_deg)
    made, sidelobe_psi = shape_json(device, device.weights(steered.words), direction_deg)
    result, notes = steering_json(steered) | {"taper": shape.window} | made, list(steered.notes)
    result |= level_json(device, steered.words, direction_deg)
    if device.limit and device.is_backed_off(steered.words):
        notes.append(
            f"The beam is turned down to obey limits.eirp_dbm = {device.limit.limit_dbm:g}, with "
            f"{device.limit.margin_db:.1f} dB in hand for the calibration's error. Its gain includes that."
        )
        if device.limit.loudest and steered.words.attenuation.any():
            notes.append(
                "The attenuators were not measured, so the limit counts on only part of their loss. A "
                "calibration with more --readings learns it, and lets the beam come nearer the limit."
            )
    allowed_db = _SIDELOBE_SLACK_DB - shape.down_db if shape.window else _SECOND_LOBE_DB
    if sidelobe_psi is not None and made["sidelobe_db"] > allowed_db:
        level = f"The sidelobes are {-made['sidelobe_db']:z.0f} dB down"
        level += f", not {shape.down_db:g}" * bool(shape.window)
        if _is_grating_lobe(device, shape, direction_deg, sidelobe_psi, allowed_db):
            where = "azimuth {:+z.0f}°, elevation {:+z.0f}°".format(*direction_of(device.array, sidelobe_psi))
            notes.append(
                f"{level}, because of a grating lobe toward {where}. It comes from the elements' spacing, so "
                "no taper lowers it. Steering nearer to boresight may."
            )
        elif shape.window:
            notes.append(
                f"{level}. The phase bits, the attenuators' range, a dead port or the elements' places set "
                "that limit."
            )
    if shape.beamwidth_deg is not None:
        for name, asked_deg in zip(
            ("azimuth", "elevation"), pair(shape.beamwidth_deg, "beamwidth", 180), strict=True
        ):
            width_deg = made[f"{name}_beamwidth_deg"]
            if width_deg is not None and abs(width_deg / asked_deg - 1) > _WIDTH_SLACK:
                notes.append(
                    f"The beam is {width_deg:.0f}° wide in {name}, which is the nearest to {asked_deg:g}° "
                    "that was found for this array."
                )
    return result | {"notes": notes}


def level_json(device: Device, words: Words, direction_deg: tuple[float, float]) -> dict[str, float | None]:
    """The beam's EIRP in that direction and its standard error, if the calibration is absolute."""
    if (level := device.response.level) is None:
        return {"eirp_dbm": None, "eirp_std_db": None}
    psi = spatial_frequency(device.array, *direction_deg)
    return {
        "eirp_dbm": eirp_dbm(device.array, level, device.weights(words), psi),
        "eirp_std_db": level.std_db,
    }


def _is_grating_lobe(
    device: Device, shape: Shape, direction_deg: tuple[float, float], lobe_psi: np.ndarray, allowed_db: float
) -> bool:
    """Whether flawless weights have this lobe too, on a copy of the main beam or on its skirt.

    The copy's own peak may lie beyond the horizon.
    """
    aperture, factors = device.aperture, shape.factors(device) if shape.window else None
    factors = np.ones(len(aperture.places)) if factors is None else factors
    steps = np.linspace(-_SKIRT_BEAMWIDTHS, _SKIRT_BEAMWIDTHS, _SKIRT_SAMPLES)
    around = (
        np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * aperture.beamwidth * aperture.resolves
    )
    shifts = lobe_psi - spatial_frequency(device.array, *direction_deg) + np.vstack([np.zeros(2), around])
    amplitudes = np.abs(np.exp(1j * shifts @ aperture.places.T) @ factors) / factors.real.sum()
    apart = np.linalg.norm(shifts / aperture.beamwidth * aperture.resolves, axis=1) > _OTHER_LOBE_BEAMWIDTHS
    flawless_too = amplitudes[0] > 10 ** ((allowed_db - _SIDELOBE_SLACK_DB / 2) / 20)
    return bool(flawless_too and (amplitudes[apart] > _COPY_AMPLITUDE).any())


def codes_json(array: ArraySpec, words: Words) -> list[dict[str, Any]]:
    """Each phase shifter's setting, by port and then chain."""
    return [
        {
            "port": port,
            "chain": chain,
            "phase": int(words.phase[chain, port]),
            "phase_deg": float(words.phase[chain, port]) * 360 / 2**array.phase_bits,
            "attenuation": int(words.attenuation[chain, port]),
            "attenuation_db": round(float(words.attenuation[chain, port]) * array.attenuator_step_db, 6),
            "enabled": bool(words.enabled[chain, port]),
        }
        for port, chain in np.argwhere(array.wired.T).tolist()
    ]
