"""How the two ends of a link keep from probing at the same time."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Literal, Protocol, runtime_checkable

from beamctl.core.errors import HardwareError

FarBeam = Literal["current", "wide", "home"]
"""What the far end is asked to play during a turn. It plays its current beam if it knows better."""

PendingRequest = Literal["reading", "claim", "urgent-claim", "turn"]
"""What an end is waiting on the network for. During its "turn" it may be off its beam."""

TICKET_HEADER = "Beamctl-Ticket"
"""Carries a claim's ticket, a number. Of two claims that cross, the lower wins."""

LEASE_S = 5.0
"""A turn lapses this long after its last reading."""


class PeerBusyError(HardwareError):
    """The other end is using the link."""


class PeerUnreachableError(HardwareError):
    """The other end gives no readings. Nothing is wrong with this end's hardware."""


@runtime_checkable
class TurnTaker(Protocol):
    """A meter at the far end. A `waits_for_turn` one claims a turn when it is read, and waits for it."""

    waits_for_turn: bool

    def claim(self, beam: FarBeam) -> None:
        """Have the far end hold still until `release`."""

    def release(self) -> None:
        """End the turn, if there is one. It never fails."""


@runtime_checkable
class Remote(Protocol):
    """A meter that makes each request inside `waiting`, so that its node can serve the far end meanwhile.

    That yields the ticket to send with a claim, and raises PeerBusyError if the far end has taken the turn.
    """

    waiting: Callable[[PendingRequest], AbstractContextManager[float | None]]
