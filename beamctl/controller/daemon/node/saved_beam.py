"""What a beam from before a restart reads, and where it points."""

import math
import statistics

import numpy as np

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.daemon.node.keeping import Memory
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.beams import pointing, whole_sky

# It is good if it reads within this of its saved level. Once unheard, it is read again after a rise of this.
_SAME_LEVEL_DB, _RISE_DB, _READINGS = 3.0, 8.0, 3
# One that reads lower may only have swung away. It gets the time of a search to come back, up to a limit.
_SWING_LEVELS, _SWING_S = 60, 30.0


def path_of(rig: Rig, weights: np.ndarray, memory: Memory) -> tuple[PathEstimate, bool]:
    """The path that these weights are aimed along, and whether it is the remembered one."""
    psi, gains = pointing(rig.array, weights)
    if memory.direction_deg is not None:
        grid, saved = whole_sky(rig.array), spatial_frequency(rig.array, *memory.direction_deg)
        apart = grid.difference(psi, saved)
        if np.hypot(*(apart / grid.beamwidth)) < 1:
            return PathEstimate(saved + apart, gains), True
    return PathEstimate(psi, gains), False


def is_as_saved(level_dbm: float, memory: Memory) -> bool:
    return memory.level_dbm is not None and level_dbm > memory.level_dbm - _SAME_LEVEL_DB


def is_familiar(level_dbm: float, memory: Memory) -> bool:
    """Whether a beam that hears the peer at this level is probably still on its old path."""
    return memory.level_dbm is not None and level_dbm > memory.level_dbm - _RISE_DB


class SavedBeam:
    """`unheard_dbm` is its level when it was last found not to hear the peer."""

    def __init__(self) -> None:
        self.unheard_dbm, self._doubted_s = -math.inf, math.inf

    def level_dbm(self, rig: Rig) -> float | None:
        """Of the beam on the air, or None if that is no better than when it was unheard."""
        levels_dbm = []
        for _ in range(_READINGS):
            level_dbm = rig.read().level_dbm
            if level_dbm is None or level_dbm <= self.unheard_dbm + _RISE_DB:
                return None
            levels_dbm.append(level_dbm)
        return statistics.median(levels_dbm)

    def may_swing_back(self, rig: Rig) -> bool:
        """For a beam that reads low: whether it is too soon to leave it for a test."""
        now_s = rig.clock.now()
        self._doubted_s = min(self._doubted_s, now_s)
        return now_s < self._doubted_s + min(_SWING_LEVELS * rig.level_s, _SWING_S)
