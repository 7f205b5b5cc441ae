"""Where one coordinate of the best beam will be, from a bank of Kalman filters that compete to predict it.

A coordinate x is scaled so that an error e costs the share e² of the power. Each filter assumes

    x = m + Re z        dm = v·dt + walk        dv = -v·dt/τ + noise        dz = (jω - γ)·z·dt + noise

with its own rate of creep v, and its own size, frequency ω and damping γ of the swing z. A filter's weight is
the likelihood of the measurements under the predictions that it made before them, and the forecast is the
weighted mean. A swing that is too quick for the measurements is never predicted, so its z stays near 0: it
then counts as noise, and the forecast is the mean m. Among so many filters, some fit sparse measurements
by chance. So a swing that turns far between them is followed only once its forecasts have come true.

Every filter has a twin, which alone allows that m has jumped when there is a sign of that. A false alarm then
lets no noise in, since the twin must earn its weight too.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

# Evidence fades over this many measurements. More finds a faint swing; fewer follow a change of wind.
_MEMORY = 150
# No filter falls further behind than this in log-likelihood, so that any can take over in a few measurements.
_MOST_BEHIND = 14.0
# Errors are taken as Student's t with these degrees of freedom, so that one wild measurement moves little.
_TAILS = 6.0
# τ. A creep is carried on for about this long without measurements.
_CREEP_S = 300.0
# A creep is worth following only if it moves x by less than about this between measurements, and if their
# variance is under this. Otherwise the evidence for it must be stronger: chasing noise costs more than lag.
_FOLLOWABLE, _ROUGH, _ROUGH_CREEP = 0.2, 0.1, 0.003
_MOST_HANDICAP = 0.7  # of `_MOST_BEHIND`, so that evidence can always outweigh it
# A beam that was saved and still serves is evidence against creep: for these rates, so much.
_HELD_STILL = (5e-5, 1.5e-3, 0.009), (0.0, 2.1, 3.0)
# A gale gives signs of a jump all the time. The twins then need this much more evidence.
_GUSTY = 3.0
# A swing that turns further than this between measurements is not worth more of them.
_FOLLOWED_RADIANS = 8.0
# A swing that turns further than this between measurements is followed only if its forecasts have paid.
_TRUSTED_RADIANS = 3.0
# It is not followed while that gain is under this many standard errors. Lower would chase noise.
_UNCONFIRMED_SIGMAS = 1.0
# It is followed in full from this many. Higher would be slow to follow a real swing.
_CONFIRMED_SIGMAS = 2.5
# Filters with less weight than this are left out of forecasts, which are made far more often than updates.
_NEGLIGIBLE = 5e-4
# So is a swing of less than this amplitude, which costs under 0.005 dB.
_FAINTEST_SWING = 0.04


class Motions(NamedTuple):
    """For each filter, the RMS of v (`creep`), of m after 1 s (`walk`) and of Re z (`swing`).

    The second half are the twins of the first.
    """

    creep: np.ndarray
    walk: np.ndarray
    swing: np.ndarray
    pole: np.ndarray
    log_prior: np.ndarray


def _crossed(drifts: list[tuple[float, float, float]], swings: list[tuple[float, complex, float]]) -> Motions:
    rows = [
        (*slow[:2], *fast[:2], math.log(slow[2] * fast[2]))
        for slow, fast in itertools.product(drifts, swings)
    ]
    return Motions(*map(np.array, zip(*rows, *rows, strict=True)))


_SWING_PRIORS = {0.05: 0.4, 0.12: 0.4, 0.28: 0.15, 0.65: 0.05}


def _swings() -> list[tuple[float, complex, float]]:
    """Size, pole and prior: a pole that rings, one that random wind drives, and buffeting with no rhythm."""
    swings = []
    for damping, count in ((0.03, 32), (0.12, 16), (0.7, 4)):
        poles = 2 * np.pi * np.geomspace(0.1, 8, count) * (1j - damping)
        swings += [
            (size, pole, prior / (3 * count)) for pole in poles for size, prior in _SWING_PRIORS.items()
        ]
    return swings


_NO_SWING = (0.0, -1 + 0j, 0.3)
MAST = _crossed(
    [(5e-5, 3e-4, 0.4), (1.5e-3, 2e-3, 0.2), (0.009, 0.005, 0.39), (0.04, 0.03, 0.01)],
    [_NO_SWING, *_swings()],
)
"""From a mast that stands still to one that turns by a beamwidth in a minute, with any swing up to 8 Hz."""

SHAPE = _crossed([(5e-5, 1e-3, 0.96), (1e-3, 5e-3, 0.04), (0.01, 0.03, 1e-3), (0.1, 0.15, 2e-5)], [_NO_SWING])
"""For a beam's polarization and the like, which seldom move."""


