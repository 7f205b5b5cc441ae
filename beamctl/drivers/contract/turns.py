"""How the two ends of a link keep from probing at the same time."""

from typing import Literal, Protocol, runtime_checkable

from beamctl.core.errors import HardwareError

FarBeam = Literal["current", "wide", "home"]
"""What the far end is asked to play during a turn. It plays its current beam if it knows better."""

LEASE_S = 5.0
"""A turn lapses this long after its last reading."""


class PeerBusyError(HardwareError):
    """The other end is using the link."""


class PeerUnreachableError(HardwareError):
    """The other end gives no readings. Nothing is wrong with this end's hardware."""


@runtime_checkable
class TurnTaker(Protocol):
    """A meter at the far end. A `patient` one claims a turn when it is read, and waits for it."""

    patient: bool

    def claim(self, beam: FarBeam) -> None:
        """Have the far end hold still until `release`."""

    def release(self) -> None:
        """End the turn, if there is one. It never fails."""
