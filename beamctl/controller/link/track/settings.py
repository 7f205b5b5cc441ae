"""The `[tracking]` table."""

from pydantic import Field

from beamctl.core.settings import Settings


class TrackingSettings(Settings):
    air_share: float = Field(
        default=0.05, ge=0.001, le=0.5, description="The most air time that tracking spends on dithered beams"
    )
    check_s: float = Field(
        default=0.02,
        ge=0.001,
        le=1,
        description="The wait between readings of the level, which cost no air time",
    )
    polarization_s: float = Field(
        default=10.0, gt=0, description="About how often ζ is refreshed; sooner if it is seen to move"
    )
    degraded_db: float = Field(
        default=6.0, ge=2, le=100, description="The link is degraded this far below its clear-weather level"
    )
