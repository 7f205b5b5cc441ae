"""The calibration file: a measurement at each of some operating points.

The latest is at the top level, where version 1 has its only one, and the rest are listed under `earlier`.
"""

import logging
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from beamctl.calibration.operating.model import CalibrationModel, Measurement
from beamctl.calibration.operating.point import (
    NEAR_TEMPERATURE,
    SAME_TEMPERATURE,
    Mode,
    OperatingPoint,
    same_frequency,
)
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.calibration.ports.views import View
from beamctl.controller.config.file import Config
from beamctl.controller.config.operating import RECEIVING_BOARDS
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
    decode_point,
    decode_response,
    encode_complex,
    encode_point,
    encode_response,
)
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec

KIND, VERSION = "calibration", 2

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
_POINT_FIGURES = ("residual_db", "phase_std_deg", "dead_ports", "level")
# Version 1 kept no mode, but these boards have only one.
_ONLY_MODES: dict[str, Mode] = {"phaser": "rx"}

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Entry:
    """One operating point. `views` are the probe's directions that it combines, and `summary` is its JSON.

    `source_dbm` is the level that `[source]` was set to, at which alone an absolute level is true.
    """

    point: OperatingPoint
    response: ArrayResponse
    views: tuple[View, ...]
    summary: dict[str, Any]
    made: str | None
    source_dbm: float | None = None

    @classmethod
    def of(cls, calibration: Calibration, point: OperatingPoint, source_dbm: float | None = None) -> Self:
        """Made just now. A receiving array has no EIRP."""
        if point.mode == "rx" and calibration.response.level:
            note = "A receive calibration gives no EIRP, so the probe's gain was not used."
            response = replace(calibration.response, level=None)
            calibration = replace(calibration, response=response, notes=(*calibration.notes, note))
        summary = calibration_json(calibration) | encode_point(point)
        summary["points"] = [_point_json(point, summary)]
        made = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        return cls(point, calibration.response, calibration.views, summary, made, source_dbm)

    def has(self, direction_deg: tuple[float, float]) -> bool:
        return any(view.direction_deg == direction_deg for view in self.views)


@dataclass(frozen=True, eq=False)
class StoredCalibration:
    """A file's contents, with the latest entry last. `made_with` is a `board_record`, where that is known."""

    array: ArraySpec
    made_with: dict[str, Any] | None = None
    entries: tuple[Entry, ...] = ()
    unit: str | None = None

    @classmethod
    def begun(cls, config: Config) -> Self:
        return cls(config.nominal_array, board_record(config), unit=config.calibration.unit)

    def model(self, array: ArraySpec | None = None) -> CalibrationModel:
        """For `array`, a table of attenuator codes holds only if those are the codes that were measured."""
        array, responses = array or self.array, [entry.response for entry in self.entries]
        if _attenuators(array) != _attenuators(self.array):
            if array.attenuator_bits and any(each.attenuators is not None for each in responses):
                _log.warning(
                    "The calibration's attenuator table is for other bits or steps, and is not used."
                )
            responses = [replace(each, attenuators=None) for each in responses]
        points = (entry.point for entry in self.entries)
        return CalibrationModel(array, list(map(Measurement, points, responses)))

    def board_differences(self, config: Config) -> str:
        return board_differences(self.made_with, config)

    def entry_at(self, point: OperatingPoint, direction_deg: tuple[float, float]) -> Entry | None:
        """The one that a measurement at this point, from this direction, would replace or be combined with.

        A board warms a little between two directions, and their difference must not pass for its drift.
        """

        def apart(entry: Entry) -> float:
            """Temperatures that cannot be compared give no drift, so they cannot be told apart."""
            return entry.point.temperature.apart(point.temperature) or 0.0

        here = (
            entry
            for entry in self.entries
            if entry.point.mode == point.mode
            and same_frequency(entry.point.frequency_hz, point.frequency_hz)
            and apart(entry) <= (SAME_TEMPERATURE if entry.has(direction_deg) else NEAR_TEMPERATURE)
        )
        return min(here, key=apart, default=None)

    def with_entry(self, new: Entry) -> Self:
        known_hz = (entry.point.frequency_hz for entry in self.entries)
        frequency_hz = next((f for f in known_hz if same_frequency(f, new.point.frequency_hz)), None)
        new = replace(new, point=replace(new.point, frequency_hz=frequency_hz or new.point.frequency_hz))
        replaced = self.entry_at(new.point, new.views[-1].direction_deg)
        return replace(self, entries=(*(entry for entry in self.entries if entry is not replaced), new))

    def points_json(self) -> list[dict[str, Any]]:
        """Each operating point with its main figures, by mode, frequency and temperature."""

        def order(entry: Entry) -> tuple[str, float, float]:
            temperature = entry.point.temperature
            return (
                entry.point.mode or "",
                entry.point.frequency_hz,
                temperature.celsius or temperature.code or 0.0,
            )

        return [_point_json(entry.point, entry.summary) for entry in sorted(self.entries, key=order)]

    def document(self) -> dict[str, Any]:
        """The file's contents, as plain values."""
        *earlier, latest = map(_encode_entry, self.entries)
        return envelope(KIND, VERSION, self.array) | {
            "unit": self.unit,
            "made_with": self.made_with,
            **latest,
            "earlier": earlier,
        }

    def save(self, path: Path) -> None:
        save_document(path, KIND, VERSION, self.array, self.document())


