"""Other scripts' logs: a table of weights, phases or codes, with the level that each beam gave.

A row is a reading, with a column for each port; or a row is one port of a reading.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.controller.config.file import Config
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.port_columns import PARTS, parts_by_port, per_port_column
from beamctl.core.settings import validate
from beamctl.core.tables import Table, read_table, remark
from beamctl.core.textfiles import read_text
from beamctl.core.workbooks import is_workbook
from beamctl.drivers.antennas.numbering import from_zero
from beamctl.drivers.contract.board_options import BoardOptions, PortMap

_LONG = ("reading", "port", *PARTS)
_ALIASES = {
    "reading": ("beam", "trial", "sample", "measurement", "probe", "step", "index", "n"),
    "port": ("element", "channel", "antenna"),
    "re": ("w_re", "weight_re"),
    "im": ("w_im", "weight_im"),
    "gain_db": ("amplitude", "amp"),
    "loss_db": ("attenuation",),
}


@dataclass(frozen=True, eq=False)
class BeamLog:
    """`weights` (readings, ports) are what the ports were fed. A level is NaN where nothing was detected."""

    weights: np.ndarray
    levels_dbm: np.ndarray


def is_table(path: Path) -> bool:
    """As against one of beamctl's own files, whole or damaged."""
    if is_workbook(path) or path.suffix.lower() in (".json", ".jsonl", ".partial"):
        return is_workbook(path)
    return not read_text(path, MAX_STORED_BYTES).lstrip().startswith("{")


def read_log(
    path: Path, config: Config, states: np.ndarray, attenuators: np.ndarray | None = None
) -> BeamLog:
    """A log is in the board's own terms, so `port_map` and `phase_sign` are undone.

    `states` and `attenuators` are by code. An attenuation in whole steps stands for that code.
    """
    table = read_table(
        path,
        ["level_dbm"],
        _LONG,
        _ALIASES,
        ["time_s", "timestamp"],
        ["level_dbm"],
        per_port_column,
        inferred=("_deg", "_db"),
    )
    parts, levels_dbm = (_by_rows if "port" in table else _by_columns)(table)
    array = config.array
    if (logged := next(iter(parts.values())).shape[1]) != array.ports:
        raise InputError(
            f"{path} has {logged} ports, and [array] has {array.ports}. Give that array's --config."
        )
    given: dict[str, Any] = {
        key: config.board.options[key] for key in ("port_map", "phase_sign") if key in config.board.options
    }
    wiring = validate(BoardOptions, given, config.source, "board")
    weights = _weights(table, parts, states, wiring.phase_sign)
    if attenuators is not None and "loss_db" in parts and not {"re", "im"} <= parts.keys():
        weights = weights * _attenuator_errors(parts["loss_db"], attenuators, array.attenuator_step_db)
    weights = weights[:, PortMap(array, wiring).channels]
    if not weights.any(axis=1).all() or np.isnan(levels_dbm).all():
        raise InputError(f"{path} has a beam with no weights, or no levels at all. Remove such rows.")
    return BeamLog(weights / np.linalg.norm(weights, axis=1).max(), levels_dbm)


def _by_columns(table: Table) -> tuple[dict[str, np.ndarray], np.ndarray]:
    if not (parts := parts_by_port(table)):
        raise InputError(
            f"{table.path} names no weights. Give a column for each port, headed phase_0 (deg), code_0, or "
            "w0_re and w0_im; or the columns reading, port and phase_deg."
        )
    return parts, table["level_dbm"]


def _by_rows(table: Table) -> tuple[dict[str, np.ndarray], np.ndarray]:
    ports = from_zero(table, "port")
    count = ports.max() + 1
    which = (
        np.unique(table["reading"], return_inverse=True)[1]
        if "reading" in table
        else np.arange(len(ports)) // count
    )
    order = np.lexsort((ports, which))
    if len(ports) % count or (ports[order].reshape(-1, count) != np.arange(count)).any():
        raise InputError(f"{table.path} must list every port once in each reading. Add the missing rows.")
    parts = {part: table[part][order].reshape(-1, count) for part in PARTS if part in table}
    levels = table["level_dbm"][order].reshape(-1, count)
    highest, lowest = np.fmax.reduce(levels, axis=1), np.fmin.reduce(levels, axis=1)
    for reading in np.flatnonzero(highest > lowest).tolist():
        raise table.refuse(
            order[reading * count], "the rows of this reading have different levels. Give one."
        )
    if not parts:
        raise InputError(f"{table.path} needs a column named phase_deg or code, or else re and im.")
    return parts, highest


def _weights(table: Table, parts: dict[str, np.ndarray], states: np.ndarray, sign: int) -> np.ndarray:
    unitless = {name.lstrip("0123456789_") for name in table.unitless}
    if "phase_deg" in unitless:
        parts = _with_phase_unit(table, parts, len(states))
    if "re" in parts and "im" in parts:
        return parts["re"] + 1j * sign * parts["im"]
    if "phase_deg" in parts:
        weights = np.exp(1j * sign * np.radians(parts["phase_deg"]))
    elif "code" in parts and np.isin(parts["code"], np.arange(len(states))).all():
        weights = states[sign * parts["code"].astype(int) % len(states)]
    else:
        raise InputError(
            f"{table.path} needs phases, both re and im, or codes from 0 to {len(states) - 1}. Check its "
            "headings, and array.phase_bits."
        )
    if "loss_db" in unitless:
        raise InputError(f"{table.path}: the attenuations could be codes or dB. Give dB, and head them (dB).")
    if "gain_db" in unitless and parts["gain_db"].min() >= 0:
        remark(
            table.path, "The amplitudes have no unit, and were read as ratios. Add (dB) if not.", warn=True
        )
        return weights * parts["gain_db"] * 10 ** (-parts.get("loss_db", 0) / 20)
    return weights * 10 ** ((parts.get("gain_db", 0) - parts.get("loss_db", 0)) / 20)


def _attenuator_errors(loss_db: np.ndarray, attenuators: np.ndarray, step_db: float) -> np.ndarray | float:
    codes = np.clip(np.rint(loss_db / step_db), 0, len(attenuators) - 1).astype(int)
    return (
        attenuators[codes] * 10 ** (loss_db / 20) if np.allclose(codes * step_db, loss_db, atol=0.01) else 1.0
    )


def _with_phase_unit(table: Table, parts: dict[str, np.ndarray], codes: int) -> dict[str, np.ndarray]:
    """Phases fill a turn, so their range shows their unit."""
    phases, others = parts["phase_deg"], {part: each for part, each in parts.items() if part != "phase_deg"}
    if np.isin(phases, np.arange(codes)).all() and codes / 2 <= phases.max() != 180 and (phases % 45).any():
        unit, parts = "codes", others | {"code": phases}
    elif np.abs(phases).max() < 6.3:
        unit, parts = "radians", others | {"phase_deg": np.degrees(phases)}
    else:
        unit = "degrees"
    doubt = " Head them (deg), (rad) or code if not." * (unit != "degrees")
    remark(table.path, f"The phases have no unit, and were read as {unit}.{doubt}", warn=bool(doubt))
    return parts
