"""The clocks that the simulator's weather runs on."""

import time

PROCESS_START_S = time.monotonic()
"""Weather on the system's clock counts from here, so that it goes on when a board is opened again."""


class ManualClock:
    """Starts at zero, and moves only when something sleeps on it."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(duration_s, 0.0)
