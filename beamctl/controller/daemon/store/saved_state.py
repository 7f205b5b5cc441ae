"""The store's values: the beam and its hold, a calibration, and what was learned."""

import hashlib
import json
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from beamctl.calibration.meter.response import MeterResponse
from beamctl.calibration.operating.point import UNKNOWN, Temperature
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.node_status import Hold, Restored
from beamctl.controller.daemon.store.learned import (
    decode_memory,
    decode_meter_response,
    encode_memory,
    encode_meter_response,
)
from beamctl.controller.daemon.store.state_store import Store
from beamctl.controller.link.track.exchange import Memory
from beamctl.controller.storage.applied_calibration import AppliedCalibration, applied_to
from beamctl.controller.storage.calibration_file import ARRAY_KEYS, decode_calibration
from beamctl.controller.storage.documents import damage_reported, require_same_array
from beamctl.controller.storage.encoding import (
    decode_point,
    decode_words,
    encode_point,
    encode_response,
    encode_words,
)
from beamctl.core.errors import InputError
from beamctl.core.folders import state_folder
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

_Decoded = TypeVar("_Decoded")
# The meter's response is stored under "habits", the key that existing state files have.
_NAMES = {"learned": "port errors and levels", "habits": "response of the meter"}

_log = logging.getLogger(__name__)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


def fingerprint(applied: AppliedCalibration | None) -> str | None:
    """The same at any temperature. That of a lone measurement is what releases 1.0 and 1.1 saved."""
    if applied is None:
        return None
    temperatures = [each.point.temperature for each in applied.model.measurements]
    responses = [applied.at(each).response for each in dict.fromkeys(temperatures)]
    return _digest("".join(json.dumps(encode_response(response)) for response in responses))


def _meter_of(config: Config) -> str:
    return _digest(json.dumps((config.meter or config.board).model_dump(), sort_keys=True, default=str))


def state_path(config: Config) -> Path:
    """Named after the configuration's path, which outlasts a board's address or a node's name."""
    if config.daemon.state_file:
        return config.daemon.state_file
    name = f"{config.source.stem}-{_digest(str(config.source.absolute()))}" if config.source else "simulator"
    return state_folder() / f"{name}.sqlite"


