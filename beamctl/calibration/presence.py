"""The test of whether a peer is there: a chosen beam must read higher than other beams, beyond chance.

With no peer every reading is drawn alike, whatever the beam. The chance of the readings is then the least of:

- Mann and Whitney's, from their ranks. It holds for any noise and any meter, but needs many readings.
- Fisher's F, for the ratio of two mean powers. It holds for thermal noise and anything steadier.
- The same against the others' median, which ignores those of them that caught the peer.
- Both again for the lowest of the chosen beam's readings, which a steady signal keeps high.

The chosen beam's readings must be fresh ones, not those for which it was chosen. NaN is nothing detected.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

FALSE_ALARM = 2e-5
"""For one look. A run takes several, and may claim a link on noise in at most 1 of 2,000."""

_CHANCE_OF_A_NOISE_PEAK = 0.004  # For each of the tests. Together they pass one sweep of noise in a hundred.
_BURST_RATIO = 1.5  # The chosen beam's mean counts up to this many times its median: one burst is no peer.
_CLEAR_RATIO = 2.0  # Steady or floored noise never falls low, so the lowest reading counts only above this.
_MOST_WINS_LOST = 4_000  # The rank test is exact, and costs in proportion to this.


def chance_on_noise(chosen_dbm: ArrayLike, others_dbm: ArrayLike) -> float:
    """How often noise alone would put the chosen beam's levels so far above the others."""
    chosen, others = np.asarray(chosen_dbm, float), np.asarray(others_dbm, float)
    detected = ~np.isnan(chosen)
    if not (detected.any() and len(others)):
        return 1.0
    # A reading that is missing was at most the lowest one detected, or else went missing at random.
    lowest_dbm = np.nanmin(np.r_[chosen, others])
    high, low = 10 ** (chosen[detected] / 10), np.sort(10 ** (np.nan_to_num(others, nan=lowest_dbm) / 10))
    level = min(high.mean(), _BURST_RATIO * np.sort(high)[(len(high) - 1) // 2])
    # The k-th lowest of n exponential powers is a sum of k exponentials, with means 1/n, 1/(n − 1), ...
    means = 1 / (len(low) - np.arange((len(low) + 1) // 2))
    backgrounds = (
        (low.mean(), len(low)),
        (low[len(means) - 1] / means.sum(), means.sum() ** 2 / (means @ means)),
    )
    # The least of k exponential powers is itself exponential, with 1/k of the mean.
    clear = [(usual, worth) for usual, worth in backgrounds if high.min() > _CLEAR_RATIO * usual]
    return min(
        _by_rank(chosen, others),
        1.0 if detected.all() else _by_rank(chosen[detected], others[~np.isnan(others)]),
        *(_by_ratio(level / usual, len(high), worth) for usual, worth in backgrounds),
        *(_by_ratio(len(high) * high.min() / usual, 1, worth) for usual, worth in clear),
    )


def is_present(chosen_dbm: ArrayLike, others_dbm: ArrayLike, false_alarm: float = FALSE_ALARM) -> bool:
    return chance_on_noise(chosen_dbm, others_dbm) <= false_alarm


def stands_out(levels_dbm: ArrayLike) -> bool:
    """Whether the highest of these levels, one for each beam, is more than the luckiest of as many."""
    levels = np.ravel(levels_dbm)
    if np.isnan(levels).all():
        return False
    top = int(np.nanargmax(levels))
    return is_present(levels[top : top + 1], np.delete(levels, top), _CHANCE_OF_A_NOISE_PEAK / len(levels))


def _by_ratio(ratio: float, high: int, low: float) -> float:
    """P(F > ratio), with 2·high and 2·low degrees of freedom."""
    share = low / (low + high * ratio)
    term = total = 1.0
    for j in range(1, high):
        term *= (low + j - 1) / j * (1 - share)
        total += term
    return float(total * share**low)


def _by_rank(chosen: np.ndarray, others: np.ndarray) -> float:
    """The share of all orders in which the chosen lose so few comparisons. A tie counts as lost."""
    chosen, others = (np.nan_to_num(levels, nan=-np.inf) for levels in (chosen, others))
    lost = int((chosen[:, None] <= others).sum())
    if lost > _MOST_WINS_LOST:
        return 1.0
    # The orders that lose u comparisons number the coefficient of qᵘ in a Gaussian binomial.
    orders = np.zeros(lost + 1)
    orders[0] = 1
    for k in range(1, len(chosen) + 1):
        orders[len(others) + k :] -= orders[: max(lost + 1 - len(others) - k, 0)].copy()
        for start in range(k):
            orders[start::k] = orders[start::k].cumsum()
    return float(orders.sum() / math.comb(len(chosen) + len(others), len(chosen)))
