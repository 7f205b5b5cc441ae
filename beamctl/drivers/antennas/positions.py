"""`array.positions`: where each element is."""

from pathlib import Path
from typing import ClassVar

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_ARRAY_WAVELENGTHS, MAX_PORTS
from beamctl.core.tables import Table, read_table, remark
from beamctl.core.units import METRES, Unit, kind
from beamctl.drivers.antennas.element_index import is_index, read_index
from beamctl.drivers.antennas.loaded import Loaded
from beamctl.drivers.antennas.numbering import from_zero
from beamctl.drivers.antennas.samples import to_array_frame, usual_axes

LIGHT_M_S = 299_792_458.0

_AXES = ("left", "up")
_ALIASES = {"element": ("antenna", "ant", "port", "index", "id", "no", "number", "n")}
# In wavelengths. These are the limits of `array.spacing`.
_NEAREST, _FURTHEST = 0.05, 10.0
# Few arrays have a pitch outside these, and inches or millimetres that are read as wavelengths do.
_DENSE, _SPARSE = 0.24, 2.0


class Positions(Loaded):
    TYPES: ClassVar = {"wavelengths": "<f8"}

    @property
    def wavelengths(self) -> np.ndarray:
        """Each element's (left, up) from the file's own origin, shape (elements, 2)."""
        return self._get("wavelengths")


def read_positions(
    path: Path, frequency_hz: float, axes: tuple[str, str] | None = None, polarizations: int = 1
) -> Positions:
    """A table of element, left and up, in wavelengths unless it says otherwise; or HFSS's index."""
    wavelength_m = LIGHT_M_S / frequency_hz
    table = (
        _from_index(path, wavelength_m, axes, polarizations) if is_index(path) else _read(path, wavelength_m)
    )
    if len(table.lines) > MAX_PORTS:
        raise InputError(f"{path} lists {len(table.lines)} elements; the limit is {MAX_PORTS}.")
    places = np.column_stack([table[axis] for axis in _AXES])
    _check_distances(table, places, frequency_hz)
    return Positions(str(path.absolute()), wavelengths=places[_order(table)].round(9) + 0.0)


def _read(path: Path, wavelength_m: float) -> Table:
    lengths = kind(Unit("wavelengths"), *(Unit(name, factor=m / wavelength_m) for name, m in METRES.items()))
    table = read_table(
        path, (), ["element", *_AXES], _ALIASES, kinds=lambda name: lengths if name in _AXES else {}
    )
    for axis in _AXES:
        if axis not in table:
            raise InputError(
                f"{path} has no column named {axis}. It needs element, left and up, in wavelengths as seen "
                "from behind the array, or left_mm and up_mm."
            )
    return table


def _from_index(path: Path, wavelength_m: float, axes: tuple[str, str] | None, polarizations: int) -> Table:
    """Unless `axes` say otherwise, the array faces along the axis in which it is flat."""
    places = np.array(list(read_index(path).places_m.values())) / wavelength_m
    if polarizations == 2 and len(places) % 2 == 0:
        halves = places.reshape(2, -1, 3)
        places = halves.mean(axis=0) if np.ptp(halves, axis=0).max() < _DENSE else places
    axes = axes or usual_axes("+" + "zxy"[np.ptp(places, axis=0)[[2, 0, 1]].round(2).argmin()])
    remark(path, f"{len(places)} elements, with boresight along {axes[0]} and up along {axes[1]}.", anew=True)
    left, up, _ = (places @ to_array_frame(axes)).T
    return Table(path, {"left": left, "up": up}, np.arange(len(places)) + 2)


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
    if (width := np.ptp(places, axis=0).max()) > MAX_ARRAY_WAVELENGTHS:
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
    if gaps.min() > _SPARSE or np.median(gaps) < _DENSE:
        remark(table.path, usual[0].upper() + usual[1:], warn=True)
