"""What each fixed beam has read, and what that says with no model of the beams."""

import math

import numpy as np

# Until repeats tell, a reading is taken to scatter by this much. It counts as one repeat.
_USUAL_SCATTER_DB = 0.7
# Beams further than this under the strongest are nearer the noise, and scatter more than the strong ones.
_STRONG_DB = 6.0


class BeamLevels:
    """The readings in their order, as `beams` and `levels_dbm`, in which NaN is nothing detected."""

    def __init__(self, count: int) -> None:
        self.beams: list[int] = []
        self.levels_dbm: list[float] = []
        self.tries, self.counts = np.zeros(count, int), np.zeros(count, int)
        self._detected_dbm: dict[int, list[float]] = {}
        self.means_dbm = np.full(count, np.nan)

    def __len__(self) -> int:
        return len(self.beams)

    def add(self, beam: int, level_dbm: float | None) -> None:
        self.beams.append(beam)
        self.levels_dbm.append(math.nan if level_dbm is None else level_dbm)
        self.tries[beam] += 1
        if level_dbm is not None:
            self._detected_dbm.setdefault(beam, []).append(level_dbm)
            self.counts[beam] += 1
            self.means_dbm[beam] = np.mean(self._detected_dbm[beam])

    @property
    def unread(self) -> np.ndarray:
        return np.flatnonzero(self.tries == 0)

    @property
    def ranked(self) -> np.ndarray:
        """The beams that were read, from the strongest. Those that were never detected come last."""
        read = np.flatnonzero(self.tries)
        return read[np.argsort(-self.means_dbm[read], kind="stable")]

    @property
    def scatter_db(self) -> float:
        """The standard deviation of one reading, from the strong beams that were read again."""
        strong = self.means_dbm >= np.nanmax(self.means_dbm, initial=-np.inf) - _STRONG_DB
        repeated = [self._detected_dbm[beam] for beam in np.flatnonzero(strong & (self.counts > 1)).tolist()]
        squares = sum(len(levels) * np.var(levels) for levels in repeated) + _USUAL_SCATTER_DB**2
        return math.sqrt(squares / (1 + sum(len(levels) - 1 for levels in repeated)))

    def possible_gains_db(self, beam: int, sigmas: float) -> np.ndarray:
        """How far each beam may be above this one, at so many standard errors. NaN for one not detected."""
        error_db = self.scatter_db * np.sqrt(1 / np.maximum(self.counts, 1) + 1 / max(self.counts[beam], 1))
        gains_db = self.means_dbm - self.means_dbm[beam] + sigmas * error_db
        gains_db[beam] = 0
        return gains_db
