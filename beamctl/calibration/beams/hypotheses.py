"""Where the peer may be on a chart of fixed beams, weighed one reading at a time.

A hypothesis is a cell of the chart, a floor F under its best beam, a size ε of the chart's errors, and a kind
of meter. With g the chart's amplitudes over the best beam's, the n readings of beam b average

    y_b = A + 10·log10(g_b² + F + ε²) + e_b + noise,
    sd(e_b) ≈ 4.34·√(s·(2·g_b² + 1.65·s))/(g_b² + F + ε²) dB,   sd(noise) = σ/√n,

where s is the power of unknown phase: ε², and any sidelobes that the chart only supposes.
The error e_b lasts from reading to reading. The level A is unknown, and each hypothesis keeps its own normal
estimate of it. A reading multiplies each weight by the density that the hypothesis gave it beforehand. So its
cost does not grow with the readings before it, and the weights add up to the likelihood of them all.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from beamctl.calibration.beams.charts import Chart

# From a strong link to a meter whose floor is 2 dB under its best beam.
_FLOORS_DB = (-38.0, -22.0, -12.0, -6.0, -2.0, 2.0)
# A meter that averages scatters alike at any level: a power sensor by the first, and a radio by the second.
_AVERAGING_JITTERS_DB = (0.15, 0.6)
# A meter that takes one sample shows all of the noise's spread, and this jitter besides.
_SAMPLING_JITTERS_DB = (0.4, 1.6)
# Under a higher floor than this, single samples show no peer in any usual number of readings.
_HIGHEST_SAMPLED_FLOOR_DB = -6.0
# Errors with less than this share of the floor's power do not show, so such kinds would only cost time.
_FAINTEST_ERROR_SHARE = 0.003
# One sample of noise alone has this spread, so no error counts for more.
_WIDEST_DB = 5.6
# Even a beam's peak is off the chart by this much. Less would trust the chart over a beam's own readings.
_PEAK_ERROR_DB = 0.3
# A reading this many standard deviations out moves A no further, so that a glitch does not carry it off.
_HUBER_SIGMAS = 2.5
# Levels that are off the chart, per dB. An echo lifts one beam in twenty or so, a null lowers fewer, and one
# reading in three hundred is a glitch. With less of these, one such level overturns the right direction.
_ECHO_DENSITY = 2e-3
_NULL_DENSITY = 3e-4
_GLITCH_DENSITY = 1e-4
_LEAST_DENSITY = 1e-8
# That leaves this share for levels that follow the chart.
_TAME_SHARE = 0.96
# An echo lifts no beam further than this above A. With more, the strongest lobe can pass for an echo.
_ECHO_MARGIN_DB = 1.0
# The chance that a beam which should be detected is not.
_DROPOUT_SHARE = 0.01
# Hypotheses this far behind in log weight are dropped. Fewer nepers save time, but lose some that recover.
_HOPELESS_NEPERS = 30.0
# They are looked for after every so many readings, since dropping them costs as much as a reading.
_READINGS_A_PRUNING = 8
# After this many readings the kind of meter is clear enough to keep only so many, which bounds the time.
_READINGS_BEFORE_CAP = 32
_MOST_KEPT = 36_000


@dataclass(frozen=True)
class Kinds:
    """F, ε², σ² and, as 0 or 1, whether the meter takes single samples. The arrays have one shape."""

    floors: np.ndarray
    error_powers: np.ndarray
    jitter_variances: np.ndarray
    sampling: np.ndarray

    def __getitem__(self, which: np.ndarray) -> "Kinds":
        return Kinds(*(values[which] for values in vars(self).values()))

    def predict(self, powers: np.ndarray, sidelobe_power: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Levels less A for these g², the variance of their lasting errors, and that of one reading."""
        total = powers + self.floors + self.error_powers
        sidelobes = np.minimum(powers, sidelobe_power)
        diffuse = self.error_powers + sidelobes
        lasting = diffuse * (37.7 * (powers - sidelobes) + _WIDEST_DB**2 * diffuse) / total**2
        thermal = np.minimum(37.7 * self.floors / total, _WIDEST_DB**2)
        noise = self.jitter_variances + self.sampling * thermal
        return 10 * np.log10(total), lasting + _PEAK_ERROR_DB**2, noise


def _kinds(errors: tuple[float, ...]) -> Kinds:
    meters = [(jitter, 0) for jitter in _AVERAGING_JITTERS_DB] + [(j, 1) for j in _SAMPLING_JITTERS_DB]
    rows = [
        (10 ** (floor_db / 10), error**2, jitter_db**2, sampling)
        for floor_db, error, (jitter_db, sampling) in product(_FLOORS_DB, errors, meters)
        if (not sampling or floor_db <= _HIGHEST_SAMPLED_FLOOR_DB)
        and error**2 >= _FAINTEST_ERROR_SHARE * 10 ** (floor_db / 10)
    ]
    return Kinds(*np.array(rows, np.float32).T)


