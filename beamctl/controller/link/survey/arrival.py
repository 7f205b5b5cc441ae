"""Watching a table's readings until it has come to rest at its goal, or plainly will not."""

from collections import deque
from collections.abc import Callable

import numpy as np

from beamctl.controller.link.survey.mount import shown_angles
from beamctl.controller.link.survey.settings import PositionerSettings
from beamctl.core.clock import Clock
from beamctl.core.errors import HardwareError

RUNAWAY_DEG = 5.0
"""More than any backlash or overshoot, and little enough to spare a cable."""

ROUNDING_DEG = 1e-6
_POLL_S = 0.05
# A table is still once it has kept within this share of the tolerance for this long. Longer is surer against
# a slow creep, and is paid at every stop.
_STILL_SHARE, _STILL_S = 0.1, 0.2
# A reading that never holds still is judged over this long. Shorter would take a slow approach for jitter.
_JITTER_S = 1.0
# A coarse reading flickers among the step that it is on and those on either side.
_FLICKER_STEPS = 3


class Arrival:
    """`resolution_deg` is the table's step, or 0 while none is known.

    Two quirks are learned where a table would otherwise count as stuck: that it turns in whole degrees, and
    that its reading jitters at rest. So each costs one wait of `stall_s`, and a sound table pays nothing.
    """

    def __init__(self, settings: PositionerSettings, clock: Clock, resolution_deg: float) -> None:
        self._settings, self._clock, self.resolution_deg = settings, clock, resolution_deg
        self._jitters = False

    def wait(self, goal: np.ndarray, look: Callable[[], tuple[bool | None, np.ndarray]]) -> np.ndarray | None:
        """Where it rests; None if it has just shown that it needs a goal in whole degrees.

        `look` gives whether the table says that it moves, and its position.
        """
        settings, clock = self._settings, self._clock
        creep_deg = _STILL_SHARE * settings.tolerance_deg
        nearest_deg, nearer_s = np.inf, clock.now()
        rest, rest_s = np.full(2, np.inf), clock.now()
        recent: deque[np.ndarray] = deque(maxlen=round(_JITTER_S / _POLL_S))
        while True:
            (moving, position), now_s = look(), clock.now()
            errors_deg = np.abs(position - goal)
            recent.append(position)
            if moving or np.abs(position - rest).max() > creep_deg:
                rest, rest_s = position, now_s
            # A table that says that it is still may not have started yet, unless it is right at its goal.
            still = now_s - rest_s >= _STILL_S or (moving is False and errors_deg.max() <= creep_deg)
            if still and errors_deg.max() <= settings.tolerance_deg:
                return position
            if errors_deg.sum() < nearest_deg - creep_deg:
                nearest_deg, nearer_s = errors_deg.sum(), now_s
            if errors_deg.sum() > nearest_deg + RUNAWAY_DEG:
                raise HardwareError(
                    f"The table is at {shown_angles(position)}, and moving away from {shown_angles(goal)}. "
                    "Check that nothing else drives it, and set zero_deg so that no move passes the end of "
                    "its scale."
                )
            is_stalled = now_s - nearer_s > settings.stall_s + _STILL_S
            may_jitter = not moving and (is_stalled or (self._jitters and len(recent) == recent.maxlen))
            if may_jitter and (middle := self._jitter_about(np.array(recent), goal)) is not None:
                self._jitters = True
                return middle
            if is_stalled:
                on_whole_degrees = np.abs(position - position.round()).max() < ROUNDING_DEG
                if still and on_whole_degrees and errors_deg.max() < 1 and not self.resolution_deg:
                    self.resolution_deg = 1.0
                    return None
                raise HardwareError(
                    f"The table is at {shown_angles(position)}, and has not come to rest at "
                    f"{shown_angles(goal)}. Check for a snagged cable or an end stop. If it is coarse or "
                    "slow, set resolution_deg, or raise tolerance_deg or stall_s. If it does not tilt, set "
                    "elevation_limits_deg = [0, 0]."
                )
            clock.sleep(_POLL_S)

    def _jitter_about(self, readings: np.ndarray, goal: np.ndarray) -> np.ndarray | None:
        """The position, if readings (count, 2) keep within the tolerance, or flicker about a step that is."""
        errors_deg, tolerance_deg = np.abs(readings - goal).max(axis=1), self._settings.tolerance_deg
        if errors_deg.max() <= tolerance_deg:
            return readings.mean(axis=0)
        widest_deg = (_FLICKER_STEPS - 1) * (self.resolution_deg or 1.0) + ROUNDING_DEG
        flickers = all(len(set(axis)) <= _FLICKER_STEPS and np.ptp(axis) <= widest_deg for axis in readings.T)
        returns = np.count_nonzero(np.diff(errors_deg <= tolerance_deg)) > 1
        return readings[errors_deg.argmin()] if flickers and returns else None
