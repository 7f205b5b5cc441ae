"""Arrays, words and calibrations as plain JSON values. Decoders raise ValueError on damage."""

from typing import Any

import numpy as np

from beamctl.calibration.operating.point import MODE_NAMES, OperatingPoint, Temperature
from beamctl.calibration.ports.response import AbsoluteLevel, ArrayResponse
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, check_words


def encode_complex(values: np.ndarray) -> list[Any]:
    """Nested lists that end in [real, imaginary] pairs."""
    return np.stack([values.real, values.imag], axis=-1).tolist()


def decode_complex(pairs: Any, *shape: int) -> np.ndarray:
    values = np.array(pairs, float)
    if values.shape != (*shape, 2) or not np.isfinite(values).all():
        raise ValueError(f"expected {' × '.join(map(str, shape)) or 'one'} finite complex numbers")
    return values[..., 0] + 1j * values[..., 1]


def encode_words(array: ArraySpec, words: Words) -> dict[str, Any]:
    """Codes are listed for wired ports only, chain after chain; parts that the array lacks are left out."""
    wired = array.wired
    encoded = {"phase": words.phase[wired].tolist(), "digital": encode_complex(words.digital)}
    if array.attenuator_bits:
        encoded["attenuation"] = words.attenuation[wired].tolist()
    if array.switches:
        encoded["enabled"] = words.enabled[wired].astype(int).tolist()
    return encoded


def decode_words(array: ArraySpec, encoded: Any) -> Words:
    wired = array.wired

    def codes(name: str) -> np.ndarray:
        listed, spread = np.array(encoded[name]), np.zeros(wired.shape, int)
        if listed.shape != (wired.sum(),) or listed.dtype.kind != "i":
            raise ValueError(f"expected {wired.sum()} whole numbers for a beam's {name}")
        spread[wired] = listed
        return spread

    words = Words(
        codes("phase"),
        codes("attenuation") if array.attenuator_bits else np.zeros(wired.shape, int),
        codes("enabled").astype(bool) if array.switches else wired,
        decode_complex(encoded["digital"], array.rf_chains),
    )
    check_words(array, words)
    return words


def encode_response(response: ArrayResponse) -> dict[str, Any]:
    """What was not measured is left out, so that a node knows its saved calibration after an upgrade."""
    tables = {name: getattr(response, name) for name in ("ports", "chains", "states", "attenuators")}
    encoded = {name: encode_complex(values) for name, values in tables.items() if values is not None}
    return encoded | ({"level": vars(response.level)} if response.level else {})


def decode_response(array: ArraySpec, encoded: Any) -> ArrayResponse:
    attenuators, level = encoded.get("attenuators"), encoded.get("level")
    response = ArrayResponse(
        decode_complex(encoded["ports"], array.ports),
        decode_complex(encoded["chains"], array.rf_chains),
        decode_complex(encoded["states"], 2**array.phase_bits),
        None if attenuators is None else decode_complex(attenuators, 2**array.attenuator_bits),
        None if level is None else AbsoluteLevel(_finite(level["eirp_dbm"]), _finite(level["std_db"])),
    )
    if not (response.ports.any() and response.chains.all() and response.states.any()):
        raise ValueError("its gains are zero")
    return response


def encode_point(point: OperatingPoint) -> dict[str, Any]:
    return {
        "frequency_hz": point.frequency_hz,
        "temperature_c": point.temperature.celsius,
        "temperature_code": point.temperature.code,
        "mode": point.mode,
    }


def decode_point(encoded: Any) -> OperatingPoint:
    frequency_hz, mode = _finite(encoded["frequency_hz"]), encoded["mode"]
    if frequency_hz <= 0 or mode not in (None, *MODE_NAMES):
        raise ValueError("an operating point has no such frequency or mode")
    readings = (encoded["temperature_c"], encoded["temperature_code"])
    return OperatingPoint(
        frequency_hz, Temperature(*(None if x is None else _finite(x) for x in readings)), mode
    )


def _finite(number: Any) -> float:
    if not np.isfinite(value := float(number)):
        raise ValueError("a number is not finite")
    return value
