"""The `[calibration]` table."""

from pydantic import Field

from beamctl.core.settings import FilePath, Settings


class CalibrationSettings(Settings):
    file: FilePath | None = Field(default=None, description="The calibration that every beam applies")
    states: FilePath | None = Field(
        default=None,
        description="Measured phase and attenuator states: a table, or a folder of Touchstone files",
    )
    azimuth_deg: float = Field(default=0.0, ge=-90, le=90, description="The calibration probe's azimuth")
    elevation_deg: float = Field(default=0.0, ge=-90, le=90, description="The calibration probe's elevation")
    slant_deg: float = Field(
        default=45.0, ge=-90, le=90, description="The probe's linear polarization, from V toward H"
    )
    distance_m: float | None = Field(
        default=None, gt=0, le=1e6, description="From the array's centre to the probe; otherwise far away"
    )
    probe_gain_dbi: float | None = Field(
        default=None, ge=-50, le=80, description="The probe's gain. With distance_m, it makes levels absolute"
    )
    cable_loss_db: float = Field(
        default=0.0, ge=-100, le=200, description="Between the probe and the meter; negative for an amplifier"
    )
