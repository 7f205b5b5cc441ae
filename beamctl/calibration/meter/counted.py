"""Which habits, counted in readings, explain what a meter showed.

Each beam's level is unknown, with a prior N(mean, spread²), and so is the level before the first. Given the
habits, the values shown are a linear map H of these levels, plus noise:

    y ~ N(mean, spread²·H·Hᵀ + diag(jitter² + min(λ²·noise / power, fading²)))      λ = 4.34·√2 dB

The evidence for each candidate is this density, summed over a few noise levels. On noise alone no candidate
gains on another, so the prior stands, and the prior is that meters are fresh. An average of powers is not
linear in dB; it is told apart afterwards, by least squares on held beams.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from beamctl.calibration.meter.habits import Habits

MOST_LATE = 8
_FRESH_PRIOR = 0.9
_MEMORIES = (0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.87, 0.93)
_WINDOWS = _REFRESHES = (2, 3, 4, 5, 6, 8)
_SPREAD_DB, _MEAN_SPREAD_DB, _FADING_DB, _NOISE_SLOPE_DB = 7.0, 20.0, 5.6, 6.14
# Jitter in dB, and the noise power in dB against the median level. The last two are mostly noise.
_NOISES = np.array([(0.45, -40), (0.5, -18), (0.6, -10), (1.3, -40), (1.0, -4), (_FADING_DB, -40)])
_UNHEARD_BELOW_DB = 6.0
_LEAST_MEMORY, _MOST_MEMORY = 0.06, 0.96
_LEAST_RISE_DB = 10.0


@dataclass(frozen=True)
class Fit:
    """`habits` is the likeliest candidate, and `sure` the chance of its kind, whatever its memory.

    `slow` is the chance that the meter is not fresh, and `noisy` says that the readings are
    mostly noise. `levels_dbm` and `errors_db` are each beam's, under
    `habits`.
    """

    habits: Habits
    phase: int
    sure: float
    slow: float
    noisy: bool
    levels_dbm: np.ndarray
    errors_db: np.ndarray


@cache
def _candidates() -> tuple[list[tuple[Habits, int]], np.ndarray]:
    """Habits with the phase of their refresh, and the logs of their priors. The first is a fresh meter."""
    found = []
    for late in range(MOST_LATE + 1):
        odds = 0.5**late
        found.append((Habits(late), 0, odds))
        if late <= 3:
            found += [(Habits(late, memory), 0, odds / len(_MEMORIES)) for memory in _MEMORIES]
            found += [(Habits(late, window=window), 0, odds / 2 / len(_WINDOWS)) for window in _WINDOWS]
        if late <= 1:
            found += [
                (Habits(late, refresh=every), phase, odds / 4 / len(_REFRESHES) / every)
                for every in _REFRESHES
                for phase in range(every)
            ]
    priors = np.array([prior for *_, prior in found])
    priors[0], priors[1:] = _FRESH_PRIOR, (1 - _FRESH_PRIOR) * priors[1:] / priors[1:].sum()
    return [(habits, phase) for habits, phase, _ in found], np.log(priors)


def _response(habits: Habits, phase: int, beams: np.ndarray) -> np.ndarray:
    """H, of shape (readings, beams + 1). The last column is whatever came before the first reading."""
    calls = np.arange(len(beams))
    ages = (calls - (calls + phase) % habits.refresh - habits.late)[:, None] - calls
    if habits.memory:
        shares = (ages >= 0) * (1 - habits.memory) * habits.memory ** np.abs(ages)
    else:
        shares = ((ages >= 0) & (ages < habits.window)) / habits.window
    return np.c_[shares @ (beams[:, None] == np.arange(beams.max() + 1)), 1 - shares.sum(axis=1)]


def floored(levels_dbm: np.ndarray) -> np.ndarray:
    """The levels, with one that was not heard put somewhat below the lowest. At least one must be heard."""
    return np.where(np.isnan(levels_dbm), np.nanmin(levels_dbm) - _UNHEARD_BELOW_DB, levels_dbm)


def _log_densities(covariances: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Up to a constant. Bordered by the values, a Cholesky factor's last row holds them whitened."""
    bordered = np.full((*covariances.shape[:-2], len(values) + 1, len(values) + 1), 1e12)
    bordered[..., :-1, :-1], bordered[..., -1, :-1], bordered[..., :-1, -1] = covariances, values, values
    factors = np.linalg.cholesky(bordered)
    diagonals = np.diagonal(factors, axis1=-2, axis2=-1)[..., :-1]
    return -(factors[..., -1, :-1] ** 2).sum(axis=-1) / 2 - np.log(diagonals).sum(axis=-1)


