"""Which ports have died, from how the level answers when a few of them are turned far out of phase.

A pair of beams turns a different few ports in each. Port p, with a complex gain g against what is believed
of it, adds Re(g·effect[p]) dB to the pair's difference. Each port keeps the log-likelihood of a few values
of g. A port that is weak or out of phase is among them, so that it is not taken for a dead one.
"""

import numpy as np

_GAINS = np.array([0, 1, 0.7, 1j, -1j, -1])
_LOG_PRIOR = np.log([1e-3, 1, 0.03, 1e-4, 1e-4, 1e-4])
# The log-odds at which a port is called dead, and at which that is taken back. A node tests without end.
_DEAD, _REVIVED = 7.0, 0.0
# No gain falls further behind than this, so that a port with a long healthy past is soon seen to die.
_MOST_BEHIND_DEAD, _MOST_BEHIND = 2.0, 25.0
_FOCUS = 2.5  # More follows up a hint sooner, and leaves the other ports untested for longer.
_SUSPECT = -3.5  # log-odds above which more tests are called for


class DeadPorts:
    """`dead` (ports,) starts as given."""

    def __init__(self, dead: np.ndarray) -> None:
        self.dead = dead.copy()
        self._evidence = np.where(dead[:, None] & (_GAINS != 0), -_MOST_BEHIND, 0.0)
        self._odds = self._log_odds(self._evidence)

    @property
    def suspicious(self) -> bool:
        """Whether some port is neither cleared nor called dead."""
        return bool((self._odds[~self.dead] > _SUSPECT).any())

    def choose(self, testable: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `count` of the `testable` (ports,), in random order, the suspect ones most often."""
        ports = np.flatnonzero(testable)
        odds = _FOCUS * np.where(self.dead, _LOG_PRIOR[0], self._odds)[ports] + rng.gumbel(size=len(ports))
        return rng.permutation(ports[np.argsort(-odds)[:count]])

    def update(self, ports: np.ndarray, effects: np.ndarray, surprise_db: float, variance: float) -> None:
        """`surprise_db` is the difference less what it would be if each of `ports` had a gain of 1."""
        changes = (effects[:, None] * (_GAINS - 1)).real
        weights = np.exp(self._evidence[ports] + _LOG_PRIOR)
        expected = (weights * changes).sum(axis=1) / weights.sum(axis=1)
        errors = (surprise_db - expected.sum() + expected)[:, None] - changes
        evidence = self._evidence[ports] - errors**2 / (2 * variance)
        evidence = np.maximum(evidence - evidence.max(axis=1, keepdims=True), -_MOST_BEHIND)
        evidence[:, 0] = np.maximum(evidence[:, 0], -_MOST_BEHIND_DEAD)
        evidence[:, 2:] = np.maximum(evidence[:, 2:], evidence[:, 1:2] - _MOST_BEHIND_DEAD)
        self._evidence[ports], self._odds[ports] = evidence, self._log_odds(evidence)
        self.dead[ports] = self._odds[ports] > np.where(self.dead[ports], _REVIVED, _DEAD)

    @staticmethod
    def _log_odds(evidence: np.ndarray) -> np.ndarray:
        posterior = evidence + _LOG_PRIOR
        return posterior[:, 0] - np.logaddexp.reduce(posterior[:, 1:], axis=1)
