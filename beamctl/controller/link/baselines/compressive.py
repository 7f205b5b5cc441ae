"""Noncoherent compressive search: read fixed random probes, then find the one path that explains them.

The probes do not depend on the readings. Each is a random mix of beams toward the sector. The amplitudes that
were read are matched against those that a path would give, on alignment's own grid of directions and prior,
in each of a set of polarizations. The best few matches are then refined off the grid, by least squares on

    amplitude = √(|hᴴc|² + floor²),    h = gains @ response(ψ)
"""

import numpy as np
from scipy.optimize import least_squares

from beamctl.calibration.draws import random_weights
from beamctl.calibration.polarization import pilot_polarizations
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.sky import grid_for
from beamctl.controller.link.confirmation import no_peer
from beamctl.controller.link.searching import Search
from beamctl.drivers.contract.words import Words

# With fewer, a path whose polarization lies between two of them matches poorly.
_POLARIZATIONS = 18
# The matches that are refined. More rescue a few more short runs, and cost time in proportion.
_STARTS = 4
_MOST_EVALUATIONS = 12
# So many probes are kept for the next search, which bounds the memory.
_KEPT_PROBES = 256
# The probes' amplitude follows this power of the prior, as that of alignment's first probes does.
_PRIOR_POWER = 0.3
_FIRST_FLOOR = 0.2  # Of the RMS amplitude.


class Compressive:
    fewest_readings = 8
    """One more than the unknowns of a path and the floor."""

    def __init__(self, device: Device, sector: Sector) -> None:
        self._device, self._grid = device, grid_for(device.array, sector)
        two = device.aperture.components == 2
        self._states = pilot_polarizations(_POLARIZATIONS) if two else np.ones((1, 1), complex)
        self._kept: dict[int, Words] = {}

    def search(self, readings: int) -> Search[Words]:
        weights, amplitudes = np.empty((readings, self._device.array.ports), complex), np.zeros(readings)
        for number in range(readings):
            words = self._probe(number)
            weights[number] = self._device.weights(words)
            if (level_dbm := (yield words).level_dbm) is not None:
                amplitudes[number] = 10 ** (level_dbm / 20)
        if not amplitudes.any():
            raise no_peer()
        amplitudes /= np.sqrt(np.mean(amplitudes**2))
        scores = self._scores(weights, amplitudes)
        fits = [
            self._refined(weights, amplitudes, cell, self._states[scores[:, cell].argmax()])
            for cell in self._grid.peaks(scores.max(axis=0), _STARTS)
        ]
        return self._device.match(max(fits, key=lambda fit: fit[0])[1])

    def _probe(self, number: int) -> Words:
        if number in self._kept:
            return self._kept[number]
        grid, rng = self._grid, np.random.default_rng(number)
        gains = random_weights(rng, grid.aperture.components, len(grid.prior)) * grid.prior**_PRIOR_POWER
        words = self._device.match(grid.synthesize(gains), quick=True)
        if number < _KEPT_PROBES:
            self._kept[number] = words
        return words

    def _scores(self, weights: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """The log posterior of each polarization and cell, shape (states, cells), by their correlation."""
        states = self._states.conj().astype(np.complex64)
        sums, squares, products = np.zeros((3, len(states), len(self._grid.prior)), np.float32)
        centred = amplitudes - amplitudes.mean()
        for probe, amplitude in zip(weights, centred.tolist(), strict=True):
            template = np.abs(states @ self._grid.spectrum(probe).astype(np.complex64))
            sums += template
            squares += template**2
            products += amplitude * template
        spreads = np.maximum(squares - sums**2 / len(weights), 0) * (centred @ centred)
        explained = np.maximum(products, 0) ** 2 / (spreads + 1e-30)
        return np.log(self._grid.prior) - len(weights) / 2 * np.log(np.maximum(1 - explained, 1e-6))

    def _refined(
        self, weights: np.ndarray, amplitudes: np.ndarray, cell: int, jones: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The log posterior and the channel (ports,) of the best path near this cell and polarization."""
        aperture, conjugates, count = self._grid.aperture, weights.conj().T, len(jones)

        def path(unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return unknowns[:2], unknowns[2 : 2 + count] + 1j * unknowns[2 + count : -1]

        def residuals(unknowns: np.ndarray) -> np.ndarray:
            return np.hypot(np.abs(aperture.channel(*path(unknowns)) @ conjugates), unknowns[-1]) - amplitudes

        def slopes(unknowns: np.ndarray) -> np.ndarray:
            psi, gains = path(unknowns)
            by_gain = aperture.response(psi) @ conjugates
            field, by_psi = gains @ by_gain, gains @ aperture.slopes(psi) @ conjugates
            rows = (np.vstack([by_psi, by_gain, 1j * by_gain]) * field.conj()).real
            rows = np.vstack([rows, np.full(len(field), unknowns[-1])])
            return (rows / (np.hypot(np.abs(field), unknowns[-1]) + 1e-30)).T

        psi = self._grid.psi[cell]
        gains = jones / (np.sqrt(np.mean(np.abs(aperture.channel(psi, jones) @ conjugates) ** 2)) + 1e-30)
        start = np.r_[psi, gains.real, gains.imag, _FIRST_FLOOR]
        fit = least_squares(residuals, start, slopes, method="lm", max_nfev=_MOST_EVALUATIONS)
        score = np.log(self._grid.prior[cell]) - len(weights) / 2 * np.log(fit.cost + 1e-30)
        return float(score), aperture.channel(*path(fit.x))
