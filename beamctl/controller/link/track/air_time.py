"""The budget of time spent off the beam."""

from collections.abc import Iterator
from contextlib import contextmanager

from beamctl.controller.link.rig import Rig
from beamctl.drivers.clock import Clock

_BURST_PROBES = 12
_SCOUTING_SHARE = {False: 0.25, True: 0.03}  # of the budget, by whether the sky has been searched once
_QUICKEST_PROBE_S = 0.002


class AirTime:
    """Over time, probes take at most `share` of it. A few may come in a burst after a quiet spell."""

    def __init__(self, share: float, clock: Clock) -> None:
        self._share, self._clock = share, clock
        self.spent_s = self._probe_s = 0.0
        self._paid_until_s, self._scouted_s = -float("inf"), clock.now()

    def allows_probe(self) -> bool:
        return self._clock.now() >= self._paid_until_s

    def allows_scout(self, searched: bool) -> bool:
        """Whether a probe may go to looking for new paths."""
        interval_s = max(self._probe_s, _QUICKEST_PROBE_S) / (self._share * _SCOUTING_SHARE[searched])
        return self._clock.now() >= self._scouted_s + interval_s

    def scouted(self) -> None:
        self._scouted_s = self._clock.now()

    @contextmanager
    def probing(self, rig: Rig) -> Iterator[None]:
        """Charge for a block that leaves the beam, and put the beam back after it."""
        started_s = self._clock.now()
        yield
        rig.restore()
        self._probe_s = self._clock.now() - started_s
        self.spent_s += self._probe_s
        cost_s = self._probe_s / self._share
        self._paid_until_s = max(self._paid_until_s, started_s - _BURST_PROBES * cost_s) + cost_s
