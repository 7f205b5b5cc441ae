"""Whether the meter can still be believed: it may be silent, frozen, or starved of readings.

A steady link on a meter with whole decibels also gives one value for minutes. So a meter is called frozen
only once it has ignored a change of beam that it had to show.
"""

import math

import numpy as np

from beamctl.controller.daemon.node.states import MeterProblem
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.rig import Reading, Rig
from beamctl.controller.link.track.beams import detuned
from beamctl.core.clock import Clock
from beamctl.drivers.contract.words import Words

# Longer waits give fewer false alarms on a busy processor, and show a dead link as alive for longer.
LEAST_FRESH_S = 3.0
_SILENT_AFTER_S, _SILENT_AFTER_READINGS = 5.0, 3
# Bounds on how long a reading may stay unchanged before the meter is tested. Each test costs air time.
_SOONEST_SUSPECT_S = 5.0
_LATEST_SUSPECT_S = 300.0
_SUSPECT_AFTER_READINGS = 8
_FLAT_SEARCH_S, _FLAT_SEARCH_BEAMS = 10.0, 20
# More than a radio's step, and less than the link would miss.
_CHALLENGE_DB = 2.5
# How long the changed beam may stay on, and then how late the meter may show it.
_CHALLENGE_S, _LAG_S, _POLL_S = 3.0, 4.0, 0.02
_CHALLENGE_SHARE = 0.01
_THAWED_CHECK_S = 60.0


def _value(reading: Reading) -> float | None:
    """Without the rounding error that allowing for a meter's average leaves."""
    return None if reading.level_dbm is None else round(reading.level_dbm, 6)


class MeterWatch:
    """Sees every reading. `fresh_s` is how long a level stays true, given how fast this meter reads.

    `good_at_s` is when the kept beam was last read, and `undetected` counts readings since one had a level.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.fresh_s, self.good_at_s, self.probe_s = LEAST_FRESH_S, -math.inf, 0.0
        self._suspect_after_s, self._gap_s, self._earned_s = _SOONEST_SUSPECT_S, 0.0, 0.0
        self._challenged_s = self._called_at_s = -math.inf
        self._words: Words | None = None
        self.restart()

    def restart(self) -> None:
        """Readings may begin again, after a time in which none were due."""
        self.read_at_s, self._starved = self._clock.now(), False
        self._begin_run(None)

    @property
    def undetected(self) -> int:
        return self._run_readings if self._level_dbm is None else 0

    @property
    def steady_dbm(self) -> float | None:
        """The last reading, which the meter has given since `steady_since_s`."""
        return self._level_dbm

    @property
    def steady_since_s(self) -> float:
        return self._run_began_s

    def note(self, rig: Rig, words: Words, reading: Reading) -> None:
        now_s = self._clock.now()
        # One long gap is a stall. Two are this meter's pace.
        pace_s, self._gap_s = min(self._gap_s, now_s - self.read_at_s), now_s - self.read_at_s
        settle_s = rig.meter_response.settle_s if rig.meter_response else 0.0
        self.fresh_s, self.read_at_s = max(LEAST_FRESH_S, 3 * pace_s * rig.cost + settle_s), now_s
        self._starved, self._earned_s = False, min(rig.reading_s / _CHALLENGE_SHARE, _LATEST_SUSPECT_S)
        if words is rig.good:
            self.good_at_s = now_s
        if (level_dbm := _value(reading)) != self._level_dbm:
            self._begin_run(level_dbm)
        self._run_readings += 1
        self._run_beams += words is not self._words
        self._words = words

    def step_ended(self, called: bool) -> None:
        """`called` says whether the step called the meter at all. Its tests of the meter are no readings."""
        now_s = self._clock.now()
        self._called_at_s = now_s if called else max(self._called_at_s, self.read_at_s)
        self._starved = now_s - self._called_at_s > 2 * self.fresh_s

    def problem(self, searching: bool) -> MeterProblem | None:
        """A search plays beams of every kind, so it needs no challenge to tell that a meter is frozen."""
        if self._starved:
            return MeterProblem.STARVED
        run_s = self.read_at_s - self._run_began_s
        if self._level_dbm is None:
            silent = run_s > _SILENT_AFTER_S and self._run_readings >= _SILENT_AFTER_READINGS
            return MeterProblem.SILENT if silent else None
        self.frozen |= searching and run_s > _FLAT_SEARCH_S and self._run_beams >= _FLAT_SEARCH_BEAMS
        return MeterProblem.FROZEN if self.frozen else None

    @property
    def suspect(self) -> bool:
        """Whether one value has lasted long enough for a `challenge`. A meter may thaw on the same value."""
        if self.frozen:
            return self.read_at_s - self._challenged_s > _THAWED_CHECK_S
        lasted = self.read_at_s - self._run_began_s > max(self._suspect_after_s, self._earned_s)
        return lasted and self._run_readings >= _SUSPECT_AFTER_READINGS and self._level_dbm is not None

    def challenge(self, rig: Rig, other: Words) -> None:
        """Play `other` until the meter's value moves, and then the good beam until that has passed."""
        steady_dbm, began_s = self._level_dbm, self._clock.now()
        rig.apply(other)
        moved = self._await(rig, _CHALLENGE_S, steady_dbm, same=False)
        rig.restore()
        off_s = self._clock.now() - began_s
        self.probe_s += off_s
        moved = moved or self._await(rig, _LAG_S, steady_dbm, same=False)
        self.frozen, self._challenged_s = not moved, self._clock.now()
        if moved:
            self._await(rig, 2 * (self._clock.now() - began_s), steady_dbm, same=True)
            self._suspect_after_s = float(
                np.clip(off_s / _CHALLENGE_SHARE, _SOONEST_SUSPECT_S, _LATEST_SUSPECT_S)
            )

    def _await(self, rig: Rig, timeout_s: float, level_dbm: float | None, same: bool) -> bool:
        end_s = self._clock.now() + timeout_s
        while (_value(rig.read()) == level_dbm) != same:
            if self._clock.now() >= end_s:
                return False
            self._clock.sleep(_POLL_S)
        return True

    def _begin_run(self, level_dbm: float | None) -> None:
        self._level_dbm, self._run_began_s, self.frozen = level_dbm, self.read_at_s, False
        self._run_readings = self._run_beams = 0


def challenger(rig: Rig, words: Words) -> Words | None:
    """This beam, a little weaker toward its own peak. None if the board cannot make that."""
    return None if isinstance(rig.device, BeamSwitch) else detuned(rig.device, words, _CHALLENGE_DB)
