"""Where each turntable was last left, in the state folder, so that it outlives a kill and any `--out`."""

import hashlib
import json
import logging
from contextlib import suppress
from dataclasses import asdict

from beamctl.controller.link.survey.last_position import PositionRange, doubt
from beamctl.controller.storage.documents import damage_reported, parse_json
from beamctl.core.errors import InputError
from beamctl.core.folders import state_folder
from beamctl.core.limits import MAX_CONFIG_BYTES
from beamctl.core.textfiles import read_text, write_atomically

KIND, VERSION = "table-position", 1

_log = logging.getLogger(__name__)


class TablePosition:
    """`table_name` tells one table from another, as its driver and address do."""

    def __init__(self, table_name: str) -> None:
        self._path = (
            state_folder() / "tables" / f"{hashlib.sha256(table_name.encode()).hexdigest()[:16]}.json"
        )
        self._has_warned = False

    def load(self) -> PositionRange | None:
        if not self._path.is_file():
            return None
        try:
            with damage_reported(self._path, KIND):
                document = parse_json(read_text(self._path, MAX_CONFIG_BYTES))
                if document["version"] != VERSION:
                    raise ValueError("it has another version")
                (low_az, low_el), (high_az, high_el) = (
                    map(float, document[key]) for key in ("lowest_deg", "highest_deg")
                )
                return PositionRange((low_az, low_el), (high_az, high_el), document["finished"] is True)
        except InputError:
            raise doubt(f"The record of where it was left, {self._path}, cannot be read.") from None

    def save(self, position: PositionRange) -> None:
        """A full disk does not end the run, but an old record must not outlast the move that it misses."""
        document = {"format": f"beamctl-{KIND}", "version": VERSION, **asdict(position)}
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path, json.dumps(document) + "\n")
        except (OSError, InputError) as error:
            with suppress(OSError):
                self._path.unlink()
            if not self._has_warned:
                _log.warning("If this run is interrupted, check the table's zero yourself. %s", error)
            self._has_warned = True
