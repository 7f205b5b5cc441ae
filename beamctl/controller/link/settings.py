"""The `[link]` table."""

from pydantic import Field

from beamctl.core.settings import Settings


class LinkSettings(Settings):
    chi: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="The cross-polarization ratio χ, as a ratio of powers. It is used only to report ζ",
    )
    phi_deg: float | None = Field(
        default=None,
        description="The roll φ of the peer's antenna relative to the array. It is used only to report ζ",
    )
