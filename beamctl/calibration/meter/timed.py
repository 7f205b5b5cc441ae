"""A response that is counted in seconds, from how a meter followed changes between two beams.

A change shows nothing until its onset T, and has then gone the share 1 - exp(-(t - T) / τ) of the way, in dB
or in power. T is a delay D and a part of a refresh period P, so it is uniform in [D, D + P]. The changes
share τ and its scale; each has a T of its own. Both are fitted on a grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.meter.response import MeterResponse

# A change has arrived after this share of the way. Nearer would be lost in noise and steps.
_ARRIVED = 0.75
# The grid has so many onsets. More give a finer delay, and cost time.
_ONSETS = 96
# It has so many time constants, each about 15% above the last.
_AVERAGES = 28
# The least error of a reading, in the fourth root of the stronger beam's power. On that scale neither the
# meter's jitter at the top nor its noise at the bottom has all the say.
_LEAST_ERROR = 0.02
# The log-odds of no average against any one average. Lower odds find averages in noise.
_NO_AVERAGE = 6.0
# Likewise of no delay against any one delay.
_NO_DELAY = 3.0
# The wait is this many times the latest onset, since a whole refresh may not have been seen.
_WAITED_ONSETS = 1.5
# It adds so many time constants: more for an average of power, in which a strong beam lingers.
_WAITED_AVERAGES = {False: 4.0, True: 6.0}
_FEWEST_FOR_REFRESH = 8


@dataclass(frozen=True)
class Change:
    """What the meter showed in readings that ended `times_s` after a change from one level to another."""

    from_dbm: float
    to_dbm: float
    times_s: tuple[float, ...] = ()
    shown_dbm: tuple[float, ...] = ()

    def then(self, time_s: float, shown_dbm: float) -> "Change":
        return replace(self, times_s=(*self.times_s, time_s), shown_dbm=(*self.shown_dbm, shown_dbm))

    @property
    def progress(self) -> np.ndarray:
        """The share of the way that each reading has gone in amplitude, where noise is alike at any level."""
        values = 10 ** ((np.array([self.to_dbm, *self.shown_dbm]) - self.from_dbm) / 20) - 1
        return values[1:] / values[0]

    @property
    def arrived_s(self) -> float | None:
        """Since when it has been there, if the last two readings both were."""
        there = self.progress >= _ARRIVED
        return self.times_s[-2] if len(there) > 1 and there[-2:].all() else None

    def misfits(self, onsets_s: np.ndarray, averages_s: np.ndarray) -> np.ndarray:
        """Sums of squares, shape (2, averages, onsets): for an average of dB, and one of power."""
        since_s = np.maximum(np.array(self.times_s) - onsets_s[:, None], 0)
        gone = -np.expm1(-since_s / np.maximum(averages_s, 1e-12)[:, None, None])
        top_dbm = max(self.from_dbm, self.to_dbm)
        start, end, *shown = 10 ** ((np.array([self.from_dbm, self.to_dbm, *self.shown_dbm]) - top_dbm) / 10)
        powers = np.array([start * (end / start) ** gone, start + (end - start) * gone])
        return ((powers**0.25 - np.array(shown) ** 0.25) ** 2).sum(axis=-1)


def response_of(changes: Sequence[Change]) -> MeterResponse:
    """From changes in both directions that arrived. A few give the wait; many give the refresh too."""
    longest_s = max(change.times_s[-1] for change in changes) + 1e-9
    onsets_s = np.linspace(0, longest_s, _ONSETS)
    averages_s = np.r_[0, longest_s * np.geomspace(0.02, 1, _AVERAGES)]
    misfits = np.array([change.misfits(onsets_s, averages_s) for change in changes])
    spare = max(sum(len(change.times_s) - 1 for change in changes), 1)
    variance = max(misfits.min(axis=-1).sum(axis=0).min() / spare, _LEAST_ERROR**2)
    odds = _NO_DELAY * (onsets_s == 0) - misfits / (2 * variance)
    evidence = np.logaddexp.reduce(odds, axis=-1).sum(axis=0) + _NO_AVERAGE * (averages_s == 0)
    scale, average = np.unravel_index(evidence.argmax(), evidence.shape)
    odds, of_power, average_s = odds[:, scale, average], bool(scale and average), float(averages_s[average])
    chances = np.exp(odds - np.logaddexp.reduce(odds, axis=1, keepdims=True))
    each_s, latest_s = chances @ onsets_s, onsets_s[(chances.cumsum(axis=1) < 0.9).sum(axis=1).max()]
    variances = (chances @ onsets_s**2 - each_s**2).clip(0) + (onsets_s[1] / 2) ** 2
    blur_s = max(4 * np.sqrt(variances.mean()), average_s)
    refresh_s, delay_s = 0.0, float(np.average(each_s, weights=1 / variances))
    if len(changes) >= _FEWEST_FOR_REFRESH and np.ptp(each_s) > blur_s:
        refresh_s = float(np.ptp(each_s)) * (len(changes) + 1) / (len(changes) - 1)
        delay_s = float(each_s.mean()) - refresh_s / 2
    return MeterResponse(
        of_power=of_power,
        delay_s=delay_s if delay_s > max(average_s, refresh_s) / 5 else 0.0,
        average_s=average_s,
        refresh_s=refresh_s,
        settle_s=float(_WAITED_ONSETS * latest_s + _WAITED_AVERAGES[of_power] * average_s),
    )
