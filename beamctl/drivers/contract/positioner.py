"""What a turntable's driver can do. It needs `Positioner`; the rest are optional capabilities.

Angles are the table's own, in degrees. The class may set `on_top = "elevation"` if that axis usually rides on
the other, as on an antenna rotator; `by_hand = True` if it needs the terminal to itself; and `resolution_deg`
if it turns in steps. A table that cannot say where it is leaves out `position_deg`, and its moves are timed.
"""

from typing import Protocol, runtime_checkable

Span = tuple[float, float]


@runtime_checkable
class Positioner(Protocol):
    def move_to(self, azimuth_deg: float, elevation_deg: float) -> None:
        """Begin a move. It may return before the move ends."""

    def position_deg(self) -> tuple[float, float]:
        """The azimuth and elevation now."""

    def stop(self) -> None:
        """Halt any move, without waiting."""

    def close(self) -> None: ...


@runtime_checkable
class Limited(Protocol):
    def limits_deg(self) -> tuple[Span, Span]:
        """The lowest and highest azimuth, and elevation, that the table can reach."""


@runtime_checkable
class ReportsMotion(Protocol):
    def is_moving(self) -> bool | None:
        """Whether the table says that it is on its way, or None if it cannot say."""


@runtime_checkable
class RollsProbe(Protocol):
    def roll_probe(self, slant_deg: float) -> None:
        """Return once the probe is at this slant from V toward H. Without this, the user is asked."""
