"""`array.positions`: where each element is."""

import re
from pathlib import Path
from typing import ClassVar

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_PORTS, MAX_TABLE_BYTES
from beamctl.core.tables import Table, read_table, remark
from beamctl.core.textfiles import read_text
from beamctl.drivers.antennas.loaded import Loaded
from beamctl.drivers.antennas.numbering import from_zero

LIGHT_M_S = 299_792_458.0

_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}
_AXES = ("left", "up")
_ALIASES = {
    "element": ("index", "antenna", "id", "no", "number"),
    **{
        axis: [f"{axis} {unit}" for unit in ("wavelengths", "wavelength", "wl", "λ", "lambda")]
        for axis in _AXES
    },
}
# In wavelengths. The first two are the limits of `array.spacing`; arrays sparser than the third are rare.
_NEAREST, _FURTHEST, _SPARSE = 0.05, 10.0, 2.0
# A search's grid grows with the square of the array's width.
_WIDEST = 1000.0


class Positions(Loaded):
    TYPES: ClassVar = {"wavelengths": "<f8"}

    @property
    def wavelengths(self) -> np.ndarray:
        """Each element's (left, up) from the file's own origin, shape (elements, 2)."""
        return self._get("wavelengths")


def read_positions(path: Path, frequency_hz: float) -> Positions:
    """A table of element, left and up. Lengths are wavelengths, unless headed as `left_mm` is."""
    lengths = [*_AXES, *(f"{axis}_{unit}" for axis in _AXES for unit in _METRES)]
    table = read_table(path, (), ["element", *lengths], _ALIASES)
    if len(table.lines) > MAX_PORTS:
        raise InputError(f"{path} lists {len(table.lines)} elements; the limit is {MAX_PORTS}.")
    wavelength_m = LIGHT_M_S / frequency_hz
    places = np.column_stack([_wavelengths(table, axis, wavelength_m) for axis in _AXES])
    _check_distances(table, places, frequency_hz)
    return Positions(str(path.absolute()), wavelengths=places[_order(table)].round(9) + 0.0)


def _wavelengths(table: Table, axis: str, wavelength_m: float) -> np.ndarray:
    if axis in table:
        unit = _unit_below_heading(table)
        return table[axis] * (_METRES[unit] / wavelength_m if unit else 1)
    for unit, metres in _METRES.items():
        if f"{axis}_{unit}" in table:
            return table[f"{axis}_{unit}"] * metres / wavelength_m
    raise InputError(
        f"{table.path} has no column named {axis}. It needs element, left and up, in wavelengths as seen "
        "from behind the array, or left_mm and up_mm."
    )


def _unit_below_heading(table: Table) -> str | None:
    """A unit of length alone in a cell of the line above the first element."""
    above = read_text(table.path, MAX_TABLE_BYTES).split("\n")[table.lines[0] - 2].lower()
    words = re.findall(r"\w+", above)
    return None if "left" in above else next((unit for unit in _METRES if unit in words), None)


def _order(table: Table) -> np.ndarray:
    if "element" not in table:
        return np.arange(len(table.lines))
    order = np.argsort(table.integers("element"), kind="stable")
    for row in order[1:][np.diff(table["element"][order]) == 0].tolist():
        raise table.refuse(row, f"element {table['element'][row]:g} is listed twice. Give each one row.")
    from_zero(table, "element")
    return order


def _check_distances(table: Table, places: np.ndarray, frequency_hz: float) -> None:
    if len(places) == 1:
        return
    units = (
        "Check the unit: left and up are in wavelengths, and left_mm and up_mm in millimetres at "
        f"array.frequency, which is {frequency_hz / 1e9:g} GHz."
    )
    if (width := np.ptp(places, axis=0).max()) > _WIDEST:
        raise InputError(f"{table.path}: the array is {width:.4g} wavelengths wide. {units}")
    points = places @ [1, 1j]
    neighbours = np.empty(len(points), int)
    for rows in np.array_split(np.arange(len(points)), len(points) // 256 + 1):
        apart = np.abs(points[rows, None] - points)
        apart[np.arange(len(rows)), rows] = np.inf
        neighbours[rows] = apart.argmin(axis=1)
    gaps = np.abs(points - points[neighbours])
    usual = f"neighbouring elements are {np.median(gaps):.3g} wavelengths apart. {units}"
    if gaps.min() > _FURTHEST or 0 < gaps.min() <= np.median(gaps) < _NEAREST:
        raise InputError(f"{table.path}: {usual}")
    if gaps.min() < _NEAREST:
        first, second = sorted([gaps.argmin(), neighbours[gaps.argmin()]])
        raise table.refuse(
            second,
            f"this element is in the same place as the one on line {table.lines[first]}. "
            "List each element once, even if it has two ports.",
        )
    if gaps.min() > _SPARSE:
        remark(table.path, usual[0].upper() + usual[1:], warn=True)
