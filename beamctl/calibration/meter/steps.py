"""A meter's response in seconds, from its samples while a few beams are held in turn.

Beam k has the unknown level x[k]. After a change of beam the meter shows the share s(t) of the change, where
s is 0 for a delay, and then a jump, an exponential average, or the ramp that a value which is renewed now
and then makes on average. For each candidate s the samples are linear in x, in dB or in power, so least
squares ranks the candidates.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamctl.calibration.meter.response import MeterResponse

# The fit must leave less than this share of the samples' variance. Noise alone leaves nearly all of it.
_MOST_UNEXPLAINED = 0.2
# A fresh meter has no times to estimate, and its weak beams show the full scatter of the noise.
_MOST_UNEXPLAINED_IF_FRESH = 0.4
# Beams that differ by less than this say too little of the meter.
_LEAST_CONTRAST_DB = 3.5
# A slower response must cut the squared error by this factor for each of its parts. Less finds lag in noise.
# An average of power is rare, and costly to assume, so it counts as two more parts.
_PRICE_OF_A_PART = 1.12
# With few samples a part can gain more by chance: up to this much in log-likelihood, over their number.
_CHANCE_OF_A_PART = 7.0
# A sample shows its own beam if it is within this share of the beams' contrast, but for a few bursts.
_MOST_ASTRAY = 0.25
_BURST_SHARE = 0.025
# That must hold in so many holds, of which the last two are so many times as long as the wait.
_FEWEST_SETTLED_HOLDS = 4
_HOLDS_TO_SETTLE = 1.3
# The latest of all changes comes this much later than the latest of the few that were seen.
_LATER_THAN_SEEN = 1.15
# Errors below this RMS are as good as none, so that rounding does not choose among responses.
_LEAST_ERROR_DB = 0.3
# A change has shown in full after so many time constants. In power, a deep fall takes longer.
_AVERAGES_TO_SETTLE = 3.5
_POWER_AVERAGES_TO_SETTLE = 5.0
# The slowest renewal comes this much later than the ramp's end.
_RAMPS_TO_SETTLE = 1.15
# Its time constant is known once it has been watched for so many.
_AVERAGES_TO_SHOW = 2.0
_CANDIDATES = 9


class Steps(NamedTuple):
    """Hold j played beam number `beams[j]` from `starts_s[j]`. Each sample ended at its `times_s`."""

    beams: np.ndarray
    starts_s: np.ndarray
    times_s: np.ndarray
    levels_dbm: np.ndarray


def fit_response(steps: Steps) -> MeterResponse | None:
    """None if the samples do not follow the beams, or if the holds were too short to show the whole lag."""
    # The first hold still shows whatever was played before it.
    used = steps.times_s > steps.starts_s[1]
    times_s, levels_dbm = steps.times_s[used], steps.levels_dbm[used]
    if np.ptp(levels_dbm) < _LEAST_CONTRAST_DB:
        return None
    hold_s = float(times_s[-1] - steps.starts_s[-1])
    candidates = _candidates(float(np.diff(steps.times_s).min()) + hold_s / 100, hold_s)
    since_s, played = times_s[:, None] - steps.starts_s, np.eye(steps.beams.max() + 1)[steps.beams]
    shown = np.array([_shown(candidate, since_s) for candidate in candidates])
    shown[:, :, 0] = 1
    bases = -np.diff(shown, axis=2, append=0) @ played
    of_power = np.array([candidate.of_power for candidate in candidates])
    powers = 10 ** ((levels_dbm - levels_dbm.max()) / 10)
    bases[of_power] /= powers[:, None]
    targets = np.where(of_power[:, None], 1.0, levels_dbm - levels_dbm.mean())
    fitted = (bases @ (np.linalg.pinv(bases) @ targets[..., None]))[..., 0]
    errors = np.where(of_power[:, None], 10 * np.log10(np.maximum(fitted, 0.01)), fitted - targets)
    variances = (errors**2).mean(axis=1)
    parts = np.array(
        [sum(map(bool, (c.delay_s, c.average_s, c.refresh_s))) + 2 * c.of_power for c in candidates]
    )
    price = _PRICE_OF_A_PART * np.exp(_CHANCE_OF_A_PART / len(times_s))
    best = int(((variances + _LEAST_ERROR_DB**2) * price**parts).argmin())
    found, unexplained = candidates[best], variances[best] / levels_dbm.var()
    if found.fresh and unexplained < _MOST_UNEXPLAINED_IF_FRESH:
        return found
    # The last two holds must each have shown most of a change.
    shown_s, fits = steps.starts_s[-1] - steps.starts_s[-2], unexplained < _MOST_UNEXPLAINED
    if fits and found.average_s and not _is_renewed_seldom(levels_dbm):
        return found if found.delay_s + _AVERAGES_TO_SHOW * found.average_s < shown_s else None
    if (settle_s := _settling_s(steps, shown_s / _HOLDS_TO_SETTLE)) is None:
        return None
    # Wind on a sidelobe can fit the start of a long ramp, so the holds must have shown its end too.
    shown_whole = found.delay_s + found.refresh_s < shown_s
    if fits and shown_whole and not (found.average_s or _is_renewed_seldom(levels_dbm)):
        return replace(found, settle_s=max(found.settle_s, settle_s))
    if _is_renewed_seldom(levels_dbm):
        # The few changes of beam may all have come just before a renewal.
        gaps_s = np.diff(times_s[np.flatnonzero(np.diff(levels_dbm))])
        settle_s = max(settle_s, _RAMPS_TO_SETTLE * float(np.quantile(gaps_s, 0.25)) if len(gaps_s) else 0.0)
    return MeterResponse(refresh_s=settle_s / _RAMPS_TO_SETTLE, settle_s=settle_s)


def _is_renewed_seldom(levels_dbm: np.ndarray) -> bool:
    """Whether the value never changes at two calls in a row."""
    return bool((np.diff(np.flatnonzero(np.diff(levels_dbm))) > 1).all())


def _settling_s(steps: Steps, longest_s: float) -> float | None:
    """The wait after which every sample showed its own beam, whatever the meter did before it.

    A change may come at any time between two renewals, so no one curve fits them, and the latest counts.
    """
    holds = np.searchsorted(steps.starts_s, steps.times_s) - 1
    since_s, beams = steps.times_s - steps.starts_s[holds], steps.beams[holds]
    for wait_s in np.unique(since_s[since_s < longest_s]).tolist():
        late = (since_s >= wait_s) & (holds > 0)
        levels_dbm = steps.levels_dbm[late]
        if len(set(holds[late])) < _FEWEST_SETTLED_HOLDS:
            break
        means_dbm = np.array([levels_dbm[beams[late] == beam].mean() for beam in beams[late]])
        contrast_db = np.ptp(means_dbm)
        astray = np.abs(levels_dbm - means_dbm) > _MOST_ASTRAY * contrast_db
        if contrast_db > _LEAST_CONTRAST_DB and astray.sum() <= len(astray) * _BURST_SHARE:
            return _LATER_THAN_SEEN * wait_s
    return None


def _candidates(tick_s: float, hold_s: float) -> list[MeterResponse]:
    delays_s = [0.0, *np.geomspace(tick_s, 1.5 * hold_s, _CANDIDATES).tolist()]
    spans_s = np.geomspace(tick_s / 2, 2 * hold_s, 2 * _CANDIDATES).tolist()
    candidates = [MeterResponse(delay_s=delay_s, settle_s=_RAMPS_TO_SETTLE * delay_s) for delay_s in delays_s]
    for delay_s in delays_s:
        for span_s in spans_s:
            in_db_s, in_power_s = (
                n * span_s + delay_s for n in (_AVERAGES_TO_SETTLE, _POWER_AVERAGES_TO_SETTLE)
            )
            candidates += [
                MeterResponse(delay_s=delay_s, average_s=span_s, settle_s=in_db_s),
                MeterResponse(delay_s=delay_s, average_s=span_s, settle_s=in_power_s, of_power=True),
                MeterResponse(
                    delay_s=delay_s, refresh_s=2 * span_s, settle_s=_RAMPS_TO_SETTLE * (delay_s + 2 * span_s)
                ),
            ]
    return candidates


def _shown(response: MeterResponse, since_s: np.ndarray) -> np.ndarray:
    """s(t), for times since a change of beam."""
    since_s = np.maximum(since_s - response.delay_s - 1e-9, 0)
    if response.average_s:
        return -np.expm1(-since_s / response.average_s)
    return np.minimum(since_s / (response.refresh_s or 1e-12), 1)
