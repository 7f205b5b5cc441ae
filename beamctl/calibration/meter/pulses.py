"""The heights of two short pulses of level, as a late or averaged meter showed them.

With f and g the meter's responses to unit pulses, its readings are

    y = level + a·f + b·g + w + n        w ~ N(0, σ²·ρ²·K)        n ~ N(0, σ²)

Wind makes w, which is as large as the pulses once the beam is off the peak. It is smooth where a pulse has
edges, so generalized least squares tells them apart. Several sizes ρ and kernels K compete by their
restricted likelihood. The mean of a and b is known, so the pairs also show which timing fits
best, of several within the time in which the meter settles.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from beamctl.calibration.meter.response import MeterResponse

DELAY_STEPS = 12
"""The settling time is cut into this many steps of delay."""

# Each delay is tried with these averages and refreshes, in those steps. A moving average shows as a refresh.
_SHAPES = ((0, 0), (1, 0), (2.5, 0), (5, 0), (0, 2), (0, 4), (0, 6), (0, 9))
# A change has shown in full after so many times its delay and refresh, and its average.
_WAITED_DELAYS, _WAITED_AVERAGES = 1.4, 4.0
# Timings are compared over this many pairs, and what was learned beforehand starts this far ahead in χ².
_TIMING_MEMORY, _HEAD_START = 50, 6.0
# A timing is unlikely once it is this far behind; and ruled out at this, after so many pairs.
_UNLIKELY, _RULED_OUT, _FEWEST_PAIRS = 9.0, 16.0, 12
# ρ, and the scale in pulses' lengths and the power of K = exp(-time^power / 2). The first is a calm day.
# The last are wind so quick that only the meter's average smooths it, and that has edges too.
_WINDS = np.array(
    [
        (0.0, 1.0, 2),
        *itertools.product((0.7, 2.0, 6.0), (0.6, 1.3, 2.5, 5.0), [2]),
        *itertools.product((2.0, 6.0), [0.5], [1]),
    ]
)
_WIND_MEMORY = 8  # pairs; w grows and shrinks with the error of aim
_LEAST_NOISE_DB = 0.05
# The RMS of (a - b)/2. With more, a timing that shows little of the pulses could fit any noise.
_UNEVEN_DB = 1.0
_LEAST_RESPONSE = 0.05  # of a pulse; less than this cannot be read


class PulseFit:
    """It learns from each pair that it fits, on a meter with this `response`."""

    def __init__(self, response: MeterResponse) -> None:
        self.response, step_s = response, response.settle_s / DELAY_STEPS
        self._timings = [response] + [
            replace(response, delay_s=delay * step_s, average_s=average * step_s, refresh_s=refresh * step_s)
            for delay in range(DELAY_STEPS * bool(step_s))
            for average, refresh in _SHAPES
        ]
        self._misfits = np.r_[0.0, np.full(len(self._timings) - 1, _HEAD_START)]
        self._winds, self._pairs = np.zeros(len(_WINDS)), 0
        self._variance = self._least_variance = max(response.step_db**2 / 12, _LEAST_NOISE_DB**2)

    @property
    def longest_lag_s(self) -> float:
        """The most time from a change until a reading that shows all of it, by any timing still likely."""
        if self._pairs < _FEWEST_PAIRS:
            return math.inf
        return max(
            _WAITED_DELAYS * (each.delay_s + each.refresh_s) + _WAITED_AVERAGES * each.average_s
            for each in self._timings_within(_RULED_OUT)
        )

    @property
    def unsure_s(self) -> float:
        """How far the likely timings differ in when a pulse shows. Nearer pulses could be mistaken."""
        return float(np.ptp([each.delay_s + each.refresh_s / 2 for each in self._timings_within(_UNLIKELY)]))

    def _timings_within(self, misfit: float) -> list[MeterResponse]:
        return list(itertools.compress(self._timings, self._misfits < self._misfits.min() + misfit))

    def heights_db(
        self, times_s: np.ndarray, levels_dbm: np.ndarray, spans_s: np.ndarray, depth_db: float
    ) -> tuple[np.ndarray, float] | None:
        """a and b (2,), and the error of one as it shows in their difference. None if they cannot be told.

        The readings ended at `times_s`. The pulses lasted over `spans_s` (2, 2), and average -`depth_db`.
        """
        apart = np.subtract.outer(times_s, times_s) / max(np.diff(spans_s).mean(), 1e-9)
        sizes, lengths, powers = _WINDS.T[..., None, None]
        kernels = np.exp(-(np.abs(apart / lengths) ** powers) / 2)
        factors = np.linalg.cholesky(np.eye(len(times_s)) + sizes**2 * kernels)
        whiteners, values = np.linalg.inv(factors), levels_dbm - levels_dbm.mean()
        responses = np.array([_responses(timing, times_s, spans_s) for timing in self._timings])
        doubt = self._compare_timings(whiteners[self._winds.argmax()], values, responses, depth_db)
        basis = np.c_[np.ones(len(times_s)), responses[self._misfits.argmin()].T]
        if np.linalg.matrix_rank(basis, _LEAST_RESPONSE) < basis.shape[1]:
            return None
        bases, whitened = whiteners @ basis, whiteners @ values
        covariances = np.linalg.inv(bases.mT @ bases)
        fits = (covariances @ (bases.mT @ whitened[..., None]))[..., 0]
        squares, spare = ((whitened - (bases @ fits[..., None])[..., 0]) ** 2).sum(axis=1), len(values) - 3
        variances = np.maximum(squares / spare, self._least_variance)
        surprises = spare * np.log(variances) + squares / variances - np.linalg.slogdet(covariances)[1]
        surprises += 2 * np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        evidence = self._winds - surprises / 2
        self._winds = (evidence - evidence.max()) * (1 - 1 / _WIND_MEMORY)
        weights = np.exp((evidence - evidence.max()) / 2)  # Tempered, since no kernel is quite right.
        weights /= weights.sum()
        self._variance += (weights @ variances - self._variance) / min(self._pairs, _WIND_MEMORY)
        contrast = np.array([0, 1, -1])
        errors = variances * (covariances @ contrast @ contrast) + ((fits - weights @ fits) @ contrast) ** 2
        return (weights @ fits)[1:], math.sqrt((weights @ errors + doubt) / 2)

    def _compare_timings(
        self, whitener: np.ndarray, values: np.ndarray, responses: np.ndarray, depth_db: float
    ) -> float:
        """Each timing's χ², with the level left free and the pulses' difference integrated out.

        Returns the variance of a - b that is due to the timing.
        """
        level = whitener.sum(axis=1) / np.linalg.norm(whitener.sum(axis=1))
        whitener = whitener - np.outer(level, level @ whitener)
        left = (values + depth_db * responses.sum(axis=1)) @ whitener.T
        odd = (responses[:, 0] - responses[:, 1]) @ whitener.T
        shrunk = self._variance / _UNEVEN_DB**2
        shown, shared = (odd**2).sum(axis=1) + shrunk, (left * odd).sum(axis=1)
        misfits = (left**2).sum(axis=1) - shared**2 / shown
        variance = max(self._variance, misfits.min() / len(values))
        self._misfits = self._misfits * (1 - 1 / _TIMING_MEMORY) + misfits / variance + np.log(shown / shrunk)
        self._pairs += 1
        differences, chances = 2 * shared / shown, np.exp((self._misfits.min() - self._misfits) / 2)
        return float(np.average((differences - differences[chances.argmax()]) ** 2, weights=chances))


def _responses(response: MeterResponse, times_s: np.ndarray, spans_s: np.ndarray) -> np.ndarray:
    """What readings that end at `times_s` show of unit pulses over `spans_s` (pulses, 2)."""
    since_s = times_s - response.delay_s - spans_s[..., None] - 1e-9
    if response.average_s > response.refresh_s / 3:
        steps = -np.expm1(-np.maximum(since_s - response.refresh_s / 2, 0) / response.average_s)
    else:
        steps = ((since_s - response.average_s) / (response.refresh_s + 1e-12)).clip(0, 1)
    pulses = steps[:, 0] - steps[:, 1]
    if response.calls == 1 and not response.memory:
        return pulses
    taps = np.convolve(
        np.ones(response.window) / response.window, np.ones(response.refresh) / response.refresh
    )
    taps = np.r_[np.zeros(response.late), (1 - response.memory) * taps]
    taps = np.convolve(taps, response.memory ** np.arange(len(times_s)))
    return np.array([np.convolve(taps, pulse)[: len(times_s)] for pulse in pulses])
