"""A steered beam with a taper or a beamwidth, and how near the array comes to what was asked."""

from typing import Any

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.shape.angles import pair
from beamctl.controller.link.shape.prediction import shape_json
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.steer import Steering, check_steering, design_steering, steering_json
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

# Smaller misses are the usual price of quantized words, and get no note.
_SIDELOBE_SLACK_DB, _WIDTH_SLACK = 3.0, 0.15


def design_shaped(
    device: Device, azimuth_deg: float, elevation_deg: float, polarization: str | float, shape: Shape
) -> Steering:
    check_steering(device.array, azimuth_deg, elevation_deg, polarization)
    factors = shape.factors(device, azimuth_deg, elevation_deg)
    return design_steering(device, azimuth_deg, elevation_deg, polarization, factors)


def shaped_json(device: Device, steered: Steering, shape: Shape) -> dict[str, Any]:
    """`steering_json`, with the widths and sidelobes of the words as quantized."""
    made = shape_json(device, device.weights(steered.words), (steered.azimuth_deg, steered.elevation_deg))
    result = steering_json(steered) | {"taper": shape.window} | made
    notes = list(steered.notes)
    if (
        shape.window
        and made["sidelobe_db"] is not None
        and made["sidelobe_db"] > _SIDELOBE_SLACK_DB - shape.down_db
    ):
        notes.append(
            f"The sidelobes are {-made['sidelobe_db']:z.0f} dB down, not {shape.down_db:g}. The phase bits, "
            "the attenuators' range, a dead port or the elements' places set that limit."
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
