"""`steer`, `scan` and `pattern` as they are typed, and their charts."""

import io
import json
import socket

import numpy as np
import pytest
from rich.console import Console
from typer.testing import CliRunner

from beamctl.controller.cli.app import app
from beamctl.controller.cli.terminal.charts import chart
from tests.support import write_config

LINE = {"columns": 8, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
CHAMBER = {"channel": "chamber", "snr_db": 30, "virtual_clock": True}


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path / "line.toml", array=LINE, board=CHAMBER)

    def call(line, status=0, config="line.toml"):
        done = CliRunner().invoke(app, [*line.split(), "-c", config])
        assert done.exit_code == status, (done.output, done.exception)
        return done

    return call


def test_steer_reads_the_level_and_lists_the_codes(call):
    result = json.loads(call("steer --azimuth 30 --codes --json").stdout)
    assert set(np.diff([port["phase"] for port in result["codes"]]) % 64) == {16}
    assert "Level         -54.0 dBm, measured" in call("steer --codes").stdout
    assert json.loads(call("steer --no-read --json").stdout)["level_dbm"] is None


def test_steer_outlives_its_meter(call, tmp_path):
    with socket.socket() as unheeding:
        unheeding.bind(("127.0.0.1", 0))
        meter = {
            "driver": "text",
            "address": f"socket://127.0.0.1:{unheeding.getsockname()[1]}",
            "read": "P?",
        }
        write_config(tmp_path / "deaf.toml", array=LINE, meter=meter)
        result = json.loads(call("steer --json", config="deaf.toml").stdout)
    assert result["level_dbm"] is None and "level was not read" in result["notes"][0]


def test_a_second_scan_keeps_the_first_ones_files(call, tmp_path):
    pytest.importorskip("matplotlib", reason="needs the plot extra")
    (tmp_path / "scan.csv").write_text("an hour's work")
    assert "Azimuth beamwidth" in call("scan --azimuth -30deg:30deg --step 5°").stdout
    assert (tmp_path / "scan.csv").read_text() == "an hour's work"
    assert (
        len((tmp_path / "scan-2.csv").read_text().splitlines()) == 14 and (tmp_path / "scan-2.png").exists()
    )


def test_pattern_takes_several_beams(call, tmp_path):
    printed = call("pattern --steer -20 --steer 25,0 --azimuth -50:50 --step 5 --out cuts.txt").stdout
    assert printed.count("Pointing error") == 2 and "Steered to -20°, 0°" in printed
    assert len((tmp_path / "cuts.txt").read_text().splitlines()) == 1 + 2 * 21


@pytest.mark.parametrize("span", ["-30,30", "1:2:3", "left"])
def test_a_span_that_is_unclear_is_refused(call, span):
    assert "--azimuth" in call(f"scan --azimuth {span}", status=2).stderr


@pytest.mark.parametrize("shape", [(1, 41), (11, 41)])
@pytest.mark.parametrize(("encoding", "width"), [("utf-8", 100), ("ascii", 48)])
def test_a_chart_fits_and_has_positive_azimuth_on_the_left(shape, encoding, width):
    azimuths, elevations = np.meshgrid(np.linspace(-60, 60, shape[1]), np.linspace(0, 20, shape[0]))
    levels = (-50 - np.hypot(azimuths - 30, elevations)).ravel().tolist()
    points = {"azimuth_deg": azimuths.ravel(), "elevation_deg": elevations.ravel(), "level_dbm": levels}
    terminal = Console(file=io.TextIOWrapper(io.BytesIO(), encoding), width=width, height=40)
    text = chart({"shape": shape, "points": points | {"predicted_dbm": levels}}, terminal).plain
    peak = "@" if shape[0] > 1 else "●" if encoding == "utf-8" else "o"
    column = next(line.index(peak) for line in text.splitlines() if peak in line)
    drawn = (width - 8) // (2 if shape[0] > 1 else 1)
    assert (column - 7) / drawn == pytest.approx(0.25, abs=0.06)
    assert max(map(len, text.splitlines()[:-1])) <= width and text.replace("°", "").encode(encoding)
