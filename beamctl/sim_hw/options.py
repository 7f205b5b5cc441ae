"""The keys of `[board]` when its driver is the simulator."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from beamctl.core.settings import FilePath, Frequency, Settings


class ChannelOptions(Settings):
    seed: int = Field(default=0, ge=0, description="Seeds the channel, the array's errors and the noise")
    channel: Literal["rician", "paths", "cdl-d", "cdl-e", "chamber", "none"] = Field(
        default="rician",
        description="The paper's model, a file of paths, a 3GPP model, one slanted probe, or no peer",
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
    paths: FilePath | None = Field(
        default=None,
        description='For channel = "paths": a path list, a Sionna RT file or a DeepMIMO scenario',
    )
    link: int = Field(default=0, ge=0, description="Which link of those paths")
    orientation_deg: tuple[float, float, float] | None = Field(
        default=None,
        description="The array's bearing, downtilt and roll in the frame of the paths or the CDL",
    )
    carrier_phase: Literal["included", "missing"] | None = Field(
        default=None, description="Whether the paths' gains have it; otherwise the file must show that"
    )
    absolute_levels: bool = Field(
        default=False, description="The paths keep their loss, and drive_dbm sets the level, not snr_db"
    )
    element_exponent: float = Field(
        default=0.0, ge=0, le=50, description="An element's power pattern is cos^n of the angle off boresight"
    )
    probe_deg: float = Field(
        default=45.0,
        description="The chamber probe's slant, from V toward H; with distance_m and one polarization, 0",
    )
    distance_m: float | None = Field(
        default=None, gt=0, le=1e6, description="From the array's centre to that probe; otherwise far away"
    )
    probe_gain_dbi: float = Field(default=0.0, ge=-50, le=80, description="The gain of a probe at distance_m")
    probe_beamwidth_deg: float | None = Field(
        default=None, ge=1, le=360, description="Its 3 dB beamwidth; otherwise it hears all elements alike"
    )
    cable_loss_db: float = Field(default=0.0, ge=-100, le=200, description="Between that probe and the meter")
    drive_dbm: float | None = Field(
        default=None,
        ge=-100,
        le=100,
        description="EIRP of one port at full drive. With distance_m or absolute_levels, it sets the level",
    )
    bandwidth: Frequency | None = Field(
        default=None, description='Levels are averaged over this band, such as "400 MHz"; otherwise a tone'
    )
    delay_spread_ns: float = Field(
        default=50.0,
        ge=0,
        le=1000,
        description="Mean delay of a scattered path behind the direct one; for a CDL, its delay spread",
    )

    @model_validator(mode="after")
    def _check_paths(self) -> Self:
        if (self.channel == "paths") != (self.paths is not None):
            raise ValueError('channel = "paths" and paths = "FILE" go together; give both or neither')
        if self.distance_m is not None and self.channel != "chamber":
            raise ValueError('distance_m places the probe of channel = "chamber"; set that, or remove it')
        if self.channel != "paths" and (self.absolute_levels or self.carrier_phase):
            raise ValueError('absolute_levels and carrier_phase are for channel = "paths"; remove them')
        if self.absolute_levels and self.drive_dbm is None:
            raise ValueError("absolute_levels needs drive_dbm, the EIRP of one port with all the drive")
        if self.orientation_deg and (self.azimuth_deg is not None or self.elevation_deg is not None):
            raise ValueError("orientation_deg fixes where the peer is; remove azimuth_deg and elevation_deg")
        return self

    @property
    def choice(self) -> tuple[str, Path | None, int]:
        """Which channel this is, to compare with another end's."""
        return self.channel, self.paths and self.paths.resolve(), self.link

    @property
    def is_cdl(self) -> bool:
        return self.channel in ("cdl-d", "cdl-e")


class ImpairmentOptions(Settings):
    array_seed: int | None = Field(
        default=None, ge=0, description="Seeds the array's errors alone, to keep one array on many channels"
    )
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
    drift_deg: float = Field(default=0.0, ge=0, description="RMS phase that a chip gains as it warms")
    drift_db: float = Field(default=0.0, ge=0, le=40, description="RMS gain likewise")
    drift_s: float = Field(default=300.0, gt=0, description="Time constant of the warming")
    chip_ports: int = Field(default=8, ge=1, description="Each run of this many ports is one chip")
    scatter: float = Field(
        default=0.0, ge=0, le=10, description="Elements lie up to this many wavelengths off, on each axis"
    )
    true_positions: FilePath | None = Field(
        default=None, description="As array.positions, but known only to the simulator"
    )
    true_patterns: FilePath | None = Field(default=None, description="As array.patterns, likewise")


