"""Complex gains along one axis, frequency or temperature, from measurements at a few places on it.

Between neighbouring places x and x + Δ, a port's gain changes by

    ln g(x + Δ) − ln g(x) = growth + j·(common + turn),    turn ≈ rate·Δ

`common` is the same for every port. Levels cannot measure it and no beam depends on it, so it is taken out.
`rate` is the port's delay along frequency, and its drift along temperature. A turn is seen only modulo a
full circle. So the gaps are unwrapped from the narrowest up, each about the rates that the narrower ones
gave. If the turns then spread over most of the circle, some may have gone the other way round, and the gap
is in doubt. The unwrapped logarithm is smooth, and a polynomial through the nearest places interpolates it.
"""

import numpy as np

# Turns that spread more than this (RMS), or any that reaches the second, may hide one that has wrapped.
# Normal turns of 55° RMS pass 180° on one port in a thousand.
_WIDEST_SPREAD_DEG = 55.0
_WIDEST_TURN_DEG = 150.0
# A neighbouring gap gives the curvature if it is at least this share of the gap. Less amplifies noise.
_NARROWEST_NEIGHBOUR = 0.4


def weights_at(places: np.ndarray, x: float) -> np.ndarray:
    """Each of the ascending `places`' share of the value at x: up to a cubic within them, a line beyond."""
    low = int(np.clip(np.searchsorted(places, x) - 1, 0, max(len(places) - 2, 0)))
    high, gaps = min(low + 1, len(places) - 1), np.diff(places)
    if places[0] < x < places[-1]:
        least = _NARROWEST_NEIGHBOUR * gaps[low]
        low -= bool(low > 0 and gaps[low - 1] >= least)
        high += bool(high < len(gaps) and gaps[high] >= least)
    weights, near = np.zeros(len(places)), places[low : high + 1]
    for index in range(low, high + 1):
        others = near[near != places[index]]
        weights[index] = np.prod((x - others) / (places[index] - others))
    return weights


class GainCurve:
    """`gains` (places, entries) were measured at the ascending `places`. A gain of 0 is dead or unmeasured.

    `doubtful` (places − 1,) says of each gap whether it is too wide to unwrap. Without `free_phase` the
    measurements share a phase reference, and nothing is taken out.
    """

    def __init__(self, places: np.ndarray, gains: np.ndarray, free_phase: bool = True) -> None:
        self._places, self._gains, self._free_phase = places, gains, free_phase
        sizes = np.log(np.abs(np.where(gains == 0, 1, gains)))
        turns, self.doubtful = self._unwrapped(gains[1:] * gains[:-1].conj(), np.diff(places))
        self._logs = sizes + 1j * np.cumsum(np.vstack([np.zeros(gains.shape[1]), turns]), axis=0)

    def at(self, x: float) -> np.ndarray:
        """Shape (entries,). An entry that is 0 at any place that counts stays as it is at the nearest."""
        weights, nearest = weights_at(self._places, x), int(np.abs(self._places - x).argmin())
        known = self._gains[weights != 0].all(axis=0)
        return self._gains[nearest] * np.exp(known * (weights @ self._logs - self._logs[nearest]))

    def _unwrapped(self, changes: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turns, doubtful = np.zeros(changes.shape), np.zeros(len(gaps), bool)
        moment, inertia = np.zeros(changes.shape[1]), 1e-300
        for index in np.argsort(gaps, kind="stable"):
            change, gap = changes[index], gaps[index]
            if not (live := change != 0).any():
                continue
            # A rate from a very narrow gap is mostly noise, and then no prediction is the better one.
            guesses = np.stack([0 * moment, moment / inertia * gap])
            rests = np.exp(1j * (np.angle(change) - guesses)) * live
            best = int(np.abs(rests.sum(axis=1)).argmax())
            common = np.angle(rests[best].sum()) * self._free_phase
            rest = np.angle(rests[best] * np.exp(-1j * common))
            turns[index], rest_deg = (guesses[best] + rest) * live, np.degrees(np.abs(rest[live]))
            spread_deg = np.sqrt(np.mean(rest_deg**2))
            doubtful[index] = spread_deg > _WIDEST_SPREAD_DEG or rest_deg.max() > _WIDEST_TURN_DEG
            if not doubtful[index]:
                moment, inertia = moment + turns[index] * gap, inertia + gap**2
        return turns, doubtful
