"""The column of a table that numbers its elements or ports."""

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.tables import Table


def from_zero(table: Table, name: str, count: int | None = None) -> np.ndarray:
    """The column, which may count from 0 or from 1 but skip nothing. `count` is how many there must be."""
    numbers = table.integers(name)
    for row in np.flatnonzero(numbers < 0).tolist():
        raise table.refuse(row, f"{name} {numbers[row]} is negative. Count from 0.")
    present = np.unique(numbers)
    first = int(present[0] > 0 and (count is None or present[-1] >= count))
    expected = first + np.arange(max(len(present), count or 0))
    if len(missing := np.setdiff1d(expected, present)):
        listed = ", ".join(map(str, missing[:8])) + " and more" * (len(missing) > 8)
        remedy = (
            f"The array has {count} {name}s: add the rows, or correct [array]" if count else "Skip no number"
        )
        raise InputError(f"{table.path} has no {name} {listed}. {remedy}.")
    return numbers - first
