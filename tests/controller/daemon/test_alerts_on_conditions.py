"""The alert rules on nodes that report a condition. test_deploy.py has those that do not."""

import json
import subprocess

import pytest

from tests.controller.daemon.test_deploy import DEPLOY, needs_prometheus


@needs_prometheus
@pytest.mark.parametrize(
    ("condition", "state", "off", "alerts"),
    [
        ("up", "tracking", 0, []),
        ("down", "degraded", 0, ["LinkDown", "LinkDegraded"]),
        ("down", "held", 0, ["LinkDown"]),
        ("down", "held", 1, []),
        ("degraded", "held", 0, ["LinkDegraded"]),
        ("measuring", "acquiring", 0, ["LinkNotMeasured"]),
    ],
)
def test_after_twenty_minutes(tmp_path, condition, state, off, alerts):
    values = {f'beamctl_condition{{condition="{condition}"}}': 1, f'beamctl_state{{state="{state}"}}': 1}
    series = [
        {"series": name, "values": f"{value}x20"} for name, value in (values | {"beamctl_off": off}).items()
    ]
    firing = [{"labels": f'{{alertname="Beamctl{name}"}}', "value": 1} for name in alerts]
    query = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "20m",
        "exp_samples": firing,
    }
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [query]}
    (tmp_path / "plan.yml").write_text(
        json.dumps({"rule_files": [str(DEPLOY / "alerts.yml")], "tests": [test]})
    )
    subprocess.run(["promtool", "test", "rules", tmp_path / "plan.yml"], check=True)
