"""A profile: the commands that set up one kind of instrument and take a reading from it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from beamctl.core.settings import Frequency, Settings
from beamctl.drivers.meters.profiles import ProfileLibrary

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_PLACEHOLDERS = ("frequency_hz", "span_hz", "bandwidth_hz", "averages")


def _check_message(message: str) -> str:
    if not (message.isascii() and message.isprintable()):
        raise ValueError("write a command as one line of plain ASCII, with straight quotes")
    for name in _PLACEHOLDER.findall(message):
        if name not in _PLACEHOLDERS:
            raise ValueError(f"{{{name}}} is not a placeholder; use {', '.join(_PLACEHOLDERS)}")
    return message


Message = Annotated[str, AfterValidator(_check_message)]
"""One line of SCPI, with placeholders in braces."""

Bit = Annotated[int, Field(ge=0, le=15)]
# RF, IF and input overload, on a Rohde & Schwarz analyzer.
_USUAL_OVERLOAD = {"STAT:QUES:POW:COND?": (0, 2, 3)}


class Profile(Settings):
    version: Literal[1] = Field(default=1, description="The version of this format")
    setup: tuple[Message, ...] = Field(default=(), description="Sent once, and again after a restart")
    trigger: Message = Field(default="", description="Starts one measurement; a query in it must answer 1")
    poll: Message = Field(default="", description="A query to repeat until the measurement is done")
    busy_bit: Bit = Field(default=4, description="The bit that is set while measuring")
    done_bit: Bit | None = Field(
        default=None, description="In place of busy_bit, the bit that is set once the measurement is done"
    )
    fetch: Message = Field(description="The query that returns the result")
    unit: Literal["dBm", "W", "complex"] = Field(
        default="dBm",
        description='The result\'s unit. "complex" is real and imaginary pairs of linear amplitude',
    )
    field: int | None = Field(
        default=None, ge=1, le=1000, description="Which of the reply's fields is the result, from 1"
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The instrument's decimal mark")
    overload: dict[Message, tuple[Bit, ...]] | None = Field(
        default=None, description="Queries for registers, each with the bits that mean an overload"
    )
    bandwidth: Frequency = Field(default=1e5, description="The default of {bandwidth_hz}")
    span: Frequency = Field(default=1e6, description="{span_hz} at that bandwidth; it scales with it")
    peak_search: Message = Field(default="", description="Moves the marker to the peak, before each fetch")
    fixed_marker: tuple[Message, ...] = Field(default=(), description="More set-up, without a peak search")
    ascii: tuple[Message, ...] = Field(default=(), description="More set-up, for results as text")
    binary: tuple[Message, ...] = Field(default=(), description="More set-up, for results as binary blocks")
    binary_type: Literal["<f8", ">f8", "<f4", ">f4"] = Field(
        default="<f8", description="A block's byte order (< is little-endian) and bytes for each number"
    )
    status: Message = Field(default="*ESR?", description='Reads the event status register; "" if none')
    errors: Message = Field(default="SYST:ERR?", description='Reads the error queue; "" if none')

    @model_validator(mode="after")
    def _check_queries(self) -> Self:
        for key in ("fetch", "poll", "status", "errors"):
            message = getattr(self, key)
            if "?" not in message and (message or key == "fetch"):
                raise ValueError(f"{key} must be a query, with a question mark")
        if any("?" not in query for query in self.overload or ()):
            raise ValueError('write overload as queries and bits, such as {"STAT:QUES:POW:COND?" = [0, 2]}')
        if self.done_bit is not None and ("busy_bit" in self.model_fields_set or not self.poll):
            raise ValueError("done_bit needs poll, and takes the place of busy_bit")
        if self.field and self.unit == "complex":
            raise ValueError('field is for the units "dBm" and "W"; a complex result is the whole reply')
        return self

    @property
    def overload_registers(self) -> Mapping[str, tuple[int, ...]]:
        """As given; or the usual one if a marker is read, as only analyzers have markers."""
        if self.overload is not None:
            return self.overload
        return _USUAL_OVERLOAD if "MARK" in self.fetch.upper() and self.unit != "complex" else {}

    @property
    def averages_itself(self) -> bool:
        return any("{averages}" in message for message in (*self.setup, self.trigger, self.fetch))


def fill(message: str, values: Mapping[str, float]) -> str:
    return _PLACEHOLDER.sub(
        lambda match: f"{values[match[1]]:.15g}" if match[1] in values else match[0], message
    )


PROFILES = ProfileLibrary(Profile, Path(__file__).with_name("profiles"), version=1)
