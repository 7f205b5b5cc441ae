"""The keys that the `text` board and meter share."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from beamctl.drivers.transports.serial_port import SerialOptions
from beamctl.drivers.transports.text.replies import check_level_pattern, check_pattern

Pattern = Annotated[str, AfterValidator(check_pattern)]


class TextOptions(SerialOptions):
    address: str = Field(
        description="A serial device, socket://HOST:PORT, rfc2217://HOST:PORT or a VISA address"
    )
    line_end: Literal["\n", "\r\n", "\r"] = Field(
        default="\n", description="Ends each command. Replies end with LF, or with CR if this is CR"
    )
    start_s: float = Field(
        default=0.0, ge=0, le=60, description="Wait after connecting, for a device to boot"
    )
    hello: str | None = Field(
        default=None,
        description="A harmless query that brings replies back in step, so that retries are safe",
    )
    hello_reply: Pattern | None = Field(
        default=None, description="Its answer, unlike any other; * is anything"
    )
    banner: Pattern | None = Field(default=None, description="A line that the device prints when it restarts")
    ignore: tuple[Pattern, ...] = Field(default=(), description="Lines to pass over, such as log messages")
    setup: tuple[str, ...] = Field(default=(), description="Commands sent at the start and after a fault")
    ack: Pattern = Field(default="OK", description='The answer to a command that is no query; "" for none')
    read: str | None = Field(default=None, description="The query for the level")
    level_reply: Annotated[str, AfterValidator(check_level_pattern)] = Field(
        default="{level}", description='The line that has the level, such as "RSSI {level} dBm"'
    )
    silent_reply: Pattern | None = Field(default=None, description="The line for when nothing was heard")
    scale_db: float = Field(default=1.0, description="The level in dBm is the number × scale_db + offset_dbm")
    offset_dbm: float = Field(default=0.0, description="The level when the number is 0")
    averages: int = Field(
        default=1, ge=1, le=10_000, description="Readings averaged, in power, for each level"
    )

    @model_validator(mode="after")
    def _check_dialect(self) -> Self:
        if (self.hello is None) != (self.hello_reply is None):
            raise ValueError("hello and hello_reply go together; give both or neither")
        if self.start_s and self.is_visa:
            raise ValueError("start_s is for serial addresses; with VISA, give hello and hello_reply")
        if self.scale_db == 0:
            raise ValueError("scale_db must not be 0")
        return self

    @property
    def is_visa(self) -> bool:
        return "::" in self.address and "://" not in self.address

    @property
    def reply_end(self) -> str:
        return self.line_end[-1]
