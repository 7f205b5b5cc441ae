"""Deciding a link's condition from its keeper's state, its meter's health and its readings.

A verdict needs proof, which takes time, so it is dated back to the first reading that showed it.
"""

import math
from statistics import median_low
from typing import NamedTuple

from beamctl.controller.daemon.node.conditions import Cause, Condition, Ending
from beamctl.controller.daemon.node.link_levels import LinkLevels
from beamctl.controller.daemon.node.meter_watch import MeterWatch
from beamctl.controller.daemon.node.node_status import NodeStatus, Restored
from beamctl.controller.daemon.node.states import LINKED, MeterProblem, State, Trigger
from beamctl.controller.daemon.node.timeline import Stretch, Timeline
from beamctl.controller.link.track.settings import TrackingSettings

# A job may compute for this long between two readings.
_JOB_TIMEOUT_S = 60.0
# A depth is that of the median over this long. One reading of noise can be 20 dB under the rest.
_DEPTH_S = 0.5
_REMEDIES = {
    Trigger.MOVED: Ending.NEW_BEAM,
    Trigger.PATH_CHANGED: Ending.OTHER_PATH,
    Trigger.ACQUIRED: Ending.FOUND,
    Trigger.BOARD_RESET: Ending.RELOADED,
}
_ENDED_BY = {
    Cause.JOB: Ending.FINISHED,
    Cause.SEARCH: Ending.FINISHED,
    Cause.OFF: Ending.OPERATOR,
    Cause.FAULT: Ending.RECONNECTED,
}
_FALLS = (Cause.SUDDEN_FALL, Cause.FADE, Cause.NO_SIGNAL, Cause.LOW_LEVEL)


class _Verdict(NamedTuple):
    """`since_s` is None if it holds from now."""

    condition: Condition
    cause: Cause | None = None
    since_s: float | None = None


