"""Who may use this node's hardware: its control loop, an operator, or the far end."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from beamctl.core.clock import Clock
from beamctl.drivers.contract.turns import LEASE_S, PeerBusyError

_GIVE_WAY_S = (0.01, 0.05)
_HANDOVER_S = 0.05


class Turns:
    """Neither end leads, and neither waits for the other while it holds its own hardware, so none deadlocks.

    An end that refuses the other gives way for a random time, which also parts two that ask at once.
    An end that has waited through the other's turn gets the next one.
    An operator takes `hardware` directly, and so comes before any turn.
    """

    def __init__(self, clock: Clock, rng: np.random.Generator) -> None:
        self._clock, self._rng = clock, rng
        self.hardware = threading.Lock()
        self._leased_until_s = self._giving_way_until_s = self._waiting_until_s = clock.now()

    @contextmanager
    def own(self) -> Iterator[bool]:
        """Yields whether the control loop may use the hardware."""
        taken = self._is_free() and self.hardware.acquire(blocking=False)
        mine, now_s = taken and self._is_free(), self._clock.now()
        self._waiting_until_s = now_s + _HANDOVER_S * (now_s < self._leased_until_s)
        try:
            yield mine
        finally:
            if taken:
                self.hardware.release()

    @contextmanager
    def lent(self, lease: bool) -> Iterator[None]:
        """Serve one request of the far end. With `lease`, keep the control loop off until `end_lease`."""
        leased = self._clock.now() < self._leased_until_s
        if lease and not leased and self._clock.now() < self._waiting_until_s:
            raise PeerBusyError("It is this end's turn.")
        if not self.hardware.acquire(timeout=_HANDOVER_S * leased):
            self._giving_way_until_s = self._clock.now() + self._rng.uniform(*_GIVE_WAY_S)
            raise PeerBusyError("This end is using the link.")
        try:
            yield
            self._giving_way_until_s = self._clock.now()
            if lease:
                self._leased_until_s = self._clock.now() + LEASE_S
        finally:
            self.hardware.release()

    def end_lease(self) -> None:
        self._leased_until_s = self._clock.now()

    def _is_free(self) -> bool:
        return self._clock.now() >= max(self._leased_until_s, self._giving_way_until_s)