class ChipOptions(Settings):
    mode: Literal["tx", "rx"] = Field(
        default="tx", description="Transmit or receive. Each has its own amplifiers, shifters and errors"
    )
    iq_gain_db: float = Field(
        default=0.0, ge=-20, le=20, description="A phase shifter's quadrature arm over its in-phase arm"
    )
    iq_skew_deg: float = Field(default=0.0, ge=-60, le=60, description="How far those arms are from square")
    feedthrough_db: float | None = Field(
        default=None, le=-6, description="What passes a phase shifter whatever its code, such as -30"
    )
    attenuator_scale: float = Field(
        default=1.0, gt=0, le=4, description="An attenuator's true step over array.attenuator_step_db"
    )
    attenuator_deg_per_db: float = Field(
        default=0.0, ge=-90, le=90, description="The phase that it adds for each dB asked of it"
    )
    attenuator_bit_db: float = Field(
        default=0.0, ge=0, le=10, description="RMS loss error of each of its bits"
    )
    attenuator_bit_deg: float = Field(default=0.0, ge=0, description="RMS phase error of each of its bits")
    attenuator_spread: float = Field(
        default=0.0, ge=0, le=0.3, description="RMS fraction by which the ports' attenuators differ"
    )
    leakage_db: float | None = Field(
        default=None,
        le=40,
        description="Drive that reaches the receiver past the chips, over the level of a random beam",
    )
    source_drift_db: float = Field(
        default=0.0, ge=-40, le=40, description="The source starts this far above its settled level"
    )
    source_drift_deg: float = Field(default=0.0, description="And this far from its settled phase")
    source_drift_s: float = Field(default=300.0, gt=0, description="Time constant of its settling")
    port_delay_ps: float = Field(default=0.0, ge=0, le=1e6, description="RMS delay of the line to a port")
    chip_delay_ps: float = Field(default=0.0, ge=0, le=1e6, description="RMS delay of the line to a chip")
    ripple_db: float = Field(
        default=0.0, ge=0, le=20, description="Peak-to-peak ripple of each port's gain across frequency"
    )
    ripple_ns: float = Field(
        default=0.3, gt=0, le=1000, description="Mean round trip of the echo that makes that ripple"
    )
    slope_db_per_ghz: float = Field(
        default=0.0, ge=-20, le=20, description="How every port's gain changes with frequency"
    )
    bad_chip: int | None = Field(default=None, ge=0, description="This chip's ports are weak or dead")
    bad_chip_loss_db: float | None = Field(
        default=None, ge=0, le=200, description="How weak they are; otherwise they are dead"
    )


class HeatOptions(Settings):
    temperature_c: float = Field(
        default=25.0, ge=-100, le=200, description="The chips' temperature at the start"
    )
    warm_up_c: float = Field(default=0.0, ge=-200, le=200, description="It rises by this much, over drift_s")
    temperature_swing_c: float = Field(
        default=0.0, ge=0, le=100, description="It also swings this far each way"
    )
    temperature_period_s: float = Field(default=86400.0, gt=0, description="The period of that swing")
    heat_db_per_c: float = Field(
        default=0.0, ge=-1, le=1, description="The gain that every chip adds for each °C above 25"
    )
    heat_deg_per_c: float = Field(default=0.0, ge=-90, le=90, description="The phase likewise")
    chip_db_per_c: float = Field(
        default=0.0, ge=0, le=1, description="RMS by which the chips differ in heat_db_per_c"
    )
    chip_deg_per_c: float = Field(default=0.0, ge=0, le=90, description="And in heat_deg_per_c")
    thermometer: Literal["celsius", "code", "none"] = Field(
        default="celsius", description="Whether the board reports °C, a sensor's raw code, or nothing"
    )


