"""Keeping a node's status up to date, and telling its owner of events and of beams worth saving."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from beamctl.controller.daemon.node.keeping import Keeper
from beamctl.controller.daemon.node.node_status import Event, NodeStatus, Restored
from beamctl.controller.daemon.node.states import TRANSITIONS, State, Trigger, next_state
from beamctl.controller.link.rig import Rig
from beamctl.core.clock import Clock
from beamctl.drivers.contract.words import Words

_DESCRIBE_S = 0.1
_SAVE_S = 5.0
_SAVED_AT_ONCE = (Trigger.ACQUIRED, Trigger.MOVED, Trigger.HOLD)
_COUNTED = {
    Trigger.ACQUIRED: "acquisitions",
    Trigger.LOST: "losses",
    Trigger.BLOCKAGE: "blockages",
    Trigger.FAULT: "faults",
    Trigger.BOARD_RESET: "resets",
}


class Reporter:
    """`good` is the last good beam, which outlives any one rig."""

    def __init__(
        self,
        clock: Clock,
        restored: Restored,
        on_event: Callable[[Event], None],
        on_beam: Callable[[Words], None],
    ) -> None:
        self._clock, self._on_event, self._on_beam = clock, on_event, on_beam
        self.good = self._saved = restored.words
        self.status = NodeStatus(
            State.HELD if restored.held else State.ACQUIRING,
            "An operator holds the beam." if restored.held else "Looking for the peer.",
            restored.held,
            restored.response is not None,
        )
        self._counted: tuple[Rig | None, int] = (None, 0)
        self._describe_at_s = self._save_at_s = clock.now()

    def change(self, **fields: Any) -> None:
        self.status = replace(self.status, **fields)

    def fire(self, trigger: Trigger, message: str, rig: Rig | None, keeper: Keeper) -> None:
        state, counters = self.status.state, self.status.counters
        if name := _COUNTED.get(trigger):
            counters = replace(counters, **{name: getattr(counters, name) + 1})
        reason = message if (state, trigger) in TRANSITIONS else self.status.reason
        self._describe_at_s = self._clock.now()
        self.observe(rig, keeper, state=next_state(state, trigger), reason=reason, counters=counters)
        if trigger in _SAVED_AT_ONCE:
            self.save_beam(rig)
        self._on_event(Event(trigger.value, self.status.state, message))

    def save_beam(self, rig: Rig | None) -> None:
        self.good = self._saved = rig.good if rig else self.good
        self._save_at_s = self._clock.now() + _SAVE_S
        if self.good is not None:
            self._on_beam(self.good)

    def observe(self, rig: Rig | None, keeper: Keeper, **fields: Any) -> None:
        """Publish what is known now, with `fields`, as one snapshot."""
        status, now_s = self.status, self._clock.now()
        if rig is None or status.peer_reachable is False:
            fields["level_dbm"] = None
        elif not status.held:
            fields["level_dbm"] = keeper.level_dbm
        if rig is not None:
            self.good = rig.good
            counters, (counted_rig, counted) = fields.get("counters", status.counters), self._counted
            readings = counters.readings + rig.readings - counted * (rig is counted_rig)
            fields["counters"] = replace(counters, readings=readings, probe_s=keeper.probe_s)
            self._counted = (rig, rig.readings)
            if now_s >= self._describe_at_s:
                self._describe_at_s = now_s + _DESCRIBE_S
                fields |= vars(keeper.view(rig))
        self.change(**fields)
        if now_s >= self._save_at_s and self.good is not self._saved:
            self.save_beam(rig)
