"""The `[sector]` table: where the peer may be."""

from typing import Annotated

from pydantic import AfterValidator, Field

from beamctl.core.settings import Settings


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("give the lower angle first, then a higher one")
    return span


_Angle = Annotated[float, Field(ge=-90, le=90)]
_Span = Annotated[tuple[_Angle, _Angle], AfterValidator(_ascending)]


class Sector(Settings):
    """Codebooks cover it. Alignment keeps to limits that are given, and favours the default ones."""

    azimuth_deg: _Span = Field(
        default=(-90.0, 90.0), description="Lowest and highest azimuth; left is positive"
    )
    elevation_deg: _Span = Field(
        default=(-45.0, 45.0), description="Lowest and highest elevation; up is positive"
    )
