"""Our own table of patterns: port, az_deg, el_deg, v_re, v_im, h_re, h_im, and optionally freq_hz."""

import io
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.tables import Table, read_table, remark
from beamctl.core.textfiles import write_atomically
from beamctl.drivers.antennas.bands import Bands, around_carrier
from beamctl.drivers.antennas.layout import Layout
from beamctl.drivers.antennas.numbering import from_zero
from beamctl.drivers.antennas.samples import Samples

COLUMNS = ("port", "az_deg", "el_deg", "v_re", "v_im", "h_re", "h_im")
_ALIASES = {f"{field}_{part}": [f"{part}_{field}"] for field in "vh" for part in ("re", "im")}


def write_pattern_table(
    path: Path,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    fields: np.ndarray,
    frequency_hz: float | None = None,
) -> None:
    """`fields` is complex, of shape (ports, azimuths, elevations, 2), with V then H."""
    axes = np.meshgrid(
        np.arange(len(fields)), np.asarray(azimuth_deg), np.asarray(elevation_deg), indexing="ij"
    )
    parts = np.ascontiguousarray(fields, complex).view(float).reshape(-1, 4)
    text = io.StringIO()
    rows = np.column_stack([*(axis.ravel() for axis in axes), parts])
    header, form = ",".join(COLUMNS), ",".join(["%.6g"] * len(COLUMNS))
    if frequency_hz is not None:
        header, form = f"{header},freq_hz", f"{form},{frequency_hz:.15g}"
    np.savetxt(text, rows, form, header=header, comments="")
    write_atomically(path, text.getvalue())


def read_pattern_table(path: Path, carrier_hz: float, layout: Layout, unstated_hz: float) -> Bands:
    """The front half of the patterns at the frequencies on either side of the carrier.

    A table that names no frequency is for `unstated_hz`.
    """
    table = _plain_table(path) or read_table(path, COLUMNS, ["freq_hz"], _ALIASES)
    one_for_all = layout.repeats(len(np.unique(table["port"])))
    port = from_zero(table, "port", None if layout.places is None or one_for_all else len(layout.places))
    for row in np.flatnonzero(np.abs(table["el_deg"]) > 90).tolist():
        raise table.refuse(row, f"el_deg is {table['el_deg'][row]:g}. Elevation runs from -90 to 90.")
    if "freq_hz" not in table:
        (hertz,) = around_carrier(path, [unstated_hz], carrier_hz)
        return {hertz: _gridded(table, port, np.arange(len(port)))}
    return {
        hertz: _gridded(table, port, np.flatnonzero(table["freq_hz"] == hertz))
        for hertz in around_carrier(path, np.unique(table["freq_hz"]).tolist(), carrier_hz)
    }


def _plain_table(path: Path) -> Table | None:
    """A large array has a million rows. If they are as a program writes them, they are read in bulk."""
    with suppress(OSError, ValueError, UserWarning), path.open(encoding="utf-8-sig") as file:
        names = file.readline(200).strip().split(",")
        if sorted(names) in (sorted(COLUMNS), sorted([*COLUMNS, "freq_hz"])):
            if path.stat().st_size > MAX_STORED_BYTES:
                return None
            with warnings.catch_warnings(action="error"):
                rows = np.loadtxt(file, delimiter=",", comments=None, ndmin=2)
            if np.isfinite(rows).all():
                remark(path, f"{len(rows)} rows, with {', '.join(names)}.", anew=True)
                return Table(path, dict(zip(names, rows.T, strict=True)), np.arange(len(rows)) + 2)
    return None


def _gridded(table: Table, port: np.ndarray, rows: np.ndarray) -> Samples:
    given = table["az_deg"][rows]
    azimuth = ((given + 180) % 360 - 180).round(6)
    # A full turn may end where it began.
    front = (np.abs(azimuth) <= 90) & (given < given.min() + 360)
    if not front.any():
        raise InputError(f"{table.path} has no azimuth from -90 to 90. Boresight is azimuth 0, elevation 0.")
    rows = rows[front]
    azimuths, across = np.unique(azimuth[front], return_inverse=True)
    elevations, down = np.unique(table["el_deg"][rows].round(6), return_inverse=True)
    shape = (int(port.max()) + 1, len(azimuths), len(elevations))
    cells = np.ravel_multi_index((port[rows], across, down), shape)
    order = np.argsort(cells, kind="stable")
    for row in rows[order[1:][np.diff(cells[order]) == 0]][:1].tolist():
        where = f"azimuth {table['az_deg'][row]:g}°, elevation {table['el_deg'][row]:g}°"
        raise table.refuse(
            row,
            f"port {table['port'][row]:g} is given twice at {where}. Remove one, or add a freq_hz column.",
        )
    if len(cells) < np.prod(shape):
        gap = np.append(cells[order] != np.arange(len(cells)), True).argmax()
        lacking, column, line = np.unravel_index(gap, shape)
        raise InputError(
            f"{table.path} has no row for port {lacking + table['port'].min():g} at azimuth "
            f"{azimuths[column]:g}°, elevation {elevations[line]:g}°. Give every port the same full grid of "
            "azimuths and elevations."
        )
    parts = np.column_stack([table[name][rows[order]] for name in COLUMNS[3:]])
    return Samples(azimuths, elevations, parts.view(complex).reshape(*shape, 2))
