"""The daemon's states, and the one table of how it moves between them."""

from enum import StrEnum


class State(StrEnum):
    ACQUIRING = "acquiring"
    TRACKING = "tracking"
    DEGRADED = "degraded"
    RECOVERING = "recovering"
    HELD = "held"
    FAULT = "fault"


class Trigger(StrEnum):
    """What happened. Each is also the kind of the event that reports it."""

    ACQUIRED = "acquired"
    MOVED = "moved"
    CLEAR = "clear"
    FADE = "fade"
    BLOCKAGE = "blockage"
    PEER_UNREACHABLE = "peer-unreachable"
    LOST = "lost"
    HOLD = "hold"
    RESUME = "resume"
    FAULT = "fault"
    OPENED = "opened"
    RECONNECTED = "reconnected"
    CALIBRATED = "calibration-changed"
    NO_LINK = "no-link"
    BOARD_RESET = "board-reset"


_LINKED = (State.TRACKING, State.DEGRADED)
_WORKING = (State.ACQUIRING, *_LINKED, State.RECOVERING)

_ROWS: tuple[tuple[Trigger, tuple[State, ...], State], ...] = (
    (Trigger.ACQUIRED, _WORKING, State.TRACKING),
    (Trigger.MOVED, (State.RECOVERING,), State.TRACKING),
    (Trigger.CLEAR, (State.DEGRADED, State.RECOVERING), State.TRACKING),
    (Trigger.FADE, (*_LINKED, State.RECOVERING), State.DEGRADED),
    (Trigger.BLOCKAGE, (*_LINKED, State.RECOVERING), State.DEGRADED),
    (Trigger.PEER_UNREACHABLE, _LINKED, State.DEGRADED),
    (Trigger.PEER_UNREACHABLE, (State.ACQUIRING,), State.ACQUIRING),
    (Trigger.PEER_UNREACHABLE, (State.RECOVERING,), State.RECOVERING),
    (Trigger.LOST, _LINKED, State.RECOVERING),
    (Trigger.HOLD, _WORKING, State.HELD),
    (Trigger.RESUME, (State.HELD,), State.ACQUIRING),
    (Trigger.FAULT, (*_WORKING, State.HELD), State.FAULT),
    (Trigger.OPENED, (State.FAULT,), State.ACQUIRING),
    (Trigger.RECONNECTED, (State.FAULT,), State.RECOVERING),
    (Trigger.CALIBRATED, _WORKING, State.ACQUIRING),
    (Trigger.NO_LINK, (State.ACQUIRING,), State.ACQUIRING),
)

TRANSITIONS = {(source, trigger): target for trigger, sources, target in _ROWS for source in sources}


def next_state(state: State, trigger: Trigger) -> State:
    """A trigger with no row for this state leaves it as it is."""
    return TRANSITIONS.get((state, trigger), state)
