"""A profile: the columns of a radio's SNMP table that hold its level."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from beamctl.core.settings import Settings
from beamctl.drivers.meters.profiles import Shelf


def _check_oid(value: Any) -> str:
    text = re.sub(r"^iso\b", "1", str(value).strip()).strip(".")
    if isinstance(value, float | bool) or not re.fullmatch(r"[0-9]{1,10}(\.[0-9]{1,10}){0,127}", text):
        raise ValueError('write numbers between dots, in quotes, such as "1.3.6.1.4.1.14988.1.1.1.8.1.12"')
    return text


def _check_whole_oid(value: Any) -> str:
    if not re.match(r"([01]\.[1-3]?[0-9]|2\.[0-9]+)\.", text := _check_oid(value)):
        raise ValueError('write the whole OID, from its "1.3.6.1"')
    return text


Index = Annotated[str, BeforeValidator(_check_oid)]
Oid = Annotated[str, BeforeValidator(_check_whole_oid)]


class Profile(Settings):
    version: Literal[1] = Field(default=1, description="The version of this format")
    oid: Oid = Field(description="The level, or its column in a table")
    connected_oid: Oid | None = Field(default=None, description="A column that is 0 while there is no link")
    tx_power_oid: Oid | None = Field(default=None, description="The transmit power in dBm, or its column")
    scale_db: float = Field(default=1.0, gt=0, description="The dB in one unit of the level")
    silent: tuple[float, ...] = Field(default=(), description="Numbers that mean that nothing was heard")


SHELF = Shelf(Profile, Path(__file__).with_name("profiles"), version=1)
