"""Hearing what the far end is doing, on a receiver that both ends' beams reach.

A far end that searches changes the level by several dB from one reading to the next. One that holds a beam,
or only dithers it, does not. So an end can keep still until the other has finished, with no message and no
common clock. Waits are counted in beats: the time that one reading of a search takes.
"""

import math
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from beamctl.controller.link.rig import Rig
from beamctl.core.clock import Clock

QUIET_BEATS = 14
"""A search leaves no gap this long, even while it computes."""

# Choosing a probe takes between these times, however quick the meter is.
_SHORTEST_BEAT_S, _LONGEST_COMPUTING_S = 0.008, 0.025
# The far end is searching if this many of the last few changes are this large. One may be a knock.
_CHANGES, _RECENT, _CHANGE_DB = 2, 6, 3.5
_LEVEL_READINGS, _SEARCH_BEATS = 5, 70
_BEAT_MEMORY = 10  # readings


@dataclass(frozen=True)
class Heard:
    """The level at the start and at the end of a wait, which is -inf if nothing was heard."""

    first_dbm: float
    level_dbm: float


class Listener:
    """`level_dbm` is the last reading."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._reading_s = clock, 0.0
        self._computing_s = _SHORTEST_BEAT_S
        self.level_dbm: float | None = None

    @property
    def beat_s(self) -> float:
        return max(self._reading_s, self._computing_s)

    def searched(self, reading_s: float) -> None:
        """Note how long each reading of a search took. The far end's processor is likely to be as slow."""
        self._computing_s = min(max(reading_s, _SHORTEST_BEAT_S), _LONGEST_COMPUTING_S)

    def wait(
        self, rig: Rig, beats: float, enough_dbm: float = math.inf, rise_db: float = math.inf
    ) -> Generator[float, None, Heard]:
        """Read the beam on the air until the far end has been quiet for `beats`, yielding times to idle.

        A quiet level of `enough_dbm`, or one `rise_db` above the first after a search, ends it early.
        Noise may never be quiet, so it ends in any case after half as long again and a search's length.
        """
        levels: deque[float] = deque(maxlen=_RECENT + 1)
        first_dbm, count, quiet, searched = -math.inf, 0, 0, False
        while True:
            yield self.read(rig)
            levels.append(-math.inf if self.level_dbm is None else self.level_dbm)
            count, level_dbm = count + 1, median(list(levels)[-_LEVEL_READINGS:])
            first_dbm = level_dbm if count <= _LEVEL_READINGS else first_dbm
            changes = sum(abs(after - before) >= _CHANGE_DB for before, after in pairwise(levels))
            quiet = 0 if changes >= _CHANGES else quiet + 1
            searched |= not quiet
            enough = level_dbm >= enough_dbm or (searched and level_dbm > first_dbm + rise_db)
            if (
                quiet >= (min(beats, QUIET_BEATS) if enough else beats)
                or count >= 1.5 * beats + _SEARCH_BEATS
            ):
                return Heard(first_dbm, level_dbm)

    def read(self, rig: Rig) -> float:
        """Take a reading, and return what is left of its beat."""
        started_s = self._clock.now()
        self.level_dbm = rig.read().level_dbm
        took_s = self._clock.now() - started_s
        self._reading_s += (took_s - self._reading_s) / _BEAT_MEMORY if self._reading_s else took_s
        return max(self._computing_s - took_s, 0.0)
