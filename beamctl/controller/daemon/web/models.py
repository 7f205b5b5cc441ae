"""The bodies of the API's requests and answers. Times are Unix times."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from beamctl.controller.daemon.node.conditions import Cause, Condition, Ending
from beamctl.controller.daemon.node.states import MeterProblem, State
from beamctl.controller.daemon.store.entries import Event, Sample
from beamctl.controller.daemon.web.aim import Aim
from beamctl.core.limits import MAX_READINGS
from beamctl.core.settings import Settings

JobName = Literal["align", "sweep", "calibrate", "steer"]
_Angle = Annotated[float, Field(ge=-90, le=90)]
_Readings = Annotated[int | None, Field(ge=1, le=MAX_READINGS, description="The most calls to the meter")]
_Duration = Annotated[
    float | None, Field(ge=0.1, le=366 * 86_400, description="Go back to tracking after this many seconds")
]
_Saved = Annotated[bool, Field(description="False if the disk did not take it, so a restart may lose it")]


class AlignRequest(Settings):
    method: Literal["model", "sweep"] = "model"
    readings: _Readings = None


class SweepRequest(Settings):
    """A sweep plays the configured codebook, and takes no arguments."""


class CalibrateRequest(Settings):
    """The probe's direction and slant default to the tracked peer's, or else to `[calibration]`'s."""

    method: Literal["patterns", "rev"] = "patterns"
    readings: _Readings = None
    azimuth_deg: _Angle | None = None
    elevation_deg: _Angle | None = None
    slant_deg: _Angle | None = None
    restart: bool = Field(default=False, description="Do not resume a calibration that was interrupted")
    force: bool = Field(default=False, description="Adopt the result in spite of any doubts in its notes")


class SteerRequest(Settings):
    azimuth_deg: _Angle = Field(default=0.0, description="Left is positive")
    elevation_deg: _Angle = Field(default=0.0, description="Up is positive")
    polarization: Annotated[str, Field(max_length=40)] | float | None = Field(
        default=None, description='V, H, RHCP, LHCP, a slant in degrees, or "SLANT:PHASE"'
    )
    taper: Literal["chebyshev", "taylor"] | None = None
    sidelobes_db: float | None = Field(default=None, description="How far down the taper holds them")
    beamwidth_deg: float | tuple[float, float] | None = Field(
        default=None, description="For both axes, or each"
    )
    beam: int | None = Field(
        default=None, ge=0, description="In place of all those: the number of a fixed beam or a codeword"
    )
    duration_s: _Duration = None

    @model_validator(mode="after")
    def _check_beam(self) -> Self:
        others = self.model_dump(exclude_defaults=True, exclude={"beam", "duration_s"})
        if self.beam is not None and others:
            raise ValueError(f"a numbered beam is played as it is stored. Leave out {min(others)}, or beam")
        return self


class HoldRequest(Settings):
    duration_s: _Duration = None


class Problem(BaseModel):
    detail: str = Field(description="The cause and the remedy")


class Health(BaseModel):
    ok: bool


class Acknowledgement(BaseModel):
    state: State
    held: bool
    saved: _Saved


class SwitchedOff(Acknowledgement):
    method: str = Field(description="board; or switches or drive, which leave it powered")


class Job(BaseModel):
    id: str
    name: JobName
    state: Literal["running", "done", "failed", "cancelled"] = "running"
    readings: int = Field(default=0, description="Readings so far")
    total_readings: int | None = Field(default=None, description="The most that it will take, where known")
    result: dict[str, Any] | None = Field(default=None, description="The command's `--json` object")
    saved: _Saved = False
    error: str | None = None
    exit_status: int | None = Field(default=None, description="What the command would have exited with")


class Direction(BaseModel):
    azimuth_deg: float
    elevation_deg: float


class PathStatus(Direction):
    level_dbm: float
    blocked: bool = Field(default=False, description="If so, its level is the one that it had when open")


class Zeta(BaseModel):
    """ζhv / ζvv."""

    ratio_db: float
    phase_deg: float


class Polarization(BaseModel):
    tilt_deg: float = Field(description="From V toward H")
    ellipticity_deg: float = Field(description="0 is linear, and ±45 circular")
    zeta: Zeta | None = Field(description="Null unless `[link]` gives χ and φ")


class Decision(BaseModel):
    """Routine ones recur many times a second, so only the last of each reason is given, with a count."""

    time_s: float = Field(description="When it was last taken")
    action: str
    reason: str
    text: str = Field(description="The action and its reason, for an operator")
    outcome: str = Field(description="What came of a search or a test. Empty while that runs")
    count: int
    figures: dict[str, float] = Field(description="What it rested on. Gain and cost are in dB times seconds")


