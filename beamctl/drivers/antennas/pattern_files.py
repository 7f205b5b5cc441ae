"""The files that `array.patterns` names, and what wrote each."""

import glob
import re
from contextlib import suppress
from pathlib import Path

from beamctl.core.errors import InputError

# A solver leaves notes beside its fields, so a folder gives only the first of these kinds that it holds.
_SUFFIXES = (".ffd", ".ffs", ".ffe", ".out", ".csv", ".txt")
_SIGNS = {
    "ffs": r"cst farfield source",
    "ffe": r"##file type: *far",
    "nec": r"numerical electromagnetics code|- radiation patterns -",
    "hfss": r"\( *r?e(theta|phi) *\)",
    "cst": r"theta *\[deg\.\]",
}
_HEAD_BYTES = 8192


def files_of(path: Path) -> list[Path]:
    """A file; or a folder's files, or those that fit * and ?, in the order of the numbers in their names."""
    if path.is_dir():
        inside = [file for file in path.iterdir() if not file.name.startswith(".")]
        kinds = ([file for file in inside if file.suffix.lower() == suffix] for suffix in _SUFFIXES)
        files = next(filter(None, kinds), [])
    elif re.search(r"[*?]", path.name):
        files = [Path(name) for name in glob.glob(str(path).replace("[", "[[]"))]  # noqa: PTH207
    else:
        return [path]
    if not files:
        raise InputError(f"{path} names no pattern files. Check the path, or use a name such as port*.ffd.")
    return sorted(files, key=_by_number)


def _by_number(path: Path) -> list[str | int]:
    return [
        int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", str(path).lower()))
    ]


def format_of(path: Path) -> str:
    """ffd, ffs, ffe, nec, hfss (CSV), cst (ASCII) or, failing those, our own table."""
    if (suffix := path.suffix.lower()[1:]) in ("ffd", "ffs", "ffe"):
        return suffix
    head = ""
    with suppress(OSError), path.open("rb") as file:
        head = file.read(_HEAD_BYTES).replace(b"\0", b"").decode("latin-1").lower()
    return next((kind for kind, sign in _SIGNS.items() if re.search(sign, head)), "table")
