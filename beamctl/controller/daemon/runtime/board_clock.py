"""The daemon's time: the system's, or a simulated board's own."""

import time
from typing import Any

from beamctl.core.clock import Clock, SystemClock


class _Unstarted(SystemClock):
    def now(self) -> float:
        return 0.0


class BoardClock:
    """Follows the `clock` of the board last opened, and never jumps, though each opening may start at zero.

    It stands at zero until the first `follow`, so that a simulated run has the same times whenever it starts.
    Only the control thread sleeps on it. Any thread may read it.
    """

    def __init__(self) -> None:
        # One tuple, so that no thread sees one clock with another's offset.
        self._source: tuple[Clock, float] = (_Unstarted(), 0.0)
        self._unix_offset_s: float | None = None

    @property
    def simulated(self) -> bool:
        return self._unix_offset_s is not None

    def follow(self, board: Any) -> None:
        """A `clock` that cannot tell the time and sleep is something else, such as a bus's rate."""
        clock: Any = getattr(board, "clock", None)
        keeps_time = all(callable(getattr(clock, method, None)) for method in ("now", "sleep"))
        if keeps_time and not isinstance(clock, SystemClock):
            now_s, unix_s = self.now(), self.unix_now()
            self._source, self._unix_offset_s = (clock, now_s - clock.now()), unix_s - now_s
        elif self.simulated or isinstance(self._source[0], _Unstarted):
            self._source, self._unix_offset_s = (SystemClock(), self.now() - time.monotonic()), None

    def now(self) -> float:
        clock, offset_s = self._source
        return float(clock.now()) + offset_s

    def sleep(self, duration_s: float) -> None:
        self._source[0].sleep(duration_s)

    def unix_now(self) -> float:
        """The date for history. A board's clock runs on from the real date at which it was first opened."""
        offset_s = self._unix_offset_s
        return time.time() if offset_s is None else self.now() + offset_s
