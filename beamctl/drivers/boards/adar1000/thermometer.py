"""The ADAR1000's temperature sensor, which gives an 8-bit code. Published scales for it disagree."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from statistics import fmean
from typing import Self

from pydantic import Field, model_validator

from beamctl.core.errors import HardwareError
from beamctl.core.settings import Settings


class ThermometerOptions(Settings):
    code_at_25c: float | None = Field(
        default=None, ge=0, le=255, description="The temperature sensor's code at 25 °C. There is no default"
    )
    codes_per_c: float | None = Field(
        default=None,
        ge=0.05,
        le=20,
        description="How much the sensor's code rises for each °C. Without this and code_at_25c, no "
        "°C are shown",
    )

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        if (self.code_at_25c is None) != (self.codes_per_c is None):
            raise ValueError("code_at_25c and codes_per_c go together; give both or neither")
        return self


class ChipThermometer(ABC):
    """A board's temperature is the mean of its chips'."""

    _options: ThermometerOptions

    @abstractmethod
    def _temperature_codes(self) -> Sequence[int]:
        """A fresh code from each chip, or none if they cannot be read."""

    def temperature_code(self) -> float | None:
        codes = self._temperature_codes()
        for number, code in enumerate(codes):
            # A data line that is stuck low or high reads as an end of the scale.
            if not 0 < code < 255:
                raise HardwareError(
                    f"ADAR1000 chip {number} gives the temperature code {code}, which is an end of its scale "
                    "and no temperature. Check its supplies and its SPI data output."
                )
        return fmean(codes) if codes else None

    def temperature_c(self) -> float | None:
        at_25c, per_c = self._options.code_at_25c, self._options.codes_per_c
        if at_25c is None or per_c is None or (code := self.temperature_code()) is None:
            return None
        return 25 + (code - at_25c) / per_c
