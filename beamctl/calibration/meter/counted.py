"""Which response, counted in readings, explains what a meter showed.

Each beam's level is unknown, with a prior N(mean, spread²), and so is the level before the first. Given the
response, the values shown are a linear map H of these levels, plus noise:

    y ~ N(mean, spread²·H·Hᵀ + diag(jitter² + min(λ²·noise / power, fading²)))      λ = 4.34·√2 dB

The evidence for each candidate is this density, summed over a few noise levels. On noise alone no candidate
gains on another, so the prior stands, and the prior is that meters are fresh. An average of powers is not
linear in dB; it is told apart afterwards, by least squares on held beams.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from beamctl.calibration.meter.response import MeterResponse

MOST_LATE = 8
_FRESH_PRIOR = 0.9
_MEMORIES = (0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.87, 0.93)
_WINDOWS = _REFRESHES = (2, 3, 4, 5, 6, 8)
# The prior spread of the beams' levels, as random beams have it.
_SPREAD_DB = 7.0
# The prior spread of their mean about the median reading. It is wide, so that it decides nothing.
_MEAN_SPREAD_DB = 20.0
# One sample of noise alone spreads by this much, and no reading spreads by more.
_FADING_DB = 5.6
# A level at an SNR of s spreads by this over √s.
_NOISE_SLOPE_DB = 6.14
# Jitter in dB, and the noise power in dB against the median level. The last two are mostly noise.
_NOISES = np.array([(0.45, -40), (0.5, -18), (0.6, -10), (1.3, -40), (1.0, -4), (_FADING_DB, -40)])
_UNDETECTED_BELOW_DB = 6.0
# A fitted memory is at least this share, since less is lost in the jitter.
_LEAST_MEMORY = 0.06
# It is at most this share. With more, one level would take dozens of calls.
_MOST_MEMORY = 0.96


@dataclass(frozen=True)
class Fit:
    """`response` is the likeliest candidate, and `sure` the chance of its kind, whatever its memory.

    `slow` is the chance that the meter is not fresh, and `noisy` says that the readings are
    mostly noise. `levels_dbm` and `errors_db` are each beam's, under
    `response`.
    """

    response: MeterResponse
    phase: int
    sure: float
    slow: float
    noisy: bool
    levels_dbm: np.ndarray
    errors_db: np.ndarray


@cache
def _candidates() -> tuple[list[tuple[MeterResponse, int]], np.ndarray]:
    """Responses with the phase of their refresh, and the logs of their priors. The first is fresh."""
    found = []
    for late in range(MOST_LATE + 1):
        odds = 0.5**late
        found.append((MeterResponse(late), 0, odds))
        if late <= 3:
            found += [(MeterResponse(late, memory), 0, odds / len(_MEMORIES)) for memory in _MEMORIES]
            found += [
                (MeterResponse(late, window=window), 0, odds / 2 / len(_WINDOWS)) for window in _WINDOWS
            ]
        if late <= 1:
            found += [
                (MeterResponse(late, refresh=every), phase, odds / 4 / len(_REFRESHES) / every)
                for every in _REFRESHES
                for phase in range(every)
            ]
    priors = np.array([prior for *_, prior in found])
    priors[0], priors[1:] = _FRESH_PRIOR, (1 - _FRESH_PRIOR) * priors[1:] / priors[1:].sum()
    return [(response, phase) for response, phase, _ in found], np.log(priors)


def _mixing(response: MeterResponse, phase: int, beams: np.ndarray) -> np.ndarray:
    """H, of shape (readings, beams + 1). The last column is whatever came before the first reading."""
    calls = np.arange(len(beams))
    ages = (calls - (calls + phase) % response.refresh - response.late)[:, None] - calls
    if response.memory:
        shares = (ages >= 0) * (1 - response.memory) * response.memory ** np.abs(ages)
    else:
        shares = ((ages >= 0) & (ages < response.window)) / response.window
    return np.c_[shares @ (beams[:, None] == np.arange(beams.max() + 1)), 1 - shares.sum(axis=1)]


def floored(levels_dbm: np.ndarray) -> np.ndarray:
    """The levels, with each undetected one put somewhat below the lowest. At least one must be detected."""
    return np.where(np.isnan(levels_dbm), np.nanmin(levels_dbm) - _UNDETECTED_BELOW_DB, levels_dbm)


def _log_densities(covariances: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Up to a constant. Bordered by the values, a Cholesky factor's last row holds them whitened."""
    bordered = np.full((*covariances.shape[:-2], len(values) + 1, len(values) + 1), 1e12)
    bordered[..., :-1, :-1], bordered[..., -1, :-1], bordered[..., :-1, -1] = covariances, values, values
    factors = np.linalg.cholesky(bordered)
    diagonals = np.diagonal(factors, axis1=-2, axis2=-1)[..., :-1]
    return -(factors[..., -1, :-1] ** 2).sum(axis=-1) / 2 - np.log(diagonals).sum(axis=-1)


