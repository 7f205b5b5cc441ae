"""A blockage with no way round, which comes again: searching each time would only add an outage to it."""

import math

_SAME_LEVEL_DB, _MOST_SPARED = 3.0, 15


class VainSearches:
    """After each search in vain, more falls to that level are spared one. It may have missed an echo."""

    def __init__(self) -> None:
        self._level_dbm, self._spared, self._to_spare = math.inf, 0, 0

    def add(self, level_dbm: float) -> None:
        """Take in that nothing bettered a beam which had fallen to this level, and still heard the peer."""
        self._spared = min(2 * self._spared + 1, _MOST_SPARED) if self._is_alike(level_dbm) else 1
        self._level_dbm, self._to_spare = level_dbm, self._spared

    def spares(self, level_dbm: float) -> bool:
        """Whether this fall is to go without a search. It is then counted."""
        spared = self._to_spare > 0 and self._is_alike(level_dbm)
        self._to_spare -= spared
        return spared

    def _is_alike(self, level_dbm: float) -> bool:
        return abs(level_dbm - self._level_dbm) < _SAME_LEVEL_DB
