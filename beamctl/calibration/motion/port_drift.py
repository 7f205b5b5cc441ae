"""The ports' slow errors of phase, learned from dithers while the link is up.

The errors are expanded in Walsh functions of the port's number, e = Σ c[m]·W[m], and one pair of dithers
measures one c[m]. Ports that share a chip differ only in certain bits of their number, so a chip's drift
shows only in the functions that ignore those bits: a quarter of them, for chips of four ports.

Each c[m] has one Kalman filter of (c, dc/dt) for each of a few sizes of error. A hypothesis names the bits
within a chip, one size for the chips' functions and one for the rest. Its likelihood is the product of those
filters', so the grouping and the rates are learned together, and the dithers go where the errors are.
"""

import itertools
import math

import numpy as np
from scipy.linalg import hadamard

# For each size: the RMS of c at the start in radians, that of its rate in radians a second, and its prior.
_START, _RATE, _PRIOR = np.array(
    [
        (0.002, 1e-6, 1.0),
        (0.012, 3e-6, 0.15),
        (0.004, 2e-5, 0.1),
        (0.004, 7e-5, 0.04),
        (0.035, 3e-5, 0.02),
        (0.004, 2.5e-4, 0.01),
        (0.09, 1e-4, 0.002),
        (0.01, 8e-4, 0.001),
    ]
).T
# A rate lasts about this long. Longer averages more dithers; shorter follows a change of temperature sooner.
_RATE_S = 1200.0
# Evidence fades over this many measurements, as the weather changes.
_MEMORY = 6000
_WEIGH_EVERY = 8  # measurements; weighing costs more than all the rest
_MOST_CHIP_BITS = 5
# The prior of chips whose ports are not numbered in a run, against those that are.
_ODD_GROUPING = 0.05
# A function of which less than this is left, once what is followed elsewhere is taken out, is not dithered.
_LEAST_LEFT = 0.1


def _groupings(bits: int) -> dict[int, float]:
    """The bits that may vary within a chip, and the prior: a run, a tile, either on both polarizations."""
    runs = [2**count - 1 for count in range(min(_MOST_CHIP_BITS, bits - 1) + 1)]
    tiles = [0, *(width << place for width in (1, 3) for place in range(bits))]
    masks = {
        (run | tile | top) % 2**bits for run, tile, top in itertools.product(runs, tiles, (0, 2**bits // 2))
    }
    return {
        mask: 1.0 if mask in runs else _ODD_GROUPING for mask in masks if mask.bit_count() <= _MOST_CHIP_BITS
    }


class PortDrift:
    """`phases` (ports,) is the advance that each port needs, starting from those given.

    `followed` (ports, count) spans the patterns of phase that are left to others, such as a tilt.
    """

    def __init__(self, phases: np.ndarray, followed: np.ndarray, now_s: float) -> None:
        self.phases: np.ndarray = phases
        self._start = phases
        bits = max(math.ceil(math.log2(len(phases))), 1)
        self._factors = [hadamard(2**part).astype(float) for part in (bits // 2, bits - bits // 2)]
        basis, sizes, _ = np.linalg.svd(followed, full_matrices=False)
        self._followed = basis[:, sizes > 1e-9 * sizes[0]]
        self._left = 1 - np.sum([self._walsh(column) ** 2 for column in self._followed.T], axis=0) / len(
            phases
        )
        self._left[self._left < _LEAST_LEFT] = 0
        groupings, shape = _groupings(bits), (2**bits, len(_PRIOR))
        self._of_chips = (np.array(list(groupings))[:, None] & np.arange(2**bits) == 0).astype(float)
        chips, rest = np.indices((len(_PRIOR), len(_PRIOR)))
        prior = np.multiply.outer(list(groupings.values()), _PRIOR[chips] * _PRIOR[rest] ** 2)
        self._log_prior = np.where(rest <= chips, np.log(prior), -np.inf)
        self._value, self._rate, self._shared, self._evidence = np.zeros((4, *shape))
        self._value_variance, self._rate_variance = np.ones(shape) * _START**2, np.ones(shape) * _RATE**2
        self._doubts, self.unknown = np.zeros(2**bits), 0.0
        self._time_s, self._count = now_s, 0
        self._weigh()
        self._summarize()

    def pattern(self, rng: np.random.Generator) -> tuple[int, np.ndarray]:
        """A function that is poorly known, and its phases (ports,) with an RMS of 1."""
        mode = int((self._doubts * rng.uniform(0.5, 1, len(self._doubts))).argmax())
        pattern = self._unfollowed(self._walsh(np.arange(len(self._doubts)) == mode))
        return mode, pattern / math.sqrt(self._left[mode])

    def update(self, now_s: float, mode: int, further: float, variance: float) -> None:
        """Take in that the best beam is `further` along the `pattern` of `mode` than `phases` are."""
        modes = len(self._doubts)
        scale = math.sqrt(self._left[mode]) * len(self.phases) / modes
        measured = self._walsh(self.phases - self._start)[mode] / modes + scale * further
        self._advance(now_s)
        own, shared = self._value_variance[mode].copy(), self._shared[mode].copy()
        total, error = own + scale**2 * variance, measured - self._value[mode]
        self._evidence[mode] -= (np.log(total / total[0]) + error**2 / total - error[0] ** 2 / total[0]) / 2
        self._value[mode] += own / total * error
        self._rate[mode] += shared / total * error
        self._value_variance[mode] -= own**2 / total
        self._shared[mode] -= own * shared / total
        self._rate_variance[mode] -= shared**2 / total
        self._count += 1
        if not self._count % _WEIGH_EVERY:
            self._evidence *= 1 - _WEIGH_EVERY / _MEMORY
            self._weigh()
        self._summarize()

    def _advance(self, now_s: float) -> None:
        elapsed_s, self._time_s = now_s - self._time_s, now_s
        kept = math.exp(-elapsed_s / _RATE_S)
        carried = _RATE_S * (1 - kept)
        self._value += carried * self._rate
        self._rate *= kept
        self._value_variance += carried * (2 * self._shared + carried * self._rate_variance)
        self._shared = kept * (self._shared + carried * self._rate_variance)
        self._rate_variance = kept**2 * self._rate_variance + (1 - kept**2) * _RATE**2

    def _weigh(self) -> None:
        chips = self._of_chips @ self._evidence
        odds = self._log_prior + chips[:, :, None] + (self._evidence.sum(axis=0) - chips)[:, None, :]
        odds = np.exp(odds - odds.max())
        odds /= odds.sum()
        self._weights = self._of_chips.T @ odds.sum(axis=2) + (1 - self._of_chips.T) @ odds.sum(axis=1)

    def _summarize(self) -> None:
        values = (self._weights * self._value).sum(axis=1)
        spread = self._value_variance + (self._value - values[:, None]) ** 2
        self._doubts = (self._weights * spread).sum(axis=1) * self._left
        self.unknown = float(self._doubts.sum())
        self.phases = self._start + self._unfollowed(self._walsh(values))

    def _walsh(self, values: np.ndarray) -> np.ndarray:
        """The transform, which is its own inverse but for scale. Ports are padded to a power of two."""
        left, right = self._factors
        padded = np.zeros(len(left) * len(right))
        padded[: len(values)] = values
        return (left @ padded.reshape(len(left), -1) @ right).ravel()

    def _unfollowed(self, phases: np.ndarray) -> np.ndarray:
        phases = phases[: len(self._followed)]
        return phases - self._followed @ (phases @ self._followed)
