"""The posterior of one dominant path, on a grid. A row is a direction and a polarization, and a column a
strength and a noise level.

A probe with the amplitude gain g on a row reads |√strength · g + n|. Besides the meter's noise, n holds other
paths, and the error of the grid, which grows with the probe's power around that direction. So a reading's
likelihood is one small table, indexed by gain and nearby power, and the update is one look-up for each row.

Rows that are ruled out are dropped. Their odds are carried along as if they predicted nothing, and when the
rest have predicted worse than that for long enough, the posterior is computed again in full.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.paths import likelihood
from beamctl.calibration.paths.belief import Belief, evenly_drawn
from beamctl.calibration.paths.observations import WIDE_READINGS, Kind, Observations

_POLARIZATION_STATES = 16
_BINS_PER_NEPER = 8
_NEARBY_RATIO = 3.0
# What one path on a grid leaves unexplained, as shares of: its mean power, the probe's power on the cells
# around it, and its own signal. Smaller shares rule rows out sooner, the right one too.
_SCATTERED_SHARE = 0.05
_OFF_GRID_SHARE = 0.045
_OFF_STEP_SHARE = 0.015
# Columns, against the power of the wide probes.
_NOISE_DB = np.array([-21.0, -12.0, -8.0, -5.0, -2.5, 0.0, 3.0])
_STRENGTH_DB = np.array([6.0, 3.5, 1.5, -0.5, -2.5, -5.0, *np.arange(-8.0, -50.0, -3.5)])
_LEAST_EXPLAINED = 0.25
_OFF_SCALE = 0.4  # The probability in the top columns at which they are all moved up.
_BOOST, _MOST_BOOST = 2.5, 16
_MOVED_NEPERS = 0.2
_WORTH_PRUNING = 0.7  # Copying the rows that are kept pays only if they are fewer than this share.
_RULED_OUT = 1e-5  # The most probability of the rows that one pruning drops.
_REVIVAL_ODDS = 0.02  # Lower computes the posterior again more often, and recovers from a glitch sooner.
_UNINFORMED_DENSITY = 0.3
_BLOCK_ROWS = 2048  # Keeps an update within the processor's cache.
_DRAWS_A_PORT = 8  # With fewer, a probe is tuned to the draws and not to the posterior.
_RELATIVE_ERROR = 0.18
_LOBE_SNR = 12.0  # The first guess at a probe has as many lobes as leave each this strong.
_DESIGN_STEPS = 13  # Each costs two transforms. More gain little information.


@dataclass(frozen=True)
class Hypotheses:
    """Grid `cells` (n,), unit Jones vectors (n, components), amplitudes in √mW and noise powers in mW."""

    cells: np.ndarray
    jones: np.ndarray
    amplitude: np.ndarray
    noise: np.ndarray
    probability: np.ndarray


def _polarization_states(components: int) -> np.ndarray:
    """Jones vectors spread evenly over the Poincaré sphere, on a Fibonacci spiral."""
    if components == 1:
        return np.ones((1, 1), np.complex64)
    index = np.arange(_POLARIZATION_STATES)
    share = (index + 0.5) / _POLARIZATION_STATES
    turn = np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
    return np.stack([np.sqrt(1 - share), np.sqrt(share) * turn], axis=1).astype(np.complex64)


class PathSearch:
    """Call `update` after adding readings. `evidence` is the log odds of a path against plain noise.

    `densities` holds how well each reading was predicted from those before it.

    With `beside`, the channel (ports,) of a known path, it looks for a stronger one and counts that as noise.
    """

    def __init__(self, observations: Observations, beside: np.ndarray | None = None) -> None:
        self._seen, self._grid, self._beside = observations, observations.grid, beside
        self._jones = _polarization_states(self._grid.aperture.components)
        self._boost = 1.0
        self._restart()

    def _restart(self) -> None:
        seen, ports = self._seen, self._grid.array.ports
        self._unit = float(np.sqrt(self._boost * seen.wide_power))
        # Strength is the power that a wide probe gets from the path.
        strengths_db = _STRENGTH_DB[min(2 - 10 * np.log10(ports), -6) < _STRENGTH_DB]
        strength, noise = np.meshgrid(10 ** (strengths_db / 10), 10 ** (_NOISE_DB / 10))
        censored = np.isin(seen.kinds[: seen.wide], (Kind.MISSING, Kind.AT_MOST)).mean() >= 0.5
        plausible = (strength + noise > _LEAST_EXPLAINED) | (censored & (noise > 0.01))
        # Beams that were not made to be wide may be aimed at the path, and give no scale for it.
        plausible |= seen.wide > WIDE_READINGS
        if self._beside is not None:
            known = np.mean(np.abs(self._beside) ** 2) * seen.wide_drive / self._unit**2
            plausible &= strength > min(3 * known, 1)
        self._strength, self._noise = (part[plausible].astype(np.float32) for part in (strength, noise))
        # Links too weak for wide probes to see are held unlikely, so stronger ones are ruled out first.
        odds = np.minimum(self._strength / self._noise, 1) ** 2
        by_row = np.repeat(self._grid.prior / len(self._jones), len(self._jones)).astype(np.float32)
        self._posterior = np.empty(0)  # Frees the old one first.
        self._posterior = np.outer(by_row, odds / odds.sum())
        self._rows, self._total = np.arange(len(by_row)), 1.0
        on_top = (self._strength == self._strength.max()) | (self._noise == self._noise.max())
        self._features = np.stack(
            [
                np.ones_like(odds),
                np.sqrt(self._strength),
                np.log(self._noise + _SCATTERED_SHARE * self._strength),
                on_top,
            ],
            axis=1,
        )
        self._dropped, self.densities = 0.0, list[float]()
        self._log_noise_only = likelihood.NOISE_LOG_WEIGHTS.copy()
        self._amplitudes, self._kinds = np.empty(0), np.empty(0, int)

    def update(self) -> None:
        seen, counted = self._seen, len(self._kinds)
        if counted == seen.count:
            return
        # A later reading can turn an earlier one into a bound, or move that bound.
        moved = np.abs(np.log(seen.amplitudes[:counted] / self._amplitudes)) > _MOVED_NEPERS
        if (moved | (seen.kinds[:counted] != self._kinds)).any():
            self._restart()
        self._catch_up()
        if self._dropped > _REVIVAL_ODDS:
            self._restart()
            self._catch_up(pruning=False)
        if (
            self._moments[:, 3].sum() > _OFF_SCALE * self._total
            and self._boost < _MOST_BOOST
            and seen.count > seen.wide
        ):
            self._boost *= _BOOST
            self._restart()
            self._catch_up()
        self.evidence = float(np.log(self.densities).sum() - self._log_noise_only.max())
        self._marginal = self._moments[:, 0] / np.float32(self._total)

    def _catch_up(self, pruning: bool = True) -> None:
        seen, counted = self._seen, len(self._kinds)
        for index in range(counted, seen.count):
            self._count(index, float(seen.amplitudes[index] / self._unit), int(seen.kinds[index]))
            if pruning or index == seen.count - 1:
                self._prune()
        self._amplitudes, self._kinds = np.r_[self._amplitudes, seen.amplitudes[counted:]], seen.kinds

    def _count(self, index: int, amplitude: float, kind: int) -> None:
        seen = self._seen
        spectrum = seen.spectrum(index) * np.float32(np.sqrt(self._grid.array.ports / seen.wide_drive))
        power = (spectrum.real**2 + spectrum.imag**2).sum(axis=0)
        nearby = power[self._grid.neighbours].mean(axis=0)
        levels = np.rint(np.log(np.maximum(nearby, 1)) / float(np.log(_NEARBY_RATIO))).astype(np.intp)
        gain = np.abs(spectrum.T @ self._jones.conj().T)
        if len(self._rows) < gain.size:
            gain, levels = gain.ravel()[self._rows, None], levels[self._rows // len(self._jones)]
        bins = np.rint(_BINS_PER_NEPER * np.log1p(gain)).astype(np.intp)
        gains = np.expm1(np.arange(bins.max() + 1, dtype=np.float32) / _BINS_PER_NEPER)
        signal = gains[:, None] * np.sqrt(self._strength)
        known = (
            0.0
            if self._beside is None
            else float(abs(np.vdot(self._beside, seen.weights[index]) / self._unit) ** 2)
        )
        around = _NEARBY_RATIO ** np.arange(levels.max() + 1, dtype=np.float32)[:, None, None]
        shares = _SCATTERED_SHARE * float(seen.drive[index] / seen.wide_drive) + _OFF_GRID_SHARE * around
        noise = self._noise + known + shares * self._strength + _OFF_STEP_SHARE * signal**2
        table = likelihood.of_signal(amplitude, kind, signal, noise).reshape(-1, len(self._noise))
        self._multiply(table / np.float32(self._total), (bins + len(gains) * levels[:, None]).ravel(), index)
        self.densities.append(self._total)
        self._dropped *= _UNINFORMED_DENSITY / self._total
        self._log_noise_only += np.log(likelihood.of_noise(amplitude, kind, known))

    def _multiply(self, table: np.ndarray, entries: np.ndarray, index: int) -> None:
        self._moments = np.empty((len(entries), self._features.shape[1]), np.float32)
        for start in range(0, len(entries), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            block = self._posterior[rows]
            block *= table.take(entries[rows], axis=0)
            if index % 3 == 2:
                block += 1e-24  # Subnormal numbers are slow.
            np.matmul(block, self._features, out=self._moments[rows])
        self._total = float(self._moments[:, 0].sum())

    def _prune(self) -> None:
        marginal = self._moments[:, 0]
        kept = marginal > _RULED_OUT * self._total / len(marginal)
        if kept.mean() < _WORTH_PRUNING:
            self._dropped += float(marginal[~kept].sum()) / self._total
            self._posterior, self._moments, self._rows = (
                self._posterior[kept],
                self._moments[kept],
                self._rows[kept],
            )

    def by_cell(self) -> np.ndarray:
        """Each direction's probability, shape (cells,)."""
        return np.bincount(self._rows // len(self._jones), self._marginal, len(self._grid.prior))

    def likeliest(self, count: int) -> Hypotheses:
        """Up to `count` rows, the likeliest first."""
        top = np.argpartition(-self._marginal, min(count, len(self._rows)) - 1)[:count]
        top = top[np.argsort(-self._marginal[top])]
        return self._describe(top, self._marginal[top])

    def belief(self, drive: float, rng: np.random.Generator) -> Belief:
        """For probes that are played with the amplitude `drive`."""
        grid, count = self._grid, _DRAWS_A_PORT * max(self._grid.array.ports, 64)
        rows = evenly_drawn(self._marginal, count, rng.random())
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        drawn = self._describe(rows[firsts], (np.diff(firsts, append=count) / count).astype(np.float32))
        noise = float(np.exp(drawn.probability @ np.log(drawn.noise))) / drive**2
        gains = np.ascontiguousarray(drawn.jones.T * (drawn.amplitude / np.sqrt(noise / 2)), np.complex64)
        conjugates, starts = gains.conj(), np.flatnonzero(np.diff(drawn.cells, prepend=-1))
        cells = drawn.cells[starts]

        def receive(weights: np.ndarray) -> np.ndarray:
            return (conjugates * grid.spectrum(weights[0]).take(drawn.cells, axis=1)).sum(axis=0)[None]

        def combine(coefficients: np.ndarray) -> np.ndarray:
            by_cell = np.zeros((len(gains), len(grid.prior)), np.complex64)
            by_cell[:, cells] = np.add.reduceat(gains * coefficients, starts, axis=1)
            return grid.synthesize(by_cell)

        snr = float(drawn.probability @ drawn.amplitude**2) / noise
        lobes, mix = int(np.clip(snr / _LOBE_SNR, 1, count)), np.zeros(len(firsts), np.complex64)
        mix[evenly_drawn(drawn.probability, lobes, rng.random())] = np.exp(2j * np.pi * rng.random(lobes))
        return Belief(drawn.probability, receive, combine, _RELATIVE_ERROR, combine(mix)[None], _DESIGN_STEPS)

    def _describe(self, rows: np.ndarray, probability: np.ndarray) -> Hypotheses:
        cells, states = np.divmod(self._rows[rows], len(self._jones))
        total, amplitude, log_noise, _ = self._moments[rows].T.astype(float)
        scale = self._unit * np.sqrt(self._grid.array.ports / self._seen.wide_drive)
        noise = self._unit**2 * np.exp(log_noise / total)
        return Hypotheses(cells, self._jones[states], scale * amplitude / total, noise, probability)
