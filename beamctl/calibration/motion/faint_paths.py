"""Paths too weak to stand out in any one reading, found over thousands of small random dithers.

The beam on the air is the phase reference, so each pair of dithers measures one random projection of
whatever the known paths leave unexplained. The sum of those projections is all that is stored.
"""

from typing import NamedTuple

import numpy as np

from beamctl.calibration.aperture.geometry import steering
from beamctl.calibration.paths.grid import DirectionGrid

_FALSE_ALARM_NEPERS = 11.0
_SUSPECT_NEPERS = 9.0
_FAINTEST_POWER = 0.002


class FaintPath(NamedTuple):
    """`gain_std` is the standard error of each real and imaginary part of `gains`."""

    psi: np.ndarray
    gains: np.ndarray
    gain_std: float


class FaintPaths:
    """Directions are kept relative to the strongest known path, and so follow the mast."""

    def __init__(self, grid: DirectionGrid) -> None:
        array = self._array = grid.array
        self._grid = grid
        self._sum = np.zeros((array.polarizations, array.elements), complex)
        self._variance = self._scatter = 0.0
        self._threshold = _FALSE_ALARM_NEPERS + np.log(array.elements)
        self._enough = 4 * self._threshold / _FAINTEST_POWER

    @property
    def exhausted(self) -> bool:
        """Whether any path worth having would have shown by now."""
        return self._variance >= self._enough

    @property
    def shows_only_strong_paths(self) -> bool:
        """Whether so little is in yet that any suspect would be a path within about 20 dB of the main one."""
        return self._variance < self._enough / 16

    def add(
        self, main_psi: np.ndarray, gradient: np.ndarray, surprise_db: float, variance_db2: float
    ) -> None:
        """Take in one pair, as `difference_gradient` gives it. Old evidence fades once there is enough."""
        projection = gradient.reshape(self._sum.shape) * self._ramp(main_psi).conj()
        variance = float(np.vdot(gradient, gradient).real) / (variance_db2 * self._array.ports)
        kept = 1 - variance / (2 * self._enough) if self._variance > 2 * self._enough else 1.0
        self._sum = kept * self._sum + surprise_db / variance_db2 * projection
        self._variance = kept * self._variance + variance
        self._scatter = kept * self._scatter + variance * surprise_db**2 / variance_db2

    def take(self, main_psi: np.ndarray, known_psi: np.ndarray, suspect: bool = False) -> FaintPath | None:
        """A new path that stands out from the surprises' own scatter, if any. Its evidence is removed.

        A `suspect` need only look likely, since the caller will test it, and its evidence stays.
        """
        power = (np.abs(self._grid.spectrum(self._sum * self._ramp(main_psi))) ** 2).sum(axis=0)
        for psi in known_psi:
            power[self._grid.beamwidths_from(psi) < 1] = 0.0
        if power.max() <= (self._threshold - _SUSPECT_NEPERS * suspect) * self._scatter:
            return None
        psi = self._grid.psi[power.argmax()]
        shape = steering(self._array, psi) * self._ramp(main_psi).conj()
        evidence = self._sum @ shape.conj()
        if not suspect:
            self._sum -= np.outer(evidence, shape)
        return FaintPath(psi, 2 * evidence / self._variance, np.sqrt(2 * self._scatter) / self._variance)

    def _ramp(self, psi: np.ndarray) -> np.ndarray:
        return steering(self._array, psi) * np.sqrt(self._array.elements)
