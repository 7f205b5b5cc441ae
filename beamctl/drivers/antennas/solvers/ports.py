"""Solvers' files as one array's patterns: which file holds which port, at which frequencies."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.tables import listed, remark
from beamctl.drivers.antennas.bands import Bands, around_carrier
from beamctl.drivers.antennas.element_index import ElementIndex
from beamctl.drivers.antennas.file_numbers import check_numbers
from beamctl.drivers.antennas.layout import Layout
from beamctl.drivers.antennas.pattern_files import format_of, frequency_in, port_name
from beamctl.drivers.antennas.positions import LIGHT_M_S
from beamctl.drivers.antennas.samples import check_ports, to_array_frame
from beamctl.drivers.antennas.solvers import cst, feko, grasp, hfss, nec
from beamctl.drivers.antennas.solvers.far_field import FarField
from beamctl.drivers.antennas.solvers.sphere import likely_axes, resampled

_READERS = {
    "ffd": hfss.read_ffd,
    "hfss": hfss.read_csv,
    "ffs": cst.read_ffs,
    "cst": cst.read_ascii,
    "ffe": feko.read_ffe,
    "cut": grasp.read_cut,
    "nec": nec.read_nec,
}


def read_solved(
    source: Path,
    files: Sequence[Path],
    index: ElementIndex | None,
    carrier_hz: float,
    axes: tuple[str, str] | None,
    layout: Layout,
    phase_sign: int,
    unstated_hz: float,
) -> tuple[Bands, Layout]:
    """The patterns in `files`, which `source` named, at the frequencies on either side of the carrier.

    The layout that comes back is the index's, if there is one. A file that names no frequency is for
    `unstated_hz`.
    """
    files, doubt = _numbered(source, files, index)
    ports = _ports(source, files, unstated_hz, phase_sign)
    check_ports(source, len(ports), layout.places, layout.polarizations)
    shared = set.intersection(*map(set, ports))
    if not shared:
        raise InputError(f"{source}: no frequency is given for every port. Solve them all at the same ones.")
    sides = around_carrier(source, shared, carrier_hz)
    axes = axes or likely_axes(source, [port[sides[0]] for port in ports])
    order = f"{files[0].name} to {files[-1].name}" if len(files) > 1 else files[0].name
    remark(
        source,
        f"{len(ports)} ports from {order}, with boresight along {axes[0]} and up along {axes[1]}.",
        anew=True,
    )
    if doubt:
        remark(source, doubt, warn=True)
    if index and not layout.repeats(len(ports)):
        places_m = np.array([index.places_m[port[sides[0]].path] for port in ports])
        layout = layout.indexed(source, index.path, places_m @ to_array_frame(axes) * carrier_hz / LIGHT_M_S)
    expected = None if layout.repeats(len(ports)) else layout.places
    bands = {
        hertz: resampled(
            [port[hertz] for port in ports],
            axes,
            hertz,
            None if expected is None else expected * hertz / carrier_hz,
        )
        for hertz in sides
    }
    return bands, layout


def _numbered(
    source: Path, files: Sequence[Path], index: ElementIndex | None
) -> tuple[list[Path], str | None]:
    """The files in port order, and any doubt about them."""
    if index is None:
        return list(files), check_numbers(source, files)
    if missing := [path.name for path in index.places_m if not path.is_file()]:
        raise InputError(f"{index.path} lists {listed(missing)}, which its folder lacks. Export it again.")
    named = set(files)
    kept = [path for path in index.places_m if path in named]
    if strays := [path.name for path in files if path not in index.places_m]:
        return kept, f"Left out {listed(strays)}, which {index.path.name} does not list."
    return kept, None if len(kept) == len(index.places_m) else check_numbers(source, kept)


def _ports(
    source: Path, files: Sequence[Path], carrier_hz: float, phase_sign: int
) -> list[dict[float, FarField]]:
    """Each port's fields by frequency, which is the file's own, or its name's, or else the carrier."""
    ports: dict[tuple[str, str], dict[float, FarField]] = {}
    for path in files:
        if (kind := format_of(path)) == "table":
            raise InputError(
                f"{path} is no solver's file. A table of beamctl's own holds every port: name it alone."
            )
        for found in _READERS[kind](path):
            stated_hz = found.frequency_hz or frequency_in(path.stem, carrier_hz)
            hertz = float(f"{stated_hz:.7g}") if stated_hz else carrier_hz
            port = ports.setdefault((port_name(path), found.port), {})
            if hertz in port:
                raise InputError(
                    f"{source}: {port[hertz].path.name} and {path.name} both give one port at "
                    f"{hertz / 1e9:g} GHz. Keep one of them."
                )
            port[hertz] = found if phase_sign > 0 else replace(found, fields=found.fields.conj())
    return list(ports.values())
