from dataclasses import replace
from types import SimpleNamespace

import pytest

from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.conditions import Cause, Condition
from beamctl.controller.daemon.node.node_status import NodeStatus
from beamctl.controller.daemon.node.states import State
from beamctl.controller.daemon.node.timeline import Stretch
from beamctl.controller.daemon.store.entries import Sample
from beamctl.controller.daemon.store.excerpt import Excerpt
from beamctl.controller.daemon.store.history_tables import Thinned
from beamctl.controller.daemon.web.aim import aim_of
from beamctl.controller.daemon.web.history import history_of
from beamctl.controller.daemon.web.installation import acceptance_of
from beamctl.controller.daemon.web.models import Status

LINK = NodeStatus(State.TRACKING, level_dbm=-50.0, direction_deg=(0.0, 0.0))


def aim(azimuth_deg, elevation_deg, **tables):
    return aim_of(Config(**tables), replace(LINK, direction_deg=(azimuth_deg, elevation_deg)))


@pytest.mark.parametrize(
    ("change", "passed", "failing"),
    [
        ({}, True, []),
        ({"target_dbm": None}, None, []),
        ({"target_dbm": -49.0}, False, ["Level"]),
        (
            {"uptime_s": 20.0, "trouble": Stretch(0, 40, Condition.UNKNOWN, Cause.NOT_RECORDED)},
            False,
            ["Link"],
        ),
        ({"state": State.HELD, "aim": None}, False, ["Link", "Aim"]),
        ({"trouble": Stretch(30, 30.02, Condition.DOWN, Cause.SUDDEN_FALL)}, False, ["Link"]),
        ({"trouble": Stretch(-100, 1, Condition.DEGRADED, Cause.FADE)}, False, ["Link"]),
        ({"trouble": Stretch(-100, -1, Condition.DEGRADED, Cause.FADE)}, True, []),
        ({"trouble": Stretch(30, 31, Condition.UNKNOWN, Cause.NO_READINGS)}, False, ["Link"]),
        ({"trouble": Stretch(30, 31, Condition.HELD, Cause.HELD)}, False, ["Link"]),
        ({"trouble": Stretch(30, 32, Condition.MEASURING, Cause.JOB)}, False, ["Link"]),
        ({"trouble": Stretch(30, 32, Condition.MEASURING, Cause.SEARCH)}, True, []),
        ({"trouble": Stretch(30, 34, Condition.MEASURING, Cause.SEARCH)}, False, ["Link"]),
        (
            {
                "samples": [Sample(1, None, None, 0, 0)],
                "trouble": Stretch(0, 59, Condition.DOWN, Cause.NO_SIGNAL),
            },
            False,
            ["Link", "Level"],
        ),
        ({"aim": aim(58, 0)}, False, ["Aim"]),
        ({"dead_ports": [3]}, False, ["Ports"]),
    ],
)
def test_acceptance(change, passed, failing):
    samples = change.get("samples", [Sample(second, -50, -51, 0, 0) for second in range(1, 61)])
    good = {"time_s": 60, "uptime_s": 99, "state": State.TRACKING, "reason": "", "target_dbm": -55}
    status = Status.model_construct(**good | {"aim": aim(10, 0), "beam": SimpleNamespace()} | change)
    trouble = change.get("trouble", Stretch(9, 10, Condition.UP))
    stretches = [
        Stretch(-200, trouble.start_s, Condition.UP),
        trouble,
        Stretch(trouble.end_s, 60, Condition.UP),
    ]
    excerpt = Excerpt(0, 60, 1, stretches, [Thinned(each, each.level_dbm is not None) for each in samples])
    report = acceptance_of(status, history_of(excerpt, "mast"), 60)
    assert report.passed is passed
    assert [check.name for check in report.checks if check.passed is False] == failing
