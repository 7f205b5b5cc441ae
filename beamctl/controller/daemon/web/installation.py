"""Whether a link passes as an installation."""

import numpy as np

from beamctl.controller.daemon.node.conditions import Cause, Condition
from beamctl.controller.daemon.node.states import State
from beamctl.controller.daemon.web.aim import aim_in_words
from beamctl.controller.daemon.web.models import Acceptance, Check, History, Status

# A node searches even a good link now and then, which no installer can prevent. More than this is trouble.
_ROUTINE_SEARCH_SHARE = 0.05


def acceptance_of(status: Status, history: History, span_s: float) -> Acceptance:
    """Judge the last `span_s` seconds. Whatever was not measured fails."""
    detected = [sample for sample in history.samples if sample.level_dbm is not None]
    mean_dbm = float(np.mean([sample.level_dbm or 0.0 for sample in detected])) if detected else None
    lowest_dbm = min(
        (sample.lowest_dbm for sample in detected if sample.lowest_dbm is not None), default=None
    )
    checks = [_link_check(status, history, span_s), _level_check(mean_dbm, status.target_dbm)]
    if aim := status.aim:
        checks.append(Check(name="Aim", passed=aim.warning is None, found=aim_in_words(aim)))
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
