"""Habits that are counted in seconds, from how a meter followed changes between two beams.

A change shows nothing until a delay D and a part of a refresh period P have passed, so its onset is uniform
in [D, D + P]. It then nears the new level as an average does, covering 63% of the way in `average_s`. An
average of powers rises much faster than it falls when seen in dB, and an average of dB does not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.meter.habits import Habits

# The shares of the way at which a change has begun and is done. They keep clear of noise and steps.
_BEGUN, _DONE = 0.15, 0.8
_TIME_CONSTANT = 1 - math.exp(-1)
# The wait, in times of the slowest change. An average's tail, or a whole refresh, may be as long again.
_MARGIN = 2.0
_FEWEST_FOR_REFRESH = 4
_LOPSIDED = 2.0


@dataclass(frozen=True)
class Change:
    """What the meter showed at `times_s` after the beam went from one level to another."""

    from_dbm: float
    to_dbm: float
    times_s: tuple[float, ...] = ()
    shown_dbm: tuple[float, ...] = ()

    def then(self, time_s: float, shown_dbm: float) -> "Change":
        return replace(self, times_s=(*self.times_s, time_s), shown_dbm=(*self.shown_dbm, shown_dbm))

    def progress(self, exponent: float = 0) -> np.ndarray:
        """The share of the way that each reading has gone: in dB, amplitude or power for 0, 1 or 2."""
        levels = np.array([self.from_dbm, self.to_dbm, *self.shown_dbm]) - self.from_dbm
        values = 10 ** (exponent * levels / 20) - 1 if exponent else levels
        return values[2:] / values[1]

    @property
    def done_s(self) -> float | None:
        """The first time at which it had arrived, judged in amplitude, where noise is alike at any level."""
        done = self.progress(1) >= _DONE
        return self.times_s[int(done.argmax())] if done.any() else None

    @property
    def gradual(self) -> bool:
        progress = self.progress(1)
        return bool(((progress > 1 - _DONE) & (progress < _DONE)).any())

    def crossing_s(self, share: float, exponent: float) -> float:
        """When it had last gone less than this share of the way, between readings."""
        progress = self.progress(exponent)
        short = np.flatnonzero(progress < share)
        if not len(short):
            return 0.0
        around = slice(short[-1], short[-1] + 2)
        return float(np.interp(share, progress[around], self.times_s[around]))


def habits_of(changes: Sequence[Change]) -> Habits | None:
    """From changes in both directions, or None if one never arrived. Few give a rough delay and average."""
    done_s = [change.done_s for change in changes if change.done_s is not None]
    if len(done_s) < len(changes):
        return None
    rises = [change for change in changes if change.to_dbm > change.from_dbm]
    falls = [change for change in changes if change.to_dbm < change.from_dbm]
    gradual = np.mean([change.gradual for change in changes]) >= 0.5
    of_power = bool(gradual and _averaging_s(falls, 0) > _LOPSIDED * _averaging_s(rises, 0))
    average_s = _averaging_s(changes, 2 * of_power) if gradual else 0.0
    onsets_s = np.array([change.crossing_s(_BEGUN if gradual else 0.5, 2 * of_power) for change in changes])
    onsets_s += average_s * math.log(1 - _BEGUN)
    blur_s = max(1.5 * min(np.diff(max(changes, key=lambda each: len(each.times_s)).times_s)), average_s / 2)
    refresh_s = 0.0
    if len(changes) >= _FEWEST_FOR_REFRESH and np.ptp(onsets_s) > blur_s:
        refresh_s = float(np.ptp(onsets_s)) * (len(changes) + 1) / (len(changes) - 1)
    delay_s = float(onsets_s.mean()) - refresh_s / 2
    return Habits(
        of_power=of_power,
        delay_s=delay_s if delay_s > max(average_s, refresh_s) / 5 else 0.0,
        average_s=average_s,
        refresh_s=refresh_s,
        settle_s=_MARGIN * max(done_s),
    )


def _averaging_s(changes: Sequence[Change], exponent: float) -> float:
    spans_s = [
        each.crossing_s(_TIME_CONSTANT, exponent) - each.crossing_s(_BEGUN, exponent) for each in changes
    ]
    return float(np.median(spans_s)) / (1 + math.log(1 - _BEGUN))