def _density(errors_db: np.ndarray, variances: np.ndarray) -> np.ndarray:
    exponents = np.maximum(-0.5 * errors_db**2 / variances, -30)
    return np.exp(exponents) / np.sqrt(2 * np.pi * variances) * _TAME_SHARE


class Hypotheses:
    """Each has one of `cells` and of `kinds`, a log weight, and A as `offsets_dbm` with its precision."""

    def __init__(self, chart: Chart, prior: np.ndarray) -> None:
        self._chart, kinds = chart, _kinds(chart.errors)
        count = len(kinds.floors)
        self.cells = np.tile(np.arange(len(prior)), count)
        self.kinds = kinds[np.repeat(np.arange(count), len(prior))]
        self.log_weights = np.log(prior / prior.sum() / count).astype(np.float32)[self.cells]
        self.offsets_dbm = np.zeros(len(self.cells), np.float32)
        self.precisions = np.ones(len(self.cells), np.float32)
        self._weighed = 0

    def anchor(self, beam: int, level_dbm: float) -> None:
        """The first level that is detected, which tells A and nothing else."""
        mean, lasting, noise = self._predict(beam)
        self.offsets_dbm, self.precisions = level_dbm - mean, 1 / (lasting + noise)

    def weigh_first(self, beam: int, level_dbm: float) -> None:
        """A beam's first level."""
        mean, lasting, noise = self._predict(beam)
        errors_db, variances = level_dbm - mean - self.offsets_dbm, lasting + noise
        spreads = variances + 1 / self.precisions
        others = self._other_paths(level_dbm, errors_db)
        trusts = np.minimum(1, _HUBER_SIGMAS * np.sqrt(spreads / (errors_db**2 + 1e-6))) / variances
        self.precisions += trusts
        self.offsets_dbm += errors_db * trusts / self.precisions
        self._weigh(_density(errors_db, spreads) + others + _GLITCH_DENSITY)

    def weigh_again(self, beam: int, level_dbm: float, mean_dbm: float, count: int) -> None:
        """A further level of a beam whose `count` earlier ones had this mean."""
        mean, lasting, noise = self._predict(beam)
        errors_db, step_db = mean_dbm - mean - self.offsets_dbm, level_dbm - mean_dbm
        others = self._other_paths(mean_dbm, errors_db)
        before = _density(errors_db, lasting + noise / count) + others + _GLITCH_DENSITY * (count == 1)
        after = _density(errors_db + step_db / (count + 1), lasting + noise / (count + 1)) + others
        repeat = _density(np.array(step_db, np.float32), noise * (1 + 1 / count))
        # If the first level was a glitch, this one is as a first.
        afresh = _GLITCH_DENSITY * (count == 1) * _density(errors_db + step_db, lasting + noise)
        self._weigh((repeat * after + afresh) / before + _GLITCH_DENSITY)

    def weigh_undetected(self, beam: int, faintest_dbm: float) -> None:
        """A beam that gave no level, and so was under the faintest that did."""
        mean, lasting, noise = self._predict(beam)
        sigmas = (faintest_dbm - mean - self.offsets_dbm) / np.sqrt(lasting + noise + 1 / self.precisions)
        # This is within 0.02 of the normal distribution, at a tenth of the cost.
        self._weigh(0.5 + 0.5 * np.tanh(0.85 * sigmas) + _DROPOUT_SHARE)

    def _other_paths(self, level_dbm: float, errors_db: np.ndarray) -> np.ndarray:
        """The density of a lasting level that is off the chart. No echo is stronger than the path itself."""
        echo = (errors_db > 0) * np.float32(_ECHO_DENSITY - _NULL_DENSITY) + np.float32(_NULL_DENSITY)
        highest_dbm = self.offsets_dbm + _ECHO_MARGIN_DB + 2 / np.sqrt(self.precisions)
        return (level_dbm < highest_dbm) * echo + np.float32(_LEAST_DENSITY)

    def _predict(self, beam: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.kinds.predict(self._chart.powers[beam][self.cells], self._chart.sidelobe_power)

    def _weigh(self, likelihoods: np.ndarray) -> None:
        self.log_weights += np.log(likelihoods)
        self._weighed += 1
        if self._weighed % _READINGS_A_PRUNING == 0:
            kept = np.flatnonzero(self.log_weights > self.log_weights.max() - _HOPELESS_NEPERS)
            if self._weighed >= _READINGS_BEFORE_CAP and len(kept) > _MOST_KEPT:
                kept = np.sort(np.argpartition(-self.log_weights, _MOST_KEPT)[:_MOST_KEPT])
            self.cells, self.kinds = self.cells[kept], self.kinds[kept]
            self.log_weights, self.offsets_dbm = self.log_weights[kept], self.offsets_dbm[kept]
            self.precisions = self.precisions[kept]
