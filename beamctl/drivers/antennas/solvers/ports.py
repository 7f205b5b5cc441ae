"""Solvers' files as one array's patterns: which file holds which port, at which frequencies."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.tables import remark
from beamctl.drivers.antennas.bands import Bands, around_carrier
from beamctl.drivers.antennas.pattern_files import format_of
from beamctl.drivers.antennas.samples import check_ports
from beamctl.drivers.antennas.solvers import cst, feko, hfss, nec
from beamctl.drivers.antennas.solvers.far_field import FarField
from beamctl.drivers.antennas.solvers.sphere import likely_axes, resampled


def read_solved(
    source: Path,
    files: Sequence[Path],
    carrier_hz: float,
    axes: tuple[str, str] | None,
    expected: np.ndarray | None,
    phase_sign: int,
) -> Bands:
    """The patterns in `files`, which `source` named, at the frequencies on either side of the carrier."""
    ports: dict[tuple[str, str], dict[float, FarField]] = {}
    for path in files:
        for found in _read(path, carrier_hz):
            name = cst.FREQUENCY_IN_NAME.sub("", str(path))
            hertz = carrier_hz if found.frequency_hz is None else float(f"{found.frequency_hz:.7g}")
            ports.setdefault((name, found.port), {})[hertz] = (
                found if phase_sign > 0 else replace(found, fields=found.fields.conj())
            )
    check_ports(source, len(ports), expected)
    shared = set.intersection(*map(set, ports.values()))
    if not shared:
        raise InputError(f"{source}: no frequency is given for every port. Solve them all at the same ones.")
    sides = around_carrier(source, shared, carrier_hz)
    axes = axes or likely_axes(source, [port[sides[0]] for port in ports.values()])
    order = f"{files[0].name} to {files[-1].name}" if len(files) > 1 else files[0].name
    remark(
        source,
        f"{len(ports)} ports from {order}, with boresight along {axes[0]} and up along {axes[1]}.",
        anew=True,
    )
    return {
        hertz: resampled(
            [port[hertz] for port in ports.values()],
            axes,
            hertz,
            None if expected is None else expected * hertz / carrier_hz,
        )
        for hertz in sides
    }


def _read(path: Path, carrier_hz: float) -> list[FarField]:
    kind = format_of(path)
    if kind == "table":
        raise InputError(
            f"{path} is no solver's file. A table of beamctl's own holds every port: name it alone."
        )
    if kind == "cst":
        return cst.read_ascii(path, carrier_hz)
    readers = {
        "ffd": hfss.read_ffd,
        "hfss": hfss.read_csv,
        "ffs": cst.read_ffs,
        "ffe": feko.read_ffe,
        "nec": nec.read_nec,
    }
    return readers[kind](path)
