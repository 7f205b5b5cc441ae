import json
import signal
import socket
import subprocess

import pytest

from beamctl.controller.cli.terminal.client import NodeClient, run_on_node
from beamctl.controller.config.file import Config
from beamctl.core.errors import InputError
from tests.controller.daemon.conftest import AWKWARD_NAME
from tests.controller.daemon.running import TIMEOUT_S, TOKEN, wait_for
from tests.support import BEAMCTL, run


@pytest.fixture
def dead_address():
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unanswered.getsockname()[1]}"


def test_status_prints_one_table_and_says_who_is_missing(daemon, dead_address, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    done = run("status", daemon.url, dead_address, status=3)
    _, alive, dead = done.stdout.splitlines()
    assert alive.startswith(AWKWARD_NAME) and "tracking" in alive
    assert dead.split() == [dead_address, "unknown"]
    assert f"Cannot reach http://{dead_address}" in done.stderr


def test_hold_off_and_resume(daemon):
    assert "for 120 s" in run("hold", daemon.url, "--for", "2min").stdout
    assert 60 < daemon.status()["resumes_in_s"] <= 120
    assert "array is off" in run("off", "--node", daemon.url).stdout
    assert daemon.status()["off"] and daemon.status()["resumes_in_s"] is None
    assert not json.loads(run("resume", "--node", daemon.url, "--json").stdout)["held"]
    daemon.reach("tracking")


def test_status_says_why_with_the_figures_behind_each_decision(daemon, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    wait_for(lambda: any(each["action"] == "dither" for each in daemon.status()["decisions"]))
    assert "dithering: the " in run("status", daemon.url, "--why").stdout
    status = daemon.status()
    times_s = [each["time_s"] for each in status["decisions"]]
    assert times_s == sorted(times_s, reverse=True) and status["time_s"] - 60 < times_s[0] <= status["time_s"]
    figures = next(each for each in status["decisions"] if each["action"] == "dither")["figures"]
    assert figures["expected_gain_db_s"] > figures["cost_db_s"] > 0


def test_status_json(daemon):
    (node,) = json.loads(run("status", "--node", daemon.url, "--json").stdout)["nodes"]
    assert (node["url"], node["error"], node["status"]["name"]) == (daemon.url, None, AWKWARD_NAME)


def test_the_token_comes_from_the_configuration_when_not_in_the_environment(daemon, tmp_path, monkeypatch):
    monkeypatch.delenv("BEAMCTL_TOKEN")
    with pytest.raises(InputError, match="token is missing or wrong"):
        run_on_node(daemon.url, Config(), "sweep", {})
    (tmp_path / "token").write_text(f"{TOKEN}\r\n")
    config = Config(daemon={"token_file": tmp_path / "token"})
    assert (
        run_on_node(daemon.url, config, "steer", {"azimuth_deg": 5, "polarization": None})["azimuth_deg"] == 5
    )


def test_a_jobs_failure_is_raised_as_the_command_would_raise_it(daemon):
    with pytest.raises(InputError, match="not a polarization"):
        run_on_node(daemon.url, Config(), "steer", {"polarization": "sideways"})


def test_align_prints_what_the_node_found(daemon):
    assert "zimuth" in run("align", "--node", daemon.url).stdout


def test_ctrl_c_cancels_the_job(daemon):
    daemon.cue("slow")
    command = [*BEAMCTL, "calibrate", "--node", daemon.url]
    # A test run in the background would otherwise pass on an ignored SIGINT.
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as client:
        job = wait_for(lambda: (job := daemon.status()["job"]) and job["readings"] > 3 and job)
        client.send_signal(signal.SIGINT)
        assert client.wait(TIMEOUT_S) == 130
    assert daemon.ended(job)["state"] == "cancelled"


@pytest.mark.parametrize(
    ("address", "url"),
    [
        ("mast7.test", "http://mast7.test:8470"),
        ("mast7.test:80", "http://mast7.test"),
        ("[::1]:9", "http://[::1]:9"),
        ("https://mast7.test/beamctl/", "https://mast7.test/beamctl"),
    ],
)
def test_addresses(address, url):
    assert NodeClient(address, Config()).url == url


@pytest.mark.parametrize(
    "address", ["ftp://mast7.test", "http://me:secret@mast7.test", "mast7.test:port", ""]
)
def test_bad_addresses_are_refused_without_being_repeated(address):
    with pytest.raises(InputError, match="address is like") as refusal:
        NodeClient(address, Config())
    assert "secret" not in str(refusal.value)
