"""Levels as amplitudes, allowing for readings that are missing, floored or saturated."""

from dataclasses import dataclass
from typing import Self

import numpy as np

_SMALLEST_PILE = 3
_DROPOUT_EVIDENCE = 3.0


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """Readings in units of `scale` √mW, which gives them an RMS near 1; each array has shape (readings,).

    Where `at_most` is set the true amplitude may be anything lower, and where `at_least` anything higher.
    Both together mark a reading that says nothing.
    """

    values: np.ndarray
    at_most: np.ndarray
    at_least: np.ndarray
    scale: float

    @classmethod
    def of(cls, levels_dbm: np.ndarray) -> Self:
        """From levels with NaN where nothing was detected. At least one must be a number."""
        missing = np.isnan(levels_dbm)
        distinct, counts = np.unique(levels_dbm[~missing], return_counts=True)
        values = 10 ** (np.where(missing, distinct[0], levels_dbm) / 20)
        scale = float(np.sqrt(np.mean(values**2)))
        floored = (levels_dbm == distinct[0]) & _piles_up(counts)
        saturated = (levels_dbm == distinct[-1]) & _piles_up(counts[::-1])
        # Were the missing readings the weakest, the lowest one detected would stand above that share of all.
        dropped = missing & (missing.mean() > _DROPOUT_EVIDENCE * (values.min() / scale) ** 2)
        return cls(values / scale, missing | floored, saturated | dropped, scale)

    @property
    def exact(self) -> np.ndarray:
        """Which readings are two-sided."""
        return ~(self.at_most | self.at_least)

    @property
    def saturated(self) -> np.ndarray:
        return self.at_least & ~self.at_most

    def __getitem__(self, rows: slice | np.ndarray) -> "Amplitudes":
        return Amplitudes(self.values[rows], self.at_most[rows], self.at_least[rows], self.scale)

    def misfit(self, predicted: np.ndarray) -> np.ndarray:
        """Predicted less measured, and 0 where the prediction is within a one-sided reading's range."""
        excess = predicted - self.values
        return np.where((self.at_most & (excess < 0)) | (self.at_least & (excess > 0)), 0.0, excess)


def _piles_up(counts: np.ndarray) -> bool:
    """Whether the first level is so much commoner than the next ones that it must be the meter's limit."""
    return len(counts) > _SMALLEST_PILE and counts[0] >= max(_SMALLEST_PILE, counts[1:4].sum() + 1)
