"""The files that `array.patterns` names, and what wrote each."""

import glob
import math
import re
from contextlib import suppress
from pathlib import Path

from beamctl.core.errors import InputError
from beamctl.core.table_header import MOST_TITLE_LINES
from beamctl.core.workbooks import is_workbook, read_sheets

# A solver leaves notes beside its fields, so a folder gives only the first of these kinds that it holds.
_SUFFIXES = (".ffd", ".ffs", ".ffe", ".cut", ".out", ".csv", ".xlsx", ".txt")
_SIGNS = {
    "ffs": r"cst farfield source",
    "ffe": r"##file type: *far",
    "nec": r"numerical electromagnetics code|- radiation patterns -",
    "hfss": r"\( *r?e(theta|phi) *\)",
    "cst": r"theta *\[deg\.\]",
    "cut": r"\A.*\n *(\S+ +){2}\d+ +\S+ +-?\d +[12]( +[23])? *\r?\n *(\S+ +){3}\S+( +\S+ +\S+)? *\r?\n",
}
_HEAD_BYTES = 8192
# Such as 28GHz, 27p5_GHz, or (f=28), which is how CST names a result in its project's own unit.
_FREQUENCY = re.compile(r"(?i)\(f=(\d+(?:\.\d*)?)\)|(\d+(?:[.p]\d+)?)[ _]?([gm])hz")


def files_of(path: Path) -> list[Path]:
    """A file; or a folder's files, or those that fit * and ?, in the order of the numbers in their names."""
    if path.is_dir():
        inside = [file for file in path.iterdir() if not file.name.startswith((".", "~$"))]
        kinds = ([file for file in inside if file.suffix.lower() == suffix] for suffix in _SUFFIXES)
        files = next(filter(None, kinds), [])
    elif re.search(r"[*?]", path.name):
        files = [Path(name) for name in glob.glob(str(path).replace("[", "[[]"))]  # noqa: PTH207
    else:
        return [path]
    if not files:
        raise InputError(f"{path} names no pattern files. Check the path, or use a name such as port*.ffd.")
    return sorted(files, key=by_number)


def by_number(path: Path) -> list[str | int]:
    """A key that sorts port2 before port10."""
    return [
        int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", port_name(path)))
    ]


def port_name(path: Path) -> str:
    """The same for the files of one port at different frequencies."""
    return str(path.parent / _FREQUENCY.sub("", path.stem)).lower()


def frequency_in(text: str, carrier_hz: float | None = None) -> float | None:
    """The frequency that a name or a title states. With no unit, it is the nearest to the carrier."""
    if not (match := _FREQUENCY.search(text)):
        return None
    if match[2]:
        return float(match[2].lower().replace("p", ".")) * (1e9 if match[3] in "gG" else 1e6)
    bare = float(match[1])
    return bare * 1000.0 ** round(math.log10(carrier_hz / bare) / 3) if bare and carrier_hz else None


def format_of(path: Path) -> str:
    """ffd, ffs, ffe, cut, nec, hfss (CSV), cst (ASCII) or, failing those, our own table."""
    if (suffix := path.suffix.lower()[1:]) in ("ffd", "ffs", "ffe", "cut"):
        return suffix
    head = ""
    if is_workbook(path):
        head = "\n".join(map("\n".join, read_sheets(path, MOST_TITLE_LINES).values())).lower()
        return "hfss" if re.search(_SIGNS["hfss"], head) else "table"
    with suppress(OSError), path.open("rb") as file:
        head = file.read(_HEAD_BYTES).replace(b"\0", b"").decode("latin-1").lower()
    return next((kind for kind, sign in _SIGNS.items() if re.search(sign, head)), "table")
