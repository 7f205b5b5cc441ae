"""How long a fall of the level must last before it is taken for more than the mast's swing."""

import math

import numpy as np

# A fall begins this far below the usual level, and is deep this far below.
_SINKING_DB, _DEEP_DB = 2.0, 10.0
# One that took longer than an abrupt one may be a swing. That would be back within a few times as long.
_ABRUPT_S, _SWING_BACK, _LONGEST_DIP_S = 0.06, 5.0, 3.0
# Slow swings hardly show in the spread, since the usual level follows them. They show in how that roams
# about a mean that is so many times slower, over a memory that is slower again.
_SLOW_MEAN, _ROAMING_MEMORY = 4.3, 17.0
# Between these dB of roaming, a fall that may have been gradual must last up to so many times as long.
_ROAMING_DB, _SLOW_SWING_BACK = (0.4, 0.7), 20.0
# A fall must also outlast, by this much, the deep dips that have lately ended by themselves.
_DIPS_OUTLASTED, _DIPS_MEMORY_S, _DIPS_MEMORY_READINGS = 3.0, 20.0, 400


class Patience:
    """It goes by how the fall began, how the level has roamed, and how long recent dips lasted."""

    def __init__(self, now_s: float) -> None:
        self._well_s, self._sinking_s, self._deep_s = now_s, math.inf, math.inf
        self._dips_s = self._roaming_variance = self._roamed_db = self._settling_db = 0.0
        self._settled = False

    @property
    def roaming(self) -> float:
        """From 0 in calm to 1 in a slow gale."""
        return float(np.interp(math.sqrt(self._roaming_variance), _ROAMING_DB, (0, 1)))

    def see(self, below_db: float, now_s: float) -> None:
        """Take in how far a reading is below the usual level."""
        if below_db <= _SINKING_DB:
            self._well_s, self._sinking_s, self._deep_s = now_s, math.inf, math.inf
            return
        self._sinking_s = min(self._sinking_s, now_s)
        if below_db > _DEEP_DB:
            self._deep_s = min(self._deep_s, now_s)

    def roam(self, change_db: float, pace: float) -> None:
        """Take in a change of the usual level, which follows the readings at this pace."""
        self._roamed_db = (self._roamed_db + change_db) * (1 - pace / _SLOW_MEAN)
        if not self._settling_db and abs(self._roamed_db) > _ROAMING_DB[0]:
            self._settling_db = self._roamed_db
        self._settled |= self._settling_db * self._roamed_db < 0
        if self._settled:
            self._roaming_variance += (self._roamed_db**2 - self._roaming_variance) * pace / _ROAMING_MEMORY

    def jump(self) -> None:
        """The level's first move after a jump is not roaming. Power control makes one."""
        self._roamed_db, self._settling_db, self._settled = 0.0, 0.0, False

    def forget(self, elapsed_s: float) -> None:
        """Take in a usual reading."""
        self._dips_s *= 1 - min(elapsed_s / _DIPS_MEMORY_S, 1 / _DIPS_MEMORY_READINGS)

    def dipped(self, length_s: float) -> None:
        """Take in a deep dip that ended by itself."""
        self._dips_s = max(self._dips_s, length_s)

    def least_s(self, fell_s: float, now_s: float, floor_s: float) -> float:
        """For a fall that became a jump at `fell_s`. Any must last for `floor_s`."""
        bottom_s = self._deep_s if self._deep_s <= now_s else fell_s
        swing_s = _SWING_BACK * (bottom_s - self._sinking_s - _ABRUPT_S)
        slow_s = min(_SLOW_SWING_BACK * (min(self._deep_s, now_s) - self._well_s - _ABRUPT_S), _LONGEST_DIP_S)
        dip_s = max(swing_s, self.roaming * slow_s, _DIPS_OUTLASTED * self._dips_s)
        return max(min(dip_s, _LONGEST_DIP_S + 2 * floor_s), floor_s)
