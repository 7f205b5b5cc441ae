"""CST Studio: a far-field source (.ffs), and a far-field plot exported as ASCII."""

import re
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.textfiles import read_text
from beamctl.core.units import plain, units_of
from beamctl.drivers.antennas.solvers.far_field import FarField, frame_of, from_parts, from_polar, numbers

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


def read_ascii(path: Path) -> list[FarField]:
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
    # With no unit, a magnitude is a linear gain, unless the total beside it is a field.
    gains = not {"abse", "absh"} & set(names)
    for place, name in enumerate(_ASCII_COLUMNS):
        rows[:, place] = _converted(path, name, dict(columns)[name], rows[:, place], gains)
    return [FarField(path, None, rows[:, :2], from_polar(rows[:, 2:]))]


def _converted(path: Path, name: str, unit: str, values: np.ndarray, gains: bool) -> np.ndarray:
    """In degrees, or as an amplitude."""
    magnitude = name.startswith("abs")
    if known := units_of("field_mag" if magnitude else "angle_deg").get(plain(unit)):
        return known.converted(values)
    if magnitude and unit.startswith("db"):
        return 10 ** (values / 20)
    if magnitude and unit in ("", "a/m", "w/m2", "w/m^2"):
        return values if unit == "a/m" or not (gains or unit) else np.sqrt(np.abs(values))
    raise InputError(f"{path} gives {name} in [{unit}]. Export it again from CST, in degrees and dB or V/m.")