class ReceiverOptions(Settings):
    snr_db: float = Field(default=10.0, ge=-100, le=150, description="P/σ², before the array's gain")
    noise_dbm: float = Field(default=-90.0, ge=-200, le=0, description="The receiver's noise power σ²")
    step_db: float = Field(default=0.5, ge=0, description="RSSI resolution; 0 is continuous")
    jitter_db: float = Field(default=0.0, ge=0, le=20, description="RMS error of each RSSI reading")
    floor_dbm: float | None = Field(default=None, description="Lower levels read as this")
    saturation_dbm: float | None = Field(default=None, description="Higher levels read as this")
    sensitivity_dbm: float | None = Field(default=None, description="Lower levels give no reading at all")
    coherent: bool = Field(default=False, description="Whether the receiver also reports phase")
    lag_s: float = Field(default=0.0, ge=0, le=600, description="The RSSI is this late")
    average_s: float = Field(default=0.0, ge=0, le=600, description="Its averaging window or time constant")
    average: Literal["moving", "exponential"] = Field(default="moving", description="The kind of average")
    average_of: Literal["db", "power"] = Field(default="db", description="What is averaged")
    refresh_s: float = Field(default=0.0, ge=0, le=600, description="The RSSI changes only this often")
    lock_dbm: float | None = Field(default=None, description="A lower reading loses the receiver's lock")
    relock_s: float = Field(default=1.0, ge=0, description="How long it then hears nothing")
    power_control_db: float = Field(
        default=0.0, ge=0, le=60, description="How far power control may move the transmit power each way"
    )
    power_target_dbm: float | None = Field(
        default=None, description="The level that it holds; otherwise 3 dB under the best beam's in calm"
    )
    power_step_db: float = Field(default=1.0, ge=0.01, description="The size of its steps")
    power_period_s: float = Field(default=1.0, ge=0.001, description="The time between its steps")


class SimEvent(Settings):
    """One `[[board.events]]` table."""

    kind: Literal["knock", "rain", "blockage", "fault", "reset", "dead-port"] = Field(
        description="The mast turns, all paths or the direct one fade, or the driver, beam or a port fails"
    )
    at_s: float = Field(ge=0, description="When it begins, from the start of the process")
    duration_s: float | None = Field(default=None, gt=0, description="How long it lasts; otherwise for good")
    every_s: float | None = Field(default=None, gt=0, description="It repeats with this period")
    loss_db: float = Field(default=20.0, ge=0, le=200, description="The depth of rain or a blockage")
    turn_deg: tuple[float, float] = Field(
        default=(20.0, -10.0), description="How far a knock moves the paths in azimuth and elevation"
    )
    port: int = Field(default=0, ge=0, description="Which port dies")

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
    wind_deg: float = Field(default=0.0, ge=0, le=45, description="RMS of random sway, on each axis")
    wind_hz: float = Field(default=1.0, gt=0, le=100, description="The mast's resonance")
    flutter_deg: float = Field(default=0.0, ge=0, le=45, description="RMS of its second mode, likewise")
    flutter_hz: float = Field(default=3.0, gt=0, le=100, description="That mode's resonance")
    wind_damping: float = Field(default=0.1, ge=0.01, le=0.9, description="Damping ratio of both modes")
    lever_m: float = Field(default=1.0, ge=0, le=100, description="They move the array on an arm this long")
    creep_deg_per_h: tuple[float, float] = Field(
        default=(0.0, 0.0), description="Steady turn of the paths in azimuth and elevation"
    )
    fade: FilePath | None = Field(default=None, description="A table of time_s and loss_db, for all paths")
    gust_s: float | None = Field(
        default=None, gt=0, description="The wind blows for half of each such period; otherwise always"
    )
    events: tuple[SimEvent, ...] = Field(
        default=(), description="Knocks, rain, blockages, faults, resets and dying ports, as [[board.events]]"
    )


class SimOptions(
    WeatherOptions, ReceiverOptions, HeatOptions, ChipOptions, ImpairmentOptions, ChannelOptions
):
    fixed_drive: bool = Field(default=False, description="Behave as a board that cannot set its drive level")
    reading_s: float = Field(default=0.0, ge=0, le=60, description="How long a reading takes")
    virtual_clock: bool = Field(
        default=False, description="The board keeps its own time, and the daemon runs as fast as it computes"
    )
    air: FilePath | None = Field(
        default=None, description="A folder that two simulated nodes share, to be the two ends of one link"
    )
    end: Literal["a", "b"] = Field(default="a", description="Which end this is; end a's keys set the channel")

    @property
    def error_seed(self) -> int:
        return self.seed if self.array_seed is None else self.array_seed

    @model_validator(mode="after")
    def _check_air(self) -> Self:
        if self.air is not None and self.channel in ("chamber", "none"):
            raise ValueError(f'two ends cannot share channel = "{self.channel}"; remove air or channel')
        if self.orientation_deg and not (self.paths or self.is_cdl or self.end == "b"):
            raise ValueError('orientation_deg needs channel = "paths" or a CDL; set one, or use azimuth_deg')
        return self