def fit_counted(beams: np.ndarray, shown_dbm: np.ndarray) -> Fit:
    """`beams[k]` numbers the beam on the air at call k, from 0, and `shown_dbm[k]` is NaN if undetected."""
    candidates, priors = _candidates()
    centre = np.median(floored(shown_dbm))
    values = floored(shown_dbm) - centre
    faded = np.minimum(_NOISE_SLOPE_DB**2 * 10 ** ((_NOISES[:, 1:] - values) / 10), _FADING_DB**2)
    variances = _NOISES[:, :1] ** 2 + np.where(np.isnan(shown_dbm), _FADING_DB**2, faded)
    mixings = np.array([_mixing(response, phase, beams) for response, phase in candidates])
    prior = _SPREAD_DB**2 * np.eye(mixings.shape[2]) + _MEAN_SPREAD_DB**2
    # A late meter begins by showing beams from before these.
    stale = np.arange(len(values)) < np.array([response.late for response, _ in candidates])[:, None, None]
    variances = variances + stale * _SPREAD_DB**2
    covariances = (mixings @ prior @ mixings.mT)[:, None] + variances[..., None] * np.eye(len(values))
    evidence = _log_densities(covariances, values)
    logs = np.logaddexp.reduce(evidence, axis=1) + priors
    chances = np.exp(logs - np.logaddexp.reduce(logs))
    best = int(chances.argmax())
    noise, gain = evidence[best].argmax(), prior @ mixings[best].T
    weights = np.linalg.solve(covariances[best, noise], gain.T).T
    errors = np.sqrt(np.diag(prior - weights @ gain.T))
    kinds = [replace(response, memory=float(response.memory > 0)) for response, _ in candidates]
    sure = sum(chance for chance, kind in zip(chances, kinds, strict=True) if kind == kinds[best])
    levels_dbm = centre + weights @ values
    return Fit(
        *candidates[best],
        float(sure),
        float(1 - chances[0]),
        bool(noise >= len(_NOISES) - 2),
        levels_dbm[:-1],
        errors[:-1],
    )


def expected_dbm(fit: Fit, beams: np.ndarray, level_dbm: float) -> float:
    """What the meter should show next, after the calls that were fitted, for a new beam at this level."""
    shares = _mixing(fit.response, fit.phase, np.r_[beams, beams.max() + 1])[-1]
    return float(shares @ np.r_[fit.levels_dbm, level_dbm, fit.levels_dbm.mean()])


def error_db(assumed: MeterResponse, actual: MeterResponse, step_db: float) -> float:
    """How far off a level is after a rise or a fall of `step_db`, if the wrong response is allowed for."""
    followed = np.r_[0.0, _mixing(actual, 0, np.zeros(assumed.calls, int))[:, 0]]
    errors_db = []
    for change_db in (step_db, -step_db):
        powers = 1 + followed * (10 ** (change_db / 10) - 1)
        shown_db = 10 * np.log10(powers) if actual.of_power else followed * change_db
        errors_db.append(abs((assumed.level_dbm(shown_db.tolist()) or 0.0) - change_db))
    return min(errors_db) if actual.of_power and assumed.of_power else max(errors_db)


def refine(fit: Fit, beams: np.ndarray, shown_dbm: np.ndarray) -> tuple[MeterResponse, float]:
    """The response that fits best, with any memory and averaged either way, and the RMS misfit in dB."""
    late = fit.response.late
    starts = [fit.response]
    if fit.response.memory or fit.response.window > 1:
        # In power a rise is quick and a fall slow, which in dB looks like another lateness.
        for each in range(max(late - 2, 0), late + 1):
            starts += [MeterResponse(each, 0.6, of_power=True)]
            starts += [MeterResponse(each, window=window, of_power=True) for window in _WINDOWS]
    fits = [_least_squares(start, fit, beams, shown_dbm) for start in starts]
    return min(fits, key=lambda each: each[1])


def _least_squares(
    response: MeterResponse, fit: Fit, beams: np.ndarray, shown_dbm: np.ndarray
) -> tuple[MeterResponse, float]:
    from scipy.optimize import least_squares

    centre = np.nanmedian(shown_dbm)
    values, detected = shown_dbm - centre, ~np.isnan(shown_dbm) & (np.arange(len(beams)) >= fit.response.late)
    # Weak levels are noisy, so they count for less.
    weights = 1 / np.sqrt(1 + 10 ** (-(values[detected] + 6) / 10))
    start = np.r_[fit.levels_dbm - centre, 0.0]

    @cache
    def mixing_of(response: MeterResponse) -> np.ndarray:
        return _mixing(response, fit.phase, beams)[detected]

    def misfits(unknown: np.ndarray) -> np.ndarray:
        levels = np.clip(unknown[: len(start)], -100, 100)
        mixing = mixing_of(at(unknown) if response.memory else response)
        if response.of_power:
            shown = 10 * np.log10(np.maximum(mixing @ 10 ** (levels / 10), 1e-12))
        else:
            shown = mixing @ levels
        return np.r_[weights * (shown - values[detected]), levels * 0.1 / _SPREAD_DB]

    def at(unknown: np.ndarray) -> MeterResponse:
        return replace(response, memory=float(min(max(unknown[-1], _LEAST_MEMORY), _MOST_MEMORY)))

    first = np.r_[start, response.memory] if response.memory else start
    found = least_squares(misfits, first, method="lm", xtol=1e-3, ftol=1e-3)
    spare = max(detected.sum() - len(first) + 1, 1)
    return at(found.x) if response.memory else response, float(np.sqrt(2 * found.cost / spare))
