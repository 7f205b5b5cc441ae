"""The printed output of NEC-2, in which each excitation is one port."""

import re
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.textfiles import read_text
from beamctl.drivers.antennas.solvers.far_field import FarField, from_polar, numbers

_NUMBER = r"-?\d*\.\d+(?:E[-+]\d+)?"
_SECTION = re.compile(
    rf"FREQUENCY *[:=] *({_NUMBER}) *(?i:MHZ)|- (ANTENNA INPUT PARAMETERS|RADIATION PATTERNS) -"
)
# The rows that follow a section's headings.
_ROWS = re.compile(r"(?m)(?:^ *-?\d*\.?\d+ .*\d *(?:\n|\Z))+")
# θ and φ, then after the gains and the polarization, magnitude and phase of E_θ and of E_φ.
_PATTERN_ROW = re.compile(
    rf"(?m)^ *({_NUMBER}) +({_NUMBER}) .* ({_NUMBER}) +({_NUMBER}) +({_NUMBER}) +({_NUMBER}) *$"
)


def read_nec(path: Path) -> list[FarField]:
    """Ports come in the order of their first excitation. Fields are scaled to a source of one volt."""
    text = read_text(path, MAX_STORED_BYTES)
    hertz, port, volts = None, "", 1 + 0j
    blocks: dict[tuple[str, float | None], list[tuple[np.ndarray, np.ndarray]]] = {}
    for section in _SECTION.finditer(text):
        if section[1]:
            hertz = float(section[1]) * 1e6
            continue
        listed = rows[0] if (rows := _ROWS.search(text, section.end())) else ""
        if section[2].startswith("ANTENNA"):
            sources = [line.split(None, 2) for line in listed.splitlines()]
            port = " ".join(f"{tag}:{segment}" for tag, segment, _ in sources)
            volts = complex(*map(float, re.findall(_NUMBER, sources[0][2])[:2])) or 1 if sources else 1
        else:
            values = numbers(
                path, " ".join(map(" ".join, _PATTERN_ROW.findall(listed))), 6, len(listed.splitlines())
            )
            blocks.setdefault((port, hertz), []).append((values[:, :2], from_polar(values[:, 2:]) / volts))
    if not blocks:
        raise InputError(f"{path} has no radiation patterns. Put an RP card after each port's EX card.")
    return [
        FarField(
            path, hertz, np.concatenate([a for a, _ in parts]), np.concatenate([f for _, f in parts]), port
        )
        for (port, hertz), parts in blocks.items()
    ]
