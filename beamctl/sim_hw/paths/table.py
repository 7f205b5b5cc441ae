"""beamctl's own path list: a table with a row for each path."""

from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.tables import Table, read_table
from beamctl.sim_hw.paths.path_list import PathEnd, PathFile, PathList

_DEPARTURE = ["az_deg", "el_deg"]
_ARRIVAL = ["arrival_az_deg", "arrival_el_deg"]
_TO_V = ["v_re", "v_im", "h_re", "h_im"]
_TO_H = ["v_to_h_re", "v_to_h_im", "h_to_h_re", "h_to_h_im"]
_ALIASES = {"az_deg": ["azimuth_deg", "departure_az_deg"], "el_deg": ["elevation_deg", "departure_el_deg"]}


def read_path_table(path: Path, two_ends: bool, delayed: bool) -> PathFile:
    """The far end's columns are read only for `two_ends`, and the delays only if `delayed`."""
    optional = ["link", *["delay_ns"] * delayed, *(_ARRIVAL + _TO_H) * two_ends]
    table = read_table(path, _DEPARTURE + _TO_V, optional, _ALIASES, ["los", "delay_ns", *_ARRIVAL, *_TO_H])
    links = table.integers("link") if "link" in table else np.zeros(len(table.lines), int)
    dual = any(name in table for name in _TO_H)
    if two_ends:
        _check_far_columns(table, dual)
    to_v = _gains(table, _TO_V)
    couplings = np.stack([to_v, _gains(table, _TO_H) if dual else 0 * to_v], axis=-1)

    def link(number: int) -> PathList:
        rows = links == number
        near = PathEnd(_columns(table, _DEPARTURE)[rows])
        far = PathEnd(_columns(table, _ARRIVAL)[rows], dual=dual) if two_ends else None
        return PathList(near, far, couplings[rows], table["delay_ns"][rows] if "delay_ns" in table else None)

    notes = [
        f"{name} passes 90°. It is read as the angle above the horizon; if it is from the zenith, take it "
        "from 90°."
        for name in (_DEPARTURE[1], _ARRIVAL[1])
        if name in table and np.abs(table[name]).max() > 90
    ]
    if two_ends and not dual:
        notes.append(f"It has no {', '.join(_TO_H)}, so the far end's H ports hear nothing.")
    numbers = np.unique(links)
    return PathFile(numbers, len(numbers), link, has_carrier_phase=True, notes=tuple(notes))


def _check_far_columns(table: Table, dual: bool) -> None:
    if missing := [name for name in _ARRIVAL if name not in table]:
        raise InputError(
            f"{table.path} has no {' or '.join(missing)}, which an array at the far end needs. Add the "
            "direction from which each path arrives, in that array's own frame."
        )
    if dual and (missing := [name for name in _TO_H if name not in table]):
        raise InputError(
            f"{table.path} has no {' or '.join(missing)}. Give all four columns of the gains to the far "
            "end's H port, or none."
        )


def _columns(table: Table, names: list[str]) -> np.ndarray:
    return np.column_stack([table[name] for name in names])


def _gains(table: Table, names: list[str]) -> np.ndarray:
    """From the near V and H, shape (rows, 2)."""
    return _columns(table, names[::2]) + 1j * _columns(table, names[1::2])
