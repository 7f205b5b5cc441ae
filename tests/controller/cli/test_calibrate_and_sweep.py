import json
import subprocess
import time

from beamctl.controller.cli.results.sweep import print_sweep
from tests.support import BEAMCTL, run, run_json, write_config

ARRAY = {"columns": 4, "rows": 4, "rf_chains": 2}
FAULTY = {"snr_db": 25, "port_phase_error_deg": 360, "chain_phase_error_deg": 40, "dead_ports": 2}
PEER = {"azimuth_deg": 40, "elevation_deg": 25, "nlos_paths": 0}
CODEBOOK = {"method": "dft", "regions": [4, 3]}

STALLING_BOARD = """
import pathlib, time
from beamctl.sim_hw.board import SimBoard

class Board(SimBoard):
    count = 0

    def read_dbm(self):
        self.count += 1
        if self.count == 101 and not pathlib.Path("stalled").exists():
            pathlib.Path("stalled").touch()
            time.sleep(600)
        return super().read_dbm()
"""


def test_a_calibration_makes_a_faulty_array_sweep_true(tmp_path):
    tables = {"array": ARRAY, "codebook": CODEBOOK, "calibration": {"file": "cal.json"}}
    probe = {"channel": "chamber", "azimuth_deg": -20}
    chamber = write_config(tmp_path / "chamber.toml", board=FAULTY | probe, **tables)
    record, report = tmp_path / "run.jsonl", tmp_path / "cal.html"
    made = run_json(
        "calibrate", "--config", chamber, "--azimuth", -20, "--record", record, "--report", report
    )
    assert (made["readings"], len(made["dead_ports"])) == (192, 2)
    assert json.loads((tmp_path / "cal.json").read_text())["summary"] == made == run_json("replay", record)
    assert "<html" in report.read_text(encoding="utf-8")
    field = write_config(tmp_path / "field.toml", board=FAULTY | PEER, **tables)
    swept = run_json("sweep", "--config", field)
    assert (swept["best"], swept["readings"], swept["regions"]) == (11, 24, [4, 3])


def test_a_killed_calibration_resumes_and_spares_the_old_file(tmp_path):
    (tmp_path / "board.py").write_text(STALLING_BOARD)
    (tmp_path / "cal.json").write_text("the old one")
    board = FAULTY | {"driver": "board.py:Board", "channel": "chamber"}
    config = write_config(tmp_path / "bench.toml", array=ARRAY, board=board)
    arguments = ["calibrate", "--config", str(config), "--out", "cal.json"]
    with subprocess.Popen([*BEAMCTL, *arguments], cwd=tmp_path) as process:
        while process.poll() is None and not (tmp_path / "stalled").exists():
            time.sleep(0.05)
        process.kill()
    assert (tmp_path / "cal.json").read_text() == "the old one"
    assert (
        "192 power-only, by patterns, 100 of them from the interrupted"
        in run(*arguments, cwd=tmp_path).stdout
    )
    assert json.loads((tmp_path / "cal.json").read_text())["summary"]["residual_db"] < -18
    assert not (tmp_path / "cal.json.resume").exists()


def test_noise_exits_4_and_writes_nothing(tmp_path):
    config = write_config(
        tmp_path / "bench.toml",
        array=ARRAY,
        codebook=CODEBOOK,
        board={"channel": "none", "virtual_clock": True},
    )
    assert (
        "do not follow" in run("calibrate", "--config", config, "--out", tmp_path / "c.json", status=4).stderr
    )
    assert not list(tmp_path.glob("c.json*"))
    assert "No peer" in run("estimate", "--config", config, status=4).stderr


def test_flags_that_cannot_work_are_refused():
    assert "--out FILE" in run("calibrate", status=2).stderr
    assert "-90 to 90" in run("estimate", "--azimuth", "95", status=2).stderr
    assert "not a number" in run("estimate", "--azimuth", "nan", status=2).stderr


def test_estimate_shows_zeta(tmp_path):
    config = write_config(tmp_path / "bench.toml", link={"chi": 0.3, "phi_deg": 45}, board=PEER)
    shown = run("estimate", "--config", config, "--azimuth", 40, "--elevation", 25).stdout
    assert "ζhv / ζvv" in shown
    assert "18 are power-only pilots" in shown


def test_the_heat_map_has_left_and_up_where_they_are(capsys, monkeypatch):
    beams = [
        {"azimuth_deg": azimuth, "elevation_deg": elevation, "level_dbm": level, "readings_dbm": [level]}
        for azimuth, elevation, level in [(-30, -9, None), (-30, 9, -70), (30, -9, -80), (30, 9, -60)]
    ]
    swept = {"codebook": "dft", "regions": [2, 2], "beams": beams, "best": 3, "readings": 4, "notes": []}
    monkeypatch.setenv("COLUMNS", "80")
    print_sweep(swept)
    rows = [line.split()[-3:] for line in capsys.readouterr().out.splitlines()[1:4]]
    assert rows == [["az", "+30°", "-30°"], ["+9°", "[-60.0]", "-70.0"], ["-9°", "-80.0", "none"]]
    monkeypatch.setenv("COLUMNS", "20")
    print_sweep(swept)
    assert "+9° @+" in capsys.readouterr().out
