"""Where the peer is, and so which fixed beam is best, from a few beams' levels.

A hypothesis is a cell of the chart, a noise floor F under its best beam, a size ε of the chart's errors, and
the meter's jitter σ. With g the chart's amplitudes over the best beam's, the n readings of beam b average

    y_b = A + 10·log10(g_b² + F + ε²) + e_b + noise,
    sd(e_b) ≈ 8.7·ε/√(2·(g_b² + F + ε²)) dB,   sd(noise) = σ/√n.

The level A is unknown and integrates out. e_b lasts from reading to reading, so a beam that was read is
judged by its own level as far as the chart is in doubt. The next beam is the one that the hypotheses disagree
on most and, once few remain, the one with the largest knowledge gradient (Frazier, Powell and Dayanik, 2009).
"""

import math
from collections.abc import Sequence
from itertools import product
from statistics import NormalDist

import numpy as np
import scipy

from beamctl.calibration.beams.charts import Chart

_DB = 10 / np.log(10)
_FLOORS_DB = (-35.0, -20.0, -10.0)
_JITTERS_DB = (0.6, 1.6)
# One sample of noise alone has this spread, so no error counts for more.
_WIDEST_DB = 5.6
# Even a beam's peak is off the chart by this much.
_PEAK_ERROR_DB = 0.3
# The share of beams that a reflection or a glitch puts anywhere within the span.
_WILD_SHARE, _WILD_SPAN_DB = 0.01, 40.0
_DRAWS = 400
# While the expected loss is above this, a probe is for finding the peer, and not for choosing between beams.
_SEARCHING_ABOVE_DB = 0.6
_CONTENDERS = 12
_OUTCOMES = np.array([NormalDist().inv_cdf((step + 0.5) / 9) for step in range(9)])


