import socket
import time

import numpy as np
import pytest

from beamctl.controller.cli.terminal.fleet import node_statuses
from beamctl.controller.config.file import Config
from tests.controller.daemon.kills import kill_repeatedly
from tests.controller.daemon.running import (
    SMALL,
    TIMEOUT_S,
    TOKEN,
    Daemon,
    json_lines,
    make_certificate,
    needs_openssl,
    scripted_config,
    wait_for,
)
from tests.support import run, write_config


@pytest.mark.slow
def test_with_no_configuration_it_tracks_a_swaying_mast(tmp_path):
    with Daemon(tmp_path) as daemon:
        first = daemon.reach("tracking")["beam"]
        assert first["azimuth_deg"] == pytest.approx(20, abs=6)
        wait_for(lambda: (daemon.status()["beam"] or first) != first)
        assert daemon.stop() == 0


@pytest.mark.slow
def test_sigterm_in_a_job_leaves_the_held_beam_and_a_restart_begins_with_it(tmp_path):
    config = scripted_config(tmp_path)
    with Daemon(tmp_path, config) as daemon:
        daemon.job("steer", azimuth_deg=25)
        daemon.cue("slow")
        daemon.call("POST", "calibrate")
        wait_for(lambda: daemon.status()["job"]["readings"] > 0)
        assert daemon.stop() == 0
    daemon.cue()
    with Daemon(tmp_path, config) as daemon:
        assert daemon.status()["state"] == "held"
        assert "stopped" in [event["kind"] for event in daemon.call("GET", "history")["events"]]
    *_, closed, first = json_lines(tmp_path / "board.log")
    assert closed["what"] == "closed"
    assert first == {"what": "first", "phase": closed["phase"], "readings": 0, "web_imported": False}


@pytest.mark.slow
def test_a_restart_tracks_from_the_saved_beam_and_never_takes_the_link_down(tmp_path):
    config = scripted_config(tmp_path, {"azimuth_deg": 25, "elevation_deg": -10})
    for _ in range(2):
        with Daemon(tmp_path, config) as daemon:
            assert daemon.reach("tracking")["beam"]["azimuth_deg"] == pytest.approx(25, abs=5)
            assert daemon.stop() == 0
    _, cold, first, restarted = json_lines(tmp_path / "board.log")
    assert first["phase"] == cold["phase"] and first["readings"] == 0
    assert restarted["down"] == 0 < cold["down"]


@pytest.mark.slow
def test_on_a_boards_own_clock_minutes_pass_in_seconds_and_sigterm_stops_it(tmp_path):
    board = {"driver": "sim", "channel": "chamber", "virtual_clock": True, "reading_s": 0.05}
    config = write_config(tmp_path / "node.toml", array=SMALL, board=board, tracking={"check_s": 1})
    began_s = time.monotonic()
    with Daemon(tmp_path, config) as daemon:
        status = wait_for(lambda: (status := daemon.status())["uptime_s"] > 300 and status)
        assert status["uptime_s"] > 2 * (time.monotonic() - began_s) and status["state"] == "tracking"
        times_s = [sample["time_s"] for sample in daemon.call("GET", "history?span_s=100")["samples"]]
        assert 90 < np.ptp(times_s) <= 100 and times_s[-1] > time.time() + 100
        assert daemon.call("POST", "hold", duration_s=200)["saved"]
        assert not daemon.reach("tracking")["held"]
        assert daemon.stop() == 0


@pytest.mark.slow
def test_a_run_on_a_boards_own_clock_can_be_repeated(tmp_path):
    knock = {"kind": "knock", "at_s": 20, "turn_deg": [35, 0]}
    board = {"driver": "sim", "virtual_clock": True, "reading_s": 0.01, "wind_deg": 2, "events": [knock]}

    def time_to_recover_s(folder):
        def times_s():
            events = daemon.call("GET", "history?span_s=86400")["events"]
            return {event["kind"]: event["time_s"] for event in reversed(events)}

        folder.mkdir()
        config = write_config(folder / "node.toml", array=SMALL, board=board | {"azimuth_deg": -10})
        with Daemon(folder, config) as daemon:
            # The first way back to the peer may be its own path or an echo.
            recoveries = wait_for(lambda: times_s().keys() & {"moved", "path-changed"})
            return min(map(times_s().get, recoveries)) - times_s()["acquired"]

    assert time_to_recover_s(tmp_path / "one") == pytest.approx(time_to_recover_s(tmp_path / "two"), abs=1e-4)


