import json

import pytest

from beamctl.controller.config.file import load_config
from beamctl.controller.daemon.reload import _driver_secrets
from beamctl.drivers.transports.credentials import basic
from tests.controller.daemon.running import READ_TOKEN, TOKEN, Daemon, json_lines, scripted_config, wait_for
from tests.drivers.transports.test_http import serving
from tests.support import write_config

OFF_BORESIGHT = {"azimuth_deg": 25, "elevation_deg": -10}


def configure(folder, daemon=None, board=None, **tables):
    daemon = {"token_file": "token"} | (daemon or {})
    return scripted_config(folder, OFF_BORESIGHT | (board or {}), daemon=daemon, **tables)


@pytest.fixture(scope="module")
def shared_node(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reload")
    (folder / "token").write_text(TOKEN)
    with Daemon(folder, configure(folder)) as node:
        yield node


@pytest.fixture
def node(shared_node):
    """Tracking a peer that is off boresight, with its token in a file."""
    (shared_node.folder / "token").write_text(TOKEN)
    shared_node.http.headers["Authorization"] = f"Bearer {TOKEN}"
    configure(shared_node.folder)
    assert shared_node.reload()["event"] == "reloaded"
    shared_node.reach("tracking")
    return shared_node


def diary(node):
    return json_lines(node.folder / "board.log")


def test_tokens_and_settings_change_without_the_drivers_being_touched(node):
    before, new_token = diary(node), "another-token-for-the-operator"
    (node.folder / "token").write_text(new_token)
    (node.folder / "reader").write_text(READ_TOKEN)
    settings = {"name": "renamed", "target_dbm": -55, "read_token_file": "reader"}
    configure(node.folder, settings, tracking={"check_s": 0.05})
    with node.http.stream("GET", "/v1/events") as stream:
        assert node.reload()["event"] == "reloaded"
        assert "status" in stream.read().decode()
    assert node.http.get("/v1/status").status_code == 401
    for token in (new_token, READ_TOKEN):
        node.http.headers["Authorization"] = f"Bearer {token}"
        status = node.reach("tracking")
        assert (status["name"], status["target_dbm"]) == ("renamed", -55)
    assert diary(node) == before


def test_new_driver_options_reopen_the_drivers_on_the_same_beam(node):
    configure(node.folder, board={"snr_db": 33})
    assert node.reload()["event"] == "reloaded"
    closed, first = diary(node)[-2:]
    assert (closed["what"], first["phase"]) == ("closed", closed["phase"])
    wait_for(lambda: (node.status()["level_dbm"] or -99) > -46.5)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"tracking": {"air_shar": 0.1}}, "air_share"),
        ({"array": {"columns": 2}}, "[array] takes a restart"),
        ({"daemon": {"listen": "127.0.0.1:1"}}, "daemon.listen takes a restart"),
        ({"daemon": {"token_file": "missing"}}, "missing"),
        ({"calibration": {"file": "missing.json"}}, "missing.json"),
        ({"meter": {"driver": "nonesuch"}}, "nonesuch"),
        ({"board": {"sede": 1}}, "sede"),
    ],
)
def test_a_bad_file_is_refused_whole_and_the_old_one_stays(node, change, named):
    configure(node.folder, **change | {"daemon": {"name": "renamed"} | change.get("daemon", {})})
    answer = node.reload()
    assert answer["event"] == "reload-refused" and named in answer["message"]
    status = node.reach("tracking")
    assert status["name"] != "renamed" and status["config_problem"] == answer["message"]
    assert "beamctl_config_ok 0" in node.http.get("/metrics").text


def test_calibrate_takes_the_tracked_peer_as_its_probe_and_a_reload_can_bring_a_calibration(node):
    job = node.job("calibrate")
    assert job["state"] == "done", job["error"]
    assert job["result"]["probe"] == pytest.approx(OFF_BORESIGHT | {"slant_deg": 45}, abs=4)
    assert node.reach("tracking")["beam"] == pytest.approx(OFF_BORESIGHT, abs=5)
    (node.folder / "cal.json").write_text(json.dumps(node.call("GET", "calibration")))
    node.call("DELETE", "calibration")
    configure(node.folder, calibration={"file": "cal.json"})
    node.reload()
    assert node.status()["calibrated"]


@pytest.mark.slow
def test_a_reload_rereads_the_password_of_a_meter(tmp_path):
    (tmp_path / "password").write_text("old-password")
    with serving(lambda request: "-47") as (address, detected):
        meter = {"driver": "http", "address": address, "read": "/rssi"}
        config = scripted_config(tmp_path, meter=meter | {"user": "ops", "password_file": "password"})
        with Daemon(tmp_path, config) as node:
            wait_for(lambda: detected)
            (tmp_path / "password").write_text("new-password")
            assert node.reload()["event"] == "reloaded"
            wait_for(lambda: detected[-1].headers["Authorization"] == f"Basic {basic('ops', 'new-password')}")


@pytest.mark.parametrize(
    "key", ["community_file", "password_file", "privacy_password_file", "token_file", "tls_certificate"]
)
@pytest.mark.parametrize("role", ["board", "meter", "receiver"])
def test_a_change_in_any_credential_file_is_noticed(tmp_path, role, key):
    config = load_config(write_config(tmp_path / "b.toml", **{role: {"driver": "snmp", key: "secret"}}))
    seen = [_driver_secrets(config)]
    for secret in ("first", "second", "second"):
        (tmp_path / "secret").write_text(secret)
        seen.append(_driver_secrets(config))
    assert seen[0] != seen[1] != seen[2] == seen[3]