class Status(BaseModel):
    """Keys with defaults are always sent. A client may meet an older node, which lacks them."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=True)

    name: str
    version: str
    time_s: float
    uptime_s: float
    state: State
    reason: str = Field(description="What led to this state")
    condition: Condition | None = Field(
        default=None, description="What the link is good for, on the timeline"
    )
    condition_since_s: float | None = None
    cause: Cause | None = Field(default=None, description="Of that condition; null while the link is up")
    cause_text: str = ""
    held: bool = Field(description="Whether an operator holds the beam, which outlasts a fault")
    off: bool = Field(default=False, description="Whether that hold keeps the array switched off")
    resumes_in_s: float | None = Field(default=None, description="When a timed hold ends")
    calibrated: bool
    calibration_problem: str | None = Field(default=None, description="Why it may not hold just now, if so")
    frequency_hz: float | None = Field(default=None, description="The operating frequency")
    mode: Literal["rx", "tx"] | None = Field(default=None, description="Null if nothing says which")
    temperature_c: float | None = Field(default=None, description="Null with no sensor, or while it fails")
    temperature_code: float | None = Field(default=None, description="From a sensor whose scale is unknown")
    temperature_outside: bool | None = Field(
        default=None, description="Whether that is outside the calibration's; null if it cannot be told"
    )
    dead_ports: list[int] = Field(default=[], description="Those that have died in service")
    level_dbm: float | None = Field(description="Null while nothing is heard, or once it is old")
    level_age_s: float | None = Field(
        default=None, description="Since the last level; null if there was none"
    )
    meter_problem: MeterProblem | None = None
    far_level_dbm: float | None = Field(default=None, description="With a `peer` meter: at the far receiver")
    near_level_dbm: float | None = Field(default=None, description="With a `peer` meter: at this receiver")
    near_level_age_s: float | None = None
    target_dbm: float | None = None
    aim: Aim | None = Field(default=None, description="Null unless the peer's direction is being measured")
    clear_dbm: float | None = Field(description="The level in clear weather")
    beam: Direction | None
    beam_index: int | None = Field(default=None, description="On a board with fixed beams")
    polarization: Polarization | None
    paths: list[PathStatus] = Field(description="The strongest first")
    probe_share: float = Field(description="The share of the last ten seconds that tracking spent probing")
    peer_reachable: bool | None = Field(description="Null unless the meter is `peer`")
    storage_problem: str | None = Field(description="Why state is not being saved, if it is not")
    config_problem: str | None = Field(default=None, description="Why the last reload was refused, if it was")
    job: Job | None = Field(description="The job that is running")
    decisions: list[Decision] = Field(default=[], description="Why it does what it does, the newest first")


class Spell(BaseModel):
    """An unbroken time of trouble. One that crosses the edge of a window is given whole."""

    start: str = Field(description="ISO 8601, in UTC")
    start_s: float
    duration_s: float
    unknown_s: float = Field(description="The part of it that was not measured, as during a restart")
    depth_db: float | None = Field(description="Below clear weather; null if no low level was heard")
    lowest_dbm: float | None
    cause: Cause
    cause_text: str
    ended_by: Ending | None = Field(description="Null while it lasts, and for a gap")
    ended_text: str


class Bucket(BaseModel):
    """One step of a chart. Its levels are null if nothing was detected in it, or no reading fell in it."""

    start_s: float
    condition: Condition = Field(description="The worst in it, however brief")
    available_s: float
    level_dbm: float | None = Field(description="The mean")
    lowest_dbm: float | None
    azimuth_deg: float | None
    elevation_deg: float | None


class History(BaseModel):
    """A window of the record. Every list has the oldest first."""

    name: str
    from_s: float
    to_s: float
    availability: float = Field(description="The share of the window that was up, degraded or held")
    measured_availability: float | None = Field(description="The same, of the time that is not unknown")
    seconds: dict[Condition, float]
    outage_count: int
    outages: list[Spell] = Field(
        description="Down, measuring or at fault. The longest, if there are too many"
    )
    degradations: list[Spell]
    gaps: list[Spell] = Field(description="Unknown time that is not within an outage")
    step_s: float
    buckets: list[Bucket] = Field(description="They cover the whole window, `step_s` apart")
    samples: list[Sample] = Field(description="Thinned to `step_s`, but the last ten minutes a second apart")
    events: list[Event] = Field(description="The latest 600")
    notes: list[str]


class Check(BaseModel):
    name: str
    passed: bool | None = Field(description="Null if there is nothing to judge it against")
    found: str


class Acceptance(BaseModel):
    passed: bool | None = Field(description="False if any check fails, and else null if any is not judged")
    span_s: float
    checks: list[Check]
    mean_dbm: float | None
    lowest_dbm: float | None
    status: Status
    history: History
