"""A positioner as the procedures see it: it keeps to its travel, and a move returns once it is still."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from beamctl.controller.link.rig import driver_faults
from beamctl.controller.link.survey.mount import Mount
from beamctl.controller.link.survey.settings import PositionerSettings
from beamctl.core.clock import Clock
from beamctl.core.errors import BeamctlError, HardwareError, InputError
from beamctl.drivers.contract.positioner import Limited, Positioner, ReportsMotion

# Without stated limits a table turns no further than this from its zero, which most cables survive.
_USUAL_TRAVEL_DEG = 90.0
_POLL_S = 0.05
# A table is still once it has kept within this share of the tolerance for this long. Longer is surer against
# a slow creep, and is paid at every stop.
_STILL_SHARE, _STILL_S = 0.1, 0.2
# More than any backlash or overshoot, and little enough to spare a cable.
_RUNAWAY_DEG = 5.0
_ROUNDING_DEG = 1e-6

_log = logging.getLogger(__name__)


class Turntable:
    """`limits_deg` (2, 2) is the lowest and highest azimuth, then elevation, as the table reads them.

    `roll_probe` sets the probe's slant. `on_arrival` callbacks get the table's angles after each move.
    """

    def __init__(
        self,
        driver: Positioner,
        settings: PositionerSettings,
        clock: Clock,
        roll_probe: Callable[[float], None],
    ) -> None:
        self._driver, self._settings, self._clock, self._roll_probe = driver, settings, clock, roll_probe
        on_top = settings.on_top or getattr(driver, "on_top", "azimuth")
        self.mount = Mount(settings.zero_deg, settings.signs, on_top == "elevation")
        self.by_hand = bool(getattr(driver, "by_hand", False))
        self.on_arrival: list[Callable[[np.ndarray], None]] = []
        stated = (settings.azimuth_limits_deg, settings.elevation_limits_deg)
        usual = [(zero - _USUAL_TRAVEL_DEG, zero + _USUAL_TRAVEL_DEG) for zero in settings.zero_deg]
        self.limits_deg = np.array([given or other for given, other in zip(stated, usual, strict=True)])
        if isinstance(driver, Limited):
            with driver_faults("asking for the table's limits"):
                own = np.array(driver.limits_deg(), float)
            self.limits_deg[:, 0] = np.maximum(self.limits_deg[:, 0], own[:, 0])
            self.limits_deg[:, 1] = np.minimum(self.limits_deg[:, 1], own[:, 1])

    def reaches(self, directions_deg: ArrayLike) -> np.ndarray:
        """Whether the probe can be put in each direction (..., 2)."""
        goals, (lowest, highest) = self.mount.table_deg(directions_deg), self.limits_deg.T
        return ((goals >= lowest - _ROUNDING_DEG) & (goals <= highest + _ROUNDING_DEG)).all(axis=-1)

    def require_reach(self, directions_deg: np.ndarray) -> None:
        """Refuse directions (count, 2) of which any is beyond the travel."""
        for direction in directions_deg[~self.reaches(directions_deg)][:1]:
            azimuths, elevations = (f"{low:zg}° to {high:zg}°" for low, high in self.limits_deg)
            raise InputError(
                f"To see the probe at {_angles(direction)}, the table must stand at "
                f"{_angles(self.mount.table_deg(direction))}. Its travel is {azimuths} in azimuth and "
                f"{elevations} in elevation. Ask for less, or correct the limits and zero_deg under "
                "[positioner]."
            )

    def face(self, direction_deg: np.ndarray) -> np.ndarray:
        """Put the probe in this direction (2,), and return the one that the table then reports."""
        self.require_reach(direction_deg[None])
        goal = np.clip(self.mount.table_deg(direction_deg), *self.limits_deg.T)
        with self._stopping(), driver_faults("turning the table"):
            self._driver.move_to(*goal.round(6).tolist())
            position = self._await(goal)
        self._clock.sleep(self._settings.settle_s)
        for callback in self.on_arrival:
            callback(position)
        return self.mount.direction_deg(position)

    def roll_probe(self, slant_deg: float) -> None:
        with self._stopping(), driver_faults("rolling the probe"):
            self._roll_probe(slant_deg)

    @contextmanager
    def _stopping(self) -> Iterator[None]:
        """Whatever ends a move early, be it a fault, Ctrl-C or a signal, halts the table."""
        try:
            yield
        except BaseException:
            try:
                with driver_faults("stopping the table"):
                    self._driver.stop()
            except BeamctlError as error:
                _log.warning("The table may still be moving: stop it by hand. %s", error)
            raise

    def _await(self, goal: np.ndarray) -> np.ndarray:
        settings, clock = self._settings, self._clock
        creep_deg = _STILL_SHARE * settings.tolerance_deg
        nearest_deg, nearer_s = np.inf, clock.now()
        rest, rest_s = np.full(2, np.inf), clock.now()
        while True:
            moving = self._driver.is_moving() if isinstance(self._driver, ReportsMotion) else None
            position, now_s = self._position(), clock.now()
            errors_deg = np.abs(position - goal)
            if moving or np.abs(position - rest).max() > creep_deg:
                rest, rest_s = position, now_s
            # A table that says that it is still may not have started yet, unless it is right at its goal.
            still = now_s - rest_s >= _STILL_S or (moving is False and errors_deg.max() <= creep_deg)
            if still and errors_deg.max() <= settings.tolerance_deg:
                return position
            if errors_deg.sum() < nearest_deg - creep_deg:
                nearest_deg, nearer_s = errors_deg.sum(), now_s
            if errors_deg.sum() > nearest_deg + _RUNAWAY_DEG:
                raise HardwareError(
                    f"The table is at {_angles(position)}, and moving away from {_angles(goal)}. Check that "
                    "nothing else drives it, and set zero_deg so that no move passes the end of its scale."
                )
            if now_s - nearer_s > settings.stall_s + _STILL_S:
                raise HardwareError(
                    f"The table is at {_angles(position)}, and has not come to rest at {_angles(goal)}. "
                    "Check for a snagged cable or an end stop. If it is coarse or slow, raise tolerance_deg "
                    "or stall_s."
                )
            clock.sleep(_POLL_S)

    def _position(self) -> np.ndarray:
        position = np.array(self._driver.position_deg(), float)
        if position.shape != (2,) or not np.isfinite(position).all():
            raise HardwareError(
                f"The table gave {position.tolist()} as its position. Its driver must return two angles."
            )
        return position


def _angles(pair_deg: np.ndarray) -> str:
    return f"azimuth {pair_deg[0]:z.1f}°, elevation {pair_deg[1]:z.1f}°"
