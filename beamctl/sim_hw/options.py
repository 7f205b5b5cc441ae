"""The keys of `[board]` when its driver is the simulator."""

from typing import Literal, Self

from pydantic import Field, model_validator

from beamctl.core.settings import FilePath, Settings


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


class SimEvent(Settings):
    """One `[[board.events]]` table."""

    kind: Literal["knock", "rain", "blockage", "fault", "reset"] = Field(
        description="The mast turns, all paths or the direct one fade, the driver fails, or the beam goes"
    )
    at_s: float = Field(ge=0, description="When it begins, from the start of the process")
    duration_s: float | None = Field(default=None, gt=0, description="How long it lasts; otherwise for good")
    every_s: float | None = Field(default=None, gt=0, description="It repeats with this period")
    loss_db: float = Field(default=20.0, ge=0, le=200, description="The depth of rain or a blockage")
    turn_deg: tuple[float, float] = Field(
        default=(20.0, -10.0), description="How far a knock moves the paths in azimuth and elevation"
    )

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.duration_s is None and (self.kind == "rain" or (self.every_s and self.kind != "reset")):
            raise ValueError("rain, and any event that repeats, needs duration_s")
        if self.every_s and self.duration_s and self.duration_s >= self.every_s:
            raise ValueError("duration_s must be shorter than every_s")
        return self


class WeatherOptions(Settings):
    sway_deg: float = Field(default=0.0, ge=0, le=45, description="How far the mast sways each way")
    sway_hz: float = Field(default=0.5, gt=0, le=100, description="Rate of the sway in azimuth")
    roll_deg: float = Field(default=0.0, ge=0, le=90, description="How far wind rocks φ each way")
    gust_s: float | None = Field(
        default=None, gt=0, description="The wind blows for half of each such period; otherwise always"
    )
    events: tuple[SimEvent, ...] = Field(
        default=(), description="Knocks, rain, blockages, driver faults and resets, as [[board.events]]"
    )


class SimOptions(WeatherOptions, ReceiverOptions, ImpairmentOptions, ChannelOptions):
    fixed_drive: bool = Field(default=False, description="Behave as a board that cannot set its drive level")
    reading_s: float = Field(default=0.0, ge=0, le=60, description="How long a reading takes")
    air: FilePath | None = Field(
        default=None, description="A folder that two simulated nodes share, to be the two ends of one link"
    )
    end: Literal["a", "b"] = Field(default="a", description="Which end this is; end a's keys set the channel")

    @model_validator(mode="after")
    def _check_air(self) -> Self:
        if self.air is not None and self.channel != "rician":
            raise ValueError('two ends share only channel = "rician"; remove air or channel')
        return self
