"""The `[calibration]` table."""

import logging
from typing import Annotated

from pydantic import BeforeValidator, Field

from beamctl.core.settings import FilePath, Settings

_LONGEST_SERIAL = 80

_log = logging.getLogger(__name__)


def _serial(value: object) -> object:
    """A serial of digits alone may be written without quotation marks."""
    text = str(value).strip() if isinstance(value, str) or type(value) is int else value
    if isinstance(text, str) and not (0 < len(text) <= _LONGEST_SERIAL and text.isprintable()):
        raise ValueError(f"give a serial of 1 to {_LONGEST_SERIAL} printable characters")
    return text


class CalibrationSettings(Settings):
    file: FilePath | None = Field(
        default=None, description="The calibration file that is applied to every beam"
    )
    unit: Annotated[str | None, BeforeValidator(_serial)] = Field(
        default=None,
        description="This array's serial number, which goes into its calibrations, tables and verdicts",
    )
    states: FilePath | None = Field(
        default=None,
        description="Measured phase and attenuator states: a table, or a folder of Touchstone files",
    )
    azimuth_deg: float = Field(
        default=0.0, ge=-90, le=90, description="The probe antenna's azimuth, as the array sees it"
    )
    elevation_deg: float = Field(
        default=0.0, ge=-90, le=90, description="The probe antenna's elevation, as the array sees it"
    )
    slant_deg: float = Field(
        default=45.0, ge=-90, le=90, description="The probe antenna's linear polarization, from V toward H"
    )
    distance_m: float | None = Field(
        default=None,
        gt=0,
        le=1e6,
        description="The distance from the array's centre to the probe antenna; by default, the far field",
    )
    probe_gain_dbi: float | None = Field(
        default=None,
        ge=-50,
        le=80,
        description="The probe antenna's gain. With distance_m, it makes levels absolute",
    )
    cable_loss_db: float = Field(
        default=0.0,
        ge=-100,
        le=200,
        description="The loss between the probe antenna and the meter; negative for an amplifier",
    )

    def warn_of_another_unit(self, name: str, unit: str | None) -> None:
        if warning := self.other_unit_note(name, unit):
            _log.warning("%s", warning)

    def other_unit_note(self, name: str, unit: str | None) -> str | None:
        """What to say if the file `name`, which was made for `unit`, is not this array's."""
        if None in (unit, self.unit) or unit == self.unit:
            return None
        return f"{name} is for unit {unit}, and this is unit {self.unit}. Each unit needs its own."
