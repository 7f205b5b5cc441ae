"""The clocks that the simulator's weather runs on."""

import time
from weakref import WeakValueDictionary

PROCESS_START_S = time.monotonic()
"""Weather on the system's clock counts from here, so that it goes on when a board is opened again."""


class ManualClock:
    """It moves only when something sleeps on it."""

    def __init__(self, start_s: float = 0.0) -> None:
        self._now_s = start_s

    def now(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(duration_s, 0.0)


_VIRTUAL: WeakValueDictionary[str, ManualClock] = WeakValueDictionary()


def virtual_clock(board: str) -> ManualClock:
    """A reopened board gets its old clock, while anyone still holds that, so its weather goes on."""
    return _VIRTUAL.setdefault(board, ManualClock())
