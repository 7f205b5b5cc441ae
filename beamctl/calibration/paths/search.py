"""The posterior of one dominant path, on a grid of direction, polarization, strength and noise.

A reading's likelihood depends on direction and polarization only through the probe's gain there. So each
reading needs one small table, indexed by that gain, and the update is one look-up for each hypothesis.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.paths import likelihood
from beamctl.calibration.paths.observations import WIDE_READINGS, Kind, Observations

_POLARIZATION_STATES = 16
_BINS_PER_NEPER = 16
# What one path on a grid leaves unexplained: a share of its power at any probe, and of what a probe gets.
_SCATTERED_SHARE = 0.06
_OFF_GRID_SHARE = 0.04
_NOISE_DB = np.array([-24.0, -12.0, -8.0, -5.0, -2.5, 0.0, 2.0, 4.0, 6.5])
_STRENGTH_STEP_DB = 2.0


@dataclass(frozen=True)
class Draws:
    """Hypotheses drawn from the posterior: ψ (n, 2), unit Jones vectors, amplitude in √mW, noise in mW."""

    psi: np.ndarray
    jones: np.ndarray
    amplitude: np.ndarray
    noise: np.ndarray


def _polarization_states(polarizations: int) -> np.ndarray:
    """Jones vectors spread evenly over the Poincaré sphere, on a Fibonacci spiral."""
    if polarizations == 1:
        return np.ones((1, 1), np.complex64)
    index = np.arange(_POLARIZATION_STATES)
    share = (index + 0.5) / _POLARIZATION_STATES
    turn = np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
    return np.stack([np.sqrt(1 - share), np.sqrt(share) * turn], axis=1).astype(np.complex64)


class PathSearch:
    """Call `update` after adding readings. The first ones, of wide probes, set the scale of the grid.

    With `beside`, the channel (ports,) of a known path, it looks for a stronger one and counts that as noise.
    """

    def __init__(self, observations: Observations, beside: np.ndarray | None = None) -> None:
        self._beside = np.zeros(observations.grid.array.ports) if beside is None else beside
        self._seen, self._grid = observations, observations.grid
        self._jones = _polarization_states(self._grid.aperture.components)
        self._bins: list[np.ndarray] = []
        self._bin_gains = np.expm1(
            np.arange(_BINS_PER_NEPER * np.log1p(2 * np.sqrt(self._grid.array.ports)) + 2) / _BINS_PER_NEPER
        )
        self._restart()

    def _restart(self) -> None:
        seen, ports = self._seen, self._grid.array.ports
        self._unit = float(np.sqrt(seen.wide_power))
        self._censored = self._mostly_censored()
        # Strength is the power that a wide probe gets from the path, in units of those first readings.
        lowest_db = min(3 - 10 * np.log10(ports), -4)
        strength, noise = np.meshgrid(
            10 ** (np.arange(9, lowest_db, -_STRENGTH_STEP_DB) / 10), 10 ** (_NOISE_DB / 10)
        )
        plausible = (strength + noise > 0.2) | (self._censored & (noise > 0.01))
        self._drive = float(seen.drive[:WIDE_READINGS].mean())
        plausible &= strength > min(3 * np.mean(np.abs(self._beside) ** 2) * self._drive / self._unit**2, 1)
        self._strength, self._noise = strength[plausible], noise[plausible]
        # Links too weak for wide probes to see are held unlikely, so stronger ones are ruled out first.
        odds = np.minimum(self._strength / self._noise, 1) ** 2
        by_row = np.tile(self._grid.prior / len(self._jones), len(self._jones))
        self._log_posterior = np.add.outer(
            *(np.log(p).astype(np.float32) for p in (by_row, odds / odds.sum()))
        )
        # On a large array these are tens of megabytes, so this one is reused, as scratch too.
        self._posterior = np.empty_like(self._log_posterior)
        self._log_noise_only = np.zeros(likelihood.NOISE_HYPOTHESES)
        self._counted: list[tuple[float, int]] = []

    def _mostly_censored(self) -> bool:
        return bool(np.isin(self._seen.kinds[:WIDE_READINGS], (Kind.MISSING, Kind.AT_MOST)).mean() >= 0.5)

    def update(self) -> None:
        seen = self._seen
        if not 0.7 < np.sqrt(seen.wide_power) / self._unit < 1.4 or self._censored != self._mostly_censored():
            self._restart()
        for index, spectrum in enumerate(seen.spectra(len(self._bins), seen.count), len(self._bins)):
            gain = np.abs(self._jones.conj() @ spectrum).ravel()
            gain *= np.sqrt(self._grid.array.ports / (seen.drive[index] + 1e-300))
            self._bins.append(np.rint(_BINS_PER_NEPER * np.log1p(gain)).astype(np.uint8))
        # A later reading can turn an earlier one into a bound, or move that bound.
        for index, now in enumerate(
            zip((seen.amplitudes / self._unit).tolist(), seen.kinds.tolist(), strict=True)
        ):
            if index == len(self._counted):
                self._count(index, *now, sign=1)
                self._counted.append(now)
            elif now[1] != self._counted[index][1] or not 0.85 < now[0] / self._counted[index][0] < 1.2:
                self._count(index, *self._counted[index], sign=-1)
                self._count(index, *now, sign=1)
                self._counted[index] = now
        self._normalize(self._log_posterior, self._log_noise_only.max())

    def _count(self, index: int, amplitude: float, kind: int, sign: int) -> None:
        strength = self._strength * self._seen.drive[index] / self._drive
        signal = self._bin_gains[:, None] * np.sqrt(strength)
        known = abs(np.vdot(self._beside, self._seen.weights[index]) / self._unit) ** 2
        noise = (
            self._noise
            + known
            + _SCATTERED_SHARE * strength
            + _OFF_GRID_SHARE
            * signal
            * np.maximum(signal, signal[min(self._bins[index].max(), len(signal) - 1)])
        )
        table = (sign * likelihood.of_signal(amplitude, kind, signal, noise)).astype(np.float32)
        self._log_posterior += table.take(self._bins[index], axis=0, out=self._posterior, mode="clip")
        self._log_noise_only += sign * likelihood.of_noise(amplitude, kind, known)

    def _normalize(self, log_posterior: np.ndarray, log_noise_only: float) -> None:
        top = log_posterior.max()
        np.clip(log_posterior, top - 40, top, out=self._posterior)
        self._posterior -= top
        np.exp(self._posterior, out=self._posterior)
        marginal = (self._posterior @ np.ones(len(self._noise), np.float32)).astype(float)
        self.evidence = float(top + np.log(marginal.sum()) - log_noise_only)
        """The log odds of a path against the likeliest kind of plain noise."""
        self._marginal = marginal / marginal.sum()
        self._by_cell = self._marginal.reshape(len(self._jones), -1).sum(axis=0)

    @property
    def certainty(self) -> float:
        """The probability that the path is within the main lobe of the likeliest cell."""
        near = self._grid.beamwidths_from(self._grid.psi[self._by_cell.argmax()]) < 0.8
        return float(self._by_cell[near].sum())

    def reach(self, weights: np.ndarray, threshold: float) -> tuple[float, np.ndarray]:
        """The softened chance that a probe's power gain on the path is over `threshold`; its gradient."""
        response = self._jones.conj() @ self._grid.spectrum(weights)
        ratio = (response.real**2 + response.imag**2) / np.float32(threshold)
        belief, short = self._marginal.reshape(ratio.shape).astype(np.float32), 1 / (1 + ratio**2)
        gradient = self._grid.synthesize(self._jones.T @ (belief * ratio * short**2 * response))
        return float(1 - (belief * short).sum()), gradient

    def modes(self, count: int) -> Draws:
        """The likeliest hypothesis in each of up to `count` distinct directions that remain plausible."""
        cells = np.array(self._grid.peaks(self._by_cell, count))
        cells = cells[self._by_cell[cells] > 1e-3 * self._by_cell.max()]
        states = self._marginal.reshape(len(self._jones), -1)[:, cells].argmax(axis=0)
        rows = states * len(self._by_cell) + cells
        return self._describe(rows, self._posterior[rows].argmax(axis=1), 0.0)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        rows = np.searchsorted(self._marginal.cumsum(), rng.random(count) * (1 - 1e-9))
        running = self._posterior[rows].cumsum(axis=1)
        columns = (running < rng.random((count, 1)) * running[:, -1:]).sum(axis=1)
        return self._describe(rows, columns, rng.uniform(-0.5, 0.5, (count, 2)) * self._grid.step)

    def _describe(self, rows: np.ndarray, columns: np.ndarray, shift: np.ndarray | float) -> Draws:
        states, cells = np.divmod(rows, len(self._by_cell))
        strength = self._strength[columns]
        return Draws(
            self._grid.psi[cells] + shift,
            self._jones[states],
            self._unit * np.sqrt(strength * self._grid.array.ports / self._drive),
            self._unit**2 * (self._noise[columns] + _SCATTERED_SHARE * strength),
        )
