"""Recordings: a header line, then one JSON line for each beam and its reading."""

import json
import os
import time
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from beamctl.calibration.operating.point import OperatingPoint
from beamctl.controller.config.file import Config
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.design.eirp import LimitSettings
from beamctl.controller.design.protect.settings import ProtectSettings
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.rig import Reading
from beamctl.controller.storage import encoding
from beamctl.controller.storage.beam_set import fixed_beams_device, fixed_beams_header
from beamctl.controller.storage.codebook_file import decode_codebook, encode_codebook
from beamctl.controller.storage.documents import check_envelope, damage_reported, envelope, parse_json
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.textfiles import check_writable, read_text
from beamctl.drivers.contract.words import Words

KIND, VERSION = "recording", 1
_ALWAYS_SWEPT = ("sweep", "align-sweep")


@dataclass(frozen=True)
class Recording:
    """`purpose` is the command that was run. `config` holds the tables that its estimates depend on.

    `codebook` is the one whose sweep the run began with, if any.
    """

    purpose: str
    config: Config
    device: Device | BeamSwitch
    codebook: Codebook | None
    beams: list[Words]
    readings: list[Reading]
    complete: bool
    point: OperatingPoint


def command_of(purpose: str) -> str:
    """A recording's purpose as the user types it."""
    return f"`{purpose.replace('-beams', '').replace('-', ' --method ')}`"


class RecordingWriter:
    """Writes each reading as it comes to FILE.partial, which becomes FILE when the run ends.

    A run that is cut short never replaces an earlier recording; its readings stay in FILE.partial.
    """

    def __init__(
        self,
        path: Path,
        device: Device | BeamSwitch,
        config: Config,
        purpose: str,
        codebook: Codebook | None,
        point: OperatingPoint | None = None,
    ) -> None:
        check_writable(path)
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot record to {path}, which is a pipe or a device. Name an ordinary file.")
        path = Path(os.path.realpath(path)) if path.is_symlink() else path
        self._path, self._array, self._started = path, device.array, time.monotonic()
        self._partial = path.with_name(f"{path.name}.partial")
        tables = config.model_dump(
            mode="json",
            include={"sector", "link", "calibration"},
            exclude_unset=True,
        )
        self._header = envelope(KIND, VERSION, device.array, whole=True) | {
            "purpose": purpose,
            "started": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
            "settings": tables,
            "point": encoding.encode_point(point or config.point),
            "fixed_drive": isinstance(device, Device) and device.fixed_drive,
            "response": (
                encoding.encode_response(device.response)
                if isinstance(device, Device) and device.calibrated
                else None
            ),
            "codebook": None if codebook is None else encode_codebook(codebook),
        }
        self._header |= fixed_beams_header(device)
        if isinstance(device, Device) and device.protection:
            self._header["protect"] = device.protect.model_dump(mode="json")
        if isinstance(device, Device) and device.limit:
            self._header["limits"] = device.limits.model_dump(mode="json")

    def __enter__(self) -> Self:
        self._write(self._header, "w")
        return self

    def add(self, words: Words, reading: Reading) -> None:
        line = {
            "time_s": round(time.monotonic() - self._started, 6),
            "level_dbm": reading.level_dbm,
            "iq": None if reading.iq is None else encoding.encode_complex(np.array(reading.iq)),
            "words": encoding.encode_words(self._array, words),
        }
        if reading.calls > 1 or reading.anew:
            line |= {"calls": reading.calls, "anew": reading.anew}
        self._write(line)

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if error is None:
            self._write({"end": True})
        if error is None or not self._path.exists():
            self._partial.replace(self._path)

    def _write(self, line: dict[str, Any], mode: str = "a") -> None:
        try:
            with self._partial.open(mode, encoding="utf-8") as file:
                file.write(json.dumps(line, separators=(",", ":")) + "\n")
        except OSError as error:
            raise InputError(f"Cannot write {self._partial}: {error.strerror}. Free some space.") from None


def load_recording(path: Path) -> Recording:
    """Read a recording. One that was cut short opens up to its last whole reading, as not `complete`."""
    with damage_reported(path, KIND):
        first, *lines = [line for line in read_text(path, MAX_STORED_BYTES).split("\n") if line.strip()] or [
            ""
        ]
        header = parse_json(first)
        array = check_envelope(path, header, KIND, VERSION)
        response = header["response"] and encoding.decode_response(array, header["response"])
        protect = ProtectSettings.model_validate(header.get("protect", {}))
        limits = LimitSettings.model_validate(header.get("limits", {}))
        swept = header["purpose"] in _ALWAYS_SWEPT or header.get("codebook") is not None
        entries = [parse_json(line) for line in lines[:-1]]
        try:
            entries += [parse_json(line) for line in lines[-1:]]
        except json.JSONDecodeError:
            complete = False
        else:
            complete = entries[-1:] == [{"end": True}]
        entries = _since_the_meter_was_learned(entries[: len(entries) - complete])
        return Recording(
            str(header["purpose"]),
            Config.model_validate(header["settings"] | {"array": array}),
            fixed_beams_device(array, header)
            or Device(array, response, bool(header["fixed_drive"]), protect, limits),
            decode_codebook(array, header["codebook"]) if swept else None,
            [encoding.decode_words(array, entry["words"]) for entry in entries],
            [_decode_reading(entry) for entry in entries],
            complete,
            encoding.decode_point(header["point"]) if "point" in header else OperatingPoint(array.frequency),
        )


def _since_the_meter_was_learned(entries: list[Any]) -> list[Any]:
    """Readings from before a meter turned out to be slow are void, and only their calls count."""
    start = max((index for index, entry in enumerate(entries) if entry.get("anew")), default=0)
    if start:
        entries[start]["calls"] = sum(entry.get("calls", 1) for entry in entries[: start + 1])
    return entries[start:]


def _decode_reading(entry: dict[str, Any]) -> Reading:
    level_dbm = None if entry["level_dbm"] is None else float(entry["level_dbm"])
    if level_dbm is not None and not abs(level_dbm) < 1000:
        raise ValueError(f"{level_dbm} is not a level in dBm")
    iq = None if entry["iq"] is None else complex(encoding.decode_complex(entry["iq"]))
    return Reading(level_dbm, iq, calls=int(entry.get("calls", 1)))
