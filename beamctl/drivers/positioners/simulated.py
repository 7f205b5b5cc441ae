"""The `sim` positioner."""

from beamctl.core.settings import Settings
from beamctl.drivers.contract.array import ArraySpec


class SimulatedPositioner:
    """The simulator's turntable, which arrives at once. A simulated board follows any table."""

    Options = Settings

    def __init__(self, array: ArraySpec) -> None:
        self._position_deg = (0.0, 0.0)

    def move_to(self, azimuth_deg: float, elevation_deg: float) -> None:
        self._position_deg = (azimuth_deg, elevation_deg)

    def position_deg(self) -> tuple[float, float]:
        return self._position_deg

    def is_moving(self) -> bool:
        """It arrives at once."""
        return False

    def stop(self) -> None:
        """It is never in motion."""

    def close(self) -> None:
        """Nothing to release."""
