"""An unfinished calibration's readings, kept in the store so that the control thread meets no disk."""

import time
from contextlib import suppress
from typing import Any

from beamctl.controller.daemon.store.state_store import Store
from beamctl.controller.link.calibrate.procedure import other_plan
from beamctl.controller.link.rig import Reading
from beamctl.controller.storage.documents import damage_reported
from beamctl.core.errors import InputError

_KEY = "calibration-journal"
_HAND_OVER_S = 1.0


class StoreJournal:
    """A calibration's `Journal`, for the given `hardware`. A kill loses the last ten seconds of it."""

    def __init__(self, store: Store, hardware: dict[str, Any]) -> None:
        self._store, self._hardware = store, hardware
        self._plan: dict[str, Any] = {}
        self._rows: list[list[float | None]] = []
        self._handed_over_s = time.monotonic()

    def begin(self, plan: dict[str, Any]) -> list[Reading]:
        self._plan, self._rows = self._hardware | plan, []
        refusal = None
        with suppress(InputError), damage_reported(self._store.path, _KEY):
            kept = self._store.values[_KEY]
            if kept["plan"] == self._plan:
                readings = [Reading(level, complex(*iq) if iq else None) for level, *iq in kept["readings"]]
                self._rows = list(kept["readings"])
                return readings
            refusal = other_plan("The node", len(kept["readings"]), kept["plan"], self._plan)
        if refusal:
            raise refusal
        return []

    def add(self, reading: Reading) -> None:
        self._rows.append(
            [reading.level_dbm, *(() if reading.iq is None else (reading.iq.real, reading.iq.imag))]
        )
        if time.monotonic() - self._handed_over_s > _HAND_OVER_S:
            self.hand_over()

    def hand_over(self) -> None:
        """Give the store the readings so far."""
        self._handed_over_s = time.monotonic()
        if self._rows:
            self._store.put({_KEY: {"plan": self._plan, "readings": list(self._rows)}})

    def discard(self) -> None:
        self._rows = []
        self._store.put({_KEY: None})
