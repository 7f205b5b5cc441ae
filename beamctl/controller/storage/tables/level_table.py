"""Levels over directions as CSV. An empty cell is a level that was not detected or not predicted."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from beamctl.core.textfiles import write_atomically


def write_level_table(path: Path, columns: Mapping[str, Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([list(columns), *zip(*columns.values(), strict=True)])
    write_atomically(path, text.getvalue())