class BeamPosterior:
    """Add readings, and ask for the `next_beam` or the `best_beam`. It depends on the readings alone."""

    def __init__(self, chart: Chart, prior: np.ndarray) -> None:
        self.chart, self._log_prior = chart, np.log(prior / prior.sum())
        self._powers = (10 ** ((chart.gains_db - chart.gains_db.max(axis=0)) / 10)).astype(np.float32)
        floors_db, self._errors, self._jitters = np.array(
            list(product(_FLOORS_DB, chart.errors, _JITTERS_DB)), np.float32
        ).T
        self._floors = 10 ** (floors_db / 10)
        self._levels: dict[int, list[float]] = {}
        self._unheard: set[int] = set()
        self._predicted: dict[int, tuple[np.ndarray, ...]] = {}
        self._update()

    def add(self, beams: Sequence[int], levels_dbm: Sequence[float | None]) -> None:
        for beam, level_dbm in zip(beams, levels_dbm, strict=True):
            if level_dbm is None:
                self._unheard.add(beam)
            else:
                self._levels.setdefault(beam, []).append(level_dbm)
            if beam not in self._predicted:
                self._predicted[beam] = self._predict(
                    self._powers[beam], np.arange(len(self._floors))[:, None]
                )
        self._update()

    @property
    def best_beam(self) -> int:
        return int(self._losses_db.argmin())

    @property
    def expected_loss_db(self) -> float:
        """Of `best_beam`, against the beam that is really the best."""
        return float(self._losses_db.min())

    @property
    def worst_beam(self) -> int:
        return int(self._losses_db.argmax())

    @property
    def chance_on_noise(self) -> float:
        """A bound on how often noise would fit the chart so well: one over their likelihood ratio.

        Noise is thermal, or normal in dB with the spread that suits it best. Its level is unknown, like A.
        """
        levels = np.array([level for levels in self._levels.values() for level in levels])
        if self._unheard or (count := len(levels)) < 3:
            return 1.0
        variance = max(levels.var(ddof=1), _JITTERS_DB[0] ** 2 / 4)
        normal = -(count - 1) / 2 * np.log(2 * np.pi * np.e * variance) - np.log(count) / 2
        logs = (levels - levels.max()) / _DB
        thermal = (
            math.lgamma(count) + logs.sum() - count * np.logaddexp.reduce(logs) - (count - 1) * np.log(_DB)
        )
        return float(np.exp(min(max(normal, thermal) - self._log_evidence, 0)))

    def loss_db(self, beam: int) -> float:
        return float(self._losses_db[beam])

    @property
    def direction_deg(self) -> tuple[np.ndarray, np.ndarray]:
        """The peer's azimuth and elevation, and their RMS errors."""
        middle = np.median(self._cells_deg, axis=0)
        return middle, np.sqrt(np.mean((self._cells_deg - middle) ** 2, axis=0))

    def next_beam(self) -> int:
        reading_variance = self._noise_variance.mean(axis=0)
        if self.expected_loss_db > _SEARCHING_ABOVE_DB or len(self._levels) < 2:
            doubt = self._error_variance.mean(axis=0) + reading_variance
            score = (self._means - self._offsets[:, None] * (len(self._levels) < 2)).var(axis=0) / doubt
            score[list(self._predicted)] *= 0.1
            return int(score.argmax())
        contenders = np.argsort(self._losses_db)[:_CONTENDERS]
        losses = self._draws.max(axis=1, keepdims=True) - self._draws[:, contenders]
        spread = np.sqrt(self._draws.var(axis=0) + reading_variance)
        pull = (self._draws - self._draws.mean(axis=0)).T @ losses / (len(losses) * spread[:, None])
        after = (losses.mean(axis=0) + pull[:, None] * _OUTCOMES[:, None]).min(axis=2).mean(axis=1)
        # Where no one reading could change the choice, test the choice against its nearest rival.
        return int((after - 1e-3 * np.abs(pull[:, :2] @ [1, -1][: len(contenders)])).argmin())

    def _predict(self, powers: np.ndarray, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Levels under the best beam's, the variance of their lasting errors, and that of one reading."""
        floors, errors, jitters = self._floors[kinds], self._errors[kinds], self._jitters[kinds]
        total = powers + floors + errors**2
        lasting = np.minimum(37.7 * errors**2 / total, _WIDEST_DB**2) + _PEAK_ERROR_DB**2
        # A jittery meter may be one that takes a single sample, and so shows all of the noise's spread.
        noisy = (jitters > _JITTERS_DB[0]) * np.minimum(37.7 * floors / total, _WIDEST_DB**2)
        return 10 * np.log10(total), lasting, jitters**2 + noisy

    def _update(self) -> None:
        log_weights, offsets, precision = self._likelihood()
        weights = np.exp(log_weights - log_weights.max(), dtype=float).ravel()
        self._log_evidence = log_weights.max() + np.log(weights.sum() / len(self._floors))
        picks = np.searchsorted(np.cumsum(weights), (np.arange(_DRAWS) + 0.5) / _DRAWS * weights.sum())
        kinds, cells = np.unravel_index(picks, log_weights.shape)
        self.misfits = self._misfits(kinds[_DRAWS // 2], cells[_DRAWS // 2], offsets)
        rng = np.random.default_rng(sum(map(len, self._levels.values())))
        self._offsets = offsets[kinds, cells] + rng.normal(size=_DRAWS) / np.sqrt(precision[kinds, cells])
        means, lasting, self._noise_variance = self._predict(self._powers[:, cells].T, kinds[:, None])
        means = means + self._offsets[:, None]
        for beam, levels in self._levels.items():
            trust = lasting[:, beam] / (lasting[:, beam] + self._noise_variance[:, beam] / len(levels))
            means[:, beam] += trust * (np.mean(levels) - means[:, beam])
            lasting[:, beam] *= 1 - trust
        self._means, self._error_variance, self._cells_deg = means, lasting, self.chart.cells_deg[cells]
        # An error in amplitude can take a beam far down in dB, but not far up.
        errors = np.sqrt(lasting) * rng.normal(size=means.shape)
        self._draws = means + np.minimum(errors, 8.7 * np.log1p(np.abs(errors) / 8.7))
        self._losses_db = self._draws.max(axis=1).mean() - self._draws.mean(axis=0)

    def _misfits(self, kind: int, cell: int, offsets: np.ndarray) -> bool:
        """Whether a typical hypothesis misses the levels by more than any chart should, in amplitude."""
        levels = np.array([np.mean(levels) for levels in self._levels.values()]) - offsets[kind, cell]
        charted = np.sqrt(self._powers[list(self._levels), cell] + self._floors[kind])
        return len(levels) > 2 and bool(np.std(10 ** (levels / 20) - charted) > self.chart.errors[-1])

    def _likelihood(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each hypothesis' log weight, its A, and the precision of that A; shapes (kinds, cells)."""
        shape = (len(self._floors), len(self._log_prior))
        log_weights, unheard = np.zeros(shape) + self._log_prior, self._unheard - self._levels.keys()
        if not self._levels:
            for beam in unheard:
                log_weights += np.log(_WILD_SHARE + 1 - np.sqrt(self._powers[beam]))
            return log_weights, np.zeros(shape), np.ones(shape)
        excess, variances = [], []
        for beam, levels in self._levels.items():
            mean, lasting, noise = self._predicted[beam]
            excess.append(np.float32(np.mean(levels)) - mean)
            variances.append(lasting + noise / len(levels))
            if len(levels) > 1:
                log_weights -= (
                    len(levels) * np.var(levels) / noise
                    + (len(levels) - 1) * np.log(2 * np.pi * noise)
                    + np.log(len(levels))
                ) / 2
        residuals, trusts = np.array(excess), 1 / np.array(variances)
        precision = trusts.sum(axis=0)
        offsets = (residuals * trusts).sum(axis=0) / precision
        densities = np.exp(-0.5 * (residuals - offsets) ** 2 * trusts) * np.sqrt(
            trusts / np.float32(2 * np.pi)
        )
        log_weights += (
            np.log(densities + _WILD_SHARE / _WILD_SPAN_DB).sum(axis=0) - np.log(precision / (2 * np.pi)) / 2
        )
        faintest = min(map(min, self._levels.values()))
        for beam in unheard:
            mean, lasting, noise = self._predicted[beam]
            below = scipy.special.log_ndtr((faintest - offsets - mean) / np.sqrt(lasting + noise))
            log_weights += np.logaddexp(below, np.log(_WILD_SHARE))
        return log_weights, offsets, precision
