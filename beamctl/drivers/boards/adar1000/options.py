"""The keys that the ADAR1000 drivers share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamctl.drivers.boards.adar1000.thermometer import ThermometerOptions
from beamctl.drivers.contract.board_options import BoardOptions

BAND_HZ = (8e9, 16e9)

_BiasVolts = Annotated[float, Field(ge=-4.8, le=0)]
_Byte = Annotated[int, Field(ge=0, le=255)]


class ChipOptions(ThermometerOptions, BoardOptions):
    gain_codes: tuple[_Byte, ...] | None = Field(
        default=None,
        description="The measured gain register for each attenuation code; otherwise 0.125 dB a step, "
        "and 16 dB for the attenuator",
    )


class Adar1000Options(ChipOptions):
    layout: Literal["phaser", "stingray"] | None = Field(
        default=None, description="A known board's element map, which port_map overrides"
    )
    mode: Literal["rx", "tx"] = Field(default="rx", description="Whether the array receives or transmits")
    pa_bias_v: tuple[_BiasVolts, _BiasVolts] | None = Field(
        default=None, description="Gate volts of external power amplifiers: on, off. There is no default"
    )
    lna_bias_v: tuple[_BiasVolts, _BiasVolts] | None = Field(
        default=None, description="Gate volts of external low-noise amplifiers: on, off. There is no default"
    )

    @model_validator(mode="after")
    def _check_board(self) -> Self:
        if self.layout == "phaser" and self.mode == "tx":
            raise ValueError('the Phaser only receives; set mode = "rx"')
        return self
