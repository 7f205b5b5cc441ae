"""The `[operating]` table, and the words by which boards name their mode."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from beamctl.calibration.operating.point import MODE_NAMES, Mode
from beamctl.core.settings import Carrier, Settings

COLDEST_C, HOTTEST_C = -273.15, 300.0
# These drivers receive unless `mode` says otherwise.
RECEIVING_BOARDS = ("adar1000", "adar1000-iio", "phaser", "bbox-duo", "bbox-one", "bbox-lite", "bboard")


def mode_named(word: Any) -> Mode | None:
    """The mode that "tx", "Transmit" and the like stand for. None for anything else."""
    text = word.strip().lower() if isinstance(word, str) else None
    return next((mode for mode, name in MODE_NAMES.items() if text in (mode, name)), None)


class OperatingSettings(Settings):
    frequency: Carrier | None = Field(
        default=None, description="The carrier frequency; by default, array.frequency"
    )
    temperature_c: float | None = Field(
        default=None,
        gt=COLDEST_C,
        le=HOTTEST_C,
        description="The chips' temperature; by default, what the board's sensor reads",
    )
    mode: Annotated[Mode | None, BeforeValidator(lambda word: mode_named(word) or word)] = Field(
        default=None, description="Whether the array receives or transmits; by default, as [board] says"
    )
