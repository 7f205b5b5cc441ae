"""The words of the record: the conditions that a link can be in, their causes, and how an outage ends.

A node's *state* says what its keeper is doing. A *condition* says what the link is good for. The values are
stored in state files and sent in the API, so none may be renamed.
"""

from enum import StrEnum


class Condition(StrEnum):
    """The worst first."""

    DOWN = "down"
    MEASURING = "measuring"
    UNKNOWN = "unknown"
    DEGRADED = "degraded"
    HELD = "held"
    UP = "up"

    @property
    def available(self) -> bool:
        """Whether the link was measured, and could carry traffic."""
        return self in AVAILABLE


AVAILABLE = frozenset((Condition.DEGRADED, Condition.HELD, Condition.UP))
RANK = {condition: rank for rank, condition in enumerate(Condition)}


class Cause(StrEnum):
    """Only what the node can know. A meter cannot tell a lorry from a far end that has stopped."""

    SUDDEN_FALL = "sudden-fall"
    FADE = "fade"
    LOW_LEVEL = "low-level"
    BLOCKAGE = "blockage"
    MAST_TURNED = "mast-turned"
    NO_SIGNAL = "no-signal"
    BOARD_RESET = "board-reset"
    ACQUIRING = "acquiring"
    HELD = "held"
    OFF = "off"
    JOB = "job"
    SEARCH = "search"
    FAULT = "fault"
    FROZEN_METER = "frozen-meter"
    NO_READINGS = "no-readings"
    PEER_UNREACHABLE = "peer-unreachable"
    CHECKING = "checking"
    NO_REFERENCE = "no-reference"
    NOT_RECORDED = "not-recorded"

    @property
    def text(self) -> str:
        return _CAUSES[self]


_CAUSES = {
    Cause.SUDDEN_FALL: "A sudden fall of the level, as from a blockage or a knock.",
    Cause.FADE: "A gradual fade, as from rain.",
    Cause.LOW_LEVEL: "A low level, whose fall the node did not see.",
    Cause.BLOCKAGE: "A blockage of the direct path.",
    Cause.MAST_TURNED: "A turn of the mast.",
    Cause.NO_SIGNAL: "No signal, as from a blockage or a far end that is off.",
    Cause.BOARD_RESET: "A reset of the board, which lost its beam.",
    Cause.ACQUIRING: "The peer is not found yet.",
    Cause.HELD: "An operator holds the beam, so it cannot follow the peer.",
    Cause.OFF: "An operator has switched the array off.",
    Cause.JOB: "An operator's job has taken the link down to measure.",
    Cause.SEARCH: "A search for a better beam has taken the link down.",
    Cause.FAULT: "A fault of the board or the meter.",
    Cause.FROZEN_METER: "The meter gives one value whatever the beam.",
    Cause.NO_READINGS: "No readings come from the meter.",
    Cause.PEER_UNREACHABLE: "The far end's node, which has the meter, does not answer.",
    Cause.CHECKING: "The node is checking its beam.",
    Cause.NO_REFERENCE: "The beam is held, and there is no tracked level to compare it with.",
    Cause.NOT_RECORDED: "No record: the daemon was stopped, or this time is not kept.",
}


class Ending(StrEnum):
    RETURNED = "returned"
    NEW_BEAM = "new-beam"
    OTHER_PATH = "other-path"
    FOUND = "found"
    KEPT_BEAM = "kept-beam"
    RELOADED = "reloaded"
    RECONNECTED = "reconnected"
    OPERATOR = "operator"
    FINISHED = "finished"
    WORSENED = "worsened"
    UNKNOWN = "unknown"

    @property
    def text(self) -> str:
        return _ENDINGS[self]


_ENDINGS = {
    Ending.RETURNED: "The level came back by itself.",
    Ending.NEW_BEAM: "The node aimed its beam again.",
    Ending.OTHER_PATH: "The node changed to another path.",
    Ending.FOUND: "The node found the peer.",
    Ending.KEPT_BEAM: "The search found nothing better, so the node kept its weak beam.",
    Ending.RELOADED: "The node loaded its beam again.",
    Ending.RECONNECTED: "The hardware answered again.",
    Ending.OPERATOR: "An operator's order began or ended.",
    Ending.FINISHED: "The measuring ended.",
    Ending.WORSENED: "The link went down.",
    Ending.UNKNOWN: "Its end was not seen.",
}
