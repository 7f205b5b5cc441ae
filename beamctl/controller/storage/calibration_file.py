"""The calibration file, and the array's errors as a configuration knows them."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.config.file import Config
from beamctl.controller.link.calibrate.result import Calibration, calibration_json
from beamctl.controller.storage.documents import (
    damage_reported,
    envelope,
    load_document,
    require_same_array,
    save_document,
)
from beamctl.controller.storage.encoding import decode_response, encode_response
from beamctl.controller.storage.state_table import read_states

KIND, VERSION = "calibration", 1

# Attenuators, switches and the power limit can change without changing any port's error.
ARRAY_KEYS = (
    "columns",
    "rows",
    "polarizations",
    "spacing",
    "wiring",
    "rf_chains",
    "phase_bits",
    "frequency",
    "positions",
    "patterns",
)


def calibration_document(calibration: Calibration) -> dict[str, Any]:
    """The file's contents, as plain values."""
    return envelope(KIND, VERSION, calibration.array) | {
        "made": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "summary": calibration_json(calibration),
        "response": encode_response(calibration.response),
    }


def save_calibration(path: Path, calibration: Calibration) -> None:
    save_document(path, KIND, VERSION, calibration.array, calibration_document(calibration))


def load_response(config: Config, calibration: Path | None = None) -> ArrayResponse | None:
    """The array's errors from the given file or else the configured one; None if nothing is known.

    A configured table of phase states applies with or without a file, and replaces the file's states.
    """
    path, response = calibration or config.calibration.file, None
    if path is not None:
        array, document = load_document(path, KIND, VERSION)
        require_same_array(path, array, config.array, ARRAY_KEYS)
        with damage_reported(path, KIND):
            response = decode_response(array, document["response"])
    if config.calibration.states is None:
        return response
    states = read_states(config.calibration.states, config.array)
    if config.board.options.get("phase_sign") == -1:
        # The table is by the board's own codes, and such a board is sent the negative of each code.
        states = states[[-code for code in range(len(states))]]
    return replace(response or ArrayResponse.ideal(config.array), states=states)
