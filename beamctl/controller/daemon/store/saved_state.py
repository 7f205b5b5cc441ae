"""What outlives a restart, as values of the store: the beam with its hold, and a measured calibration."""

import hashlib
import json
import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.node_status import Restored
from beamctl.controller.daemon.store.state_store import Store
from beamctl.controller.storage.calibration_file import ARRAY_KEYS
from beamctl.controller.storage.documents import damage_reported, require_same_array
from beamctl.controller.storage.encoding import decode_response, decode_words, encode_response, encode_words
from beamctl.core.errors import InputError
from beamctl.core.folders import state_folder
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

_Decoded = TypeVar("_Decoded")

_log = logging.getLogger(__name__)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


def state_path(config: Config) -> Path:
    """Named after the configuration's path, which outlasts a board's address or a node's name."""
    if config.daemon.state_file:
        return config.daemon.state_file
    name = f"{config.source.stem}-{_digest(str(config.source.absolute()))}" if config.source else "simulator"
    return state_folder() / f"{name}.sqlite"


class SavedState:
    """Each value names the array and driver that it is for, so a simulator's never reaches a real board.

    A calibration that the node measured replaces the `configured` one, until that one is changed.
    `calibration` is the measured one in force, as the contents of a calibration file.
    """

    def __init__(self, store: Store, config: Config, configured: ArrayResponse | None) -> None:
        self._store, self._array, self._configured = store, config.array, configured
        # A driver's file may move, but its class stays the same.
        self._driver = config.board.driver.rpartition(":")[2]
        self.hardware = {"array": config.array.model_dump(mode="json"), "driver": self._driver}
        self._replaces = _digest(json.dumps(encode_response(configured))) if configured else None
        self.calibration, self.response = self._decoded("calibration", self._calibration, ARRAY_KEYS) or (
            None,
            configured,
        )
        self._words, self._held = self._decoded("beam", self._beam) or (None, False)

    def restored(self) -> Restored:
        return Restored(self._words, self._held, self.response)

    def keep_beam(self, words: Words | None, held: bool) -> None:
        """`words` is None if the beam is the same. While tracking, beams go out with the history."""
        if words is None and held == self._held:
            return
        soon = held or self._held or self._words is None
        self._words, self._held = words or self._words, held
        encoded = self._words and encode_words(self._array, self._words)
        self._store.put({"beam": self.hardware | {"words": encoded, "held": held}}, soon)

    def keep_calibration(self, document: dict[str, Any] | None) -> None:
        """None returns to the configured calibration."""
        value = self.hardware | {"replaces": self._replaces, "file": document}
        self.calibration, self.response = self._calibration(value)
        self._store.put({"calibration": value}, soon=True)

    def _beam(self, value: Any) -> tuple[Words | None, bool]:
        words = None if value["words"] is None else decode_words(self._array, value["words"])
        return words, bool(value["held"])

    def _calibration(self, value: Any) -> tuple[dict[str, Any] | None, ArrayResponse | None]:
        if value["file"] is None:
            return None, self._configured
        if value["replaces"] != self._replaces and self._configured:
            raise InputError("the configured calibration has changed since, and takes its place.")
        return value["file"], decode_response(self._array, value["file"]["response"])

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
            _log.warning("Not using the saved %s: %s", key, error)
            return None
