"""The `manual` positioner: a person, a protractor and the Enter key."""

import sys

from pydantic import Field

from beamctl.core.errors import InputError
from beamctl.core.settings import Settings
from beamctl.drivers.contract.array import ArraySpec


def ask_to(action: str) -> None:
    """Wait until the user has done something. The question goes to stderr, as stdout is for results."""
    print(f"{action}, then press Enter. ", end="", file=sys.stderr, flush=True)
    try:
        input()
    except (EOFError, OSError, RuntimeError):
        print(file=sys.stderr)
        raise InputError(
            "This step needs a person, and the input has ended. Run it at a terminal, or give a [positioner] "
            "that can do it."
        ) from None


class ManualOptions(Settings):
    tilts: bool = Field(default=True, description="Whether you can set the elevation too")


class ManualPositioner:
    """Asks you to turn the array by hand."""

    Options = ManualOptions
    by_hand = True

    def __init__(self, array: ArraySpec, tilts: bool = True) -> None:
        self._tilts = tilts
        self._position_deg: tuple[float, float] | None = None

    def limits_deg(self) -> tuple[tuple[float, float], tuple[float, float]]:
        return (-720.0, 720.0), (-720.0, 720.0) if self._tilts else (0.0, 0.0)

    def move_to(self, azimuth_deg: float, elevation_deg: float) -> None:
        goal = (azimuth_deg, elevation_deg)
        if goal != self._position_deg:
            same_tilt = elevation_deg == (self._position_deg or (0.0, 0.0))[1]
            tilt = "" if same_tilt else f" and elevation {elevation_deg:+z.1f}°"
            ask_to(f"Turn the table to azimuth {azimuth_deg:+z.1f}°{tilt}")
        self._position_deg = goal

    def position_deg(self) -> tuple[float, float]:
        return self._position_deg or (0.0, 0.0)

    def is_moving(self) -> bool:
        """The user has said that it is in place."""
        return False

    def stop(self) -> None:
        """A person needs no telling."""

    def close(self) -> None:
        """Nothing to release."""