def stands_for_mode(config: Config) -> bool:
    """Whether a measurement of unknown mode may pass for the configured one: that is the board's default."""
    return config.mode == "rx" and config.board.driver in RECEIVING_BOARDS


def one_point(
    calibration: Calibration, config: Config | None = None, point: OperatingPoint | None = None
) -> StoredCalibration:
    """`config` is that of the bench, where it is known, and gives the point unless `point` does."""
    point = point or (config.point if config else OperatingPoint(calibration.array.frequency))
    stored = StoredCalibration.begun(config) if config else StoredCalibration(calibration.array)
    return stored.with_entry(Entry.of(calibration, point, config.source_dbm if config else None))


def load_calibration(path: Path, config: Config | None = None) -> StoredCalibration:
    """Given a configuration, refuse a file that was made for another array."""
    array, document = load_document(path, KIND, VERSION)
    if config:
        require_same_hardware(path, array, config)
    with damage_reported(path, KIND):
        return decode_calibration(array, document)


def decode_calibration(array: ArraySpec, document: dict[str, Any]) -> StoredCalibration:
    """Call it within `damage_reported`."""
    made_with = document.get("made_with")
    if made_with is not None:
        made_with = {key: made_with[key] for key in ("driver", "port_map", "phase_sign")} | made_with
    if document["version"] == 1:
        point = OperatingPoint(array.frequency, mode=made_with and _ONLY_MODES.get(made_with["driver"]))
        return StoredCalibration(array, made_with, (_decode_entry(array, document, point),))
    listed = (*document["earlier"], document)
    entries = tuple(_decode_entry(array, each, decode_point(each["point"])) for each in listed)
    return StoredCalibration(array, made_with, entries, document.get("unit") and str(document["unit"]))


def require_same_hardware(path: Path, stored: ArraySpec, config: Config) -> None:
    """One array may be described at any frequency, with its spacing in that frequency's wavelengths."""
    array = config.nominal_array
    if stored.frequency != array.frequency:
        if stored.regular and np.allclose(
            np.array(array.spacing) / array.frequency * stored.frequency, stored.spacing
        ):
            array = array.model_copy(update={"frequency": stored.frequency, "spacing": stored.spacing})
        elif stored.frequency == config.array.frequency:
            array = config.array
    try:
        require_same_array(path, stored, array, ARRAY_KEYS)
    except InputError as error:
        if stored.frequency == array.frequency:
            raise
        raise InputError(
            f"{error} To work at another frequency, leave [array] as it was and set operating.frequency."
        ) from None


def _attenuators(array: ArraySpec) -> tuple[int, float]:
    return array.attenuator_bits, array.attenuator_step_db


def _point_json(point: OperatingPoint, summary: dict[str, Any]) -> dict[str, Any]:
    return encode_point(point) | {key: summary.get(key) for key in _POINT_FIGURES}


def _encode_entry(entry: Entry) -> dict[str, Any]:
    return {
        "made": entry.made,
        "point": encode_point(entry.point),
        "source_dbm": entry.source_dbm,
        "summary": entry.summary,
        "response": encode_response(entry.response),
        "views": [
            {
                "direction_deg": view.direction_deg,
                "gains": encode_complex(view.gains),
                "std": view.std.tolist(),
            }
            for view in entry.views
        ],
    }


def _decode_entry(array: ArraySpec, encoded: dict[str, Any], point: OperatingPoint) -> Entry:
    """One that lists no views is a view itself."""
    response, summary = decode_response(array, encoded["response"]), dict(encoded.get("summary", {}))
    views = tuple(
        View(
            tuple(view["direction_deg"]),
            decode_complex(view["gains"], array.ports),
            np.array(view["std"], float).reshape(array.ports),
        )
        for view in encoded.get("views", ())
    )
    if summary and not views:
        gains = response.ports * (response.chains @ array.wired if array.wiring == "sub-array" else 1)
        std = np.full(array.ports, np.sqrt(2) * np.radians(summary["phase_std_deg"]))
        views = (View((summary["probe"]["azimuth_deg"], summary["probe"]["elevation_deg"]), gains, std),)
    source_dbm = encoded.get("source_dbm")
    return Entry(
        point,
        response,
        views,
        summary,
        encoded.get("made"),
        None if source_dbm is None else float(source_dbm),
    )
