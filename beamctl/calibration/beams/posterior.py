"""Which fixed beam is best, how sure that is, and which to read next.

Every beam's level is drawn many times from the hypotheses. A beam that was read is judged by its own level as
far as the chart is in doubt. The next beam is the one that the hypotheses disagree on most and, once few
remain, the one with the largest knowledge gradient (Frazier, Powell and Dayanik, 2009).
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from beamctl.calibration.beams.charts import Chart
from beamctl.calibration.beams.gaps import Gaps, gaps_in
from beamctl.calibration.beams.hypotheses import Hypotheses
from beamctl.calibration.beams.levels import BeamLevels
from beamctl.calibration.beams.noise import log_likelihood_of_noise

# So many hypotheses are drawn. Fewer miss an unlikely direction, and more cost time at every reading.
_DRAWS = 400
# On a large board, the draws hold no more levels than this in all, to bound that time.
_MOST_DRAWN_LEVELS = 100_000
# While the expected loss is above this, a probe is for finding the peer, and not for choosing between beams.
_SEARCHING_ABOVE_DB = 0.6
# The knowledge gradient looks at so many of the likeliest beams. The rest hardly ever win.
_CONTENDERS = 12
_OUTCOMES = np.array([NormalDist().inv_cdf((step + 0.5) / 9) for step in range(9)])
# Gaps are judged for a width that this share of the draws fall short of. A higher share overlooks more.
_NARROW_QUANTILE = 0.25
# The misfit is a median, for which one draw in so many is enough.
_MISFIT_STRIDE = 16


@dataclass(frozen=True)
class _Draws:
    """Each has a cell and an A. The rest have shape (draws, beams), and `levels` include lasting errors."""

    cells: np.ndarray
    offsets: np.ndarray
    means: np.ndarray
    lasting_variances: np.ndarray
    noise_variances: np.ndarray
    levels: np.ndarray
    losses_db: np.ndarray
    log_evidence: float
    misfit: float


class BeamPosterior:
    """Add readings, and ask for the `next_beam` or the `best_beam`. It depends on the readings alone.

    `prior` (cells,) weighs the chart's directions.
    """

    def __init__(self, chart: Chart, prior: np.ndarray) -> None:
        self.chart, self._prior = chart, prior / np.bincount(chart.sheets)[chart.sheets]
        self._hypotheses, self._levels = Hypotheses(chart, self._prior), BeamLevels(len(chart.gains_db))
        count = min(_DRAWS, _MOST_DRAWN_LEVELS // len(chart.gains_db))
        self._normals = np.random.default_rng(0).standard_normal((count, 1 + len(chart.gains_db)), np.float32)
        self._drawn: _Draws | None = None

    def add(self, beam: int, level_dbm: float | None) -> None:
        hypotheses, levels = self._hypotheses, self._levels
        if level_dbm is None:
            if levels.counts.any() and not levels.tries[beam]:
                hypotheses.weigh_undetected(beam, float(np.nanmin(levels.levels_dbm)))
        elif count := int(levels.counts[beam]):
            hypotheses.weigh_again(beam, level_dbm, float(levels.means_dbm[beam]), count)
        elif levels.counts.any():
            hypotheses.weigh_first(beam, level_dbm)
        else:
            hypotheses.anchor(beam, level_dbm)
            for undetected in set(levels.beams) - {beam}:
                hypotheses.weigh_undetected(undetected, level_dbm)
        levels.add(beam, level_dbm)
        self._drawn = None

    @property
    def best_beam(self) -> int:
        return int(self._draws.losses_db.argmin())

    @property
    def worst_beam(self) -> int:
        return int(self._draws.losses_db.argmax())

    @property
    def expected_loss_db(self) -> float:
        """Of `best_beam`, against the beam that is really the best."""
        return self.loss_db(self.best_beam)

    def loss_db(self, beam: int) -> float:
        return float(self._draws.losses_db[beam])

    @property
    def misfits(self) -> bool:
        """Whether a typical hypothesis misses the levels by more than any chart should, in amplitude."""
        return self._draws.misfit > self.chart.errors[-1]

    @property
    def chance_on_noise(self) -> float:
        """A bound on how often noise would fit the chart so well: one over their likelihood ratio."""
        levels_dbm = np.array(self._levels.levels_dbm)
        if len(levels_dbm) < 3 or np.isnan(levels_dbm).any():
            return 1.0
        return float(np.exp(min(log_likelihood_of_noise(levels_dbm) - self._draws.log_evidence, 0)))

    @property
    def gaps(self) -> Gaps:
        """Some beam must have been detected."""
        sheet = np.quantile(self.chart.sheets[self._draws.cells], _NARROW_QUANTILE, method="lower")
        return gaps_in(self.chart, int(sheet), self._prior, self._levels)

    @property
    def direction_deg(self) -> tuple[np.ndarray, np.ndarray]:
        """The peer's azimuth and elevation, and their RMS errors."""
        cells_deg = self.chart.cells_deg[self._draws.cells]
        middle = np.median(cells_deg, axis=0)
        return middle, np.sqrt(np.mean((cells_deg - middle) ** 2, axis=0))

    def next_beam(self) -> int:
        draws, anchored = self._draws, np.count_nonzero(self._levels.counts) >= 2
        reading_variance = draws.noise_variances.mean(axis=0)
        if self.expected_loss_db > _SEARCHING_ABOVE_DB or not anchored:
            doubt = draws.lasting_variances.mean(axis=0) + reading_variance
            score = (draws.means - draws.offsets[:, None] * (not anchored)).var(axis=0) / doubt
            return int((score * 0.1 ** np.minimum(self._levels.tries, 30)).argmax())
        contenders = np.argsort(draws.losses_db)[:_CONTENDERS]
        losses = draws.levels.max(axis=1, keepdims=True) - draws.levels[:, contenders]
        spread = np.sqrt(draws.levels.var(axis=0) + reading_variance)
        pull = (draws.levels - draws.levels.mean(axis=0)).T @ losses / (len(losses) * spread[:, None])
        after = (losses.mean(axis=0) + pull[:, None] * _OUTCOMES[:, None]).min(axis=2).mean(axis=1)
        # Where no one reading could change the choice, test the choice against the runner-up.
        return int((after - 1e-3 * np.abs(pull[:, 0] - pull[:, 1])).argmin())

    @property
    def _draws(self) -> _Draws:
        """They are made only when asked for, so that a sweep costs no more than its weights."""
        self._drawn = self._drawn or self._draw()
        return self._drawn

    def _draw(self) -> _Draws:
        hypotheses, count = self._hypotheses, len(self._normals)
        detected, log_weights = np.flatnonzero(self._levels.counts), hypotheses.log_weights
        if not len(detected):
            # With no level to compare with, silence speaks only against the cells that those beams serve.
            served = np.sqrt(self.chart.powers[np.flatnonzero(self._levels.tries)])
            log_weights = log_weights + np.log(1.01 - served).sum(axis=0)[hypotheses.cells]
        totals = np.cumsum(np.exp(np.maximum(log_weights - log_weights.max(), -60)), dtype=float)
        picks = np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])
        cells, kinds = hypotheses.cells[picks], hypotheses.kinds[picks[:, None]]
        offsets = hypotheses.offsets_dbm[picks] + self._normals[:, 0] / np.sqrt(hypotheses.precisions[picks])
        means, lasting, noise = kinds.predict(self.chart.powers[:, cells].T, self.chart.sidelobe_power)
        means += offsets[:, None]
        surprises_db = self._levels.means_dbm[detected] - means[:, detected]
        scatters = noise[:, detected] / self._levels.counts[detected]
        few = slice(None, None, _MISFIT_STRIDE)
        charted_db = means[few, detected] - means[few].max(axis=1, keepdims=True)
        misfit = _misfit(charted_db, surprises_db[few], scatters[few])
        # A beam that reads far above the chart may have an echo, and is then as strong as it reads.
        lasting[:, detected] = np.maximum(
            lasting[:, detected], np.maximum(surprises_db, 0) ** 2 / 2 - 3 * scatters
        )
        trust = lasting[:, detected] / (lasting[:, detected] + scatters)
        means[:, detected] += trust * surprises_db
        lasting[:, detected] *= 1 - trust
        # An error in amplitude can take a beam far down in dB, but not far up.
        errors = np.sqrt(lasting) * self._normals[:, 1:]
        levels = means + np.minimum(errors, 8.7 * np.log1p(np.abs(errors) / 8.7))
        losses_db = (levels.max(axis=1, keepdims=True) - levels).mean(axis=0)
        log_evidence = float(log_weights.max() + np.log(totals[-1]))
        return _Draws(cells, offsets, means, lasting, noise, levels, losses_db, log_evidence, misfit)


def _misfit(charted_db: np.ndarray, surprises_db: np.ndarray, scatters: np.ndarray) -> float:
    """The usual draw's RMS error beyond the meter's, in the best beam's amplitude, from (draws, beams)."""
    if charted_db.shape[1] < 3:
        return 0.0
    squares = 10 ** (charted_db / 10) * ((10 ** (surprises_db / 20) - 1) ** 2 - scatters / 8.7**2)
    return float(np.sqrt(max(np.median(squares.mean(axis=1)), 0)))
