"""The `[codebook]` table."""

from typing import Literal

from pydantic import Field, PositiveInt

from beamctl.drivers.settings import Settings


class CodebookSettings(Settings):
    method: Literal["max-min", "paper", "dft"] = Field(
        default="max-min", description="How beams are designed"
    )
    regions: tuple[PositiveInt, PositiveInt] = Field(default=(6, 6), description="Beams across and down")
