"""A positioner as the procedures see it: it keeps to its travel, and a move returns once it is still."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from beamctl.controller.link.rig import driver_faults
from beamctl.controller.link.survey.arrival import ROUNDING_DEG, RUNAWAY_DEG, Arrival
from beamctl.controller.link.survey.last_position import PositionRange, PositionRecord, doubt, is_cleared
from beamctl.controller.link.survey.mount import Mount, OffsetMount, shown_angles
from beamctl.controller.link.survey.settings import PositionerSettings
from beamctl.core.clock import Clock
from beamctl.core.errors import BeamctlError, HardwareError, InputError
from beamctl.drivers.contract.positioner import Limited, Positioner, ReportsMotion

# Without stated limits a table turns no further than this from its zero, which most cables survive.
_USUAL_TRAVEL_DEG = 90.0
_TURN_DEG = 360.0
# How far from where it is expected a reading is still taken for the same turn. It exceeds any runaway, so
# that a table which sets off the long way round is seen to move away.
_SAME_TURN_DEG = 45.0

_log = logging.getLogger(__name__)


class Turntable:
    """`limits_deg` (2, 2) is the lowest and highest azimuth, then elevation, as the table reads them.

    `roll_probe` sets the probe's slant. `on_arrival` callbacks get the table's angles after each move.
    Without a `record` the table is taken to be wherever it says, as a person or the simulator is.
    `place_deg` is where the array sees the probe while the table is at its zero.
    """

    def __init__(
        self,
        driver: Positioner,
        settings: PositionerSettings,
        clock: Clock,
        roll_probe: Callable[[float], None],
        record: PositionRecord | None = None,
        place_deg: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self._driver, self._settings, self._clock, self._roll_probe = driver, settings, clock, roll_probe
        on_top = settings.on_top or getattr(driver, "on_top", "azimuth")
        mounting = (settings.zero_deg, settings.signs, on_top == "elevation")
        self.mount = OffsetMount(*mounting, place_deg) if any(place_deg) else Mount(*mounting)
        self.by_hand = bool(getattr(driver, "by_hand", False))
        self.on_arrival: list[Callable[[np.ndarray], None]] = []
        self._arrival = Arrival(
            settings, clock, settings.resolution_deg or getattr(driver, "resolution_deg", 0.0)
        )
        stated = (settings.azimuth_limits_deg, settings.elevation_limits_deg)
        usual = [(zero - _USUAL_TRAVEL_DEG, zero + _USUAL_TRAVEL_DEG) for zero in settings.zero_deg]
        self.limits_deg = np.array(
            [given or other for given, other in zip(stated, usual, strict=True)], float
        )
        self._own_limits_deg = np.array([(-np.inf, np.inf)] * 2)
        if isinstance(driver, Limited):
            with driver_faults("asking for the table's limits"):
                self._own_limits_deg = own = np.array(driver.limits_deg(), float)
            self.limits_deg[:, 0] = np.maximum(self.limits_deg[:, 0], own[:, 0])
            self.limits_deg[:, 1] = np.minimum(self.limits_deg[:, 1], own[:, 1])
        self._has_axis = self.limits_deg.any(axis=1)
        self._record, self._is_vouched_for = record, False
        self._left: PositionRange | None = None
        self._rounded_by_deg = 0.0

    @property
    def resolution_deg(self) -> float:
        """The table's step, or 0 if none is known."""
        return self._arrival.resolution_deg

    @property
    def notes(self) -> list[str]:
        notes = []
        if self._settings.speed_deg_per_s:
            notes.append("The table's moves were timed, so the angles are those commanded, not measured.")
        if self._rounded_by_deg > self._settings.tolerance_deg + ROUNDING_DEG:
            notes.append(
                f"The table turns in steps of {self.resolution_deg:g}°, so it stood up to "
                f"{self._rounded_by_deg:.1f}° from the angles asked for. Ask for multiples of its step."
            )
        return notes

    def reaches(self, directions_deg: ArrayLike) -> np.ndarray:
        """Whether the probe can be put in each direction (..., 2)."""
        goals, (lowest, highest) = self.mount.table_deg(directions_deg), self.limits_deg.T
        return ((goals >= lowest - ROUNDING_DEG) & (goals <= highest + ROUNDING_DEG)).all(axis=-1)

    def require_reach(self, directions_deg: np.ndarray) -> None:
        """Refuse directions (count, 2) of which any is beyond the travel."""
        for direction in directions_deg[~self.reaches(directions_deg)][:1]:
            raise InputError(
                f"To see the probe at {shown_angles(direction)}, the table must stand at "
                f"{shown_angles(self.mount.table_deg(direction))}. {self._travel} Ask for less, or correct "
                "the limits and zero_deg under [positioner]. If the table's scale ends there, mount the "
                "array so that it faces the probe in mid-scale."
            )

    def find(self, trusted: bool = False, interrupted: bool = False) -> None:
        """Before the first move, refuse a table whose position is in doubt, unless the user has `trusted` it.

        `interrupted` says that a run is known to be unfinished, even if there is no record of the table.
        """
        if self._record is None or self._is_vouched_for:
            return
        believed = trusted or self._settings.absolute
        left = None if believed else self._record.load()
        if self._settings.speed_deg_per_s:
            if not believed and (not left.finished if left else interrupted):
                raise doubt("Its last run was interrupted, and it cannot say where it is.")
        else:
            position = self._first_position()
            if left:
                left.require_fit(position, self._slack_deg)
            elif interrupted and not believed and is_cleared(position):
                raise doubt("A run was interrupted, and it now reads 0°, as it would after a reset.")
            self._require_within_travel(position)
            self._remember(PositionRange.among(position, finished=True))
        self._is_vouched_for = True

    def face(self, direction_deg: np.ndarray) -> np.ndarray:
        """Put the probe in this direction (2,), and return the one that the table then reports."""
        self.require_reach(direction_deg[None])
        self.find()
        wanted = np.clip(self.mount.table_deg(direction_deg), *self.limits_deg.T)
        with self._stopping(), driver_faults("turning the table"):
            position = self._move(wanted)
        self._clock.sleep(self._settings.settle_s)
        for callback in self.on_arrival:
            callback(position)
        return self.mount.direction_deg(position)

    def finish(self) -> None:
        """The run is over, and the table is where it should stay."""
        if self._left:
            self._remember(replace(self._left, finished=True))

    def roll_probe(self, slant_deg: float) -> None:
        with self._stopping(), driver_faults("rolling the probe"):
            self._roll_probe(slant_deg)

    @property
    def _travel(self) -> str:
        azimuths, elevations = (f"{low:zg}° to {high:zg}°" for low, high in self.limits_deg)
        return f"Its travel is {azimuths} in azimuth and {elevations} in elevation."

    @property
    def _slack_deg(self) -> float:
        """How far two readings of a table at rest may differ."""
        return 2 * self._settings.tolerance_deg

    def _remember(self, position: PositionRange) -> None:
        self._left = position
        if self._record:
            self._record.save(position)

    def _first_position(self) -> np.ndarray:
        """On a scale that has no negative angles, 350° is a place of its own and not a way to write -10°."""
        with driver_faults("asking where the table is"):
            scale = self._own_limits_deg if self._own_limits_deg[0, 0] >= 0 else self.limits_deg
            return self._position(PositionRange.among(*scale.T))

    def _require_within_travel(self, position: np.ndarray) -> None:
        """The usual travel is only a guess, so from beyond it a table may come back, by the short way."""
        settings = self._settings
        beyond = np.abs(position - np.clip(position, *self.limits_deg.T)) > RUNAWAY_DEG + self._slack_deg
        stated = [bool(settings.azimuth_limits_deg), bool(settings.elevation_limits_deg)]
        if (beyond & (stated | (np.abs(position - settings.zero_deg) > _TURN_DEG / 2))).any():
            raise HardwareError(
                f"The table reads {shown_angles(position)}, where its cables should not let it be, so it "
                f"will not be moved. {self._travel} Bring it within that by its own controls, or correct the "
                "limits and zero_deg under [positioner]."
            )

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

    def _move(self, wanted: np.ndarray) -> np.ndarray:
        """The whole move is on record before it begins, so that even a kill leaves the truth behind."""
        settings, goal, left = self._settings, self._nearest_step(wanted), self._left
        if left and self._record and not (settings.speed_deg_per_s or settings.absolute):
            replace(left, finished=False).require_fit(self._position(left), self._slack_deg)
        starts = np.array([left.lowest_deg, left.highest_deg]) if left else self.limits_deg.T
        self._remember(move := PositionRange.among(*starts, goal))
        self._driver.move_to(*goal.round(6).tolist())
        if settings.speed_deg_per_s:
            farthest_deg = np.abs(starts - goal).max() if left else _TURN_DEG
            self._clock.sleep(farthest_deg / settings.speed_deg_per_s)
            position = goal
        elif (rest := self._arrival.wait(goal, lambda: self._poll(move))) is None:
            return self._move(wanted)
        else:
            position = rest
        self._remember(PositionRange.among(position))
        self._rounded_by_deg = max(self._rounded_by_deg, np.abs(goal - wanted).max())
        return position

    def _nearest_step(self, wanted: np.ndarray) -> np.ndarray:
        """We round, as a controller may round down, or out of the travel."""
        if not (step_deg := self.resolution_deg):
            return wanted
        lowest, highest = self.limits_deg.T / step_deg
        first, last = np.ceil(lowest - ROUNDING_DEG), np.floor(highest + ROUNDING_DEG)
        return np.where(first <= last, np.clip(np.rint(wanted / step_deg), first, last) * step_deg, wanted)

    def _poll(self, move: PositionRange) -> tuple[bool | None, np.ndarray]:
        moving = self._driver.is_moving() if isinstance(self._driver, ReportsMotion) else None
        return moving, self._position(move)

    def _position(self, expected: PositionRange) -> np.ndarray:
        """An axis that the table lacks reads 0, and one that wraps is read in the turn that is `expected`."""
        reading = np.array(self._driver.position_deg(), float)
        if reading.shape != (2,) or not np.isfinite(reading[self._has_axis]).all():
            raise HardwareError(
                f"The table gave {reading.tolist()} as its position. Its driver must return two angles."
            )
        reading = np.where(self._has_axis, reading, 0.0)
        lowest, highest = np.array(expected.lowest_deg), np.array(expected.highest_deg)
        turns = np.rint(((lowest + highest) / 2 - reading) / _TURN_DEG)
        either = np.array([reading, reading + _TURN_DEG * turns])
        # A reading that fits neither way is left as the table gave it.
        fits = np.abs(either - np.clip(either, lowest, highest)) <= _SAME_TURN_DEG
        return np.where(fits[1] & ~fits[0], either[1], reading)
