"""The `[protect]` table."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from beamctl.core.settings import Settings

_MOST_DIRECTIONS = 64

_Angle = Annotated[float, Field(ge=-90, le=90)]


def _as_list(value: Any) -> Any:
    """One direction may be written without the outer brackets."""
    alone = isinstance(value, list | tuple) and value and isinstance(value[0], int | float)
    return [value] if alone else value


class ProtectSettings(Settings):
    directions_deg: Annotated[tuple[tuple[_Angle, _Angle], ...], BeforeValidator(_as_list)] = Field(
        default=(),
        max_length=_MOST_DIRECTIONS,
        description="Each direction as [azimuth, elevation]. The nulls apply to probes too",
    )
    depth_db: float = Field(
        default=40.0, gt=0, le=80, description="How far below the array's full gain each null must be"
    )


UNPROTECTED = ProtectSettings()
