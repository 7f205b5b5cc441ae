"""The `[link]` table."""

from pydantic import Field

from beamctl.core.settings import Settings


class LinkSettings(Settings):
    chi: float | None = Field(default=None, gt=0, le=1, description="Cross-polarization ratio χ, to report ζ")
    phi_deg: float | None = Field(default=None, description="Roll φ between array and receiver, to report ζ")
