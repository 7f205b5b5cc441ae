"""`beamctl sim` and `beamctl align`, each as its own process."""

import json
import subprocess
import tomllib
from contextlib import contextmanager
from pathlib import Path

import pytest

from beamctl.sim_hw.emulators.server import Server
from tests.drivers.wires import Scripted
from tests.support import BEAMCTL, run, run_json, write_config

ARRAY = {
    "columns": 4,
    "rows": 4,
    "rf_chains": 1,
    "phase_bits": 6,
    "power_limit": "per-element",
    "frequency": "10 GHz",
}
PEER = {"azimuth_deg": 20, "elevation_deg": -10}


@pytest.fixture
def config(tmp_path):
    return write_config(tmp_path / "bench.toml", array=ARRAY, board={**PEER, "snr_db": 30, "nlos_paths": 0})


@contextmanager
def serving(*arguments):
    with subprocess.Popen(
        [*BEAMCTL, "sim", "--json", *map(str, arguments)], stdout=subprocess.PIPE
    ) as process:
        try:
            yield json.loads(process.stdout.readline())
        finally:
            process.terminate()
        assert process.stdout.read() == b""
    assert process.returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--board serial --wire pty --tiles 2 --fault-rate 0.02",
        "--board text --wire pty --meter text",
        "--board adar1000",
        "--board http --meter snmp",
        "--board text --meter http",
        "--meter zmq",
        *(f"--meter {profile}" for profile in ("x-series-marker", "nrp", "pna")),
    ],
)
def test_align_finds_the_peer_over_the_wire(config, flags):
    with serving("--config", config, *flags.split()) as bench:
        found = run_json("align", "--config", bench["config"])
    assert bench["peer"] == PEER
    assert {key: found[key] for key in PEER} == pytest.approx(PEER, abs=2)
    assert not Path(bench["config"]).exists()


def test_align_selects_the_best_of_a_boards_fixed_beams_over_http(tmp_path):
    rows = "".join(f"{beam},{10 * beam - 50},0\n" for beam in range(1, 10))
    (tmp_path / "beams.csv").write_text(f"beam,az_deg,el_deg\n{rows}")
    board = {"azimuth_deg": 20, "elevation_deg": 0, "snr_db": 30, "nlos_paths": 0}
    config = write_config(tmp_path / "bench.toml", beams={"table": "beams.csv"}, board=board)
    with serving("--config", config, "--board", "http") as bench:
        assert run_json("align", "--config", bench["config"])["azimuth_deg"] == pytest.approx(20, abs=4)


def test_the_users_other_tables_carry_over(tmp_path):
    tables = {"codebook": {"regions": [2, 3]}, "calibration": {"file": "cal.json"}}
    config = write_config(tmp_path / "real.toml", board={"driver": "serial", "address": "COM3"}, **tables)
    with serving(
        "--config", config, "--board", "adar1000", "--baud", 9600, "--out", tmp_path / "sim.toml"
    ) as bench:
        written = tomllib.loads((tmp_path / "sim.toml").read_text())
    assert written["codebook"] == tables["codebook"]
    assert written["calibration"] == {"file": str(tmp_path / "cal.json")}
    assert written["board"] == bench["board"] and written["board"]["baud"] == 9600
    assert written["array"]["rf_chains"] == 1


@pytest.mark.parametrize(
    ("flags", "message"), [("--meter u200", "Use board, text"), ("--tiles 5", "divides the 32 ports")]
)
def test_wrong_flags(config, flags, message):
    assert message in run("sim", "--config", config, *flags.split(), status=2).stderr


def test_the_users_configuration_is_not_overwritten(config):
    assert "would replace" in run("sim", "--config", config, "--out", config, status=2).stderr


@pytest.mark.parametrize(
    "board",
    [{"driver": "serial"}, {"driver": "adar1000"}, {"driver": "text", "beam": ["{phases}"], "read": "?"}],
)
def test_a_dead_device_gives_exit_3(tmp_path, board):
    with Server(Scripted(lambda line: None), "pty") as server:
        table = board | {"address": server.address, "timeout_s": 0.3}
        config = write_config(tmp_path / "dead.toml", array=ARRAY, board=table)
        assert "within 0.3 s" in run("align", "--config", config, status=3).stderr
