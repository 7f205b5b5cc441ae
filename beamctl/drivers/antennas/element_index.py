"""The index that HFSS writes beside an array's .ffd files: each source's file, and where that source is.

Each file's phase is referred to its own element, so the fields alone say nothing of the array's layout. The
index is a text table of Source Name, File Name, X, Y and Z in metres, or the JSON that PyAEDT writes.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_PORTS, MAX_TABLE_BYTES
from beamctl.core.numerals import parse_number
from beamctl.core.textfiles import read_text
from beamctl.drivers.antennas.pattern_files import by_number

_SIGNS = {".txt": r"(?i)\A\W*source\s+name\s+file\s+name", ".json": r'"element_pattern"'}
_HEAD_BYTES = 2**16
# In metres. PyAEDT rounds to a micrometre.
_SAME_PLACE_M = 1e-5


@dataclass(frozen=True, eq=False)
class ElementIndex:
    """`places_m` has each file's x, y and z in the model, in the order of the numbers in their names."""

    path: Path
    places_m: dict[Path, np.ndarray]


def is_index(path: Path) -> bool:
    sign, head = _SIGNS.get(path.suffix.lower()), ""
    if sign:
        with suppress(OSError), path.open("rb") as file:
            head = file.read(_HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
    return bool(sign and re.search(sign, head))


def read_index(path: Path) -> ElementIndex:
    text, places_m = read_text(path, MAX_TABLE_BYTES), {}
    try:
        if path.suffix.lower() == ".json":
            entries = [
                (it["file_name"], it["location"]) for it in json.loads(text)["element_pattern"].values()
            ]
        else:
            heading, *rows = (line.split() for line in text.strip().split("\n") if line.strip())
            if [word.lower() for word in heading[4:]] != ["x", "y", "z"]:
                raise ValueError("its columns are not plain X, Y and Z, in metres")
            entries = [(row[-4], row[-3:]) for row in rows]
        if not 0 < len(entries) <= MAX_PORTS:
            raise ValueError(f"it lists {len(entries)} elements")
        for name, (x, y, z) in entries:
            file = path.with_name(re.sub(r"(?i).*[/\\]|\.ffd$", "", name) + ".ffd")
            if file in places_m:
                raise ValueError(f"it lists {file.name} twice")
            places_m[file] = np.array([parse_number(str(value)) for value in (x, y, z)])
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        cause = error if isinstance(error, ValueError) else "an entry is incomplete"
        raise InputError(
            f"{path} is a damaged index of elements ({cause}). Export it again from HFSS."
        ) from None
    if len({re.sub(r"\d+", "#", file.name) for file in places_m}) == 1:
        places_m = {file: places_m[file] for file in sorted(places_m, key=by_number)}
    return ElementIndex(path, places_m)


def index_beside(files: Sequence[Path]) -> ElementIndex | None:
    """The index in these files' folder that lists any of them."""
    if len(files) < 2 or files[0].suffix.lower() != ".ffd":
        return None
    indices = [read_index(path) for path in sorted(files[0].parent.iterdir()) if is_index(path)]
    indices = [index for index in indices if not index.places_m.keys().isdisjoint(files)]
    for other in indices[1:]:
        first = indices[0].places_m
        if first.keys() != other.places_m.keys() or any(
            np.abs(first[file] - other.places_m[file]).max() > _SAME_PLACE_M for file in first
        ):
            raise InputError(
                f"{indices[0].path} and {other.path.name} place the same files differently. Name the right "
                "one as array.patterns."
            )
    return indices[0] if indices else None
