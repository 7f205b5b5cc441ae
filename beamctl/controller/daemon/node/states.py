"""The daemon's states, the one table of how it moves between them, and what overrides them."""

from enum import StrEnum

from beamctl.controller.daemon.node.conditions import Cause, Condition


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
    PATH_CHANGED = "path-changed"
    BEAM_CHANGED = "beam-changed"
    CLEAR = "clear"
    FADE = "fade"
    BLOCKAGE = "blockage"
    PEER_UNREACHABLE = "peer-unreachable"
    LOST = "lost"
    HOLD = "hold"
    OFF = "off"
    RESUME = "resume"
    FAULT = "fault"
    OPENED = "opened"
    RECONNECTED = "reconnected"
    CALIBRATED = "calibration-changed"
    RECONFIGURED = "settings-changed"
    NO_LINK = "no-link"
    BOARD_RESET = "board-reset"


class MeterProblem(StrEnum):
    SILENT = "silent"
    FROZEN = "frozen"
    STARVED = "starved"
    HUNG = "hung"

    @property
    def reason(self) -> str:
        return _REASONS[self]


_REASONS = {
    MeterProblem.SILENT: "The meter is silent: it answers, and hears nothing. Check the far end, the path, "
    "and the receiver.",
    MeterProblem.FROZEN: "The meter gives one value whatever the beam: it is frozen, saturated or at its "
    "floor. Check the receiver, and that the far end is on.",
    MeterProblem.STARVED: "The meter is starved of readings: this node gets no turn on the link. Check "
    "the far end's node, and the network between the two.",
    MeterProblem.HUNG: "The board or the meter does not answer, and its driver has hung. Check the device's "
    "power and cable.",
}

LINKED = (State.TRACKING, State.DEGRADED)
SEARCHING = (State.ACQUIRING, State.RECOVERING)
_WORKING = (State.ACQUIRING, *LINKED, State.RECOVERING)

_ROWS: tuple[tuple[Trigger, tuple[State, ...], State], ...] = (
    (Trigger.ACQUIRED, _WORKING, State.TRACKING),
    (Trigger.MOVED, (State.DEGRADED, State.RECOVERING), State.TRACKING),
    (Trigger.CLEAR, (State.DEGRADED, State.RECOVERING), State.TRACKING),
    (Trigger.FADE, (*LINKED, State.RECOVERING), State.DEGRADED),
    (Trigger.BLOCKAGE, (*LINKED, State.RECOVERING), State.DEGRADED),
    (Trigger.PEER_UNREACHABLE, LINKED, State.DEGRADED),
    (Trigger.PEER_UNREACHABLE, (State.ACQUIRING,), State.ACQUIRING),
    (Trigger.PEER_UNREACHABLE, (State.RECOVERING,), State.RECOVERING),
    (Trigger.LOST, (*LINKED, State.RECOVERING), State.RECOVERING),
    (Trigger.HOLD, _WORKING, State.HELD),
    (Trigger.OFF, _WORKING, State.HELD),
    (Trigger.RESUME, (State.HELD,), State.ACQUIRING),
    (Trigger.FAULT, (*_WORKING, State.HELD), State.FAULT),
    (Trigger.OPENED, (State.FAULT,), State.ACQUIRING),
    (Trigger.RECONNECTED, (State.FAULT,), State.RECOVERING),
    (Trigger.CALIBRATED, _WORKING, State.ACQUIRING),
    (Trigger.RECONFIGURED, _WORKING, State.ACQUIRING),
    (Trigger.NO_LINK, (State.ACQUIRING,), State.ACQUIRING),
    (Trigger.NO_LINK, (State.RECOVERING,), State.RECOVERING),
)

TRANSITIONS = {(source, trigger): target for trigger, sources, target in _ROWS for source in sources}


def next_state(state: State, trigger: Trigger) -> State:
    """A trigger with no row for this state leaves it as it is."""
    return TRANSITIONS.get((state, trigger), state)


_OVERRIDES = {
    (State.TRACKING, MeterProblem.SILENT): State.RECOVERING,
    (State.DEGRADED, MeterProblem.SILENT): State.RECOVERING,
    (State.TRACKING, MeterProblem.FROZEN): State.FAULT,
    # One low value may be the meter's floor, and so a lost link.
    (State.DEGRADED, MeterProblem.FROZEN): State.RECOVERING,
    (State.TRACKING, MeterProblem.STARVED): State.DEGRADED,
    **{(state, MeterProblem.HUNG): State.FAULT for state in State},
}


def shown_state(state: State, problem: MeterProblem | None) -> State:
    """The state that a node reports while its meter has this problem."""
    return state if problem is None else _OVERRIDES.get((state, problem), state)


_NOT_TRACKING = {Condition.DOWN: State.RECOVERING, Condition.DEGRADED: State.DEGRADED}


def state_in(state: State, condition: Condition, cause: Cause | None) -> State:
    """The state that a node reports while its link is in this condition.

    Clients of earlier releases know only the state, and must not take a link that is down for a good one.
    """
    if cause is Cause.JOB and state in LINKED:
        return State.ACQUIRING
    return _NOT_TRACKING.get(condition, state) if state is State.TRACKING else state
