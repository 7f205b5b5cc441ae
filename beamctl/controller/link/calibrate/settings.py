"""The `[calibration]` table."""

from pydantic import Field

from beamctl.drivers.settings import FilePath, Settings


class CalibrationSettings(Settings):
    file: FilePath | None = Field(default=None, description="The calibration that every beam applies")
