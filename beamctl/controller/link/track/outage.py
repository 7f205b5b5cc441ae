"""Watching a beam that has lost its peer, for the level to come back by itself."""

import math

from beamctl.controller.link.track.levels import SETTLED_READINGS, Change, LevelWatch

# The link is back within this of its old level, or this far above what was read after the loss.
_BACK_DB = 5.0
# Noise alone wanders by a few dB, so after a fade a level this rough must rise twice as far.
_ROUGH_DB = 3.5
_HEARD_READINGS = 3  # in a row, to end a silence


class Outage:
    """`was_dbm` is the level before it. It is `sudden` if that fell at once, `silent` if nothing is heard."""

    def __init__(self, watch: LevelWatch, was_dbm: float, level_dbm: float, sudden: bool) -> None:
        self._watch, self.was_dbm, self.sudden = watch, was_dbm, sudden
        self._back_dbm = was_dbm + (-_BACK_DB if sudden else _BACK_DB)
        # A gale's long swing can pass for a fade into the noise, and leaves no room to rise so far.
        faded = not sudden and was_dbm < watch.clear_dbm - 2 * _BACK_DB
        self._well_dbm = watch.clear_dbm - _BACK_DB if faded else math.inf
        self.silent, self._heard = False, 0
        self._jump(level_dbm)

    def is_over(self, level_dbm: float) -> bool:
        """Whether one reading is near enough to the old level to tell."""
        return level_dbm > self.was_dbm - _BACK_DB / 2

    def ended_at_dbm(self, level_dbm: float | None, change: Change) -> float | None:
        """Take in a reading and what the watch made of it. Returns the link's level, if it is back."""
        watch = self._watch
        if self.silent:
            self._heard = 0 if level_dbm is None else self._heard + 1
            return level_dbm if self._heard >= _HEARD_READINGS else None
        if change in (Change.FALL, Change.RISE):
            self._jump(watch.jumped_dbm)
        rough = not self.sudden and watch.spread_db > _ROUGH_DB
        if not self.silent and watch.usual_dbm > min(self._back_dbm + _BACK_DB * rough, self._well_dbm):
            return watch.usual_dbm
        if watch.readings == SETTLED_READINGS:
            self._back_dbm = min(self._back_dbm, watch.usual_dbm + _BACK_DB)
        return None

    def _jump(self, level_dbm: float) -> None:
        self.silent, self._heard = not math.isfinite(level_dbm), 0
        if not self.silent:
            self._watch.jump(level_dbm)
