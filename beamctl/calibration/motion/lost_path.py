"""Where a path has gone, when its polarization and its strength are still known.

A probe w reads the amplitude |h(ψ)ᴴw| plus noise, relative to what a matched beam used to deliver. Each cell
of a grid keeps its sum of squared misfits S over n readings. With the noise's size integrated out, its
likelihood is S^(-n/2). Probes are aimed at draws from the posterior, so they narrow as it does.
"""

import numpy as np

from beamctl.calibration.paths.grid import DirectionGrid

# The prior falls to a quarter at this turn. Its tails are long, so a larger one costs a reading or two.
_LIKELY_TURN_RAD = 0.6
# The share by which a strong reading may be wrong, for a path that lies between cells.
_MODEL_ERROR = 0.2
# The noise starts as this share of a random probe's power, with the weight of a few readings.
_NOISE_GUESS, _GUESS_READINGS = 0.15, 3
# Directions in a probe. More cover the sky sooner, but each more faintly.
_DRAWS = 12
_SAME_BEAM = 0.7


class LostPath:
    def __init__(
        self, grid: DirectionGrid, psi: np.ndarray, jones: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._jones, self._rng, self._grid = jones, rng, grid
        moved = grid.difference(grid.psi, psi)
        self._psi, self._elements = psi + moved, grid.array.elements
        self._scale = 1 / np.linalg.norm(grid.aperture.channel(psi, jones))
        turn_rad = np.linalg.norm(moved / (2 * np.pi * np.array(grid.array.spacing)), axis=-1)
        self._log_prior = -2 * np.log1p((turn_rad / _LIKELY_TURN_RAD) ** 2)
        self._misfit = np.full(len(self._psi), _GUESS_READINGS * _NOISE_GUESS / self._elements)
        self._log_spread, self._readings = np.zeros(len(self._psi)), _GUESS_READINGS

    @property
    def best_psi(self) -> np.ndarray:
        return self._psi[self._log_posterior().argmax()]

    def add(self, weights: np.ndarray, amplitude: float) -> None:
        expected = self._scale * np.abs(self._jones.conj() @ self._grid.spectrum(weights))
        spread = 1 + _MODEL_ERROR**2 / _NOISE_GUESS * self._elements * expected**2
        self._misfit += (amplitude - expected) ** 2 / spread
        self._log_spread += np.log(spread)
        self._readings += 1

    def next_probe(self, draws: int = _DRAWS) -> np.ndarray:
        """Weights aimed at a few directions drawn from the posterior: a pencil beam once it is sure."""
        log_posterior = self._log_posterior()
        odds = np.cumsum(np.exp(log_posterior - log_posterior.max()))
        drawn = self._psi[np.searchsorted(odds, odds[-1] * self._rng.random(draws))]
        shapes = self._grid.aperture.channel(drawn, self._jones)
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-12
        # Draws that fall in one beam share a phase, so that they add up instead of cancelling.
        overlaps = shapes.conj() @ shapes.T
        leaders = (np.abs(overlaps) > _SAME_BEAM).argmax(axis=1)
        phases = 2 * np.pi * self._rng.random(draws)[leaders] + np.angle(overlaps[np.arange(draws), leaders])
        return np.exp(1j * phases) @ shapes

    def _log_posterior(self) -> np.ndarray:
        return self._log_prior - (self._readings * np.log(self._misfit) + self._log_spread) / 2
