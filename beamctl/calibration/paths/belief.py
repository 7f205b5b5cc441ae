"""A posterior over one path as weighted hypotheses, and the probe that tells the most about it.

Hypothesis s predicts the amplitude |hₛᴴw| for the probe w. With noise of power σ² and a relative error ρ,
z = asinh(ρ·amplitude / √(σ²/2)) / ρ has an error of about 1 at any level. So the information in a reading is
the entropy of z + N(0, 1), less a constant, and the probe climbs that entropy's gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_BINS = 80
_BIN_WIDTH = 0.5
_OFFSETS = _BIN_WIDTH * np.subtract.outer(np.arange(_BINS), np.arange(-6, _BINS + 6))
_BLUR = (np.exp(-0.5 * _OFFSETS**2) * _BIN_WIDTH / np.sqrt(2 * np.pi)).astype(np.float32)
_BLUR[_BLUR < 1e-8] = 0
_BLUR_SLOPE = (_OFFSETS * _BLUR).astype(np.float32)
_FIRST_STEP, _LONGER, _SHORTER = 0.7, 1.1, 0.4


@dataclass(frozen=True)
class Belief:
    """Hypotheses with `probability` (n,), in units in which the noise has a power of 2.

    `receive` gives hₛᴴw (m, n) for weights (m, ports), and `combine` gives Σ cₛhₛ (ports,) for c (n,).
    `relative_error` is ρ. The best of the `guesses` (m, ports) is improved by so many `steps`.
    """

    probability: np.ndarray
    receive: Callable[[np.ndarray], np.ndarray]
    combine: Callable[[np.ndarray], np.ndarray]
    relative_error: float
    guesses: np.ndarray
    steps: int


def evenly_drawn(probability: np.ndarray, count: int, offset: float) -> np.ndarray:
    """`count` rising indices by systematic sampling, for an `offset` in [0, 1)."""
    running = probability.cumsum(dtype=float)
    return np.searchsorted(running, (np.arange(count) + offset) * (running[-1] / count))


def most_informative(belief: Belief, playable: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Unit-norm weights (ports,). `playable` gives the nearest (..., ports) that the array can make."""
    best, step, uphill = _Outcome(belief, playable(belief.guesses)), _FIRST_STEP, None
    for _ in range(belief.steps):
        if uphill is None:
            uphill = best.uphill()
        trial = _Outcome(belief, playable(best.probe + step * uphill)[None])
        if trial.entropy > best.entropy:
            best, uphill, step = trial, None, step * _LONGER
        else:
            step *= _SHORTER
    return best.probe


class _Outcome:
    """Of `probes` (m, ports), the `probe` whose reading has the highest `entropy`."""

    def __init__(self, belief: Belief, probes: np.ndarray) -> None:
        received, rho, count = belief.receive(probes), belief.relative_error, len(probes)
        amplitude = np.sqrt(np.abs(received) ** 2 + 2)
        place = np.minimum(np.arcsinh(rho * amplitude) * (1 / (rho * _BIN_WIDTH)), _BINS - 1)
        bins = np.rint(place).astype(np.intp)
        if count == 1:
            counts = np.bincount(bins[0], belief.probability, _BINS)
        else:
            apart = (bins + _BINS * np.arange(count)[:, None]).ravel()
            counts = np.bincount(apart, np.tile(belief.probability, count), _BINS * count)
        outcomes = counts.astype(np.float32).reshape(count, -1) @ _BLUR
        logs = np.log(outcomes + 1e-9)
        entropies = -np.vecdot(outcomes, logs)
        best = entropies.argmax()
        self.probe, self.entropy, self._belief = probes[best], entropies[best], belief
        self._parts = received[best], amplitude[best], bins[best], logs[best]

    def uphill(self) -> np.ndarray:
        """The unit direction (ports,) in which the entropy rises fastest."""
        belief, (received, amplitude, bins, logs) = self._belief, self._parts
        slope = (_BLUR_SLOPE @ logs).take(bins) / np.sqrt(1 + (belief.relative_error * amplitude) ** 2)
        gradient = belief.combine(belief.probability * slope / amplitude * received)
        gradient = gradient - np.vdot(self.probe, gradient) * self.probe
        return gradient * (np.vdot(gradient, gradient).real + 1e-30) ** -0.5
