"""Where a path has gone, when its polarization and its strength are still known."""

import numpy as np

from beamctl.calibration.aperture.geometry import polarize, steering
from beamctl.calibration.paths.grid import DirectionGrid, wrapped

_LIKELY_TURN_RAD = 0.6
_MODEL_ERROR = 0.2
_NOISE_GUESS = 0.15
_GUESS_READINGS = 3
_DRAWS = 12


class LostPath:
    """A posterior over directions. Amplitudes are relative to what a matched beam used to deliver."""

    def __init__(
        self, grid: DirectionGrid, psi: np.ndarray, jones: np.ndarray, rng: np.random.Generator
    ) -> None:
        array = self._array = grid.array
        self._jones, self._rng, self._grid = jones, rng, grid
        # Of the aliases of each direction, take the one nearest to where the path was.
        moved = wrapped(grid.psi - psi)
        self._psi = psi + moved
        turn_rad = np.linalg.norm(moved / (2 * np.pi * np.array(array.spacing)), axis=-1)
        self._log_prior = -2 * np.log1p((turn_rad / _LIKELY_TURN_RAD) ** 2)
        self._misfit = np.full(len(self._psi), _GUESS_READINGS * _NOISE_GUESS / array.elements)
        self._log_spread, self._readings = np.zeros(len(self._psi)), _GUESS_READINGS

    @property
    def best_psi(self) -> np.ndarray:
        return self._psi[self._log_posterior().argmax()]

    def add(self, weights: np.ndarray, amplitude: float) -> None:
        """Take in one reading. The noise is unknown, and is integrated out."""
        shape = self._jones.conj() @ weights.reshape(len(self._jones), -1)
        expected = np.abs(self._grid.spectrum(shape)[0])
        spread = 1 + _MODEL_ERROR**2 / _NOISE_GUESS * self._array.elements * expected**2
        self._misfit += (amplitude - expected) ** 2 / spread
        self._log_spread += np.log(spread)
        self._readings += 1

    def next_probe(self) -> np.ndarray:
        """Weights aimed at a few directions drawn from the posterior: a pencil beam once it is sure."""
        log_posterior = self._log_posterior()
        odds = np.cumsum(np.exp(log_posterior - log_posterior.max()))
        drawn = self._psi[np.searchsorted(odds, odds[-1] * self._rng.random(_DRAWS))]
        shapes = steering(self._array, drawn)
        # Draws that fall in one beam share a phase, so that they add up instead of cancelling.
        leaders = (np.abs(shapes.conj() @ shapes.T) > 0.7).argmax(axis=1)
        phases = np.exp(2j * np.pi * self._rng.random(_DRAWS))[leaders]
        return polarize(
            (phases * np.sign((shapes[leaders].conj() * shapes).sum(1).real)) @ shapes, self._jones
        )

    def _log_posterior(self) -> np.ndarray:
        return self._log_prior - (self._readings * np.log(self._misfit) + self._log_spread) / 2