def fit_counted(beams: np.ndarray, shown_dbm: np.ndarray) -> Fit:
    """`beams[k]` numbers the beam on the air at call k, from 0, and `shown_dbm[k]` is NaN if unheard."""
    candidates, priors = _candidates()
    centre = np.median(floored(shown_dbm))
    values = floored(shown_dbm) - centre
    faded = np.minimum(_NOISE_SLOPE_DB**2 * 10 ** ((_NOISES[:, 1:] - values) / 10), _FADING_DB**2)
    variances = _NOISES[:, :1] ** 2 + np.where(np.isnan(shown_dbm), _FADING_DB**2, faded)
    responses = np.array([_response(habits, phase, beams) for habits, phase in candidates])
    prior = _SPREAD_DB**2 * np.eye(responses.shape[2]) + _MEAN_SPREAD_DB**2
    # A late meter begins by showing beams from before these.
    stale = np.arange(len(values)) < np.array([habits.late for habits, _ in candidates])[:, None, None]
    variances = variances + stale * _SPREAD_DB**2
    covariances = (responses @ prior @ responses.mT)[:, None] + variances[..., None] * np.eye(len(values))
    evidence = _log_densities(covariances, values)
    logs = np.logaddexp.reduce(evidence, axis=1) + priors
    chances = np.exp(logs - np.logaddexp.reduce(logs))
    best = int(chances.argmax())
    noise, gain = evidence[best].argmax(), prior @ responses[best].T
    weights = np.linalg.solve(covariances[best, noise], gain.T).T
    errors = np.sqrt(np.diag(prior - weights @ gain.T))
    kinds = [replace(habits, memory=float(habits.memory > 0)) for habits, _ in candidates]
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
    response = _response(fit.habits, fit.phase, np.r_[beams, beams.max() + 1])[-1]
    return float(response @ np.r_[fit.levels_dbm, level_dbm, fit.levels_dbm.mean()])


def error_db(assumed: Habits, actual: Habits, step_db: float) -> float:
    """How far off a level is after a rise or a fall of `step_db`, if the wrong habits are allowed for."""
    followed = np.r_[0.0, _response(actual, 0, np.zeros(assumed.calls, int))[:, 0]]
    errors_db = []
    for change_db in (step_db, -step_db):
        powers = 1 + followed * (10 ** (change_db / 10) - 1)
        shown_db = 10 * np.log10(powers) if actual.of_power else followed * change_db
        errors_db.append(abs((assumed.level_dbm(shown_db.tolist()) or 0.0) - change_db))
    return min(errors_db) if actual.of_power and assumed.of_power else max(errors_db)


def memory_of(shown_dbm: np.ndarray, of_power: bool) -> tuple[float, float]:
    """The memory that best fits one rise, from the value before it on, and the RMS misfit in dB.

    The misfit is inf if the rise is too small to tell.
    """
    values = shown_dbm - shown_dbm[-1]
    if not -values[0] >= _LEAST_RISE_DB or np.isnan(values).any():
        return 0.0, np.inf
    memories = np.arange(_LEAST_MEMORY, _MOST_MEMORY, 0.005)
    bases = np.stack(np.broadcast_arrays(1.0, memories[:, None] ** np.arange(len(values))), axis=-1)
    if of_power:
        bases, values = bases / 10 ** (values[:, None] / 10), np.ones(len(values))
    left = values - (bases @ np.linalg.pinv(bases)) @ values
    misfits_db = np.sqrt((left**2).sum(axis=1) / (len(values) - 3)) * (10 / np.log(10) if of_power else 1)
    return float(memories[misfits_db.argmin()]), float(misfits_db.min())


def refine(fit: Fit, beams: np.ndarray, shown_dbm: np.ndarray) -> tuple[Habits, float]:
    """The habits that fit best, with any memory and averaged either way, and the RMS misfit in dB."""
    late = fit.habits.late
    starts = [fit.habits]
    if fit.habits.memory or fit.habits.window > 1:
        # In power a rise is quick and a fall slow, which in dB looks like another lateness.
        for each in range(max(late - 2, 0), late + 1):
            starts += [Habits(each, 0.6, of_power=True)]
            starts += [Habits(each, window=window, of_power=True) for window in _WINDOWS]
    fits = [_least_squares(start, fit, beams, shown_dbm) for start in starts]
    return min(fits, key=lambda each: each[1])


def _least_squares(
    habits: Habits, fit: Fit, beams: np.ndarray, shown_dbm: np.ndarray
) -> tuple[Habits, float]:
    from scipy.optimize import least_squares

    centre = np.nanmedian(shown_dbm)
    values, heard = shown_dbm - centre, ~np.isnan(shown_dbm) & (np.arange(len(beams)) >= fit.habits.late)
    # Weak levels are noisy, so they count for less.
    weights = 1 / np.sqrt(1 + 10 ** (-(values[heard] + 6) / 10))
    start = np.r_[fit.levels_dbm - centre, 0.0]

    @cache
    def response_of(habits: Habits) -> np.ndarray:
        return _response(habits, fit.phase, beams)[heard]

    def misfits(unknown: np.ndarray) -> np.ndarray:
        levels = np.clip(unknown[: len(start)], -100, 100)
        response = response_of(at(unknown) if habits.memory else habits)
        if habits.of_power:
            shown = 10 * np.log10(np.maximum(response @ 10 ** (levels / 10), 1e-12))
        else:
            shown = response @ levels
        return np.r_[weights * (shown - values[heard]), levels * 0.1 / _SPREAD_DB]

    def at(unknown: np.ndarray) -> Habits:
        return replace(habits, memory=float(min(max(unknown[-1], _LEAST_MEMORY), _MOST_MEMORY)))

    first = np.r_[start, habits.memory] if habits.memory else start
    found = least_squares(misfits, first, method="lm", xtol=1e-3, ftol=1e-3)
    spare = max(heard.sum() - len(first) + 1, 1)
    return at(found.x) if habits.memory else habits, float(np.sqrt(2 * found.cost / spare))
