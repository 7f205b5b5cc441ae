"""CST Studio: a far-field source (.ffs), and a far-field plot exported as ASCII."""

import re
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.headings import plain
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.textfiles import read_text
from beamctl.drivers.antennas.solvers.far_field import FarField, frame_of, from_parts, from_polar, numbers

FREQUENCY_IN_NAME = re.compile(r"\(f=(\d+(?:\.\d*)?)\)")
"""CST names a result so, in the project's own unit of frequency."""

_ASCII_COLUMNS = ("theta", "phi", "abstheta", "phasetheta", "absphi", "phasephi")


def read_ffs(path: Path) -> list[FarField]:
    """The wording of its comments varies, so only the order of its numbers counts.

    That is: the count of frequencies; position, z axis and x axis; three powers and the hertz of each
    frequency; and for each, the counts of φ and θ, then rows of φ, θ and the fields.
    """
    text = re.sub("//.*", "", read_text(path, MAX_STORED_BYTES))
    version, kind, rest = [*text.split(None, 2), "", "", ""][:3]
    if not version.startswith("3") or kind.lower() != "farfield":
        raise InputError(f"{path} is not a far-field source of version 3. Export it again from CST as one.")
    values, used = numbers(path, rest, 1).ravel(), 0

    def take(rows: float, width: int) -> np.ndarray:
        nonlocal used
        start, used = used, used + int(rows) * width
        if rows < 1 or used > len(values):
            raise InputError(f"{path} is cut short or damaged. Export it again.")
        return values[start:used].reshape(-1, width)

    count, (origin_m, z, x), found = take(1, 1).item(), take(3, 3), []
    for hertz in take(count, 4)[:, 3].tolist():
        rows = take(take(1, 2).prod(), 6)
        found.append(
            FarField(path, hertz, rows[:, 1::-1], from_parts(rows[:, 2:]), "", origin_m, frame_of(path, x, z))
        )
    return found


def read_ascii(path: Path, carrier_hz: float) -> list[FarField]:
    """Magnitudes are in dB, or are fields, or are linear gains, as the header says."""
    text = read_text(path, MAX_STORED_BYTES).strip()
    header, _, rest = text.partition("\n")
    columns = [
        (plain(name), unit.strip().lower()) for name, unit in re.findall(r"([^\[\]]+)\[(.*?)\]", header)
    ]
    names = [name for name, _ in columns]
    if not set(_ASCII_COLUMNS) <= set(names):
        raise InputError(
            f"{path} lacks Abs and Phase of Theta and of Phi. Export it again from CST, in spherical "
            "coordinates with linear polarization."
        )
    rest = re.sub(r"(?m)^[#\s]*-{3,}\s*$", "", rest, count=1).strip()
    rows = numbers(path, rest, max(len(rest.partition("\n")[0].split()), len(names)))
    rows = rows[:, [names.index(name) for name in _ASCII_COLUMNS]]
    unit = dict(columns)["abstheta"]
    if unit.startswith("db"):
        rows[:, 2::2] = 10 ** (rows[:, 2::2] / 20)
    elif not unit.startswith(("v", "a")) and not {"abse", "absh"} & set(names):
        rows[:, 2::2] = np.sqrt(np.abs(rows[:, 2::2]))
    hertz = None
    if (named := FREQUENCY_IN_NAME.search(path.name)) and float(named[1]):
        hertz = float(named[1]) * 1000.0 ** round(np.log10(carrier_hz / float(named[1])) / 3)
    return [FarField(path, hertz, rows[:, :2], from_polar(rows[:, 2:]))]
