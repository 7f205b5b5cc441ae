"""Commands, statuses and the greeting."""

import struct
from dataclasses import dataclass
from enum import IntEnum, IntFlag

from beamctl.drivers.transports.board_protocol.frames import LONGEST_PAYLOAD

VERSION = 1
_SHORTEST_PAYLOAD = 48
_GREETING = struct.Struct("<BBHBBBHHHB")


class Command(IntEnum):
    HELLO = 0x01
    PING = 0x02
    STAGE = 0x03
    LATCH = 0x04
    STORE = 0x05
    SELECT = 0x06
    TABLE = 0x07
    RSSI = 0x08
    SPI = 0x09
    OFF = 0x0A


class Status(IntEnum):
    OK = 0x80
    NOT_GREETED = 0x81
    UNSUPPORTED = 0x82
    BAD_REQUEST = 0x83
    BAD_BEAM = 0x84
    FAILED = 0x85


REFUSALS: dict[int, str] = {
    Status.UNSUPPORTED: "its firmware lacks that command. Add the command to the firmware",
    Status.BAD_REQUEST: "a length or an index is out of range. Check that the firmware's greeting is true",
    Status.BAD_BEAM: "the staged beam fails its checksum. Check the size of the firmware's staging buffer",
    Status.FAILED: "its hardware reported a failure. Check the board's supplies and wiring",
}


class Ability(IntFlag):
    SWITCHES = 0x01
    SUB_ARRAY = 0x02
    DIGITAL = 0x04
    RSSI = 0x08
    OFF = 0x10


@dataclass(frozen=True)
class Greeting:
    """What a board says that it is."""

    abilities: Ability
    channels: int
    rf_chains: int
    phase_bits: int
    attenuator_bits: int
    attenuator_step_db: float
    table_size: int
    longest_payload: int
    chip_selects: int
    name: str


def parse_greeting(data: bytes) -> Greeting:
    """Decode what follows the nonce in the reply to HELLO, or raise ValueError."""
    if data and data[0] != VERSION:
        raise ValueError(f"it speaks version {data[0]} of the protocol, and this beamctl version {VERSION}")
    if len(data) < _GREETING.size:
        raise ValueError("it is too short")
    _, abilities, channels, chains, phase, attenuator, step_mdb, table, payload, selects = (
        _GREETING.unpack_from(data)
    )
    if payload < _SHORTEST_PAYLOAD:
        raise ValueError(f"it takes payloads of {payload} bytes, and the least is {_SHORTEST_PAYLOAD}")
    name = "".join(filter(str.isprintable, data[_GREETING.size :].decode("utf-8", "replace")))
    return Greeting(
        Ability(abilities),
        channels,
        chains,
        phase,
        attenuator,
        step_mdb / 1000,
        table,
        min(payload, LONGEST_PAYLOAD),
        selects,
        name or "unnamed board",
    )
