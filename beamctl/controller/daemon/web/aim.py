"""What an installer needs: how to turn the bracket, how surely that is known, and what it would gain.

A beam steered θ off boresight loses what one element's pattern loses there. That is read from the array's
`patterns` where it has them, and is otherwise −10·n·log10(cos θ), with n = `daemon.scan_loss_exponent`.
"""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import BaseModel, Field

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.node_status import NodeStatus
from beamctl.controller.daemon.node.states import LINKED, State
from beamctl.controller.link.alignment_summary import path_json

# Room for the mast to sway and settle.
_SCAN_MARGIN_DEG, _SECTOR_MARGIN_DEG = 10.0, 5.0
_MOST_SCAN_LOSS_DB = 20.0
# An array's range reaches so many standard errors to each side, which holds the peer 19 times in 20.
_RANGE_SIGMAS = 2.0
# A range up to this wide is given as one angle. A bracket is not set more finely by hand.
_NARROW_DEG = 3.0
_HORIZON_DEG = 90.0
_RANGE = "The least and the most that it may be. ±90 means that the array cannot tell on that side"


class Aim(BaseModel):
    """How to move the bracket, seen from behind the array, to bring the peer to boresight."""

    turn_left_deg: float
    tilt_up_deg: float
    turn_left_range_deg: tuple[float, float] | None = Field(default=None, description=_RANGE)
    tilt_up_range_deg: tuple[float, float] | None = Field(default=None, description=_RANGE)
    off_boresight_deg: float
    gain_db: float = Field(description="What that would gain, as computed from the element's pattern")
    warning: str | None = Field(description="Set near the scan limit, or the edge of the sector")


def aim_of(config: Config, node: NodeStatus) -> Aim | None:
    """None unless the peer's direction is being measured: a held beam, or an echo's, does not give it."""
    direction = node.peer_deg or (node.direction_deg if node.state is State.TRACKING else None)
    if direction is None or node.state not in LINKED or node.level_dbm is None:
        return None
    azimuth_deg, elevation_deg = direction
    forward = math.cos(math.radians(azimuth_deg)) * math.cos(math.radians(elevation_deg))
    off_deg = math.degrees(math.acos(forward))
    turn_range_deg, tilt_range_deg = node.peer_bounds_deg or _array_ranges_deg(config, node, direction)
    return Aim(
        turn_left_deg=azimuth_deg,
        tilt_up_deg=elevation_deg,
        turn_left_range_deg=turn_range_deg,
        tilt_up_range_deg=tilt_range_deg,
        off_boresight_deg=off_deg,
        gain_db=min(_scan_loss_db(config, direction, forward), _MOST_SCAN_LOSS_DB),
        warning=next(_warnings(config, direction, off_deg), None),
    )


def aim_in_words(aim: Aim) -> str:
    """For a report. One figure is given only if both angles are known closely."""
    ranges_deg = {
        "azimuth": aim.turn_left_range_deg or (-_HORIZON_DEG, _HORIZON_DEG),
        "elevation": aim.tilt_up_range_deg or (-_HORIZON_DEG, _HORIZON_DEG),
    }
    if all(high - low <= _NARROW_DEG for low, high in ranges_deg.values()):
        found = f"{aim.off_boresight_deg:.0f}° off boresight, which costs {aim.gain_db:.1f} dB."
    else:
        azimuth, elevation = (_range_in_words(*each) for each in ranges_deg.values())
        found = f"The peer's azimuth is {azimuth}, and its elevation is {elevation}."
    return aim.warning or found


def _range_in_words(low_deg: float, high_deg: float) -> str:
    low, high = f"{math.floor(low_deg):+d}°", f"{math.ceil(high_deg):+d}°"
    if low_deg <= -_HORIZON_DEG:
        return "not measured" if high_deg >= _HORIZON_DEG else f"{high} or less"
    return f"{low} or more" if high_deg >= _HORIZON_DEG else f"between {low} and {high}"


def _array_ranges_deg(
    config: Config, node: NodeStatus, direction_deg: tuple[float, float]
) -> Iterator[tuple[float, float]]:
    """The mast turns all paths together, so the error of the one in use is the direct path's too."""
    path = path_json(node.paths[0], config.array, config.link) if node.paths else {}
    for axis, angle_deg in zip(("azimuth", "elevation"), direction_deg, strict=True):
        error_deg = path.get(f"{axis}_std_deg")
        reach_deg = math.inf if error_deg is None else _RANGE_SIGMAS * error_deg
        yield max(angle_deg - reach_deg, -_HORIZON_DEG), min(angle_deg + reach_deg, _HORIZON_DEG)


def _scan_loss_db(config: Config, direction_deg: tuple[float, float], forward: float) -> float:
    array = config.array
    if array.patterns is None:
        return 10 * config.daemon.scan_loss_exponent * math.log10(1 / max(forward, 1e-6))
    responses = aperture_of(array).response(
        spatial_frequency(array, (0, direction_deg[0]), (0, direction_deg[1]))
    )
    boresight, here = np.sum(np.abs(responses) ** 2, axis=(1, 2)) + 1e-12
    return float(10 * np.log10(boresight / here))


def _warnings(config: Config, direction_deg: tuple[float, float], off_deg: float) -> Iterator[str]:
    if off_deg > (limit_deg := config.daemon.scan_limit_deg) - min(_SCAN_MARGIN_DEG, limit_deg / 4):
        where = "beyond" if off_deg > limit_deg else "near"
        yield f"The peer is {where} the scan limit of {limit_deg:g}°. Turn the bracket toward it."
    spans = {"azimuth": config.sector.azimuth_deg, "elevation": config.sector.elevation_deg}
    for (axis, (low, high)), angle in zip(spans.items(), direction_deg, strict=True):
        if min(angle - low, high - angle) < min(_SECTOR_MARGIN_DEG, (high - low) / 8):
            yield f"The peer is at the edge of the sector in {axis}, which runs from {low:g}° to {high:g}°."
