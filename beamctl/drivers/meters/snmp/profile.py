"""A profile: the columns of a radio's SNMP table that hold its level, and say whether it is valid."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from beamctl.core.settings import Settings
from beamctl.drivers.meters.profiles import ProfileLibrary
from beamctl.drivers.transports.text.replies import number_in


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


def _as_words(values: Any) -> Any:
    listed = values if isinstance(values, list | tuple) else [values]
    return [str(value) if isinstance(value, int | float) else value for value in listed]


_Words = Annotated[tuple[str, ...], BeforeValidator(_as_words), Field(min_length=1)]


def as_number(value: str) -> float | None:
    return number_in("{level}", value.strip())


def _is_among(value: str, words: tuple[str, ...]) -> bool:
    number = as_number(value)
    return any(
        value.strip().lower() == word.strip().lower() or (number is not None and number == as_number(word))
        for word in words
    )


class Condition(Settings):
    """What another object must hold for the level to be that of a live link. Otherwise nothing was heard."""

    oid: Oid = Field(description="A column of the level's row, or a whole OID")
    one_of: _Words | None = Field(default=None, description="The numbers or words that it may hold")
    none_of: _Words | None = Field(default=None, description="The numbers or words that it may not hold")
    at_least: float | None = Field(default=None, description="The lowest number that it may hold")
    at_most: float | None = Field(default=None, description="The highest number that it may hold")
    optional: bool = Field(default=False, description="true for a column that some firmware lacks")

    @model_validator(mode="after")
    def _check_tests(self) -> Self:
        if (self.one_of, self.none_of, self.at_least, self.at_most) == (None,) * 4:
            raise ValueError("give one_of, none_of, at_least or at_most")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError("at_least is above at_most, so no level could be valid; exchange them")
        return self

    def is_met_by(self, value: str) -> bool:
        number = as_number(value)
        return (
            (self.one_of is None or _is_among(value, self.one_of))
            and (self.none_of is None or not _is_among(value, self.none_of))
            and (self.at_least is None or (number is not None and number >= self.at_least))
            and (self.at_most is None or (number is not None and number <= self.at_most))
        )


class Table(Settings):
    oid: Oid = Field(description="The level, or its column in a table")
    peer_oid: Oid | None = Field(default=None, description="The column with the far radio's address")
    connected_oid: Oid | None = Field(default=None, description="A column that is 0 while there is no link")
    valid_when: tuple[Condition, ...] = Field(default=(), description="Conditions for a valid level")

    @property
    def conditions(self) -> tuple[Condition, ...]:
        if self.connected_oid is None:
            return self.valid_when
        return Condition(oid=self.connected_oid, none_of=("0",), optional=True), *self.valid_when


class Profile(Table):
    version: Literal[1, 2] = Field(default=2, description="The version of this format")
    tx_power_oid: Oid | None = Field(default=None, description="The transmit power in dBm, or its column")
    scale_db: float = Field(default=1.0, gt=0, description="The dB in one unit of the level")
    silent: tuple[float, ...] = Field(default=(), description="Values that mean no signal")
    other_tables: tuple[Table, ...] = Field(default=(), description="Where other firmware keeps the level")


PROFILES = ProfileLibrary(Profile, Path(__file__).with_name("profiles"), version=2)
