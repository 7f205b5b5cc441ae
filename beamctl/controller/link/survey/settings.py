"""The `[positioner]` table: the turntable's driver, and how the array sits on it."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field

from beamctl.core.settings import Settings


def _ordered(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError("give the lower angle first")
    return span


_Angle = Annotated[float, Field(ge=-720, le=720)]
_Travel = Annotated[tuple[_Angle, _Angle], AfterValidator(_ordered)]


class PositionerSettings(Settings):
    """Angles are as the table reads them. Any key but these goes to the driver."""

    model_config = ConfigDict(extra="allow")

    driver: str = Field(default="manual", description='rotctld, text, manual, sim or "path/to/file.py:Class"')
    azimuth_limits_deg: _Travel | None = Field(
        default=None,
        description="The travel in azimuth that the cables allow; by default, 90° each way from zero_deg",
    )
    elevation_limits_deg: _Travel | None = Field(
        default=None, description="The same in elevation. Give [0, 0] for a turntable that does not tilt"
    )
    zero_deg: tuple[_Angle, _Angle] = Field(
        default=(0.0, 0.0),
        description="The turntable's azimuth and elevation when the array faces the probe antenna",
    )
    signs: tuple[Literal[1, -1], Literal[1, -1]] = Field(
        default=(1, 1),
        description="For each axis, 1 if a rising angle turns the array clockwise from above, or "
        "tilts it up; otherwise -1",
    )
    on_top: Literal["azimuth", "elevation"] | None = Field(
        default=None,
        description="The axis that is mounted on the other; by default elevation with rotctld, and "
        "otherwise azimuth",
    )
    tolerance_deg: float = Field(
        default=0.5, gt=0, le=10, description="How near to its goal the turntable must stop"
    )
    resolution_deg: float | None = Field(
        default=None,
        ge=0.001,
        le=45,
        description="The turntable's smallest step, to which each goal is rounded",
    )
    speed_deg_per_s: float | None = Field(
        default=None,
        ge=0.01,
        description="The slowest speed of a turntable that reports no position, so that its moves can "
        "be timed",
    )
    absolute: bool = Field(
        default=False,
        description="true if a reset cannot lose its zero, because it has absolute encoders or homes itself",
    )
    settle_s: float = Field(
        default=0.0, ge=0, le=600, description="How long to wait after each move, for vibration to die down"
    )
    stall_s: float = Field(
        default=5.0,
        gt=0,
        le=600,
        description="A turntable that gets no nearer to its goal for this long counts as stuck",
    )

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})
