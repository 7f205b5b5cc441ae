"""The `[tracking]` table."""

from typing import Literal

from pydantic import Field

from beamctl.core.settings import Settings


class TrackingSettings(Settings):
    end: Literal["a", "b"] | None = Field(
        default=None,
        description='"a" on one node and "b" on the other, if both ends track and share nothing but the link',
    )
    air_share: float = Field(
        default=0.05,
        ge=0.001,
        le=0.5,
        description="The largest share of the time that tracking may spend on dithers",
    )
    check_s: float = Field(
        default=0.02,
        ge=0.001,
        le=1,
        description="The longest wait between readings of the level. They do not disturb the link",
    )
    polarization_s: float = Field(
        default=10.0,
        gt=0,
        description="The polarization is measured this often, or every 20 pairs of dithers if that is longer",
    )
    degraded_db: float = Field(
        default=6.0,
        ge=2,
        le=100,
        description="The link counts as degraded this far below its clear-weather level",
    )
    down_db: float = Field(
        default=20.0,
        ge=3,
        le=200,
        description="The history counts the link as down this far below its clear-weather level. Give "
        "the link's fade margin",
    )
