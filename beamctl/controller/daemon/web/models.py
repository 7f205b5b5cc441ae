"""The bodies of the API's requests and answers. Times are Unix times."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from beamctl.controller.daemon.node.states import State
from beamctl.controller.daemon.store.database import Event, Sample
from beamctl.core.limits import MAX_READINGS
from beamctl.core.settings import Settings

JobName = Literal["align", "sweep", "calibrate", "steer"]
_Angle = Annotated[float, Field(ge=-90, le=90)]
_Readings = Annotated[int | None, Field(ge=1, le=MAX_READINGS, description="The most calls to the meter")]
_Saved = Annotated[bool, Field(description="False if the disk did not take it, so a restart may lose it")]


class AlignRequest(Settings):
    method: Literal["model", "sweep"] = "model"
    readings: _Readings = None


class SweepRequest(Settings):
    """A sweep plays the configured codebook, and takes no arguments."""


class CalibrateRequest(Settings):
    """The probe's direction and slant default to those in the node's `[calibration]`."""

    method: Literal["patterns", "rev"] = "patterns"
    readings: _Readings = None
    azimuth_deg: _Angle | None = None
    elevation_deg: _Angle | None = None
    slant_deg: _Angle | None = None
    restart: bool = Field(default=False, description="Do not resume a calibration that was interrupted")


class SteerRequest(Settings):
    azimuth_deg: _Angle = Field(default=0.0, description="Left is positive")
    elevation_deg: _Angle = Field(default=0.0, description="Up is positive")
    polarization: Annotated[str, Field(max_length=40)] | float = Field(
        default="V", description='V, H, RHCP, LHCP, a slant in degrees, or "SLANT:PHASE"'
    )


class Problem(BaseModel):
    detail: str = Field(description="The cause and the remedy")


class Health(BaseModel):
    ok: bool


class Acknowledgement(BaseModel):
    state: State
    held: bool
    saved: _Saved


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


class Status(BaseModel):
    name: str
    version: str
    time_s: float
    uptime_s: float
    state: State
    reason: str = Field(description="What led to this state")
    held: bool = Field(description="Whether an operator holds the beam, which outlasts a fault")
    calibrated: bool
    level_dbm: float | None = Field(description="Null while nothing is heard")
    clear_dbm: float | None = Field(description="The level in clear weather")
    beam: Direction | None
    polarization: Polarization | None
    paths: list[PathStatus] = Field(description="The strongest first")
    probe_share: float = Field(description="The share of the last ten seconds that tracking spent probing")
    peer_reachable: bool | None = Field(description="Null unless the meter is `peer`")
    storage_problem: str | None = Field(description="Why state is not being saved, if it is not")
    job: Job | None = Field(description="The job that is running")


class History(BaseModel):
    """The oldest first."""

    samples: list[Sample]
    events: list[Event]
