"""What a node has learned in service, of its link and its meter, as versioned values of the state file."""

from typing import Any

import numpy as np

from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.link.track.exchange import Memory
from beamctl.controller.storage.encoding import decode_complex, encode_complex
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec

VERSION = 1
_DECIMALS = 4
_LEVELS = ("level_dbm", "clear_dbm")
_OPTIONAL = ("lead_db", "settle_s")


def encode_memory(memory: Memory) -> dict[str, Any]:
    errors = memory.port_errors
    return {
        "version": VERSION,
        "direction_deg": memory.direction_deg and [float(angle) for angle in memory.direction_deg],
        "level_dbm": None if memory.level_dbm is None else float(memory.level_dbm),
        "clear_dbm": None if memory.clear_dbm is None else float(memory.clear_dbm),
        "port_errors": None if errors is None else encode_complex(np.round(errors, _DECIMALS)),
        "lead_db": None if memory.lead_db is None else float(memory.lead_db),
        "settle_s": None if memory.settle_s is None else float(memory.settle_s),
    }


def decode_memory(array: ArraySpec, value: Any) -> Memory:
    """Raises ValueError, TypeError or KeyError on damage."""
    _check_version(value)
    direction, errors = value["direction_deg"], value["port_errors"]
    if direction is not None:
        azimuth_deg, elevation_deg = map(_finite, direction)
        direction = (azimuth_deg, elevation_deg)
    if errors is not None and not (errors := decode_complex(errors, array.ports)).any():
        raise ValueError("every port is dead")
    level_dbm, clear_dbm = (None if value[key] is None else _finite(value[key]) for key in _LEVELS)
    lead_db, settle_s = (None if value.get(key) is None else _finite(value[key]) for key in _OPTIONAL)
    return Memory(direction, level_dbm, clear_dbm, errors, lead_db, settle_s)


def encode_meter_response(response: MeterResponse) -> dict[str, Any]:
    return {"version": VERSION, "habits": {key: float(value) for key, value in vars(response).items()}}


def decode_meter_response(value: Any) -> MeterResponse:
    _check_version(value)
    kept = value["habits"]
    response = MeterResponse(
        **{
            key: type(usual)(_finite(kept[key]))
            for key, usual in vars(MeterResponse()).items()
            if key in kept
        }
    )
    if min(vars(response).values()) < 0 or response.memory >= 1 or min(response.window, response.refresh) < 1:
        raise ValueError("a figure of the meter's response is out of range")
    return response


def _check_version(value: Any) -> None:
    if value["version"] != VERSION:
        raise InputError(f"they have format version {value['version']}, and this beamctl reads {VERSION}.")


def _finite(number: Any) -> float:
    if not np.isfinite(value := float(number)):
        raise ValueError("a number is not finite")
    return value
