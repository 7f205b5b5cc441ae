"""The readings of an unfinished calibration: a header line, then one JSON line for each."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.calibration.operating.point import NEAR_TEMPERATURE, OperatingPoint
from beamctl.controller.link.calibrate.procedure import other_plan
from beamctl.controller.link.rig import Reading
from beamctl.controller.storage.documents import damage_reported, envelope, parse_json
from beamctl.controller.storage.encoding import decode_complex, decode_point, encode_complex, encode_point
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.textfiles import read_text, write_atomically
from beamctl.drivers.contract.array import ArraySpec

KIND, VERSION = "calibration-journal", 1


class CalibrationJournal:
    """Each reading reaches the operating system before the next is taken, so a kill loses at most one."""

    def __init__(self, path: Path, array: ArraySpec, point: OperatingPoint | None = None) -> None:
        self.path, self._array, self._point = path, array, point

    @classmethod
    def beside(cls, calibration: Path, array: ArraySpec, named: bool = False) -> "CalibrationJournal":
        """One that is `named` for its frequency can lie beside those of others."""
        frequency = f".{array.frequency / 1e6:.9g}MHz" * named
        return cls(calibration.with_name(f"{calibration.name}{frequency}.resume"), array)

    def at(self, point: OperatingPoint) -> "CalibrationJournal":
        """The same, but refusing readings that were taken in another mode or at another temperature."""
        return CalibrationJournal(self.path, self._array, point)

    def begin(self, plan: dict[str, Any]) -> list[Reading]:
        """The readings already kept for this same plan. Those of any other are refused, and left alone."""
        header = envelope(KIND, VERSION, self._array) | {"plan": plan}
        readings = self._read(header) if self.path.exists() else []
        header |= {"point": encode_point(self._point)} if self._point else {}
        write_atomically(self.path, json.dumps(header) + "\n" + "".join(map(_line, readings)))
        return readings

    def add(self, reading: Reading) -> None:
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(_line(reading))
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror}. Free some space and run this again to resume."
            ) from None

    def discard(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def _read(self, header: dict[str, Any]) -> list[Reading]:
        """All but a last line that was cut short."""
        readings: list[Reading] = []
        try:
            with damage_reported(self.path, KIND):
                first, *lines = read_text(self.path, MAX_STORED_BYTES).split("\n")
                if not (lines := [line for line in lines[:-1] if line.strip()]):
                    return []
                kept = parse_json(first)
                then = (point := kept.pop("point", None)) and decode_point(point)
                refusal = other_plan(str(self.path), len(lines), kept["plan"], header["plan"])
                for line in lines if kept == header else ():
                    level_dbm, iq = parse_json(line)
                    level_dbm = None if level_dbm is None else float(level_dbm)
                    readings.append(Reading(level_dbm, None if iq is None else complex(decode_complex(iq))))
        except InputError:
            raise InputError(
                f"{self.path} holds an interrupted calibration, and cannot be read beyond its first "
                f"{len(readings)} readings. Cut it off there to resume, or add --restart to discard it."
            ) from None
        if kept != header:
            raise refusal
        if then and (now := self._point):
            if then.mode != now.mode or (then.temperature.apart(now.temperature) or 0.0) > NEAR_TEMPERATURE:
                raise InputError(
                    f"{self.path} holds {len(readings)} readings of an interrupted calibration at {then}, "
                    f"and the array is at {now}. Bring it back, or add --restart to discard them."
                )
            self._point = then
        return readings


def _line(reading: Reading) -> str:
    iq = None if reading.iq is None else encode_complex(np.array(reading.iq))
    return json.dumps([reading.level_dbm, iq]) + "\n"
