"""The budget of time spent off the beam."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from beamctl.controller.link.rig import Rig
from beamctl.core.clock import Clock

# Unused share is saved for this long, so that a stall of the processor need not stop the dithers.
_SAVED_S = 1.0
# Dithers keep to this part of the share, which leaves the rest to be saved.
_PACE = 0.96
# A probe is paced as if it took at least this long, which bounds the processor's load on a very fast meter.
_QUICKEST_PROBE_S = 0.002
# Waits vary by this share either way. At even intervals a fast swing would look like a slow one.
_JITTER = 0.4
_COST_MEMORY = 20  # probes


class AirTime:
    """Probes are paid for in advance, so no span from the start has more than `share` of them, plus 1 s's.

    `cost_s` is what a pair of dithers usually takes, and `interval_s` the time between pairs at full effort.
    """

    def __init__(self, share: float, clock: Clock) -> None:
        self._share, self._clock, self.cost_s = share, clock, 0.0
        self.spent_s, self.pairs = 0.0, 0
        self._paid_until_s, self._paced_s = clock.now() - _SAVED_S, clock.now()
        self._waits = 0.0

    @property
    def interval_s(self) -> float:
        return max(self.cost_s, _QUICKEST_PROBE_S) / (self._share * _PACE)

    def affordable_s(self, cost_s: float) -> float:
        """The time from which a probe of this length is paid for."""
        return self._paid_until_s + cost_s / self._share

    def due_s(self, effort: float) -> float:
        """When the next pair is due, for an `effort` up to 1 of the share."""
        return max(self._paced_s + self._waits * self.interval_s / effort, self.affordable_s(self.cost_s))

    def pace(self, rng: np.random.Generator) -> None:
        """Start the wait for the next pair."""
        self._paced_s, self._waits = self._clock.now(), rng.uniform(1 - _JITTER, 1 + _JITTER)

    @contextmanager
    def probing(self, rig: Rig) -> Iterator[None]:
        """Charge for a block that leaves the beam, and put the beam back after it."""
        started_s = self._clock.now()
        try:
            yield
            rig.restore()
        finally:
            cost_s = self._clock.now() - started_s
            self.spent_s += cost_s
            saved_s = _SAVED_S + (1 + 2 * _JITTER) * self.interval_s
            self._paid_until_s = max(self._paid_until_s, started_s - saved_s) + cost_s / self._share

    def forgive(self) -> None:
        """Let the probes so far delay no others. For those that are part of finding the link."""
        self._paid_until_s = min(self._paid_until_s, self._clock.now())

    def paired(self, cost_s: float) -> None:
        """Note how long a pair was off the beam."""
        self.pairs += 1
        self.cost_s += (cost_s - self.cost_s) / min(self.pairs, _COST_MEMORY)