@pytest.mark.slow
def test_kills_lose_nothing_that_was_acknowledged(tmp_path):
    lost, changes = kill_repeatedly(tmp_path, 3, np.random.default_rng(1))
    assert lost == [] and changes >= 2


def test_a_dead_board_and_an_unusable_disk_do_not_stop_the_daemon(tmp_path):
    config = scripted_config(tmp_path, daemon={"state_file": str(tmp_path / "cue" / "state.sqlite")})
    (tmp_path / "cue").write_text("fault")
    with Daemon(tmp_path, config) as daemon:
        daemon.reach("fault")
        daemon.cue()
        assert "Cannot save" in daemon.reach("tracking")["storage_problem"]
        assert daemon.call("POST", "hold") == {"state": "held", "held": True, "saved": False}


@pytest.mark.slow
def test_a_hung_driver_starves_the_watchdog_and_is_still_closed_on_sigterm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sd")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(folder / "notify"))

        def hears(message, timeout_s=TIMEOUT_S):
            systemd.settimeout(timeout_s)
            deadline = time.monotonic() + TIMEOUT_S
            try:
                while systemd.recv(99) != message:
                    assert time.monotonic() < deadline
            except TimeoutError:
                return False
            return True

        environment = {"NOTIFY_SOCKET": str(folder / "notify"), "WATCHDOG_USEC": "2000000"}
        daemon = Daemon(folder, scripted_config(folder), environment=environment)
        ready = hears(b"READY=1")
        with daemon:
            assert ready and hears(b"WATCHDOG=1")
            daemon.cue("hang")
            wait_for(lambda: not hears(b"WATCHDOG=1", 1.5))
            status = daemon.reach("fault")
            assert (status["meter_problem"], status["level_dbm"], status["aim"]) == ("hung", None, None)
            assert daemon.http.get("/readyz").status_code == 503
            metrics = daemon.http.get("/metrics").text
            assert (
                'beamctl_meter_problem{problem="hung"} 1' in metrics and "\nbeamctl_level_dbm" not in metrics
            )
            assert "has hung" in " ".join(run("status", daemon.url, status=3).stderr.split())
            wait_for(lambda: daemon.call("GET", "history")["events"][-1]["kind"] == "meter-hung")
            assert daemon.call("GET", "history")["samples"][-1]["level_dbm"] is None
            daemon.cue()
            assert hears(b"WATCHDOG=1") and daemon.reach("tracking")
            daemon.cue("hang")
            wait_for(lambda: not hears(b"WATCHDOG=1", 0.5))
            assert daemon.stop() == 0
            assert hears(b"STOPPING=1")
    assert json_lines(folder / "board.log")[-1]["what"] == "closed"


@needs_openssl
def test_tls(tmp_path, monkeypatch):
    config = scripted_config(tmp_path, daemon=make_certificate(tmp_path))
    monkeypatch.setenv("BEAMCTL_TOKEN", TOKEN)
    with Daemon(tmp_path, config, TOKEN) as daemon:
        (trusting,) = node_statuses([daemon.url], Config(daemon={"tls_certificate": tmp_path / "node.pem"}))
        wary, plain = node_statuses([daemon.url, daemon.url.replace("https", "http")], Config())
    assert trusting.status["name"] and daemon.url.startswith("https://")
    assert "daemon.tls_certificate" in str(wary.error)
    assert "http or https" in str(plain.error)


def test_a_second_daemon_is_told_who_has_the_board(daemon):
    done = run("serve", "--config", daemon.config, "--listen", "127.0.0.1:0", status=3)
    assert f"process {daemon.process.pid}" in done.stderr


def test_a_wrong_driver_option_exits_2(tmp_path):
    config = write_config(tmp_path / "node.toml", board={"driver": "sim", "sede": 1})
    assert "seed" in run("serve", "--config", config, "--listen", "127.0.0.1:0", status=2).stderr
