import json
import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

from beamctl.controller.daemon.web.app import STALLED_AFTER_S
from tests.controller.daemon.running import TOKEN, wait_for

DEPLOY = Path(__file__).parents[3] / "deploy"
needs_prometheus = pytest.mark.skipif(not shutil.which("promtool"), reason="needs the prometheus package")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs the systemd package")
def test_systemd_accepts_the_unit(tmp_path):
    text = (DEPLOY / "beamctl.service").read_text()
    assert {"Type=notify", f"WatchdogSec={STALLED_AFTER_S:g}", "ReadWritePaths=/run/lock"} <= set(
        text.split()
    )
    (unit := tmp_path / "beamctl.service").write_text(
        text.replace("/opt/beamctl/bin/beamctl", sys.executable)
    )
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0 and unit.name not in done.stderr, done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="the install is for Linux")
def test_the_documented_install_leaves_files_that_the_service_can_read_under_umask_027(tmp_path):
    script = re.search(r"```text\n(.*?)```", (DEPLOY.parent / "docs/deploying.md").read_text(), re.S)[1]
    script = re.sub(r" /(opt|etc)/", rf" {tmp_path}/\1/", script).replace("-g beamctl", f"-g {os.getgid()}")
    # Nothing is fetched, and neither users nor services are made. A copy stands in for what pip writes.
    script = re.sub(r"(\S+)/bin/pip install \.", r"cp node.toml \1/installed", script)
    script = script.replace("-m venv", "-m venv --without-pip").replace("python3", sys.executable)
    (tmp_path / "etc/systemd/system").mkdir(parents=True)
    (tmp_path / "node.toml").write_text("")
    (tmp_path / "node.toml").chmod(0o644)
    shutil.copytree(DEPLOY, tmp_path / "deploy")
    prelude = "umask 027; useradd() { :; }; systemctl() { :; }\n"
    subprocess.run(["sh", "-ec", prelude + script], cwd=tmp_path, check=True)
    for path in [*tmp_path.glob("opt/**/*"), tmp_path / "etc/systemd/system/beamctl.service"]:
        assert path.stat().st_mode & 0o004, path
    secrets = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.glob("etc/beamctl/*")}
    assert secrets == {"node.toml": 0o640, "token": 0o640, "read-token": 0o640}
    assert len({path.read_text() for path in tmp_path.glob("etc/beamctl/*token")} - {""}) == 2


@needs_prometheus
@pytest.mark.parametrize(
    ("alert", "series", "values", "quiet_at", "firing_at"),
    [
        ("NodeUnreachable", 'up{job="beamctl"}', "0x9", "1m", "3m"),
        ("LinkDown", 'beamctl_state{state="recovering"}', "0 0 1x9", "2m", "4m"),
        ("HardwareFault", 'beamctl_state{state="fault"}', "0 0 1x9", "2m", "4m"),
        ("ControlLoopStalled", "beamctl_control_age_seconds", "0+50x9", "1m", "2m"),
        ("MeterProblem", 'beamctl_meter_problem{problem="frozen"}', "0 0 1x9", "2m", "4m"),
        ("PortDead", "beamctl_dead_ports", "0 2x20", "10m", "12m"),
        ("ReloadRefused", "beamctl_config_ok", "0x20", "9m", "11m"),
        ("LinkDegraded", 'beamctl_state{state="degraded"}', "1x20", "14m", "16m"),
        ("LinkFlapping", "beamctl_losses_total", "0+1x20", "5m", "15m"),
        ("Restarting", 'process_start_time_seconds{job="beamctl"}', "0+60x9", "2m", "5m"),
        ("LeftOnHold", 'beamctl_state{state="held"}', "1x300", "3h", "5h"),
        ("StateNotSaved", "beamctl_storage_ok", "0x20", "9m", "11m"),
    ],
)
def test_each_alert_fires_when_it_should(tmp_path, alert, series, values, quiet_at, firing_at):
    firing = f'count(ALERTS{{alertname="Beamctl{alert}", alertstate="firing"}})'
    expectations = [
        {"expr": firing, "eval_time": quiet_at, "exp_samples": []},
        {"expr": firing, "eval_time": firing_at, "exp_samples": [{"value": 1}]},
    ]
    test = {"interval": "1m", "input_series": [{"series": series, "values": values}]}
    plan = {"rule_files": [str(DEPLOY / "alerts.yml")], "tests": [test | {"promql_expr_test": expectations}]}
    (tmp_path / "plan.yml").write_text(json.dumps(plan))
    subprocess.run(["promtool", "test", "rules", tmp_path / "plan.yml"], check=True)


@needs_prometheus
def test_promtool_accepts_the_metrics(daemon):
    subprocess.run(["promtool", "check", "metrics"], input=daemon.http.get("/metrics").content, check=True)


@pytest.mark.slow
@needs_prometheus
def test_prometheus_scrapes_every_metric_that_the_rules_use_and_sees_a_fault(daemon, tmp_path):
    scrape = {
        "job_name": "beamctl",
        "authorization": {"credentials": TOKEN},
        "static_configs": [{"targets": [daemon.url.removeprefix("http://")]}],
    }
    settings = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(DEPLOY / "alerts.yml")],
        "scrape_configs": [scrape],
    }
    (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
    with socket.create_server(("127.0.0.1", 0)) as spare:
        address = f"127.0.0.1:{spare.getsockname()[1]}"

    def query(expression):
        with suppress(httpx.HTTPError, ValueError):
            answer = httpx.get(
                f"http://{address}/api/v1/query", params={"query": expression}, verify=False, trust_env=False
            )
            return answer.json()["data"]["result"]

    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with subprocess.Popen(["prometheus", *flags], cwd=tmp_path) as prometheus:
        try:
            wait_for(lambda: query("-55 < beamctl_level_dbm < -45"))
            for name in set(re.findall(r"\b(?:beamctl|process)_\w+", (DEPLOY / "alerts.yml").read_text())):
                assert query(name), name
            daemon.cue("fault")
            wait_for(lambda: query('ALERTS{alertname="BeamctlHardwareFault"}'))
        finally:
            prometheus.kill()
