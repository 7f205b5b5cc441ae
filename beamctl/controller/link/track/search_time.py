"""When the next search may start. A search keeps the beam off the peer, so each is paid for by a wait."""

from collections.abc import Iterator
from contextlib import contextmanager

from beamctl.core.clock import Clock

# Whatever a search costs, the wait after it doubles between these.
_RETRY_S = (0.25, 5.0)
# The wait, as a multiple of the search's own length, grows by this much each time.
_GROWTH = 3.0


class SearchTime:
    """`count` is the number of searches since `restart`."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.restart()

    @property
    def due(self) -> bool:
        return self._clock.now() >= self._ended_s + max(self._least_s, self._multiple * self._cost_s)

    def restart(self, wait_s: float = 0.0) -> None:
        self.count, self._multiple, self._cost_s = 0, 0.0, 0.0
        self.pause(wait_s)

    def pause(self, wait_s: float) -> None:
        self._ended_s, self._least_s = self._clock.now(), wait_s

    def limit(self, least: float, most: float) -> None:
        """Keep the wait between these multiples of the last search's length."""
        self._multiple = min(max(self._multiple, least), most)

    @contextmanager
    def searching(self) -> Iterator[None]:
        """A search that raises is not counted: the far end or a fault cut it short."""
        started_s = self._clock.now()
        yield
        self._cost_s, self._multiple = self._clock.now() - started_s, max(_GROWTH * self._multiple, 1.0)
        self.pause(min(_RETRY_S[0] * 2 ** min(self.count, 16), _RETRY_S[1]))
        self.count += 1