class Forecast:
    """The states (m, v, Re z, Im z) have shape (4, filters). It starts at 0: see `doubt`."""

    def __init__(self, motions: Motions, now_s: float, on_mean: bool = False) -> None:
        self._motions, self.measured_s = motions, now_s
        count, swing = len(motions.pole), motions.swing**2
        self._state, self._covariance = np.zeros((4, count)), np.zeros((4, 4, count))
        self._covariance[range(4), range(4)] = 0 * swing, motions.creep**2, swing, swing
        if not on_mean:
            # The first beam was aimed partly at where the swing then was.
            self._covariance[0, 0], self._covariance[0, 2], self._covariance[2, 0] = (
                swing,
                -swing / 2,
                -swing / 2,
            )
        self._count, self._gap_s, self._handicap = 0, 0.0, np.zeros(count)
        self._evidence, self._rates = np.zeros(count), np.abs(motions.pole) ** 2
        self._evidence -= on_mean * np.interp(motions.creep, *_HELD_STILL)
        self._hits = self._hits_variance = 0.0
        self._sway_variance = 0.0
        self._weigh()

    @property
    def swing_variance(self) -> float:
        return float(self._swing_sizes.sum())

    def mean(self, time_s: float) -> float:
        """m, which is x without the swing."""
        return self._mean + self._creep * _carried(time_s - self.measured_s)

    def over(self, start_s: float, length_s: float) -> float:
        """The mean of x over a span of time, which is the best that one beam can do for it."""
        mean = self.mean(start_s + length_s / 2)
        if self.is_still:
            return mean
        span = self._poles * max(length_s, 1e-6)
        return mean + float(
            (
                self._followed @ (np.exp(self._poles * (start_s - self.measured_s)) * np.expm1(span) / span)
            ).real
        )

    def doubt(self, variance: float, chance: float = 1.0) -> None:
        """Allow that m has jumped, with this chance. Twins start again from the likelier one."""
        evidence = self._evidence.reshape(2, -1)
        half = evidence.shape[1]
        likelier = np.tile(np.arange(half) + half * evidence.argmax(axis=0), 2)
        self._state, self._covariance = self._state[:, likelier], self._covariance[..., likelier]
        jumped = self._covariance[0, 0, 0 if chance == 1 else half :]
        np.maximum(jumped, variance, out=jumped)
        self._evidence = self._evidence[likelier]
        self._evidence[half:] += math.log(chance)
        self._weigh()

    def shift(self, change: float) -> None:
        self._state[0] += change
        self._mean += change

    def unknown(self, time_s: float) -> float:
        """The variance of x about its forecast, were it measured no more until then."""
        elapsed_s = time_s - self.measured_s
        carried = _carried(elapsed_s)
        faded = -float(self._swing_powers @ np.expm1(2 * self._poles.real * elapsed_s))
        return self._variance + carried**2 * self._creep_variance + elapsed_s * self._walk + faded

    def mean_variance(self, time_s: float) -> float:
        """As `unknown`, for m alone."""
        elapsed_s = time_s - self.measured_s
        return self._mean_variance + _carried(elapsed_s) ** 2 * self._creep_variance + elapsed_s * self._walk

    def learnable(self, time_s: float, interval_s: float) -> float:
        """As `unknown`, without the swing that measurements at this interval could never keep up with."""
        turns = self._swing_rates * interval_s / _FOLLOWED_RADIANS
        return max(
            self.unknown(time_s) - float(self._swing_sizes @ (turns**2 / (1 + turns**2))), self._mean_variance
        )

    def update(
        self, time_s: float, length_s: float, measured: float, variance: float, sway_variance: float = 0.0
    ) -> None:
        """Take in x as measured over a span around `time_s`. What swings within the span is noise.

        `sway_variance` is that of x about the beam, as far as the spread of the level shows it.
        """
        swing = (self._swings @ np.exp(self._poles * (time_s - self.measured_s))).real
        hit = swing * (measured - self.mean(time_s) - swing / 2)  # Half the power that following it saves.
        self._hits = self._hits * (1 - 1 / _MEMORY) + hit
        self._hits_variance = self._hits_variance * (1 - 1 / _MEMORY) ** 2 + hit**2
        self._advance(time_s - self.measured_s)
        self._count += 1
        self._gap_s += (time_s - self.measured_s - self._gap_s) / min(self._count, _MEMORY)
        creep = self._motions.creep
        self._handicap = (creep * (self._gap_s / _FOLLOWABLE)) ** 2 / 2
        roughness, self._sway_variance = min((variance + sway_variance) / _ROUGH, 1), sway_variance
        self._handicap += np.minimum(creep / _ROUGH_CREEP, 2) ** 2 * roughness**2
        if sway_variance:
            too_small = np.maximum(1 - 2 * self._motions.swing**2 / sway_variance, 0)
            self._handicap += _MOST_BEHIND / 2 * min(sway_variance / _ROUGH, 1) * too_small
            self._handicap[len(creep) // 2 :] += _GUSTY * min(sway_variance / _ROUGH, 1)
        self.measured_s = time_s
        motions, state, covariance = self._motions, self._state, self._covariance
        seen = np.exp(self._rates * (-(length_s**2) / 32))
        shared = covariance[0] + seen * covariance[2]
        own = shared[0] + seen * shared[2]
        noise = variance + (1 - seen**2) * motions.swing**2 / 2
        error = measured - state[0] - seen * state[2]
        excess = error**2 / (own + noise) / _TAILS
        surprise = (np.log(own + noise) + (_TAILS + 1) * np.log1p(excess)) / 2
        evidence = self._evidence * (1 - 1 / _MEMORY) - surprise
        self._evidence = np.maximum(evidence - evidence.max(), -_MOST_BEHIND)
        gain = shared / (own + noise * np.maximum(excess, 1))
        state += gain * error
        covariance -= gain[:, None] * shared
        self._weigh()

    def observe_direction(self, time_s: float, change: float, variance: float, chance: float) -> None:
        """Take in that x is this far from m. With this chance, it is m that has jumped."""
        measured = self.mean(time_s) + change
        self.doubt(change**2, chance)
        self.update(time_s, 0.0, measured, variance, self._sway_variance)

    def _advance(self, elapsed_s: float) -> None:
        motions, covariance = self._motions, self._covariance
        turn, kept = np.exp(motions.pole * elapsed_s), math.exp(-elapsed_s / _CREEP_S)
        cos, sin, carried = turn.real.copy(), turn.imag.copy(), _carried(elapsed_s)
        for rows in (self._state, covariance, covariance.swapaxes(0, 1)):
            rows[0] += carried * rows[1]
            rows[1] *= kept
            rows[2], rows[3] = cos * rows[2] - sin * rows[3], sin * rows[2] + cos * rows[3]
        creep, swing = motions.creep**2 * (1 - kept**2), motions.swing**2 * (1 - cos**2 - sin**2)
        covariance[0, 0] += motions.walk**2 * elapsed_s + creep * (carried**2 / 3)
        covariance[1, 1] += creep
        covariance[2, 2] += swing
        covariance[3, 3] += swing

    def _weigh(self) -> None:
        motions, state, covariance = self._motions, self._state, self._covariance
        weights = np.exp(
            self._evidence + motions.log_prior - np.minimum(self._handicap, _MOST_BEHIND * _MOST_HANDICAP)
        )
        weights /= weights.sum()
        self._mean, self._creep = (state[:2] @ weights).tolist()
        now, own = state[0] + state[2], covariance[0, 0] + 2 * covariance[0, 2] + covariance[2, 2]
        self._variance = float(weights @ (own + (now - weights @ now) ** 2))
        self._creep_variance = float(weights @ (covariance[1, 1] + (state[1] - self._creep) ** 2))
        self._walk = float(weights @ motions.walk**2)
        used = np.flatnonzero((weights > _NEGLIGIBLE) & (motions.swing > 0))
        self._poles, self._swings = motions.pole[used], weights[used] * (state[2, used] + 1j * state[3, used])
        gain_sigmas = self._hits / math.sqrt(self._hits_variance + 1e-18)
        confirmed = np.interp(gain_sigmas, (_UNCONFIRMED_SIGMAS, _CONFIRMED_SIGMAS), (0, 1))
        self._swing_rates = np.abs(self._poles)
        turns = self._swing_rates * self._gap_s / _TRUSTED_RADIANS
        self._followed = self._swings * np.maximum(1 / (1 + turns**2), confirmed)
        self.is_still = np.abs(self._followed).sum() < _FAINTEST_SWING
        self._swing_sizes = weights[used] * motions.swing[used] ** 2
        self._mean_variance = float(weights @ (covariance[0, 0] + (state[0] - self._mean) ** 2))
        self._swing_powers = weights[used] * np.maximum(motions.swing[used] ** 2 - covariance[2, 2, used], 0)


def _carried(elapsed_s: float) -> float:
    """How far a unit of creep moves m."""
    return -_CREEP_S * math.expm1(-elapsed_s / _CREEP_S)
