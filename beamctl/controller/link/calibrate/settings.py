"""The `[calibration]` table."""

from pydantic import Field

from beamctl.core.settings import FilePath, Settings


class CalibrationSettings(Settings):
    file: FilePath | None = Field(default=None, description="The calibration that every beam applies")
    states: FilePath | None = Field(
        default=None, description="Measured phase-shifter states: a table, or a folder of Touchstone files"
    )
    azimuth_deg: float = Field(default=0.0, ge=-90, le=90, description="The calibration probe's azimuth")
    elevation_deg: float = Field(default=0.0, ge=-90, le=90, description="The calibration probe's elevation")
    slant_deg: float = Field(
        default=45.0, ge=-90, le=90, description="The probe's linear polarization, from V toward H"
    )
