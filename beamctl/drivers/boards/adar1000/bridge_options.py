"""The keys of the `adar1000` driver."""

from typing import Annotated, Literal

from pydantic import Field

from beamctl.drivers.boards.adar1000.options import Adar1000Options
from beamctl.drivers.transports.board_protocol.link import LinkOptions

ChipPlace = tuple[Annotated[int, Field(ge=0, le=127)], Annotated[int, Field(ge=0, le=3)]]


class BridgeOptions(Adar1000Options, LinkOptions):
    address: str = Field(
        description="The SPI bridge: a serial device, socket://HOST:PORT or rfc2217://HOST:PORT"
    )
    chips: tuple[ChipPlace, ...] | None = Field(
        default=None,
        description="Each chip's select line and address pins; otherwise four to a line, in order",
    )
    tr_switch: Literal["off", "normal", "inverted"] = Field(
        default="off", description="How the chips drive an external transmit/receive switch"
    )
    read_back: bool = Field(
        default=True, description="Check the chips at each beam; false if SDO is not wired"
    )
    soft_reset: bool = Field(
        default=True, description="Reset chips that are not yet set up. Their gate bias is briefly undefined"
    )
    beam_ram: bool = Field(default=False, description="Keep a sweep's beams in the chips' RAM")
    fetch_clock_bytes: int = Field(
        default=1,
        ge=1,
        le=32,
        description="Spare bytes clocked between fetching a stored beam and loading it",
    )
