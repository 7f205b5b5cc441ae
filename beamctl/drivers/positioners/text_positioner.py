"""The `text` positioner: a table that takes lines of SCPI, G-code or a dialect of its own."""

import re
import string
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from beamctl.core.errors import HardwareError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.positioner import Span
from beamctl.drivers.transports.recovery import BoardReset, Recovery
from beamctl.drivers.transports.text.conversation import ATTEMPTS, Conversation
from beamctl.drivers.transports.text.options import ConversationOptions, Pattern
from beamctl.drivers.transports.text.replies import check_pattern, matches, number_in

_AXES = ("azimuth", "elevation")
_FIELD = re.compile(r"\{(azimuth|elevation)\}")
_ANYWHERE = (-720.0, 720.0)

_Lines = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class TextPositionerOptions(ConversationOptions):
    move: _Lines = Field(
        description='Commands that begin a move, such as "SK {azimuth:.1f}"; {elevation} if it tilts'
    )
    position: _Lines = Field(description="The query for the position, or one for each axis")
    position_reply: _Lines = Field(
        default=("{azimuth}",),
        description="Each query's answer, with {azimuth} and {elevation} for the numbers",
    )
    stop: _Lines = Field(description="Commands that halt it at once")
    motion: str | None = Field(default=None, description="The query for whether it moves, if there is one")
    still_reply: Pattern | None = Field(default=None, description="Its answer when the table is still")
    bare_queries: bool = Field(default=False, description="Send queries with no line end, as GRBL's ? needs")

    @model_validator(mode="after")
    def _check_templates(self) -> Self:
        moved, read = _fields(self.move), _FIELD.findall(" ".join(self.position_reply))
        if "azimuth" not in moved or not self.stop:
            raise ValueError("move needs a command with {azimuth} in it, and stop needs a command")
        if len(self.position) != len(self.position_reply):
            raise ValueError("give one position_reply for each query in position")
        if sorted(read) != sorted(moved):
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


class TextPositioner:
    """A table that takes lines of text, such as SCPI or G-code."""

    Options = TextPositionerOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = TextPositionerOptions(**keys)
        self._recovery = Recovery(0.0, ATTEMPTS)
        self._conversation = Conversation(self._options)

    def limits_deg(self) -> tuple[Span, Span]:
        return _ANYWHERE, _ANYWHERE if "elevation" in _fields(self._options.move) else (0.0, 0.0)

    def move_to(self, azimuth_deg: float, elevation_deg: float) -> None:
        # Rounded, so that a plain {azimuth} is never written with an exponent.
        angles = {"azimuth": round(azimuth_deg, 3) + 0.0, "elevation": round(elevation_deg, 3) + 0.0}
        self._retried(self._conversation.tell, [template.format(**angles) for template in self._options.move])

    def position_deg(self) -> tuple[float, float]:
        angles = dict.fromkeys(_AXES, 0.0)
        for query, reply in zip(self._options.position, self._options.position_reply, strict=True):
            axes = _FIELD.findall(reply)
            line = self._ask(query, _pattern_for(axes[0], reply) if axes else reply)
            for axis in axes:
                if (angle := number_in(_pattern_for(axis, reply), line)) is None:
                    raise HardwareError(
                        f"The table answered {line[:60]!r}, which has no {axis}. Check position_reply."
                    )
                angles[axis] = angle
        return angles["azimuth"], angles["elevation"]

    def is_moving(self) -> bool | None:
        if self._options.motion is None:
            return None
        return not matches(self._options.still_reply, self._ask(self._options.motion, "*"))

    def stop(self) -> None:
        self._conversation.interrupt(self._options.stop)

    def close(self) -> None:
        self._conversation.close()

    def _ask(self, query: str, pattern: str) -> str:
        return str(self._retried(self._conversation.ask, query, pattern, self._options.bare_queries))

    def _retried(self, exchange: Any, *arguments: Any) -> Any:
        """Moves are absolute, so a repeat is safe; but a reset may have moved the zero."""

        def attempt() -> Any:
            try:
                return exchange(*arguments)
            except BoardReset as error:
                raise HardwareError(
                    f"{error} It may have lost its zero: set that again before you resume."
                ) from None

        return self._recovery.run(attempt)
