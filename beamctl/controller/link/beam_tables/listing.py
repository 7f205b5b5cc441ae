"""A file of words as it is written, ours or a vendor's, before it is held against an array.

Whatever its form, it becomes one row for each phase shifter of each beam.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.port_columns import parts_by_port, per_port_column
from beamctl.core.tables import Table, named_columns, read_table
from beamctl.core.textfiles import read_text
from beamctl.core.workbooks import is_workbook

EXPORT_KIND, EXPORT_VERSION = "export", 2
SETTINGS = ("code", "phase_deg", "attenuation_code", "loss_db", "gain_db", "enabled")
# What an export in JSON must share with the array for its codes to mean the same.
ARRAY_KEYS = ("phase_bits", "attenuator_bits", "attenuator_step_db")

_OF_A_BEAM = ("beam", "az_deg", "el_deg", "frequency_hz", "temperature_c", *ARRAY_KEYS)
_TEXTS = ("mode", "order", "unit", "calibration")
_COLUMNS = (*_OF_A_BEAM, "chain", "digital_re", "digital_im", "port", *SETTINGS, *_TEXTS)
_ALIASES = {
    "beam": ("sector", "index", "beam_index"),
    "port": ("channel", "element", "antenna"),
    "code": ("phase_code", "state", "word"),
    "attenuation_code": ("att_code", "atten_code"),
    "loss_db": ("attenuation", "attenuation_db", "att", "att_db", "atten", "atten_db"),
    "enabled": ("enable", "on"),
    "unit": ("serial",),
}
_IGNORED = (
    *("predicted_gain_db", "predicted_azimuth_deg", "predicted_elevation_deg", "predicted_eirp_dbm"),
    *("gain_register", "i_register", "q_register", "release", "format_version"),
)


def lists_words(path: Path) -> bool:
    """As against a designed codebook, or a list of a board's own fixed beams."""
    if path.suffix.lower() == ".h":
        raise InputError(f"{path} is a C header, which is not read back. Export the table as .csv or .json.")
    if _is_json(path):
        return f'"beamctl-{EXPORT_KIND}"' in _text(path)
    names = named_columns(path, ("phase_deg", "code", "phase_code"), per_port_column)
    return any(name.endswith(("phase_deg", "code")) for name in names)


def read_listing(path: Path) -> Table:
    if _is_json(path):
        return _from_json(path)
    gaps = ("az_deg", "el_deg", "temperature_c")
    table = read_table(
        path,
        [],
        _COLUMNS,
        _ALIASES,
        _IGNORED,
        gaps,
        per_port_column,
        inferred=("phase_deg", "_db"),
        texts=_TEXTS,
    )
    if "port" not in table:
        table = _one_row_a_port(table)
    if "beam" not in table or not ("code" in table or "phase_deg" in table):
        raise InputError(
            f"{path} is not a table of words. Give the columns beam, channel and phase; or a row for each "
            "beam, with columns such as phase_0, phase_1 and so on."
        )
    for row in np.flatnonzero(table.integers("beam") < 0).tolist():
        raise table.refuse(row, "a beam's number is negative. Count from 0.")
    return table


def listed_beams(listing: Table) -> BeamSet:
    """The beams in the order of their numbers, with the directions that the file gives."""
    numbers, first = np.unique(listing.integers("beam"), return_index=True)
    absent = np.full(len(listing.lines), 0.0 if "az_deg" in listing or "el_deg" in listing else np.nan)
    aims_deg = np.stack([listing.columns.get(name, absent) for name in ("az_deg", "el_deg")], axis=1)[first]
    aims_deg -= 360 * ((aims_deg > 180) & (aims_deg <= 360))
    for row in first[(np.abs(aims_deg) > 90).any(axis=1)].tolist():
        raise listing.refuse(row, "give angles from boresight, between -90° and 90°.")
    return BeamSet(numbers, aims_deg)


def rows_of(listing: Table, rows: np.ndarray) -> Table:
    """The table with only these rows, given by their places."""
    return replace(
        listing,
        columns={name: values[rows] for name, values in listing.columns.items()},
        lines=listing.lines[rows],
        texts={name: np.array(texts)[rows].tolist() for name, texts in listing.texts.items()},
    )


def _text(path: Path) -> str:
    return read_text(path, MAX_STORED_BYTES)


def _is_json(path: Path) -> bool:
    return not is_workbook(path) and (path.suffix.lower() == ".json" or _text(path).lstrip()[:1] in "{")


def _one_row_a_port(wide: Table) -> Table:
    if not (parts := parts_by_port(wide)):
        return wide
    beams, ports = next(iter(parts.values())).shape
    own = {"beam": np.arange(beams, dtype=float)} | {name: wide[name] for name in _COLUMNS if name in wide}
    long = rows_of(replace(wide, columns=own), np.arange(beams).repeat(ports))
    columns = {part: values.ravel() for part, values in parts.items()}
    return replace(
        long,
        columns=long.columns | columns | {"port": np.tile(np.arange(ports, dtype=float), beams)},
        unitless={name.lstrip("0123456789_"): heading for name, heading in wide.unitless.items()},
    )


def _from_json(path: Path) -> Table:
    try:
        document = json.loads(_text(path))
        if document["version"] > EXPORT_VERSION:
            raise InputError(f"{path} is from a later beamctl. Upgrade this one.")
        return _flattened(path, document)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is damaged, cut short, or not an export. Export it again.") from None


def _flattened(path: Path, document: dict[str, Any]) -> Table:
    """Version 1 numbers its beams by their places, and has one operating point."""
    array, beams = document["array"], document["beams"]
    points = document.get("points", [{"frequency_hz": array["frequency"]}])
    at = [points[beam.get("point", 0)] for beam in beams]
    of_beams = {
        "beam": [beam.get("beam", place) for place, beam in enumerate(beams)],
        "az_deg": [beam["azimuth_deg"] for beam in beams],
        "el_deg": [beam["elevation_deg"] for beam in beams],
        **{name: [point.get(name) for point in at] for name in ("frequency_hz", "temperature_c")},
        **{name: [array[name]] * len(beams) for name in ARRAY_KEYS},
    }
    phase, attenuation, enabled, digital = (
        np.array([beam[part] for beam in beams], float)
        for part in ("phase", "attenuation", "enabled", "digital")
    )
    beam, chain, port = np.indices(phase.shape).reshape(3, -1)
    of_shifters = {
        "chain": chain,
        "port": port,
        "code": phase[beam, chain, port],
        "attenuation_code": attenuation[beam, chain, port],
        "enabled": enabled[beam, chain, port],
        "digital_re": digital[beam, chain, 0],
        "digital_im": digital[beam, chain, 1],
    }
    if not all(np.isfinite(values).all() for values in of_shifters.values()):
        raise ValueError("a word is not a number")
    origin = [name for name in ("unit", "calibration") if name in document]
    texts: dict[str, list[str]] = {name: [str(document[name] or "")] * len(beam) for name in origin}
    texts["order"] = [str(document.get("order", "port"))] * len(beam)
    texts["mode"] = [str(at[place].get("mode") or "") for place in beam.tolist()]
    columns = {name: np.array(values, float)[beam] for name, values in of_beams.items()} | of_shifters
    return Table(path, columns, np.ones(len(beam), int), texts=texts)
