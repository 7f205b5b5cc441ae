"""When this end may probe, on a link whose far end moves its beam too.

With a `peer` meter the two ends ask each other for turns, and each only gives the other time to answer a
change. With `[tracking] end` they share nothing but the link. Both hear the same level, so a far end that
searches shows as a level that jumps from one reading to the next, and this end keeps still until it stops.
Both hear a fall at once, and end "a" goes first. Dithers need no turns: each pair is played in random order,
so those of the far end are only a little noise.
"""

import math
from collections import deque
from typing import Literal

import numpy as np

# Waits are counted in beats, which are paces, but no shorter than the time that choosing a probe may take.
_SHORTEST_BEAT_S = 0.008
# The far end is searching if two of the last few changes in the level are this large. One may be a knock.
_JUMP_DB = 4.5
_RECENT_READINGS = 6
# Noise jumps too, but seldom to this far above its mean.
_ABOVE_NOISE_DB = 9.0
# A search leaves no gap this long, even on a busy processor.
_QUIET_BEATS = 16
# Noise may never be quiet. After so many beats it is no longer taken for a search, for as many again.
_LONGEST_SEARCH_BEATS = 200
# A first search is longer, and has longer gaps. Two at once can leave both ends on an echo for good, so an
# end that has no link yet counts those two waits in beats of at least this length.
_COLD_BEAT_S = 0.028
# The shortest and longest wait of each end before a search. The ranges are apart, so that "a" goes first.
_WAIT_BEATS = {"a": (2, 6), "b": (28, 40)}
# The same on a wide beam, which invites the far end to search first.
_WIDE_BEATS = {"a": (55, 80), "b": (110, 160)}
# After a change of path, the far end is given this long to start following.
_ANSWER_BEATS = 45
# A visit to another path lasts long enough for the far end to hear it and come too.
_VISIT_BEATS = 10


class FarEnd:
    """`takes_turns` if the meter is at the far end, and `end` names this one if they share only the link."""

    def __init__(
        self, takes_turns: bool, end: Literal["a", "b"] | None, now_s: float, rng: np.random.Generator
    ):
        self.takes_turns, self.end, self._rng = takes_turns, end, rng
        self.beat_s, self.searches_detected, self.was_wide = _SHORTEST_BEAT_S, 0, False
        self._search_beat_s = _COLD_BEAT_S
        self._jumps = deque([False], _RECENT_READINGS)
        self._last_dbm: float | None = None
        self._busy_until_s = self._answer_until_s = self._busy_since_s = -math.inf
        self._waiting_s, self._wait_beats = now_s, 0.0
        self.wait_for_turn(now_s)
        # The far end may be in the middle of a search already.
        self._wait_beats += _QUIET_BEATS * bool(end)

    @property
    def exists(self) -> bool:
        return self.takes_turns or self.end is not None

    @property
    def wide_s(self) -> float:
        """How long to hold a wide beam for the far end to search."""
        return self._rng.uniform(*_WIDE_BEATS[self.end]) * self.beat_s if self.end else 0.0

    @property
    def usual_wide_s(self) -> float:
        return _WIDE_BEATS[self.end][0] * self.beat_s if self.end else 0.0

    @property
    def visit_s(self) -> float:
        return _VISIT_BEATS * self.beat_s if self.end else 0.0

    @property
    def _longest_search_s(self) -> float:
        return _LONGEST_SEARCH_BEATS * self._search_beat_s

    def may_be_wide(self, fallen_s: float) -> bool:
        """Whether the far end could be inviting a search, so long after a fall."""
        return self.end is not None and fallen_s > _WIDE_BEATS["a"][0] * self.beat_s

    def is_searching(self, now_s: float) -> bool:
        return now_s < self._busy_until_s and now_s < self._busy_since_s + self._longest_search_s

    def is_busy(self, now_s: float) -> bool:
        return now_s < self._answer_until_s or self.is_searching(now_s)

    def may_search(self, now_s: float) -> bool:
        return now_s >= self._waiting_s + self._wait_beats * self.beat_s

    def add_reading(
        self, level_dbm: float | None, now_s: float, pace_s: float, floor_dbm: float, linked: bool
    ) -> None:
        """Take in a reading of a beam that this end holds still."""
        self.beat_s = max(pace_s, _SHORTEST_BEAT_S)
        self._search_beat_s = self.beat_s if linked else max(self.beat_s, _COLD_BEAT_S)
        if not self.end:
            return
        level_dbm = -math.inf if level_dbm is None else level_dbm
        last_dbm = level_dbm if self._last_dbm is None else self._last_dbm
        jumped = abs(level_dbm - last_dbm) >= _JUMP_DB and (
            not linked or max(level_dbm, last_dbm) > floor_dbm + _ABOVE_NOISE_DB
        )
        self._jumps.append(jumped)
        self._last_dbm = level_dbm
        if jumped and sum(self._jumps) > 1:
            if now_s > min(self._busy_until_s, self._busy_since_s + 2 * self._longest_search_s):
                self._busy_since_s, self.searches_detected = now_s, self.searches_detected + 1
            self._busy_until_s, self._answer_until_s = (
                now_s + _QUIET_BEATS * self._search_beat_s,
                -math.inf,
            )
            if self.is_searching(now_s):
                self._waiting_s, self._wait_beats = self._busy_until_s, self._rng.uniform(*_WAIT_BEATS["a"])

    def wait_for_turn(self, now_s: float) -> None:
        """Something has happened that both ends may want to search for."""
        if self.end:
            self._waiting_s, self._wait_beats = now_s, self._rng.uniform(*_WAIT_BEATS[self.end])

    def lent(self) -> None:
        """The far end has taken a turn, which is the answer that this one may be waiting for."""
        self._answer_until_s = -math.inf

    def probed(self) -> None:
        """This end has made the level jump itself."""
        self._last_dbm = None
        self._jumps.clear()

    def await_answer(self, now_s: float, length_s: float | None = None) -> None:
        """Keep still while the far end answers what this one has done."""
        if self.exists:
            self._answer_until_s = now_s + (_ANSWER_BEATS * self.beat_s if length_s is None else length_s)
