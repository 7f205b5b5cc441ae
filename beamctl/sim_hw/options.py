"""The keys of `[board]` when its driver is the simulator."""

from typing import Literal, Self

from pydantic import Field, model_validator

from beamctl.drivers.settings import FilePath, Settings


class ChannelOptions(Settings):
    seed: int = Field(default=0, ge=0, description="Seeds the channel, the array's errors and the noise")
    channel: Literal["rician", "paths", "chamber", "none"] = Field(
        default="rician", description="The paper's model, a path list, one probe at 45° slant, or no peer"
    )
    azimuth_deg: float | None = Field(
        default=None, ge=-90, le=90, description="The peer's azimuth; otherwise drawn, or 0 in the chamber"
    )
    elevation_deg: float | None = Field(
        default=None, ge=-90, le=90, description="The peer's elevation, likewise"
    )
    k_factor_db: float = Field(default=13.2, ge=-100, le=100, description="Direct over scattered power")
    nlos_paths: int = Field(default=3, ge=0, le=1000, description="Scattered paths")
    chi: float = Field(default=0.3, ge=0, le=1, description="Cross-polarization ratio χ")
    phi_deg: float = Field(default=45.0, description="Roll φ between the array and the receiver")
    phi_jitter_deg: float = Field(default=5.0, ge=0, le=90, description="Wind moves φ by up to this much")
    paths: FilePath | None = Field(default=None, description='The path list, for channel = "paths"')
    link: int = Field(default=0, ge=0, description="Which link of the path list")
    element_exponent: float = Field(
        default=0.0, ge=0, le=50, description="An element's power pattern is cos^n of the angle off boresight"
    )

    @model_validator(mode="after")
    def _check_paths(self) -> Self:
        if (self.channel == "paths") != (self.paths is not None):
            raise ValueError('channel = "paths" and paths = "FILE" go together; give both or neither')
        return self


class ImpairmentOptions(Settings):
    port_gain_error_db: float = Field(default=0.0, ge=0, le=40, description="RMS gain error of a port")
    port_phase_error_deg: float = Field(
        default=0.0, ge=0, description="RMS phase error of a port; 360 gives any phase"
    )
    chain_gain_error_db: float = Field(default=0.0, ge=0, le=40, description="RMS gain error of an RF chain")
    chain_phase_error_deg: float = Field(default=0.0, ge=0, description="RMS phase error of an RF chain")
    state_gain_error_db: float = Field(
        default=0.0, ge=0, le=40, description="RMS gain error of a phase state"
    )
    state_phase_error_deg: float = Field(default=0.0, ge=0, description="RMS phase error of a phase state")
    dead_ports: int = Field(default=0, ge=0, description="How many ports radiate nothing")


class ReceiverOptions(Settings):
    snr_db: float = Field(default=10.0, ge=-100, le=150, description="P/σ², before the array's gain")
    noise_dbm: float = Field(default=-90.0, ge=-200, le=0, description="The receiver's noise power σ²")
    step_db: float = Field(default=0.5, ge=0, description="RSSI resolution; 0 is continuous")
    jitter_db: float = Field(default=0.0, ge=0, le=20, description="RMS error of each RSSI reading")
    floor_dbm: float | None = Field(default=None, description="Lower levels read as this")
    saturation_dbm: float | None = Field(default=None, description="Higher levels read as this")
    sensitivity_dbm: float | None = Field(default=None, description="Lower levels give no reading at all")
    coherent: bool = Field(default=False, description="Whether the receiver also reports phase")


class WeatherOptions(Settings):
    sway_deg: float = Field(default=0.0, ge=0, le=45, description="How far the mast sways each way")


class SimOptions(WeatherOptions, ReceiverOptions, ImpairmentOptions, ChannelOptions):
    fixed_drive: bool = Field(default=False, description="Behave as a board that cannot set its drive level")
