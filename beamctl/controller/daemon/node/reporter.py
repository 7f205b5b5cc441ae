"""Keeping a node's status up to date, and telling its owner of events and of beams worth saving."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from beamctl.controller.daemon.node.conditions import Condition
from beamctl.controller.daemon.node.judge import Judge
from beamctl.controller.daemon.node.keeping import Keeping
from beamctl.controller.daemon.node.meter_watch import MeterWatch
from beamctl.controller.daemon.node.node_status import Event, NodeStatus, Restored
from beamctl.controller.daemon.node.states import (
    LINKED,
    SEARCHING,
    TRANSITIONS,
    MeterProblem,
    State,
    Trigger,
    next_state,
    shown_state,
    state_in,
)
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.rig import Reading, Rig
from beamctl.core.clock import Clock
from beamctl.drivers.contract.words import Words

_DESCRIBE_S = 0.2
_SAVE_S = 5.0
# Within a long step or a job, the status is renewed this often. More often would slow a fast search.
_PROGRESS_S = 0.1
_IF_NORMAL = " If this level is now the normal one, run `beamctl align --node`."
_SAVED_AT_ONCE = (Trigger.ACQUIRED, Trigger.MOVED, Trigger.PATH_CHANGED, Trigger.HOLD)
_COUNTED = {
    Trigger.ACQUIRED: "acquisitions",
    Trigger.LOST: "losses",
    Trigger.BLOCKAGE: "blockages",
    Trigger.FAULT: "faults",
    Trigger.BOARD_RESET: "resets",
}


class Reporter:
    """`good` is the last good beam, which outlives any one rig.

    `state` and `reason` are the link's own. A meter in trouble, or the `judge`, overrides them in `status`.
    """

    def __init__(
        self,
        clock: Clock,
        watch: MeterWatch,
        judge: Judge,
        restored: Restored,
        on_event: Callable[[Event], None],
        on_beam: Callable[[Words], None],
        on_status: Callable[[NodeStatus], None],
    ) -> None:
        self._clock, self._watch, self._on_event, self._on_beam = clock, watch, on_event, on_beam
        self._judge, self._on_status = judge, on_status
        self.good = self._saved = restored.words
        self.state, self.reason = State.HELD if restored.held else State.ACQUIRING, "Looking for the peer."
        errors = restored.memory.port_errors
        dead = () if errors is None else tuple(np.flatnonzero(errors == 0).tolist())
        self.status = NodeStatus(
            self.state, self.reason, calibrated=restored.response is not None, timeline=judge.timeline
        )
        self._unjudged: Reading | None = None
        self._judged_at_s = -math.inf
        self._told_dead, self._counted = set(dead), 0
        self._describe_at_s = self._save_at_s = self._published_s = self._read_at_s = clock.now()

    def change(self, **fields: Any) -> None:
        status = self.status
        problem = fields.get("meter_problem", status.meter_problem)
        # An unreachable peer already says why there are no readings.
        explained = fields.get("peer_reachable", status.peer_reachable) is False
        reason = self.reason if problem is None or explained else problem.reason
        state, last = shown_state(self.state, problem), self._judge.timeline.stretches[-1]
        if (shown := state_in(state, last.condition, last.cause)) is not state and last.cause:
            reason = last.cause.text + _IF_NORMAL * (last.condition is not Condition.MEASURING)
        if last.condition is Condition.MEASURING:
            fields["level_dbm"] = None
        self.status = status.changed(state=shown, reason=reason, timeline=self._judge.timeline, **fields)

    def explain(self, reason: str, **fields: Any) -> None:
        """The state is as it was, and its cause is another."""
        self.reason = reason
        self.change(**fields)

    def fire(self, trigger: Trigger, message: str, rig: Rig | None, keeper: Keeping) -> None:
        counters, again = self.status.counters, trigger is Trigger.LOST and self.state is State.RECOVERING
        if (name := _COUNTED.get(trigger)) and not again:
            counters = counters.changed(**{name: getattr(counters, name) + 1})
        if (self.state, trigger) in TRANSITIONS:
            self.state, self.reason = next_state(self.state, trigger), message
        self._describe_at_s = self._clock.now()
        self._judge_reading(keeper)
        self._judge.add_trigger(trigger, self._clock.now())
        if trigger is Trigger.ACQUIRED and keeper.level_dbm is not None:
            self._judge.add_level(keeper.level_dbm, self.state, self._clock.now())
        self.observe(rig, keeper, counters=counters)
        if trigger in _SAVED_AT_ONCE:
            self.save_beam(rig)
        self._on_event(Event(trigger.value, self.status.state, message))

    def doubt_calibration(self, message: str) -> None:
        self._on_event(Event("calibration-doubt", self.status.state, message))

    def save_beam(self, rig: Rig | None) -> None:
        self.good = self._saved = (rig and rig.good) or self.good
        self._save_at_s = self._clock.now() + _SAVE_S
        if self.good is not None:
            self._on_beam(self.good)

    def opened(self) -> None:
        """There is a new rig, whose count of readings starts again."""
        self._counted = 0

    def observe(self, rig: Rig | None, keeper: Keeping, **fields: Any) -> None:
        """Publish what is known now, with `fields`, as one snapshot."""
        before, now_s = self.status, self._clock.now()
        fields |= self._level(rig, keeper)
        if rig is not None:
            self.good, counters = rig.good or self.good, fields.get("counters", before.counters)
            readings, self._counted = counters.readings + rig.readings - self._counted, rig.readings
            probe_s = keeper.probe_s + self._watch.probe_s
            fields["counters"] = counters.changed(readings=readings, probe_s=probe_s)
            if now_s >= self._describe_at_s:
                self._describe_at_s = now_s + _DESCRIBE_S
                fields |= vars(keeper.view(rig)) | {"decisions": keeper.decisions}
                self._judge.levels.follow_clear_level(fields["clear_dbm"], now_s)
                fields["clear_dbm"] = self._judge.levels.clear_dbm
                if isinstance(rig.device, BeamSwitch):
                    fields["beam_index"] = rig.good and rig.device.index(rig.good)
        self._publish(rig, keeper, fields)
        if now_s >= self._save_at_s and self.good is not self._saved:
            self.save_beam(rig)

    def note(self, rig: Rig, keeper: Keeping, words: Words, reading: Reading) -> None:
        """Take in a reading, before the keeper has. One step can be minutes of them, and so can a job."""
        judge, now_s = self._judge, self._clock.now()
        self._judge_reading(keeper)
        judge.confirm(now_s, keeper.pace_s)
        if judge.job_since_s is None:
            if words is rig.good:
                self._unjudged = reading
            else:
                judge.levels.add_probe(reading.level_dbm, max(self._read_at_s, rig.applied_at_s), now_s)
        self._read_at_s = now_s
        if now_s - self._published_s >= _PROGRESS_S:
            fields = self._level(rig, keeper)
            if "level_at_s" in fields:
                # The level is still that of an earlier reading.
                fields["level_at_s"] = max(self._judged_at_s, self.status.level_at_s)
            self._publish(rig, keeper, fields, keeper_is_told=False)

    def end_job(self, rig: Rig | None, keeper: Keeping) -> None:
        if self._judge.job_since_s is not None and self._read_at_s > self._judge.job_since_s:
            self._publish(rig, keeper, {})
        self._judge.job_since_s = None
        self._publish(rig, keeper, self._level(rig, keeper))

    def forget_clear_level(self, clear_dbm: float | None) -> None:
        """An operator has aligned the link or changed its meter, so the old level is no measure of it."""
        self._judge.levels.restart()
        self._judge.levels.clear_dbm = clear_dbm

    def _judge_reading(self, keeper: Keeping) -> None:
        """A keeper allows for the meter's lag, so its level is the truer one wherever it has a link."""
        if reading := self._unjudged:
            self._unjudged, self._judged_at_s = None, self._read_at_s
            level_dbm = keeper.level_dbm if keeper.linked else reading.level_dbm
            self._judge.add_level(level_dbm, self.state, self._read_at_s)

    def _publish(
        self, rig: Rig | None, keeper: Keeping, fields: dict[str, Any], keeper_is_told: bool = True
    ) -> None:
        before, self._published_s = self.status, self._clock.now()
        if keeper_is_told:
            self._judge_reading(keeper)
        has_beam = (rig.good if rig else self.good) is not None
        self._judge.update(before.changed(**fields), self.state, has_beam, self._published_s)
        self.change(**fields)
        self._announce(before)
        self._on_status(self.status)

    def check_meter(self, rig: Rig | None) -> None:
        """The part of `observe` that is safe while another thread has the hardware."""
        before, problem = self.status, self._problem(rig)
        if problem and problem is not before.meter_problem:
            self.change(level_dbm=None, meter_problem=problem)
            self._announce(before)
        self._on_status(self.status.at(self._clock.now()))

    def _reads(self, rig: Rig | None) -> bool:
        return rig is not None and self.state is not State.FAULT and not self.status.off

    def _problem(self, rig: Rig | None) -> MeterProblem | None:
        return self._watch.problem(self.state in SEARCHING) if self._reads(rig) else None

    def _level(self, rig: Rig | None, keeper: Keeping) -> dict[str, Any]:
        status, watch, problem = self.status, self._watch, self._problem(rig)
        if problem or status.peer_reachable is False or not self._reads(rig):
            return {"level_dbm": None, "meter_problem": problem}
        level_dbm = status.level_dbm if status.held else keeper.level_dbm
        # A tracker may work out the level from beams close to the kept one. A search cannot.
        level_at_s = watch.read_at_s if self.state in LINKED else watch.good_at_s
        fields = {"level_dbm": level_dbm, "meter_problem": None, "fresh_s": watch.fresh_s}
        return fields if level_dbm is None else fields | {"level_at_s": level_at_s}

    def _announce(self, before: NodeStatus) -> None:
        status = self.status
        if status.meter_problem and status.meter_problem is not before.meter_problem:
            self._on_event(Event(f"meter-{status.meter_problem}", status.state, status.reason))
        elif before.meter_problem and not (status.meter_problem or status.off or self.state is State.FAULT):
            self._on_event(Event("meter-ok", status.state, "The meter gives levels again."))
        if status.dead_ports != before.dead_ports:
            for port in sorted(set(status.dead_ports) - self._told_dead):
                message = f"Port {port} (counted from 0) has died. Beams do without it. Plan a repair."
                self._on_event(Event("dead-port", status.state, message))
            self._told_dead = set(status.dead_ports)
