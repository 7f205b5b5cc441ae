"""No output replaces an input, or another output."""

import pytest
from typer.testing import CliRunner

from beamctl import InputError, open_bench
from beamctl.controller.bench.outputs import refuse_overwriting
from beamctl.controller.cli.app import app
from beamctl.controller.config.file import load_config
from tests.support import write_config

TABLES = {"array": {"columns": 2, "rows": 2, "rf_chains": 1}, "board": {"channel": "chamber", "snr_db": 40}}


def beamctl(line):
    assert CliRunner().invoke(app, line.split(), catch_exceptions=False).exit_code == 0


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "bench").mkdir()
    monkeypatch.chdir(folder)
    write_config(folder / "b.toml", **TABLES, codebook={"method": "dft"})
    write_config(folder / "c.toml", **TABLES, calibration={"file": "cal.json"}, codebook={"file": "cb.json"})
    beamctl("calibrate --config b.toml --out cal.json --record run.jsonl")
    return folder


@pytest.mark.parametrize(
    "line",
    [
        "design --config b.toml --out ../bench/b.toml",
        "design --config b.toml --calibration cal.json --out cal.json",
        "sweep --config b.toml --calibration cal.json --record cal.json",
        "estimate --config b.toml --record b.toml",
        "doctor --config c.toml --record cal.json",
        "align --config b.toml --record a.html --report a.html",
        "calibrate --config b.toml --out new.json --record new.json",
        "calibrate --config c.toml --out new.json --record cal.json",
        "replay run.jsonl --out run.jsonl",
    ],
)
def test_a_clash_is_refused_and_nothing_is_written(folder, line):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=r"is an input|Two outputs"):
        beamctl(line)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_the_configured_codebook_and_calibration_can_be_remade(folder):
    for line in (
        "design --out cb.json",
        "design --out cb.json",
        "calibrate",
        "replay run.jsonl --out cal.json",
    ):
        beamctl(f"{line} --config c.toml")
    with open_bench("c.toml") as bench:
        assert bench.calibrate(out="cal.json")["ports"] == 8


@pytest.mark.parametrize("name", ["mine.py", "map.csv"])
def test_a_driver_and_its_files_are_inputs(tmp_path, name):
    (tmp_path / name).touch()
    config = write_config(tmp_path / "b.toml", board={"driver": "mine.py:Board", "port_map": "map.csv"})
    with pytest.raises(InputError, match="is an input"):
        refuse_overwriting(load_config(config), [tmp_path / name])
