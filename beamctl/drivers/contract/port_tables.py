"""A port map as people write it: by port, by row and column, or laid out like the array; from 0 or 1."""

from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.tables import Table, read_grid, read_table, remark
from beamctl.drivers.contract.array import ArraySpec

_PLACES = ("port", "element", "row", "column", "polarization")


def read_channels(path: Path, array: ArraySpec) -> np.ndarray:
    """The board's channel for each port, counted from 0, shape (ports,)."""
    if (grid := read_grid(path)) is not None:
        return _from_grid(path, grid, array)
    table = read_table(path, ["channel"], _PLACES, {"polarization": ("pol",)})
    channels, ports = _from_zero(table, "channel", array.ports), _ports(table, array)
    for name, numbers in (("port", ports), ("channel", channels)):
        for row in sorted(set(range(len(numbers))) - set(np.unique(numbers, return_index=True)[1].tolist())):
            raise table.refuse(
                row,
                f"{name} {table[name][row]:g} is listed twice"
                if name in table
                else "this place is listed twice",
            )
    if len(ports) != array.ports:
        raise InputError(f"{path} has {len(ports)} rows, and the array {array.ports} ports. List every port.")
    return channels[np.argsort(ports)]


def _ports(table: Table, array: ArraySpec) -> np.ndarray:
    if "port" in table:
        return _from_zero(table, "port", array.ports)
    if "row" in table and "column" in table:
        elements = _from_zero(table, "column", array.columns) * array.rows + _from_zero(
            table, "row", array.rows
        )
    elif "element" in table:
        elements = _from_zero(table, "element", array.elements)
    else:
        raise InputError(f"{table.path} needs a column named port, or columns named row and column.")
    if array.polarizations == 1:
        return elements
    if "polarization" not in table:
        raise InputError(f"{table.path} needs a column named polarization: 0 for V and 1 for H.")
    return _from_zero(table, "polarization", 2) * array.elements + elements


def _from_zero(table: Table, name: str, count: int) -> np.ndarray:
    numbers = table.integers(name)
    first = int(numbers.min() == 1 and numbers.max() >= count)
    for row in np.flatnonzero((numbers < first) | (numbers >= count + first)).tolist():
        raise table.refuse(row, f"{name} {numbers[row]}: count from 0 to {count - 1}, or from 1 to {count}")
    if first:
        remark(table.path, f"Each {name} is counted from 1.")
    return numbers - first


def _from_grid(path: Path, grid: np.ndarray, array: ArraySpec) -> np.ndarray:
    shape = (array.polarizations * array.rows, array.columns)
    if grid.shape == shape:
        channels = grid.reshape(array.polarizations, array.rows, -1).transpose(0, 2, 1).ravel()
        layout = "Channels laid out like the array, seen from behind" + ", V above H" * (
            array.polarizations - 1
        )
    elif grid.size == array.ports and 1 in grid.shape:
        channels, layout = grid.ravel(), "A channel for each port in turn"
    else:
        raise InputError(
            f"{path} has no header, and {grid.shape[0]} rows of {grid.shape[1]} numbers. Start it with a row "
            f"that names the columns port and channel, or lay it out like the array: "
            f"{shape[0]} rows of {shape[1]}."
        )
    first = int(channels.min() == 1)
    if sorted(channels - first) != list(range(array.ports)):
        raise InputError(f"{path} must name each channel from 0 to {array.ports - 1}, or from 1, once.")
    remark(path, f"{layout}, counted from {first}.", anew=True)
    return channels.astype(int) - first