class SavedState:
    """Each value names the array and driver that it is for, so a simulator's never reaches a real board.

    A calibration that the node measured replaces the `configured` one, until that one is changed.
    `calibration` is the measured one in force, as the contents of a calibration file. `in_force` changes
    whenever `applied` does. A beam, and what was learned, come back only at their frequency and mode.
    """

    def __init__(self, store: Store, config: Config, configured: AppliedCalibration | None) -> None:
        self._store, self._array = store, config.array
        # A driver's file may move, but its class stays the same.
        self._driver = config.board.driver.rpartition(":")[2]
        self.hardware = {"array": config.array.model_dump(mode="json"), "driver": self._driver}
        self._meter = _meter_of(config)
        self.configure(config, configured)
        self._words, self._hold, self._temperature = (
            self._decoded("beam", self._beam) or self._order_to_stay_off() or (None, None, UNKNOWN)
        )
        self._terms = store.values["beam"].get("hold") if self._hold else None
        if self._hold and self._hold.back_to is None and self._terms:
            self._terms = self._terms | {"back_to": None}

    def configure(self, config: Config, configured: AppliedCalibration | None) -> None:
        """Take this as the configured calibration, and settle which one is in force."""
        self._config, self.configured, self._replaces = config, configured, fingerprint(configured)
        self._adopt(*self._decoded("calibration", self._calibration, ARRAY_KEYS) or (None, configured))

    def restored(self) -> Restored:
        memory = self._decoded("learned", self._memory, ARRAY_KEYS) or Memory()
        meter_response, hold = self._decoded("habits", self._meter_response, ARRAY_KEYS), self._hold
        stopped_s = self._decoded("learned", self._age_s, ARRAY_KEYS) if memory.clear_dbm is not None else 0.0
        return Restored(
            self._words,
            hold is not None,
            self.applied.at(self._temperature).response if self.applied else None,
            memory,
            hold or Hold(),
            meter_response,
            stopped_s or 0.0,
            self.applied,
            self._temperature,
        )

    def keep_beam(self, words: Words | None, hold: Hold | None, temperature: Temperature = UNKNOWN) -> None:
        """`words`, which were made for `temperature`, are None if the beam is the same.

        While tracking, beams go out with the history.
        """
        if words is None and hold is self._hold:
            return
        soon = bool(hold or self._hold or self._words is None)
        if hold is not self._hold:
            self._terms = hold and self._encode_hold(hold)
        self._words, self._hold = words or self._words, hold
        self._temperature = self._temperature if words is None else temperature
        point = encode_point(replace(self._config.point, temperature=self._temperature))
        beam = {
            "point": point,
            "words": self._encode(self._words),
            "held": hold is not None,
            "hold": self._terms,
        }
        self._store.put({"beam": self.hardware | beam}, soon)

    def keep_memory(self, memory: Memory) -> None:
        """It is kept apart from the calibration in force, and names it."""
        terms = {
            "point": encode_point(self._config.point),
            "on": self.in_force,
            "time_s": self._store.unix_now(),
        }
        self._store.put({"learned": self.hardware | terms | encode_memory(memory)})

    def keep_meter_response(self, config: Config, response: MeterResponse | None) -> None:
        """It comes back only while the meter's table is as it is in `config`."""
        value = response and self.hardware | {"meter": _meter_of(config)} | encode_meter_response(response)
        self._store.put({"habits": value})

    def keep_calibration(self, document: dict[str, Any] | None) -> None:
        """None returns to the configured calibration."""
        value = self.hardware | {"replaces": self._replaces, "file": document}
        self._adopt(*self._calibration(value))
        self._store.put({"calibration": value}, soon=True)

    def _adopt(self, document: dict[str, Any] | None, applied: AppliedCalibration | None) -> None:
        self.calibration, self.applied, self.in_force = document, applied, fingerprint(applied)

    def _encode(self, words: Words | None) -> dict[str, Any] | None:
        return None if words is None else encode_words(self._array, words)

    def _decode(self, encoded: Any) -> Words | None:
        return None if encoded is None else decode_words(self._array, encoded)

    def _encode_hold(self, hold: Hold) -> dict[str, Any]:
        span_s = None if hold.duration_s is None else [self._store.unix_now(), hold.duration_s]
        return {"off": hold.off, "span_s": span_s, "back_to": self._encode(hold.back_to)}

    def _beam(self, value: Any) -> tuple[Words | None, Hold | None, Temperature]:
        temperature, words, terms = (
            self._temperature_of(value),
            self._decode(value["words"]),
            value.get("hold"),
        )
        if not (value["held"] and terms):
            return words, Hold() if value["held"] else None, temperature
        return (
            words,
            Hold(bool(terms["off"]), self._left_s(terms), self._decode(terms["back_to"])),
            temperature,
        )

    def _order_to_stay_off(self) -> tuple[None, Hold, Temperature] | None:
        """It outlasts the beam, so that a change of frequency or mode does not switch an array on."""
        with suppress(InputError), damage_reported(self._store.path, "state file"):
            value = self._store.values["beam"]
            if value["driver"] == self._driver and value["held"] and value["hold"]["off"]:
                return None, Hold(True, self._left_s(value["hold"])), UNKNOWN
        return None

    def _left_s(self, terms: Any) -> float | None:
        if not terms["span_s"]:
            return None
        # A clock that was set back meanwhile does not lengthen the hold.
        began_s, duration_s = terms["span_s"]
        return float(min(max(began_s + duration_s - self._store.unix_now(), 0.0), duration_s))

    def _temperature_of(self, value: Any) -> Temperature:
        """Refuses a value of the other mode. Releases 1.0 and 1.1 saved neither."""
        point = decode_point(value["point"]) if "point" in value else self._config.point
        if point.mode and self._config.mode and point.mode != self._config.mode:
            raise InputError("the array has changed between transmit and receive since.")
        return point.temperature if "point" in value else UNKNOWN

    def _meter_response(self, value: Any) -> MeterResponse | None:
        return decode_meter_response(value) if value["meter"] == self._meter else None

    def _age_s(self, value: Any) -> float:
        """Releases 1.0 and 1.1 saved no date, and so a long time ago."""
        return abs(self._store.unix_now() - float(value.get("time_s", 0.0)))

    def _memory(self, value: Any) -> Memory:
        self._temperature_of(value)
        if value["on"] != self.in_force:
            raise InputError("the calibration has changed since.")
        return decode_memory(self._array, value)

    def _calibration(self, value: Any) -> tuple[dict[str, Any] | None, AppliedCalibration | None]:
        if (document := value["file"]) is None:
            return None, self.configured
        if value["replaces"] != self._replaces and self.configured:
            raise InputError("the configured calibration has changed since, and takes its place.")
        stored = decode_calibration(ArraySpec.model_validate(document["array"]), document)
        return document, applied_to(self._config, stored, "The saved calibration").drifting_as(
            self.configured
        )

    def _decoded(
        self, key: str, decode: Callable[[Any], _Decoded], array_keys: Iterable[str] | None = None
    ) -> _Decoded | None:
        if (value := self._store.values.get(key)) is None:
            return None
        try:
            with damage_reported(self._store.path, "state file"):
                if value["driver"] != self._driver:
                    raise InputError(f"it is for the {value['driver']} board, and this is {self._driver}.")
                stored = ArraySpec.model_validate(value["array"])
                require_same_array(self._store.path, stored, self._array, array_keys)
                return decode(value)
        except InputError as error:
            _log.warning("Not using the saved %s: %s", _NAMES.get(key, key), error)
            return None
