"""A table of beams for firmware, with where it came from: CSV, JSON and a C header.

This is version 2 of the export. Its columns, keys and names begin with those of version 1, so a program that
reads a codebook's export can read one operating point of this.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import beamctl
from beamctl.calibration.operating.point import OperatingPoint
from beamctl.controller.link.beam_tables.entries import Entry
from beamctl.controller.link.beam_tables.listing import ARRAY_KEYS, EXPORT_KIND, EXPORT_VERSION
from beamctl.controller.storage import export
from beamctl.controller.storage.documents import envelope
from beamctl.core.spreadsheet import csv_text
from beamctl.core.textfiles import write_atomically
from beamctl.drivers.contract.array import ArraySpec

_PREDICTED = ("predicted_gain_db", "predicted_azimuth_deg", "predicted_elevation_deg", "predicted_eirp_dbm")
_REGISTERS = ("gain_register", "i_register", "q_register")


@dataclass(frozen=True)
class Section:
    """The beams of one operating point. `registers` has shape (beams, chips, 4, 3): gain, I and Q."""

    point: OperatingPoint
    entries: Sequence[Entry]
    registers: np.ndarray | None = None

    def point_json(self) -> dict[str, Any]:
        point = self.point
        return {
            "frequency_hz": point.frequency_hz,
            "temperature_c": point.temperature.celsius,
            "mode": point.mode,
        }


@dataclass(frozen=True)
class BeamTable:
    """In `board_order` a port is the board's channel, and `wired` (rf_chains, ports) is in that order too."""

    array: ArraySpec
    wired: np.ndarray
    board_order: bool
    unit: str | None
    calibration: str | None
    sections: Sequence[Section]

    @property
    def origin(self) -> dict[str, str | None]:
        order = "board" if self.board_order else "port"
        return {
            "order": order,
            "unit": self.unit,
            "calibration": self.calibration,
            "release": beamctl.__version__,
        }

    @property
    def entries(self) -> list[Entry]:
        return [entry for section in self.sections for entry in section.entries]

    def rows(self) -> Iterator[tuple[int, Entry, np.ndarray | None]]:
        """Each beam, after its operating point's place and before its registers."""
        for place, section in enumerate(self.sections):
            for row, entry in enumerate(section.entries):
                yield place, entry, None if section.registers is None else section.registers[row]


def save_table(path: Path, table: BeamTable) -> None:
    """Write the format that the file's extension names."""
    export.check_export(path)
    write_atomically(path, _WRITERS[path.suffix.lower()](table, path.stem))


def _rounded(*values: float | None) -> list[float | None]:
    return [None if value is None else round(value, 3) + 0.0 for value in values]


def _predicted(entry: Entry) -> list[float | None]:
    return _rounded(entry.gain_db, *entry.peak_deg, entry.eirp_dbm)


def _csv(table: BeamTable, _name: str) -> str:
    """Every row has the whole story, so that it survives a spreadsheet's sorting and filtering."""
    has_registers = table.sections[0].registers is not None
    shared = {key: getattr(table.array, key) for key in ARRAY_KEYS} | table.origin
    shared |= {"release": f"beamctl {beamctl.__version__}", "format_version": EXPORT_VERSION}
    headings = [
        *export.COLUMNS,
        *_REGISTERS * has_registers,
        *_PREDICTED,
        *table.sections[0].point_json(),
        *shared,
    ]
    blocks = [csv_text([headings])]
    for place, entry, registers in table.rows():
        ending = csv_text(
            [[*_predicted(entry), *table.sections[place].point_json().values(), *shared.values()]]
        )
        more = np.zeros((table.array.ports, 0), int) if registers is None else registers.reshape(-1, 3)
        blocks += export.csv_rows(
            entry.number, _rounded(*entry.aim_deg), entry.words, table.wired, more, f",{ending}"
        )
    return "".join(blocks)


def _json(table: BeamTable, _name: str) -> str:
    beams = [
        {"beam": entry.number, "point": place}
        | export.beam_json(_rounded(*entry.aim_deg), entry.words)
        | dict(zip(_PREDICTED, _predicted(entry), strict=True))
        | ({} if registers is None else {"registers": registers.tolist()})
        for place, entry, registers in table.rows()
    ]
    document = envelope(EXPORT_KIND, EXPORT_VERSION, table.array) | table.origin
    document |= {"points": [section.point_json() for section in table.sections], "beams": beams}
    return json.dumps(document, allow_nan=False) + "\n"


def _c_header(table: BeamTable, stem: str) -> str:
    header, entries, sections = export.CHeader(stem), table.entries, table.sections
    header.define_beams(
        table.array,
        [entry.words for entry in entries],
        np.array([_rounded(*each.aim_deg) for each in entries]),
    )
    header.macros |= {"FORMAT_VERSION": EXPORT_VERSION, "POINTS": len(sections)}
    header.macros |= {"BEAMS_PER_POINT": len(sections[0].entries), "BOARD_ORDER": int(table.board_order)}
    header.macros |= {
        key.upper(): _c_text(table.origin[key] or "") for key in ("unit", "calibration", "release")
    }
    header.define("uint16_t", "number", ["BEAMS"], np.array([entry.number for entry in entries]))
    header.define("float", "gain_db", ["BEAMS"], np.array([_rounded(entry.gain_db)[0] for entry in entries]))
    header.define(
        "float", "peak_deg", ["BEAMS", 2], np.array([_rounded(*entry.peak_deg) for entry in entries])
    )
    if all(entry.eirp_dbm is not None for entry in entries):
        header.define(
            "float", "eirp_dbm", ["BEAMS"], np.array([_rounded(entry.eirp_dbm)[0] for entry in entries])
        )
    points = [section.point for section in sections]
    header.define(
        "uint32_t", "frequency_khz", ["POINTS"], np.array([round(p.frequency_hz / 1e3) for p in points])
    )
    if all(point.temperature for point in points):
        header.define(
            "float", "temperature_c", ["POINTS"], np.array([p.temperature.celsius for p in points], float)
        )
    if all(point.mode for point in points):
        header.define(
            "uint8_t", "transmits", ["POINTS"], np.array([point.mode == "tx" for point in points], int)
        )
    remarks = [
        "Row point * BEAMS_PER_POINT + n is that operating point's beam number[n].",
        "gain_db (over one port), peak_deg and eirp_dbm are predicted.",
    ]
    if registers := [section.registers for section in sections if section.registers is not None]:
        header.macros["CHIPS"] = registers[0].shape[1]
        header.define("uint8_t", "registers", ["BEAMS", "CHIPS", 4, 3], np.concatenate(registers))
        remarks.append("registers has the gain, I and Q bytes of each ADAR1000's four channels.")
    return header.text("A table of beams", table.array, table.board_order, remarks)


def _c_text(text: str) -> str:
    """A string literal that no serial can end, turn into a trigraph, or carry on to another line."""
    plain = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
        for byte in text.encode()
    )
    return f'"{"".join(plain)}"'


_WRITERS: dict[str, Callable[[BeamTable, str], str]] = {".csv": _csv, ".json": _json, ".h": _c_header}
