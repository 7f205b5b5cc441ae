"""The `text` positioner: a table that takes lines of SCPI, G-code or a dialect of its own."""

import re
import string
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.positioner import Span
from beamctl.drivers.transports.recovery import BoardReset, Recovery, Result
from beamctl.drivers.transports.text.conversation import ATTEMPTS, Conversation
from beamctl.drivers.transports.text.options import ConversationOptions, Pattern
from beamctl.drivers.transports.text.replies import check_pattern, matches, number_in

_AXES = ("azimuth", "elevation")
_FIELD = re.compile(r"\{(azimuth|elevation)\}")
_ANYWHERE = (-720.0, 720.0)
_BYTE = re.compile(r"\\x([0-9a-fA-F]{2})")
# From GRBL 1.1's protocol.c. A feed hold ends a jog, but suspends a table that is idle until a cycle start.
# The jog cancel ends a jog likewise, and otherwise does nothing.
_GRBL_JOG, _GRBL_FEED_HOLD, _GRBL_JOG_CANCEL, _GRBL_BANNER = "$J=", "!", b"\x85", "Grbl *"
_LOST_ZERO = "The table may have lost its zero: set that again before you resume."

_Lines = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class TextPositionerOptions(ConversationOptions):
    move: _Lines = Field(
        description='Commands that begin a move, such as "SK {azimuth:.1f}"; {elevation} if it tilts'
    )
    position: _Lines = Field(
        default=(), description="The query for the position, or one for each axis; none if it cannot say"
    )
    position_reply: _Lines = Field(
        default=("{azimuth}",),
        description="Each query's answer, with {azimuth} and {elevation} for the numbers",
    )
    stop: _Lines = Field(description=r"Commands that halt it at once; '\x85' is a raw byte, with no line end")
    motion: str | None = Field(default=None, description="The query for whether it moves, if there is one")
    still_reply: Pattern | None = Field(
        default=None, description="The answer to the motion query when the turntable is still"
    )
    bare_queries: bool = Field(default=False, description="Send queries with no line end, as GRBL's ? needs")

    @model_validator(mode="after")
    def _check_templates(self) -> Self:
        moved, read = _fields(self.move), _FIELD.findall(" ".join(self.position_reply))
        if "azimuth" not in moved or not self.stop:
            raise ValueError("move needs a command with {azimuth} in it, and stop needs a command")
        has_position = self.position or "position_reply" in self.model_fields_set
        if has_position and len(self.position) != len(self.position_reply):
            raise ValueError("give one position_reply for each query in position")
        if has_position and sorted(read) != sorted(moved):
            raise ValueError(
                f"position_reply must hold {' and '.join(f'{{{axis}}}' for axis in sorted(moved))}, once, as "
                "move does"
            )
        for reply in self.position_reply:
            for axis in _FIELD.findall(reply):
                check_pattern(_pattern_for(axis, reply))
        if (self.motion is None) != (self.still_reply is None):
            raise ValueError("motion and still_reply go together; give both or neither")
        return self


def _fields(templates: Sequence[str]) -> set[str]:
    try:
        for template in templates:
            template.format(**dict.fromkeys(_AXES, 0.0))
    except (ValueError, LookupError, AttributeError, TypeError):
        raise ValueError(
            f"move: {template!r} is not a template. Use {{azimuth}} and {{elevation}}, with a format such as "
            ":.1f"
        ) from None
    return {name for template in templates for _, name, _, _ in string.Formatter().parse(template) if name}


def _pattern_for(axis: str, reply: str) -> str:
    """The reply as a pattern in which this axis is the number, and the other is anything."""
    return _FIELD.sub(lambda field: "{level}" if field[1] == axis else "*", reply)


def _stop_commands(options: TextPositionerOptions) -> list[str | bytes]:
    """A command with a byte that is not ASCII, or one written as \\xNN, goes as bytes and not as a line."""
    if options.stop == (_GRBL_FEED_HOLD,) and all(line.startswith(_GRBL_JOG) for line in options.move):
        return [_GRBL_JOG_CANCEL]
    commands: list[str | bytes] = []
    for line in options.stop:
        text = _BYTE.sub(lambda byte: chr(int(byte[1], 16)), line)
        is_raw = (text != line or not text.isascii()) and max(text) <= "\xff"
        commands.append(text.encode("latin-1") if is_raw else line)
    return commands


class TextPositioner:
    """A table that takes lines of text, such as SCPI or G-code."""

    Options = TextPositionerOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = TextPositionerOptions(**{"banner": _GRBL_BANNER} | keys)
        self._recovery = Recovery(0.0, ATTEMPTS)
        self._conversation = Conversation(options)
        self._connections = self._conversation.connections
        # The last reading and the last goal. The table is between them, and a reset loses that much.
        self._reading_deg = self._goal_deg = (0.0, 0.0)

    def limits_deg(self) -> tuple[Span, Span]:
        return _ANYWHERE, _ANYWHERE if "elevation" in _fields(self._options.move) else (0.0, 0.0)

    def move_to(self, azimuth_deg: float, elevation_deg: float) -> None:
        # Rounded, so that a plain {azimuth} is never written with an exponent.
        angles = {"azimuth": round(azimuth_deg, 3) + 0.0, "elevation": round(elevation_deg, 3) + 0.0}

        def move() -> None:
            self._goal_deg = azimuth_deg, elevation_deg
            self._conversation.tell([template.format(**angles) for template in self._options.move])

        self._retried(move)

    def position_deg(self) -> tuple[float, float]:
        if not self._options.position:
            raise InputError(
                "[positioner] has no query for the position. Give position; or, if the table cannot say "
                "where it is, set speed_deg_per_s to time its moves."
            )
        self._reading_deg = self._retried(self._read_position)
        return self._reading_deg

    def is_moving(self) -> bool | None:
        if (query := self._options.motion) is None:
            return None
        return not matches(self._options.still_reply, self._retried(lambda: self._ask(query, "*")))

    def stop(self) -> None:
        self._conversation.interrupt(_stop_commands(self._options))

    def close(self) -> None:
        self._conversation.close()

    def _read_position(self) -> tuple[float, float]:
        angles = dict.fromkeys(_AXES, 0.0)
        for query, reply in zip(self._options.position, self._options.position_reply, strict=False):
            axes = _FIELD.findall(reply)
            line = self._ask(query, _pattern_for(axes[0], reply) if axes else reply)
            for axis in axes:
                if (angle := number_in(_pattern_for(axis, reply), line)) is None:
                    raise HardwareError(
                        f"The table answered {line[:60]!r}, which has no {axis}. Check position_reply."
                    )
                angles[axis] = angle
        return angles["azimuth"], angles["elevation"]

    def _ask(self, query: str, pattern: str) -> str:
        return self._conversation.ask(query, pattern, self._options.bare_queries)

    def _retried(self, exchange: Callable[[], Result]) -> Result:
        """Moves are absolute, so a repeat is safe; but a reset, or a new connection, may move the zero."""

        def attempt() -> Result:
            has_left_zero = any(self._reading_deg + self._goal_deg)
            try:
                self._conversation.get_in_step()
                if has_left_zero and self._conversation.connections != self._connections:
                    self._require_same_zero()
                self._connections = self._conversation.connections
                return exchange()
            except BoardReset as error:
                if not (has_left_zero or any(self._goal_deg)):
                    raise
                raise HardwareError(f"{error} {_LOST_ZERO}") from None

        return self._recovery.run(attempt)

    def _require_same_zero(self) -> None:
        if not any(self._read_position()):
            raise HardwareError(f"The connection to {self._options.address} was broken. {_LOST_ZERO}")
