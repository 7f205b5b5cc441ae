"""The bodies of the API's requests and answers. Times are Unix times."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from beamctl.controller.daemon.node.states import MeterProblem, State
from beamctl.controller.daemon.store.database import Event, Sample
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
    duration_s: _Duration = None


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


class Zeta(BaseModel):
    """ζhv / ζvv."""

    ratio_db: float
    phase_deg: float


class Polarization(BaseModel):
    tilt_deg: float = Field(description="From V toward H")
    ellipticity_deg: float = Field(description="0 is linear, and ±45 circular")
    zeta: Zeta | None = Field(description="Null unless `[link]` gives χ and φ")


class Aim(BaseModel):
    """How to move the bracket, seen from behind the array, to bring the peer to boresight."""

    turn_left_deg: float
    tilt_up_deg: float
    off_boresight_deg: float
    gain_db: float = Field(description="What that would gain, as computed from the element's pattern")
    warning: str | None = Field(description="Set near the scan limit, or the edge of the sector")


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
    held: bool = Field(description="Whether an operator holds the beam, which outlasts a fault")
    off: bool = Field(default=False, description="Whether that hold keeps the array switched off")
    resumes_in_s: float | None = Field(default=None, description="When a timed hold ends")
    calibrated: bool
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


class History(BaseModel):
    """The oldest first."""

    samples: list[Sample]
    events: list[Event]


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
