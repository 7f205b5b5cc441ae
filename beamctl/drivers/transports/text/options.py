"""The keys of a conversation in text, and those that the `text` board and meter add for a level."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from beamctl.drivers.transports.levels import LevelOptions
from beamctl.drivers.transports.lines import LineOptions
from beamctl.drivers.transports.serial_port import SerialOptions
from beamctl.drivers.transports.text.replies import check_level_pattern, check_pattern

Pattern = Annotated[str, AfterValidator(check_pattern)]
LevelPattern = Annotated[str, AfterValidator(check_level_pattern)]


class ConversationOptions(LineOptions, SerialOptions):
    address: str = Field(
        description="A serial device, socket://HOST:PORT, rfc2217://HOST:PORT or a VISA address"
    )
    start_s: float = Field(
        default=0.0, ge=0, le=60, description="Wait after connecting, for a device to boot"
    )
    hello: str | None = Field(
        default=None,
        description="A harmless query that brings replies back in step, so that retries are safe",
    )
    hello_reply: Pattern | None = Field(
        default=None,
        description="The answer to hello, which must differ from every other reply. * matches anything",
    )
    banner: Pattern | None = Field(default=None, description="A line that the device prints when it restarts")
    ignore: tuple[Pattern, ...] = Field(
        default=(), description="Lines to pass over even if they read as errors, such as log messages"
    )
    setup: tuple[str, ...] = Field(default=(), description="Commands sent at the start and after a fault")
    ack: Pattern = Field(
        default="OK",
        description='The answer to a command that is not a query, or "" for none. By default the '
        "prompt, if given",
    )

    @model_validator(mode="after")
    def _check_dialect(self) -> Self:
        if (self.hello is None) != (self.hello_reply is None):
            raise ValueError("hello and hello_reply go together; give both or neither")
        if self.start_s and self.is_visa:
            raise ValueError("start_s is for serial addresses; with VISA, give hello and hello_reply")
        return self

    @property
    def is_visa(self) -> bool:
        return "::" in self.address and "://" not in self.address

    @property
    def done(self) -> str:
        """The pattern that says that a command is done; empty if the device says nothing."""
        has_own_ack = self.ack and "ack" in self.model_fields_set
        return (self.prompt if self.prompt and not has_own_ack else self.ack).strip()


class TextOptions(LevelOptions, ConversationOptions):
    read: str | None = Field(default=None, description="The query for the level")
    level_reply: LevelPattern = Field(
        default="{level}",
        description='The line that has the level, such as "RSSI {level} dBm"; {level:x} is hexadecimal, and '
        "{level:,} has a decimal comma",
    )
    level_line: int | None = Field(
        default=None, ge=1, le=1000, description="Which line to read, from 1, if several fit level_reply"
    )
    silent_reply: Pattern | None = Field(
        default=None, description="The line that the device sends when there is no signal"
    )
