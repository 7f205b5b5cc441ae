"""The readings so far, and what they show of the meter's step, floor and ceiling."""

from enum import IntEnum

import numpy as np

from beamctl.calibration.paths.grid import DirectionGrid

WIDE_READINGS = 4
"""How many readings come first, of probes that cover the whole sector."""

_REPEATS_OF_A_LIMIT = 3


class Kind(IntEnum):
    """How a reading relates to the true level."""

    EXACT = 0
    AT_MOST = 1
    AT_LEAST = 2
    MISSING = 3


class Observations:
    """Row i holds the weights as radiated (ports,), their spectrum on the grid, and what the meter said."""

    def __init__(self, grid: DirectionGrid) -> None:
        self.grid, self.count = grid, 0
        self._by_beam: dict[int, list[float]] = {}
        self._weights = np.empty((64, grid.array.ports), complex)
        self._spectra: list[np.ndarray] = []
        self.levels_dbm = np.empty(0)
        self.iq = np.empty(0, complex)
        self.drive = np.empty(0)
        self._gram = np.empty((0, 0), complex)

    def add(self, weights: np.ndarray, level_dbm: float | None, iq: complex | None) -> None:
        if self.count == len(self._weights):
            self._weights = np.concatenate([self._weights, np.empty_like(self._weights)])
        if level_dbm is not None:
            self._by_beam.setdefault(hash(weights.tobytes()), []).append(10 ** (level_dbm / 20))
        self._weights[self.count] = weights
        self.count += 1
        self.levels_dbm = np.append(self.levels_dbm, np.nan if level_dbm is None else level_dbm)
        self.iq = np.append(self.iq, np.nan if iq is None else iq)
        self.drive = np.append(self.drive, np.vdot(weights, weights).real)

    @property
    def weights(self) -> np.ndarray:
        return self._weights[: self.count]

    def spectra(self, start: int, stop: int) -> np.ndarray:
        """`grid.spectrum` of a run of readings, shape (readings, polarizations, cells)."""
        self._spectra += [self.grid.spectrum(w) for w in self.weights[len(self._spectra) : stop]]
        return np.array(self._spectra[start:stop])

    @property
    def gram(self) -> np.ndarray:
        """wᵢᴴwⱼ for every pair of readings."""
        known = len(self._gram)
        if known < self.count:
            new = self.weights[known:].conj() @ self.weights.T
            self._gram = np.block([[self._gram, new[:, :known].conj().T], [new]])
        return self._gram

    @property
    def heard(self) -> np.ndarray:
        return ~np.isnan(self.levels_dbm)

    @property
    def coherent(self) -> bool:
        return bool(self.heard.any() and not np.isnan(self.iq[self.heard]).any())

    @property
    def amplitudes(self) -> np.ndarray:
        """In √mW. A missing reading has the lowest level that was heard, as its upper bound."""
        heard = self.heard
        lowest = self.levels_dbm[heard].min() if heard.any() else 0.0
        return 10 ** (np.where(heard, self.levels_dbm, lowest) / 20)

    @property
    def wide_power(self) -> float:
        """The mean power in mW of the wide probes, which sets the scale of everything else."""
        return float(np.mean(self.amplitudes[:WIDE_READINGS] ** 2))

    @property
    def kinds(self) -> np.ndarray:
        """An extreme level that recurs is taken as a bound, which holds even if the meter has none."""
        heard = self.heard
        kinds = np.where(heard, Kind.EXACT, Kind.MISSING)
        if heard.any():
            for kind, extreme in ((Kind.AT_LEAST, np.nanmax), (Kind.AT_MOST, np.nanmin)):
                at_limit = self.levels_dbm == extreme(self.levels_dbm)
                if at_limit.sum() >= _REPEATS_OF_A_LIMIT:
                    kinds[at_limit] = kind
        return kinds

    @property
    def repeats(self) -> int:
        """How many readings were of a beam that had been heard before."""
        return sum(len(amplitudes) - 1 for amplitudes in self._by_beam.values())

    @property
    def repeat_noise(self) -> float:
        """The noise power in mW that repeated beams show, jitter included; infinite until there are some."""
        spread = sum(np.var(same) * len(same) for same in self._by_beam.values() if len(same) > 1)
        return float(2 * spread / self.repeats) if self.repeats > 1 else np.inf

    @property
    def step_db(self) -> float:
        """The meter's resolution, or an upper bound on it."""
        gaps = np.diff(np.unique(self.levels_dbm[self.heard]))
        return float(gaps.min()) if len(gaps) else 0.0
