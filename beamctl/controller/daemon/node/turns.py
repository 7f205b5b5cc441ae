"""Who may use this node's hardware: its control loop, an operator, or the far end."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from beamctl.core.clock import Clock
from beamctl.drivers.contract.turns import LEASE_S, PeerBusyError, PendingRequest

# A request waits this long for the control loop to stop computing, and looks this often.
_HANDOVER_S, _LOOK_S = 0.25, 0.002


class Turns:
    """Rules by which two ends share a link at any round trip. No rule depends on how long a message takes.

    - While an end waits on the network it serves the other, unless it holds the turn.
    - Of two claims that cross, the lower ticket wins. An operator's is lowest, and next comes that of the end
      that did not have the last turn. A random fraction parts equals.
    - An end that has waited through the other's turn takes one step before it grants another.

    An operator takes `hardware` directly, and so comes before any turn.
    """

    def __init__(self, clock: Clock, rng: np.random.Generator) -> None:
        self._clock, self._rng = clock, rng
        self.hardware = threading.Lock()
        self._leased_until_s = self._owed_until_s = clock.now()
        # While `_pending` is set, the holder of `hardware` has left it to whoever holds `_serving`.
        self._serving = threading.Lock()
        self._pending: PendingRequest | None = None
        self._ticket, self._had_last_turn, self._displaced = 0.0, False, False

    @contextmanager
    def own(self) -> Iterator[bool]:
        """Yields whether the control loop may use the hardware."""
        with self._serving:
            mine = not self._is_leased() and self.hardware.acquire(blocking=False)
            if self._is_leased():
                self._owed_until_s = self._clock.now() + LEASE_S
        try:
            yield mine
        finally:
            if mine:
                self._owed_until_s = self._clock.now()
                self.hardware.release()

    @contextmanager
    def waiting(self, pending: PendingRequest) -> Iterator[float | None]:
        """For the holder of `hardware`, around a request to the far end. Yields a claim's ticket."""
        with self._serving:
            rank = -1 if pending == "urgent-claim" else int(self._had_last_turn)
            self._pending, self._ticket, self._displaced = pending, rank + self._rng.random(), False
            self._had_last_turn |= pending == "turn"
        try:
            yield self._ticket if pending in ("claim", "urgent-claim") else None
        finally:
            with self._serving:
                self._pending = None
        if self._displaced:
            raise PeerBusyError("The far end has taken its turn. Try again later.")

    @contextmanager
    def lent(self, lease: bool, ticket: float | None = None) -> Iterator[None]:
        """Serve one request of the far end. With `lease`, keep the control loop off until `end_lease`."""
        with self._serving_far_end():
            if self._pending == "turn":
                raise PeerBusyError("This end is using the link.")
            if lease and not self._is_leased() and self._comes_first(ticket):
                raise PeerBusyError("It is this end's turn.")
            yield
            if lease:
                self._leased_until_s = self._clock.now() + LEASE_S
                self._had_last_turn, self._displaced = False, True

    def end_lease(self) -> None:
        self._leased_until_s = self._clock.now()

    def _is_leased(self) -> bool:
        return self._clock.now() < self._leased_until_s

    def _comes_first(self, ticket: float | None) -> bool:
        """A claim with no ticket is a bench command's, which asks again until it is served."""
        if self._pending in ("claim", "urgent-claim"):
            return self._ticket <= (0.0 if ticket is None else ticket)
        return self._clock.now() < self._owed_until_s and (ticket is None or ticket >= 0)

    @contextmanager
    def _serving_far_end(self) -> Iterator[None]:
        """Wait until the hardware is free, or its holder is waiting on the network."""
        for _ in range(round(_HANDOVER_S / _LOOK_S)):
            with self._serving:
                taken = self._pending is None and self.hardware.acquire(blocking=False)
                if taken or self._pending:
                    try:
                        yield
                    finally:
                        if taken:
                            self.hardware.release()
                    return
            time.sleep(_LOOK_S)
        raise PeerBusyError("This end is using the link.")
