"""Ansys HFSS: far-field data (.ffd), and a report's data table saved as CSV."""

import math
import re
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.headings import Meaning
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.tables import read_table
from beamctl.core.textfiles import read_text
from beamctl.core.units import units_of
from beamctl.drivers.antennas.numbering import from_zero
from beamctl.drivers.antennas.solvers.far_field import FarField, from_parts, from_polar, numbers

_HEADING = re.compile(r"(re|im|mag|c?angdeg|c?angrad|c?ang)r?e(theta|phi)(\w*)")


def read_ffd(path: Path) -> list[FarField]:
    """Two lines give the start, stop and count of θ and of φ. The rows have no angles, and φ runs fastest."""
    *ranges, rest = [*read_text(path, MAX_STORED_BYTES).strip().split("\n", 2), "", ""][:3]
    spans = numbers(path, " ".join(ranges), 3, 2)
    before, *blocks = re.split(r"(?i)frequency\s+(\S+)", rest)
    if (promised := re.search(r"(?i)frequencies\s+(\d+)", before)) and int(promised[1]) != len(blocks) // 2:
        raise InputError(f"{path} has {len(blocks) // 2} of its {promised[1]} frequencies. Export it again.")
    counts, found = [max(int(count), 1) for count in spans[:, 2]], []
    for hertz, text in zip(blocks[::2], blocks[1::2], strict=True) if blocks else [("", before)]:
        fields = from_parts(numbers(path, text, 4, math.prod(counts)))
        grid = np.meshgrid(*map(np.linspace, spans[:, 0], spans[:, 1], counts), indexing="ij")
        frequency_hz = numbers(path, hertz, 1).item() if hertz else None
        found.append(FarField(path, frequency_hz, np.stack(grid, axis=-1).reshape(-1, 2), fields))
    return found


def _meaning(heading: str) -> Meaning | None:
    if not (match := _HEADING.fullmatch(heading)):
        return None
    part, component, unit = match.groups()
    unit = unit or ("rad" if part.endswith("rad") else "deg" if part.endswith("deg") else "")
    name = f"e{component}_{'deg' if 'ang' in part else part}"
    return Meaning(name, units_of(name).get(unit), 0) if not unit or unit in units_of(name) else None


def read_csv(path: Path) -> list[FarField]:
    """Theta, Phi, and rETheta and rEPhi as re and im or as mag and ang. Freq and port are optional."""
    table = read_table(path, ["theta_deg", "phi_deg"], ["freq_hz", "port"], recognize=_meaning)
    for parts, combine in ((("re", "im"), from_parts), (("mag", "deg"), from_polar)):
        names = [f"e{component}_{part}" for component in ("theta", "phi") for part in parts]
        if all(name in table for name in names):
            fields = combine(np.column_stack([table[name] for name in names]))
            break
    else:
        raise InputError(
            f"{path} lacks the complex fields. Export a data table of re(rETheta), im(rETheta), re(rEPhi) "
            "and im(rEPhi), with Theta, Phi and Freq as columns."
        )
    if "port" in table and np.ptp(table["port"]):
        from_zero(table, "port")
    angles = np.column_stack([table["theta_deg"], table["phi_deg"]])
    keys = np.column_stack([table.columns.get(name, np.zeros(len(angles))) for name in ("port", "freq_hz")])
    groups, group_of = np.unique(keys, axis=0, return_inverse=True)
    return [
        FarField(
            path, hertz or None, angles[group_of.ravel() == n], fields[group_of.ravel() == n], f"{port:g}"
        )
        for n, (port, hertz) in enumerate(groups.tolist())
    ]
