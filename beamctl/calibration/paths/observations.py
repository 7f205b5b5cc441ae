"""The readings so far, and what they show of the meter's step, floor and ceiling."""

from enum import IntEnum
from functools import cached_property

import numpy as np

from beamctl.calibration.paths.grid import DirectionGrid

WIDE_READINGS = 2
"""How many readings come first, of probes that cover the whole sector."""

_REPEATS_OF_A_LIMIT = 3
_MOST_SPECTRA = 256
_COARSEST_STEP_DB = 3.0


class Kind(IntEnum):
    """How a reading relates to the true level."""

    EXACT = 0
    AT_MOST = 1
    AT_LEAST = 2
    MISSING = 3


class Observations:
    """Row i holds the weights as radiated (ports,), their squared norm `drive`, and what the meter said.

    The first `wide` readings together favour no direction.
    """

    def __init__(self, grid: DirectionGrid, wide: int = WIDE_READINGS) -> None:
        self.grid, self.wide, self.count = grid, wide, 0
        self._by_beam: dict[int, list[float]] = {}
        self._weights = np.empty((32, grid.array.ports), complex)
        self._spectra: dict[int, np.ndarray] = {}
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
        for name in _CACHED:
            vars(self).pop(name, None)

    @property
    def weights(self) -> np.ndarray:
        return self._weights[: self.count]

    def spectrum(self, index: int) -> np.ndarray:
        """`grid.spectrum` of one reading's weights, shape (components, cells)."""
        spectrum = self._spectra.get(index)
        if spectrum is None:
            spectrum = self.grid.spectrum(self._weights[index])
            if index < _MOST_SPECTRA:
                self._spectra[index] = spectrum
        return spectrum

    @property
    def gram(self) -> np.ndarray:
        """wᵢᴴwⱼ for every pair of readings."""
        known = len(self._gram)
        if known < self.count:
            new = self.weights[known:].conj() @ self.weights.T
            self._gram = np.block([[self._gram, new[:, :known].conj().T], [new]])
        return self._gram

    @cached_property
    def detected(self) -> np.ndarray:
        return ~np.isnan(self.levels_dbm)

    @cached_property
    def coherent(self) -> bool:
        return bool(self.detected.any() and not np.isnan(self.iq[self.detected]).any())

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """In √mW. A missing reading has the lowest level that was detected, as its upper bound."""
        detected = self.detected
        lowest = self.levels_dbm[detected].min() if detected.any() else 0.0
        return 10 ** (np.where(detected, self.levels_dbm, lowest) / 20)

    @cached_property
    def wide_power(self) -> float:
        """The mean power in mW of the wide probes, which sets the scale of everything else."""
        return float(np.mean(self.amplitudes[: self.wide] ** 2))

    @cached_property
    def wide_drive(self) -> float:
        return float(self.drive[: self.wide].mean()) + 1e-30

    @cached_property
    def usual_drive(self) -> float:
        return float(np.sort(self.drive)[self.count // 2]) + 1e-30

    @cached_property
    def kinds(self) -> np.ndarray:
        """An extreme level that recurs is taken as a bound, which holds even if the meter has none."""
        detected = self.detected
        kinds = np.where(detected, int(Kind.EXACT), int(Kind.MISSING))
        if detected.any():
            levels_dbm = self.levels_dbm[detected]
            for kind, extreme in ((Kind.AT_LEAST, levels_dbm.max()), (Kind.AT_MOST, levels_dbm.min())):
                at_limit = self.levels_dbm == extreme
                if at_limit.sum() >= _REPEATS_OF_A_LIMIT:
                    kinds[at_limit] = kind
        return kinds

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The range to which an expected amplitude less the one read is clipped, to give the misfit."""
        at_most = (self.kinds == Kind.AT_MOST) | (self.kinds == Kind.MISSING)
        return np.where(at_most, 0, -np.inf), np.where(self.kinds == Kind.AT_LEAST, 0, np.inf)

    @property
    def repeats(self) -> int:
        """How many readings were of a beam that had been detected before."""
        return int(self.detected.sum()) - len(self._by_beam)

    @cached_property
    def repeat_noise(self) -> float:
        """The noise power in mW that repeated beams show, jitter included; infinite until there are some."""
        spread = sum(np.var(same) * len(same) for same in self._by_beam.values() if len(same) > 1)
        return float(2 * spread / self.repeats) if self.repeats > 1 else np.inf

    @cached_property
    def step_variance(self) -> float:
        """The relative variance that the meter's resolution adds to an amplitude, or an upper bound on it."""
        gaps = np.diff(np.sort(self.levels_dbm[self.detected]))
        step_db = float(gaps[gaps > 0].min(initial=_COARSEST_STEP_DB))
        return (step_db * np.log(10) / 20) ** 2 / 12


_CACHED = [name for name, member in vars(Observations).items() if isinstance(member, cached_property)]
