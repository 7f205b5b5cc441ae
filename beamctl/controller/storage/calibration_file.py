"""The calibration file, and the array's errors as a configuration knows them."""

import logging
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.calibration.ports.views import View
from beamctl.controller.config.file import Config
from beamctl.controller.link.calibrate.result import Calibration, calibration_json
from beamctl.controller.storage.board_record import board_differences, board_record
from beamctl.controller.storage.documents import (
    damage_reported,
    envelope,
    load_document,
    require_same_array,
    save_document,
)
from beamctl.controller.storage.encoding import (
    decode_complex,
    decode_response,
    encode_complex,
    encode_response,
)
from beamctl.controller.storage.tables.state_table import read_states
from beamctl.core.errors import InputError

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

_log = logging.getLogger(__name__)


def calibration_document(calibration: Calibration, config: Config | None = None) -> dict[str, Any]:
    """The file's contents, as plain values. `config` is that of the bench, where it is known."""
    return envelope(KIND, VERSION, calibration.array) | {
        "made": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "made_with": config and board_record(config),
        "summary": calibration_json(calibration),
        "response": encode_response(calibration.response),
        "views": [
            {
                "direction_deg": view.direction_deg,
                "gains": encode_complex(view.gains),
                "std": view.std.tolist(),
            }
            for view in calibration.views
        ],
    }


def save_calibration(path: Path, calibration: Calibration, config: Config | None = None) -> None:
    save_document(path, KIND, VERSION, calibration.array, calibration_document(calibration, config))


def load_views(path: Path | None, config: Config) -> tuple[View, ...]:
    """The measurements in a calibration file, to add another to. A file that lists none is one itself."""
    if path is None or not path.exists():
        raise InputError(
            "There is no calibration to add to. Name an earlier one with --out, or leave out --add."
        )
    array, document = load_document(path, KIND, VERSION)
    require_same_array(path, array, config.array, ARRAY_KEYS)
    with damage_reported(path, KIND):
        if differences := board_differences(document.get("made_with"), config):
            raise InputError(
                f"{path} was made {differences}, so nothing can be added to it. Leave out --add."
            )
        if views := document.get("views"):
            return tuple(
                View(
                    tuple(view["direction_deg"]),
                    decode_complex(view["gains"], array.ports),
                    np.array(view["std"], float).reshape(array.ports),
                )
                for view in views
            )
        response, summary = decode_response(array, document["response"]), document["summary"]
        gains = response.ports * (response.chains @ array.wired if array.wiring == "sub-array" else 1)
        std = np.full(array.ports, np.sqrt(2) * np.radians(summary["phase_std_deg"]))
        return (View((summary["probe"]["azimuth_deg"], summary["probe"]["elevation_deg"]), gains, std),)


def warn_of_another_board(name: object, document: dict[str, Any], config: Config) -> None:
    if differences := board_differences(document.get("made_with"), config):
        _log.warning("%s was made %s. It may steer this board wrongly: calibrate again.", name, differences)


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
            warn_of_another_board(path, document, config)
    if config.calibration.states is None:
        return response
    states = read_states(config.calibration.states, config.array)
    if config.board.options.get("phase_sign") == -1:
        # The table is by the board's own codes, and such a board is sent the negative of each code.
        states = states[[-code for code in range(len(states))]]
    return replace(response or ArrayResponse.ideal(config.array), states=states)
