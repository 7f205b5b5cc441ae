"""The readings of an unfinished pattern: a header line, then one JSON line for each stop of the table.

A stop is [azimuth, elevation, levels, amplitudes]. A level is null where nothing was detected. The amplitudes
are null without a coherent meter, and otherwise each is [real, imaginary] or null.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from beamctl.controller.link.rig import Reading
from beamctl.controller.link.survey.tour import Stop
from beamctl.controller.storage.documents import check_envelope, damage_reported, envelope, parse_json
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.textfiles import read_text, write_atomically
from beamctl.drivers.contract.array import ArraySpec

KIND, VERSION = "pattern-journal", 1


class PatternJournal:
    """Each stop reaches the operating system before the table moves on, so a kill loses at most one.

    `drivers` names the bench, so that the simulator's readings never continue a real run.
    """

    def __init__(self, out: Path, array: ArraySpec, drivers: Sequence[str]) -> None:
        self.path, self._array, self._drivers = self.beside(out), array, list(drivers)
        self._header = ""

    @staticmethod
    def beside(out: Path) -> Path:
        return out.with_name(f"{out.name}.resume")

    def begin(self, plan: dict[str, Any], counts: Sequence[int]) -> list[Stop]:
        """Another run's journal may hold hours of work, so it is refused and not replaced."""
        plan = json.loads(json.dumps(plan | {"drivers": self._drivers}))
        self._header = json.dumps(envelope(KIND, VERSION, self._array) | {"plan": plan}) + "\n"
        stops = self._read(plan, counts) if self.path.exists() else []
        if stops:
            write_atomically(self.path, self._header + "".join(map(_line, stops)))
        else:
            self.discard()
        return stops

    def planned(self, key: str) -> Any:
        """What an unfinished run chose for this key of its plan, or None."""
        with suppress(InputError), damage_reported(self.path, KIND):
            return parse_json(read_text(self.path, MAX_STORED_BYTES).strip().partition("\n")[0])["plan"][key]
        return None

    def add(self, stop: Stop) -> None:
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(("" if file.tell() else self._header) + _line(stop))
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror}. Free some space and run this again to resume."
            ) from None

    def discard(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def _read(self, plan: dict[str, Any], counts: Sequence[int]) -> list[Stop]:
        """The stops up to the first line that is cut short or damaged."""
        first, *lines = read_text(self.path, MAX_STORED_BYTES).strip().split("\n")
        if not lines:
            return []
        try:
            with damage_reported(self.path, KIND):
                header = parse_json(first)
                same_array = check_envelope(self.path, header, KIND, VERSION) == self._array
                differing = [key for key in plan if header["plan"][key] != plan[key]] + ["array"] * (
                    not same_array
                )
        except InputError as error:
            raise InputError(f"{error} To start afresh, add --restart.") from None
        if differing:
            raise InputError(
                f"{self.path} holds an unfinished run that differs in {', '.join(differing)}. Repeat its "
                "command to finish it, give another --out, or add --restart to drop it."
            )
        stops: list[Stop] = []
        with suppress(InputError), damage_reported(self.path, KIND):
            for line, count in zip(filter(str.strip, lines), counts, strict=False):
                stops.append(_stop(line, count))
        return stops


def _line(stop: Stop) -> str:
    levels = [reading.level_dbm for reading in stop.readings]
    iq = [None if reading.iq is None else [reading.iq.real, reading.iq.imag] for reading in stop.readings]
    return json.dumps([*stop.direction_deg, levels, iq if any(iq) else None]) + "\n"


def _stop(line: str, count: int) -> Stop:
    azimuth_deg, elevation_deg, levels, amplitudes = parse_json(line)
    readings = [
        Reading(None if level is None else float(level), None if iq is None else complex(*iq))
        for level, iq in zip(levels, amplitudes or [None] * count, strict=True)
    ]
    if len(readings) != count:
        raise ValueError("a stop has the wrong number of readings")
    return Stop((float(azimuth_deg), float(elevation_deg)), readings)
