"""What an installer needs: how to turn the bracket, what that would gain, and whether the link passes.

A beam steered θ off boresight loses what one element's pattern loses there. That is read from the array's
`patterns` where it has them, and is otherwise −10·n·log10(cos θ), with n = `daemon.scan_loss_exponent`.
"""

import math
from collections.abc import Iterator

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.conditions import Cause, Condition
from beamctl.controller.daemon.node.node_status import NodeStatus
from beamctl.controller.daemon.node.states import LINKED, State
from beamctl.controller.daemon.web.models import Acceptance, Aim, Check, History, Status

# Room for the mast to sway and settle.
_SCAN_MARGIN_DEG, _SECTOR_MARGIN_DEG = 10.0, 5.0
_MOST_SCAN_LOSS_DB = 20.0
# A node searches even a good link now and then, which no installer can prevent. More than this is trouble.
_ROUTINE_SEARCH_SHARE = 0.05


def aim_of(config: Config, node: NodeStatus) -> Aim | None:
    """None unless the peer's direction is being measured: a held beam, or an echo's, does not give it."""
    direction = node.peer_deg or (node.direction_deg if node.state is State.TRACKING else None)
    if direction is None or node.state not in LINKED or node.level_dbm is None:
        return None
    azimuth_deg, elevation_deg = direction
    forward = math.cos(math.radians(azimuth_deg)) * math.cos(math.radians(elevation_deg))
    off_deg = math.degrees(math.acos(forward))
    return Aim(
        turn_left_deg=azimuth_deg,
        tilt_up_deg=elevation_deg,
        off_boresight_deg=off_deg,
        gain_db=min(_scan_loss_db(config, direction, forward), _MOST_SCAN_LOSS_DB),
        warning=next(_warnings(config, direction, off_deg), None),
    )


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


def acceptance_of(status: Status, history: History, span_s: float) -> Acceptance:
    """Judge the last `span_s` seconds. Whatever was not measured fails."""
    heard = [sample for sample in history.samples if sample.level_dbm is not None]
    mean_dbm = float(np.mean([sample.level_dbm or 0.0 for sample in heard])) if heard else None
    lowest_dbm = min((sample.lowest_dbm for sample in heard if sample.lowest_dbm is not None), default=None)
    checks = [_link_check(status, history, span_s), _level_check(mean_dbm, status.target_dbm)]
    if aim := status.aim:
        found = (
            aim.warning or f"{aim.off_boresight_deg:.0f}° off boresight, which costs {aim.gain_db:.1f} dB."
        )
        checks.append(Check(name="Aim", passed=aim.warning is None, found=found))
    elif status.beam:
        checks.append(Check(name="Aim", passed=False, found="The peer's direction is not being measured."))
    dead = ", ".join(map(str, status.dead_ports))
    found = f"Died in service: {dead}." if dead else "None is known to have died in service."
    checks.append(Check(name="Ports", passed=not dead, found=found))
    verdicts = {check.passed for check in checks}
    passed = False if False in verdicts else None if None in verdicts else True
    return Acceptance(
        passed=passed,
        span_s=span_s,
        checks=checks,
        mean_dbm=mean_dbm,
        lowest_dbm=lowest_dbm,
        status=status,
        history=history,
    )


def _link_check(status: Status, history: History, span_s: float) -> Check:
    troubles_s = {
        each: time_s for each, time_s in history.seconds.items() if time_s and each is not Condition.UP
    }
    routine = all(outage.cause is Cause.SEARCH for outage in history.outages)
    searched_s = troubles_s.get(Condition.MEASURING, 0.0)
    if routine and searched_s <= _ROUTINE_SEARCH_SHARE * span_s:
        troubles_s.pop(Condition.MEASURING, None)
    if status.state is not State.TRACKING:
        found = f"The node is {'at fault' if status.state is State.FAULT else status.state}. {status.reason}"
    elif troubles_s and status.uptime_s < span_s:
        found = f"Only {status.uptime_s:.0f} s of the {span_s:.0f} s have been measured. Wait for the rest."
    elif troubles_s:
        parts = ", ".join(f"{each} for {_seconds(time_s)}" for each, time_s in troubles_s.items())
        found = f"It was not tracking throughout: {parts}."
    else:
        but = f", but for {_seconds(searched_s)} of routine searches" if searched_s else ""
        return Check(name="Link", passed=True, found=f"Tracking throughout{but}.")
    return Check(name="Link", passed=False, found=found)


def _seconds(time_s: float) -> str:
    return "under 0.1 s" if time_s < 0.1 else f"{time_s:.1f} s"


def _level_check(mean_dbm: float | None, target_dbm: float | None) -> Check:
    if mean_dbm is None:
        return Check(name="Level", passed=False, found="Nothing was heard.")
    if target_dbm is None:
        return Check(name="Level", passed=None, found="No target is set. Give daemon.target_dbm.")
    margin_db = mean_dbm - target_dbm
    found = f"The mean is {abs(margin_db):.1f} dB {'above' if margin_db >= 0 else 'below'} the target."
    return Check(name="Level", passed=margin_db >= 0, found=found)
