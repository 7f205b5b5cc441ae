"""The model of a meter that is not fresh, and how to get a fresh level out of it.

Let x[k] be the level of the beam on the air at call k. A meter whose response is counted in readings returns

    u[k] = mean of x[k - late - window + 1 … k - late]
    y[k] = memory·y[k-1] + (1 - memory)·u[k]

in dB or in power, renewed at every `refresh`-th call and rounded to `step_db`. Holding a beam outlasts all
but the memory. That is solved for, since a held beam gives y[j] = x + (y[0] - x)·memory^j.

A response that is counted in seconds is outwaited, which costs no readings.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# A beam is held until this share of the level before it is left. Less gives fewer beams and finer levels.
_LEFT_IN_DB = 0.56
# In power a strong beam's remains drown a weak one, so they must fade further.
_LEFT_IN_POWER = 0.1


@dataclass(frozen=True)
class MeterResponse:
    """The defaults are a fresh meter. `step_db` is 0 if the levels show no step.

    `settle_s` is the wait after which a reading shows the new beam alone. It is made of a pure `delay_s`, an
    average that covers 63% of a change in `average_s`, and a value that is renewed every `refresh_s`.
    """

    late: int = 0
    memory: float = 0.0
    window: int = 1
    refresh: int = 1
    of_power: bool = False
    delay_s: float = 0.0
    average_s: float = 0.0
    refresh_s: float = 0.0
    settle_s: float = 0.0
    step_db: float = 0.0

    @property
    def fresh(self) -> bool:
        return self.calls == 1 and not self.memory and not self.settle_s

    @property
    def hold(self) -> int:
        """The calls for which the memory is watched."""
        left = _LEFT_IN_POWER if self.of_power else _LEFT_IN_DB
        return math.ceil(math.log(left) / math.log(self.memory)) if self.memory else 1

    @property
    def calls(self) -> int:
        """The calls to the meter that one level takes."""
        return self.late + self.window + self.refresh - 2 + self.hold

    def level_dbm(self, shown_dbm: Sequence[float | None]) -> float | None:
        """A held beam's level, from the value before it and the `calls` values since. None is undetected."""
        last_dbm = shown_dbm[-1]
        if last_dbm is None or not self.memory:
            return last_dbm
        shown = np.array(shown_dbm[-1 - self.hold :], float)
        detected = np.flatnonzero(~np.isnan(shown))
        if len(detected) < 2:
            return last_dbm
        values, basis = shown[detected] - last_dbm, np.c_[np.ones(len(detected)), self.memory**detected]
        if not self.of_power:
            return last_dbm + float(np.linalg.lstsq(basis, values)[0][0])
        share = np.linalg.lstsq(basis / 10 ** (values[:, None] / 10), np.ones(len(detected)))[0][0]
        return last_dbm + 10 * math.log10(max(share, _LEFT_IN_POWER))

    def describe(self) -> str:
        """What the meter does, as the end of a sentence that begins "The meter"."""
        scale = "power" if self.of_power else "dB"
        parts = {
            f"is {self.late} reading{'s' * (self.late > 1)} late": self.late,
            f"keeps {self.memory:.0%} of its last value, in {scale}": self.memory,
            f"averages its last {self.window} readings, in {scale}": self.window > 1,
            f"renews its value every {self.refresh} readings": self.refresh > 1,
            f"is {self.delay_s:.2g} s late": self.delay_s,
            f"takes {self.average_s:.2g} s to cover 63% of a change": self.average_s,
            f"renews its value every {self.refresh_s:.2g} s": self.refresh_s,
        }
        otherwise = f"settles in {self.settle_s:.2g} s" if self.settle_s else "is fresh"
        return " and ".join(part for part, holds in parts.items() if holds) or otherwise


def step_of(levels_dbm: np.ndarray) -> float:
    """The step in dB that all these levels lie on, or 0 if there is none or they are too few to show it."""
    gaps = np.diff(np.unique(levels_dbm[~np.isnan(levels_dbm)].round(6)))
    if len(gaps) < 3:
        return 0.0
    step = np.gcd.reduce(np.rint(gaps * 1e6).astype(np.int64)) / 1e6
    return float(step) if step >= 0.01 else 0.0
