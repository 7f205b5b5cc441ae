"""A blockage with no way round, which comes again: searching each time would only add an outage to it."""

import math

_SAME_DEPTH_DB, _MOST_SPARED = 3.0, 15


class VainSearches:
    """After each search in vain, more falls of that depth are spared one. It may have missed an echo."""

    def __init__(self) -> None:
        self._depth_db, self._spared, self._to_spare = math.inf, 0, 0

    def add(self, depth_db: float) -> None:
        """Take in that nothing bettered a beam which had fallen by this much, and still heard the peer."""
        self._spared = min(2 * self._spared + 1, _MOST_SPARED) if self._is_alike(depth_db) else 1
        self._depth_db, self._to_spare = depth_db, self._spared

    def spares(self, depth_db: float) -> bool:
        """Whether this fall is to go without a search. It is then counted."""
        spared = self._to_spare > 0 and self._is_alike(depth_db)
        self._to_spare -= spared
        return spared

    def _is_alike(self, depth_db: float) -> bool:
        return abs(depth_db - self._depth_db) < _SAME_DEPTH_DB
