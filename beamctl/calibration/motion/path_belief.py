"""Where a better path may be, from the levels of a few probes.

A hypothesis is a path of power P at one place, which is a direction and a polarization, over a background b
of noise and lesser paths. Paths add in power over a wide band, so a probe with the gain g toward that place
and g₀ toward the path in use reads

    P·g + R·g₀ + b

R is what is left of the path in use. It is 0 if the hypothesis is that this very path has moved. One more
hypothesis for each b has no new path at all. Errors are Student's t in amplitude, so that a burst from
another station, or a step of power control, misleads little.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The relative error of an amplitude, which covers the steps between the powers that are tried.
_LEVEL_ERROR = 0.2
# The error of a gain, as a share of the probe's gain around that place, which covers the steps between
# places.
_PLACE_ERROR = 0.33
# The error that the background adds, as a share of its amplitude.
_BACKGROUND_ERROR = 0.45
_TAILS = 4.0
# A hypothesis is dropped once it is this far behind in log-odds. Less is quicker, and may drop the true one.
_RULED_OUT = 15.0
# The chance that a strong probe is not detected: usually, and once the modem may have lost its lock.
_MISSED = 0.08
_MISSED_UNLOCKED = 0.5
_UNDETECTED_TO_UNLOCK = 3


class CandidatePaths(NamedTuple):
    """Paths at any of `places`, with any of `powers`.

    The weights of each sum to 1, and `chance` is the total.
    """

    chance: float
    places: np.ndarray
    place_weights: np.ndarray
    powers: np.ndarray
    power_weights: np.ndarray
    moved: bool


class Draws(NamedTuple):
    """Hypotheses drawn from the belief, given that there is a better path."""

    places: np.ndarray
    powers: np.ndarray
    remains: np.ndarray
    backgrounds: np.ndarray
    moved: np.ndarray


class PathBelief:
    """Powers are in any one unit. `present` is what the beam in use reads, or 0 if it is not detected."""

    def __init__(self, suspects: Sequence[CandidatePaths], backgrounds: np.ndarray, present: float) -> None:
        none = np.zeros(1, int), np.ones(1), np.zeros(1), np.ones(1)
        suspects = [
            *suspects,
            CandidatePaths(max(1 - sum(each.chance for each in suspects), 0.05), *none, False),
        ]
        parts = [_hypotheses(each, backgrounds.astype(np.float32), present) for each in suspects]
        self._places, self._powers, self._remains, self._backgrounds, self._moved, self._log_odds = (
            np.concatenate(column) for column in zip(*parts, strict=True)
        )
        self._ends = np.cumsum([len(part[0]) for part in parts])
        self._chances = [each.chance for each in suspects]
        self._present, self._undetected = max(present, float(backgrounds.min())), 0
        self._weigh()

    @property
    def expected_gain_db(self) -> float:
        """How much better than the beam in use the best one is expected to be."""
        return float(self._weights @ (10 * np.log10(np.maximum(self._powers / self._present, 1))))

    @property
    def chance(self) -> float:
        """That there is a better path."""
        return float(self._weights @ (self._powers > self._present))

    def explain(self, gains: np.ndarray, nearby: np.ndarray) -> None:
        """Take in the beam in use, before any probe.

        Its level places a path that has moved, but favours no cause.
        """
        likelihood = self._log_likelihood(gains, nearby, 1.0, self._present)
        for start, end, chance in zip([0, *self._ends], self._ends, self._chances, strict=False):
            odds = self._log_odds[start:end] + likelihood[start:end]
            odds -= odds.max()
            self._log_odds[start:end] = odds + np.log(chance / np.exp(odds).sum())
        self._weigh()

    def add(self, gains: np.ndarray, nearby: np.ndarray, kept: float, power: float) -> None:
        """A probe with `gains` toward and `nearby` each place, and g₀ = `kept`, has read `power`."""
        self._undetected = 0
        self._log_odds += self._log_likelihood(gains, nearby, kept, power)
        self._drop_unlikely()
        self._weigh()

    def add_undetected(self, gains: np.ndarray, kept: float, sensitivity: float, locked: bool) -> None:
        """A probe was not detected, by a meter that needs about `sensitivity`, and may not have `locked`."""
        self._undetected += 1
        missed = _MISSED if locked or self._undetected < _UNDETECTED_TO_UNLOCK else _MISSED_UNLOCKED
        expected = self._powers * gains[self._places] + self._remains * kept + self._backgrounds
        self._log_odds += np.log(missed + (1 - missed) / (1 + (expected / (2 * sensitivity)) ** 2))
        self._weigh()

    def draws(self, count: int, rng: np.random.Generator) -> Draws | None:
        running = np.cumsum(self._weights * (self._powers > self._present), dtype=float)
        if not running[-1] > 0:
            return None
        drawn = np.searchsorted(
            running, rng.permutation(np.arange(count) + rng.random()) * running[-1] / count
        )
        columns = self._places, self._powers, self._remains, self._backgrounds, self._moved
        return Draws(*(column[drawn] for column in columns))

    def _log_likelihood(self, gains: np.ndarray, nearby: np.ndarray, kept: float, power: float) -> np.ndarray:
        signal = self._powers * gains[self._places] + self._remains * np.float32(kept)
        variance = _LEVEL_ERROR**2 * signal + _BACKGROUND_ERROR**2 * self._backgrounds
        variance += _PLACE_ERROR**2 * self._powers * nearby[self._places]
        excess = (np.sqrt(signal + self._backgrounds) - np.float32(power**0.5)) ** 2 / (_TAILS * variance)
        return -(np.log(variance) + (_TAILS + 1) * np.log(1 + excess)) / 2

    def _drop_unlikely(self) -> None:
        """The odds are against the likeliest path, since the hypothesis of none may dwarf every other."""
        paths = self._powers > 0
        kept = (self._log_odds > self._log_odds[paths].max(initial=-np.inf) - _RULED_OUT) | ~paths
        columns = self._places, self._powers, self._remains, self._backgrounds, self._moved, self._log_odds
        self._places, self._powers, self._remains, self._backgrounds, self._moved, self._log_odds = (
            column[kept] for column in columns
        )

    def _weigh(self) -> None:
        self._log_odds -= self._log_odds.max()
        self._weights = np.exp(np.maximum(self._log_odds, -60))
        self._weights /= self._weights.sum()


def _hypotheses(suspects: CandidatePaths, backgrounds: np.ndarray, present: float) -> tuple[np.ndarray, ...]:
    shape = (len(suspects.powers), len(backgrounds), len(suspects.places))
    remains = np.maximum(present - backgrounds, 0) * (not suspects.moved)
    log_odds = np.log(suspects.chance / len(backgrounds) * suspects.power_weights, dtype=np.float32)
    columns = (
        suspects.places.astype(np.int32),
        suspects.powers.astype(np.float32)[:, None, None],
        remains[:, None].astype(np.float32),
        backgrounds[:, None],
        suspects.moved,
        log_odds[:, None, None] + np.log(suspects.place_weights + 1e-30, dtype=np.float32),
    )
    return tuple(np.broadcast_to(column, shape).ravel() for column in columns)
