"""A radio's number as a level in dBm, unless it is one that radios write when they have none."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from beamctl.core.errors import HardwareError
from beamctl.core.settings import Settings

HIGHEST_DBM = 70.0
"""Above any receiver, even behind a coupler, and below the 99, 127 and 255 that stand for "unknown"."""

# An exact 0 is taken for "unknown" if every other level is below this. A nearer bound would also catch
# stronger links' zeros, but would refuse a true 0 dBm beside a beam's nulls.
_FAR_BELOW_ZERO_DBM = -30.0


def _check_range(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("give the lowest level and then the highest, as in [-100, -20]")
    return bounds


LevelRange = Annotated[
    tuple[float, float],
    AfterValidator(_check_range),
    Field(description="The lowest and highest level that can be true; any other is a fault"),
]


class LevelOptions(Settings):
    scale_db: float = Field(default=1.0, description="The level in dBm is the number × scale_db + offset_dbm")
    offset_dbm: float = Field(default=0.0, description="The level when the number is 0")
    signed_bits: Literal[8, 16, 32] | None = Field(
        default=None, description="The number is a two's complement of this width, written without a sign"
    )
    level_range_dbm: LevelRange = (-250.0, HIGHEST_DBM)
    averages: int = Field(
        default=1, ge=1, le=10_000, description="Readings averaged, in power, for each level"
    )

    @field_validator("scale_db")
    @classmethod
    def _check_scale(cls, scale_db: float) -> float:
        if scale_db == 0:
            raise ValueError("must not be 0")
        return scale_db


class Levels:
    """One radio's numbers. `silent_key` is the key by which a user says that a number means no signal."""

    def __init__(self, options: LevelOptions, address: str, silent_key: str) -> None:
        self._options, self._address, self._silent_key = options, address, silent_key
        self._doubts_zero = not (options.offset_dbm or "level_range_dbm" in options.model_fields_set)
        self._zero: str | None = None
        self._highest_dbm: float | None = None

    def dbm(self, number: float, reply: str) -> float:
        options = self._options
        if options.signed_bits and 2 ** (options.signed_bits - 1) <= number < 2**options.signed_bits:
            number -= 2**options.signed_bits
        level_dbm = number * options.scale_db + options.offset_dbm
        lowest_dbm, highest_dbm = options.level_range_dbm
        if not lowest_dbm <= level_dbm <= highest_dbm:
            raise self._refusal(reply, f"is no level in dBm from {lowest_dbm:g} to {highest_dbm:g}")
        if self._doubts_zero:
            self._watch_for_zero(level_dbm, reply)
        return level_dbm

    def _watch_for_zero(self, level_dbm: float, reply: str) -> None:
        if level_dbm == 0:
            self._zero = reply
        elif self._highest_dbm is None or level_dbm > self._highest_dbm:
            self._highest_dbm = level_dbm
        if self._zero and self._highest_dbm is not None and self._highest_dbm < _FAR_BELOW_ZERO_DBM:
            zero, self._zero = self._zero, None
            raise self._refusal(zero, f"is no level beside others of {self._highest_dbm:g} dBm at most")

    def _refusal(self, reply: str, problem: str) -> "ImplausibleLevel":
        return ImplausibleLevel(
            f"{self._address} gave {reply[:60]!r}, which {problem}. If that means no signal, put it in "
            f"{self._silent_key}. Otherwise check for overload, and scale_db, offset_dbm and level_range_dbm."
        )


class ImplausibleLevel(HardwareError):
    """The exchange was sound, so trying it again would only hide this."""


def mean_level_dbm(levels: Sequence[float | None]) -> float | None:
    """The mean power of the readings in which something was heard."""
    heard = [level for level in levels if level is not None]
    if len(heard) < 2:
        return heard[0] if heard else None
    return 10 * math.log10(sum(10 ** (level / 10) for level in heard) / len(heard))
