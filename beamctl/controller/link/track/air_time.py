"""The budget of time spent off the beam."""

from collections.abc import Iterator
from contextlib import contextmanager

from beamctl.controller.link.rig import Rig
from beamctl.core.clock import Clock

_BURST_PROBES = 12
_SCOUTING_SHARE = {False: 0.3, True: 0.06}  # of the budget, by whether little is left to learn
_QUICKEST_PROBE_S = 0.002
_OPENING_S, _OPENING_BOOST = 3.0, 10.0


class AirTime:
    """Over time, probes take at most `share` of it. A few may come in a burst after a quiet spell.

    The first seconds of a new link have a larger share, in which to find its backup paths.
    """

    def __init__(self, share: float, clock: Clock) -> None:
        self._share, self._clock, self._opened_s = share, clock, clock.now()
        self.spent_s = self._probe_s = 0.0
        self._paid_until_s, self._scouted_s = -float("inf"), clock.now()

    @property
    def opening(self) -> bool:
        return self._clock.now() < self._opened_s + _OPENING_S

    def allows_probe(self) -> bool:
        return self._clock.now() >= self._paid_until_s

    def allows_scout(self, searched: bool) -> bool:
        """Whether a probe may go to looking for new paths."""
        share = self._share * (_OPENING_BOOST if self.opening and not searched else _SCOUTING_SHARE[searched])
        return self._clock.now() >= self._scouted_s + max(self._probe_s, _QUICKEST_PROBE_S) / share

    def scouted(self) -> None:
        self._scouted_s = self._clock.now() - self._probe_s

    @contextmanager
    def probing(self, rig: Rig) -> Iterator[None]:
        """Charge for a block that leaves the beam, and put the beam back after it."""
        started_s = self._clock.now()
        yield
        rig.restore()
        self._probe_s = self._clock.now() - started_s
        self.spent_s += self._probe_s
        cost_s = self._probe_s / (self._share * (_OPENING_BOOST if self.opening else 1))
        self._paid_until_s = max(self._paid_until_s, started_s - _BURST_PROBES * cost_s) + cost_s
