"""TICRA GRASP: a field in spherical cuts (.cut).

Each cut is a line of text; a line of start, step, count, fixed angle, ICOMP, ICUT and NCOMP; and a row of
real and imaginary parts for each point. ICUT 1 holds φ fixed, and 2 holds θ fixed.
"""

import re
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.textfiles import read_text
from beamctl.drivers.antennas.pattern_files import frequency_in
from beamctl.drivers.antennas.solvers.far_field import FarField, from_parts, numbers

_THETA_PHI, _CIRCULAR, _LUDWIG_3 = 1, 2, 3
_POLAR, _CONICAL = 1, 2
# Fortran drops the E before an exponent of three digits, and may write D in its place.
_EXPONENT = re.compile(r"(?<=\d)[dD]?(?=[-+]\d)")


def read_cut(path: Path) -> list[FarField]:
    """One port. The format has no frequency, so a second set of cuts needs one in its lines of text."""
    lines, start = read_text(path, MAX_STORED_BYTES).rstrip().split("\n"), 0
    sets: dict[float | None, dict[float, tuple[np.ndarray, np.ndarray]]] = {}
    while start < len(lines):
        text, layout = [*lines[start : start + 2], ""][:2]
        # Old files leave out NCOMP.
        layout += " 2" * (len(layout.replace(",", " ").split()) == 6)
        first, step, count, fixed, basis, kind, parts = numbers(path, layout, 7, 1)[0].tolist()
        if (
            basis not in (_THETA_PHI, _CIRCULAR, _LUDWIG_3)
            or kind not in (_POLAR, _CONICAL)
            or parts not in (2, 3)
        ):
            raise InputError(
                f"{path}, line {start + 2}: this GRASP cut has ICOMP {basis:g}, ICUT {kind:g} and NCOMP "
                f"{parts:g}. Export spherical cuts as theta_phi, circular or linear components."
            )
        end = start + 2 + max(int(count), 1)
        rows = numbers(path, _EXPONENT.sub("E", " ".join(lines[start + 2 : end])), 2 * int(parts), int(count))
        angles = np.column_stack([first + step * np.arange(len(rows)), np.full(len(rows), fixed)])
        angles = angles if kind == _POLAR else angles[:, ::-1]
        cuts = sets.setdefault(frequency_in(text), {})
        if fixed in cuts:
            raise InputError(
                f"{path}, line {start + 2}: a second set of GRASP cuts starts here, and nothing says "
                "whether it is another frequency or another port. Export one file for each, such as "
                "port1_28GHz.cut."
            )
        cuts[fixed], start = (angles, _spherical(from_parts(rows[:, :4]), angles[:, 1], basis)), end
    return [
        FarField(
            path, hertz, np.vstack([a for a, _ in cuts.values()]), np.vstack([f for _, f in cuts.values()])
        )
        for hertz, cuts in sets.items()
    ]


def _spherical(fields: np.ndarray, phi_deg: np.ndarray, basis: float) -> np.ndarray:
    """E_θ and E_φ (rows, 2). Ludwig's co is along x at the pole, and the right hand is (co − j·cross)/√2."""
    if basis == _THETA_PHI:
        return fields
    co, cross = fields.T
    if basis == _CIRCULAR:
        co, cross = (co + cross) / np.sqrt(2), 1j * (cross - co) / np.sqrt(2)
    cosine, sine = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
    return np.column_stack([co * cosine + cross * sine, cross * cosine - co * sine])
