"""The one reader of every table of numbers that a user supplies."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.drivers.errors import InputError
from beamctl.drivers.limits import MAX_TABLE_BYTES
from beamctl.drivers.textfiles import read_text


@dataclass(frozen=True)
class Table:
    """Finite numbers by column name, and the line of the file that each row came from."""

    path: Path
    columns: dict[str, np.ndarray]
    lines: np.ndarray

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def refuse(self, row: int, problem: str) -> InputError:
        """An error that names the file and the line of `row`."""
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def integers(self, name: str) -> np.ndarray:
        """A column that must hold whole numbers."""
        values = self.columns[name]
        for row in np.flatnonzero(values != np.round(values)).tolist():
            raise self.refuse(row, f"{name} must be a whole number, not {values[row]:g}")
        return values.astype(int)


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Read the named columns of a delimited text file. Other columns are ignored."""
    header, *rows = csv.reader(read_text(path, MAX_TABLE_BYTES).splitlines())
    if missing := [name for name in required if name not in header]:
        raise InputError(f"{path}: no column named {missing[0]}")
    names = [name for name in (*required, *optional) if name in header]
    columns = {name: np.array([float(row[header.index(name)]) for row in rows]) for name in names}
    return Table(path, columns, np.arange(len(rows)) + 2)