class Judge:
    """Keeps the `timeline`. `job_since_s` is when a job took the array, while it has it."""

    def __init__(
        self, watch: MeterWatch, settings: TrackingSettings, restored: Restored, now_s: float
    ) -> None:
        self._watch, self.timeline = watch, Timeline.starting(now_s)
        self.levels = LinkLevels(settings, restored.memory.clear_dbm)
        self.levels.clear_is_in_doubt = restored.may_be_elsewhere
        self.job_since_s: float | None = None
        self._lost = self._on_echo = self._was_deep = False
        self._remedy: Ending | None = None
        self._onset: Cause | None = None
        self._low_dbm: list[float] = []
        self._low_since_s = now_s
        # No verdict is dated back past an operator's order, a job or a time without readings.
        self._settled_s = now_s

    def add_trigger(self, trigger: Trigger, now_s: float) -> None:
        """Take in an event, before the `update` that follows it."""
        self.levels.link_is_new |= trigger is Trigger.ACQUIRED
        if trigger in (Trigger.LOST, Trigger.NO_LINK):
            self._lost = True
        elif trigger in (Trigger.ACQUIRED, Trigger.MOVED, Trigger.CLEAR, Trigger.FADE, Trigger.BLOCKAGE):
            self._lost, self._on_echo = False, trigger is Trigger.BLOCKAGE
        elif trigger in (Trigger.HOLD, Trigger.OFF, Trigger.RESUME):
            self._lost, self._remedy, self._settled_s = False, Ending.OPERATOR, now_s
        if trigger in (Trigger.OFF, Trigger.FAULT):
            self.levels.restart()
        elif trigger in (Trigger.CALIBRATED, Trigger.RECONFIGURED):
            # Either may change what a good level is. In trouble, the old one is still the better guess.
            self.levels.clear_is_in_doubt |= self.timeline.stretches[-1].condition is Condition.UP
        elif trigger in (Trigger.MOVED, Trigger.PATH_CHANGED):
            self.levels.reset_thresholds()
        elif trigger is Trigger.ACQUIRED and not self.timeline.stretches[-1].condition.available:
            self.levels.restart()
        # The keeper finds the peer after every order and fault, which is then not what mended the link.
        if trigger in _REMEDIES and not (trigger is Trigger.ACQUIRED and self._remedy):
            self._remedy = _REMEDIES[trigger]

    def add_level(self, level_dbm: float | None, state: State, now_s: float) -> None:
        """A reading of the kept beam."""
        levels = self.levels
        levels.add(level_dbm, now_s, in_trouble=state in (State.DEGRADED, State.RECOVERING))
        if levels.loss_db(-math.inf if level_dbm is None else level_dbm) > levels.degraded_db:
            self._low_since_s = self._low_since_s if self._low_dbm else now_s
            self._low_dbm.append(-math.inf if level_dbm is None else level_dbm)

    def confirm(self, now_s: float, pace_s: float) -> None:
        """The condition has just been seen. If it was not seen for too long before, that time is unknown."""
        timeline = self.timeline.at(now_s)
        if timeline is not self.timeline:
            self._settled_s = now_s
        valid_for_s = max(self._watch.fresh_s, 2 * pace_s, _JOB_TIMEOUT_S * (self.job_since_s is not None))
        self.timeline = Timeline(timeline.stretches, now_s, valid_for_s, *timeline[3:])

    def update(self, status: NodeStatus, state: State, has_beam: bool, now_s: float) -> None:
        """`state` is the link's own, which a meter in trouble has not overridden."""
        if status.off or self.job_since_s is not None or (status.held and not has_beam):
            self.confirm(now_s, 0.0)
        self.timeline = self.timeline.at(now_s)
        last = self.timeline.stretches[-1]
        verdict = self._without_levels(status, state)
        if verdict:
            self._settled_s = now_s
        elif now_s - self.timeline.known_at_s <= self.timeline.valid_for_s:
            verdict = self._from_levels(status, state, has_beam, last, now_s)
        if verdict and verdict[:2] != (last.condition, last.cause):
            self._mark(verdict, last, now_s)
        elif self._low_dbm and now_s - self._low_since_s >= _DEPTH_S:
            self._note_depth()
        self._was_deep = self.levels.deep.below or (self._was_deep and not last.condition.available)
        if verdict and verdict.condition is Condition.UP:
            self._onset = None

    def _without_levels(self, status: NodeStatus, state: State) -> _Verdict | None:
        problem, watch = status.meter_problem, self._watch
        if state is State.FAULT:
            return _Verdict(Condition.UNKNOWN, Cause.FAULT, self.timeline.known_at_s)
        if status.off:
            return _Verdict(Condition.DOWN, Cause.OFF)
        if self.job_since_s is not None:
            return _Verdict(Condition.MEASURING, Cause.JOB, self.job_since_s)
        if status.peer_reachable is False:
            return _Verdict(Condition.UNKNOWN, Cause.PEER_UNREACHABLE, self.timeline.known_at_s)
        # One low value may be the meter's floor, and so a lost link. One good value can only be stuck.
        if problem is MeterProblem.FROZEN and not self._is_floor(watch.steady_dbm, state):
            return _Verdict(Condition.UNKNOWN, Cause.FROZEN_METER, max(watch.steady_since_s, self._settled_s))
        return None

    def _is_floor(self, level_dbm: float | None, state: State) -> bool:
        if level_dbm is None or self.levels.clear_dbm is None:
            return state not in LINKED
        return self.levels.loss_db(level_dbm) > self.levels.degraded_db

    def _from_levels(
        self, status: NodeStatus, state: State, has_beam: bool, last: Stretch, now_s: float
    ) -> _Verdict | None:
        """None while there is nothing new to go by."""
        levels = self.levels
        if not has_beam or (state is State.ACQUIRING and self._lost):
            return _Verdict(Condition.DOWN, Cause.HELD if status.held else Cause.ACQUIRING)
        if levels.level_dbm is None:
            return None
        undetected = status.meter_problem in (MeterProblem.SILENT, MeterProblem.FROZEN)
        if levels.deep.below or undetected or (self._lost and not status.held):
            cause = Cause.HELD if status.held else self._fall(last, Condition.DOWN, now_s)
            crossing = levels.low if last.condition is Condition.UP and not levels.deep.below else levels.deep
            return _Verdict(Condition.DOWN, cause, self._lately(crossing.went_s(below=True), now_s))
        if status.held:
            return self._held(last, now_s)
        if (since_s := levels.interrupted_since_s) is not None:
            return _Verdict(Condition.MEASURING, Cause.SEARCH, max(since_s, self._settled_s))
        if state is State.DEGRADED or (state is State.TRACKING and levels.is_low_unnoticed):
            cause = Cause.BLOCKAGE if self._on_echo else self._fall(last, Condition.DEGRADED, now_s)
            if last.condition is Condition.UP:
                return _Verdict(Condition.DEGRADED, cause, self._lately(levels.low.went_s(below=True), now_s))
            # A rise from before the last stretch began is not what ended it.
            rose_s = levels.deep.went_s(below=False)
            return _Verdict(
                Condition.DEGRADED, cause, self._lately(rose_s, now_s) if rose_s > last.start_s else None
            )
        if state is not State.TRACKING and (levels.clear_dbm is None or not levels.is_normal):
            return self._unconfirmed(last)
        if levels.low.is_falling and not last.condition.available:
            return None
        # A keeper that is busy with a search is late to say that a fade is over.
        over_s = self._lately(levels.low.went_s(below=False), now_s)
        if last.condition is Condition.DEGRADED and over_s is not None:
            return _Verdict(Condition.UP, None, max(over_s, last.start_s))
        return _Verdict(Condition.UP)

    def _unconfirmed(self, last: Stretch) -> _Verdict | None:
        """The keeper is checking a beam that reads low, and so may hear the peer or only noise."""
        if len(self.levels.latest_dbm) < 2 or (last.condition.available and not self.levels.low.below):
            return None
        if last.condition is Condition.DOWN:
            return (
                _Verdict(Condition.DOWN, Cause.ACQUIRING) if last.cause in (Cause.OFF, Cause.HELD) else None
            )
        return _Verdict(Condition.UNKNOWN, Cause.CHECKING)

    def _held(self, last: Stretch, now_s: float) -> _Verdict | None:
        levels = self.levels
        if levels.clear_dbm is None:
            return _Verdict(Condition.UNKNOWN, Cause.NO_REFERENCE)
        if levels.deep.is_falling and not last.condition.available:
            return None
        since_s = self._lately(max(levels.low.crossed_s, levels.deep.crossed_s), now_s)
        return _Verdict(Condition.DEGRADED if levels.low.below else Condition.HELD, Cause.HELD, since_s)

    def _fall(self, last: Stretch, condition: Condition, now_s: float) -> Cause:
        """Why the level is low. A cause stands for as long as its trouble does."""
        if last.condition is condition and last.cause in (*_FALLS, Cause.ACQUIRING):
            return last.cause
        if condition is Condition.DEGRADED and self._onset:
            return self._onset
        watched = last.condition.available or last.cause is Cause.SEARCH
        if watched and self._lately(self.levels.fell_s, now_s) is not None:
            cause = Cause.SUDDEN_FALL
        elif condition is Condition.DOWN and self.levels.level_dbm == -math.inf:
            cause = Cause.NO_SIGNAL
        else:
            cause = self._onset or (Cause.FADE if watched else Cause.LOW_LEVEL)
        self._onset = self._onset or cause
        return cause

    def _lately(self, at_s: float, now_s: float) -> float | None:
        """The time of some evidence, if it is recent enough to be that of the present change."""
        return max(at_s, self._settled_s) if now_s - at_s <= 2 * self.timeline.valid_for_s else None

    def _ending(self, last: Stretch, condition: Condition) -> Ending:
        """What ends the last stretch, now that one in this condition follows it."""
        if last.cause in _ENDED_BY:
            return _ENDED_BY[last.cause]
        if condition is Condition.UNKNOWN:
            return Ending.UNKNOWN
        if last.condition.available and not condition.available:
            return Ending.WORSENED
        still_weak = last.condition is Condition.DOWN and condition is Condition.DEGRADED
        return self._remedy or (Ending.KEPT_BEAM if still_weak and not self._was_deep else Ending.RETURNED)

    def _mark(self, verdict: _Verdict, last: Stretch, now_s: float) -> None:
        condition, ending = verdict.condition, self._ending(last, verdict.condition)
        if ending is not Ending.WORSENED:
            self._note_depth()
        # An order after which the link is still down is not what mends it.
        remedy_failed = self._remedy is Ending.OPERATOR and verdict.cause in (*_FALLS, Cause.ACQUIRING)
        if condition.available or last.condition.available or remedy_failed:
            self._remedy = None
        since_s = now_s if verdict.since_s is None else verdict.since_s
        self.timeline = self.timeline.marked(condition, verdict.cause, since_s, ending)

    def _note_depth(self) -> None:
        low_dbm, self._low_dbm = self._low_dbm, []
        _, _, condition, cause, *_ = self.timeline.stretches[-1]
        if cause is Cause.OFF:
            return
        if condition is Condition.DEGRADED:
            low_dbm = [level for level in low_dbm if self.levels.loss_db(level) <= self.levels.down_db]
        if low_dbm and condition in (Condition.DOWN, Condition.DEGRADED) and median_low(low_dbm) > -math.inf:
            self.timeline = self.timeline.deepened(median_low(low_dbm), self.levels.clear_dbm)
