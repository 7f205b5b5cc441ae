"""The public Python API. What this file pins is frozen: it may grow, and may not change."""

import dataclasses
import inspect
import subprocess
import sys

import pytest

import beamctl

ROUGH = {
    "array": {"columns": 4, "rows": 4},
    "codebook": {"regions": [3, 3]},
    "board": {"channel": "chamber", "snr_db": 25, "port_phase_error_deg": 360},
}


def test_the_public_names_and_arguments():
    assert set(beamctl.__all__) == {
        *("open_bench", "Bench", "ArraySpec", "Words"),
        *("BeamctlError", "InputError", "HardwareError", "NoLinkError"),
    }
    assert list(inspect.signature(beamctl.open_bench).parameters) == ["config", "calibration"]
    members = {name: value for name, value in vars(beamctl.Bench).items() if not name.startswith("_")}
    arguments = {
        name: " ".join(list(inspect.signature(value).parameters)[1:]) if callable(value) else None
        for name, value in members.items()
    }
    assert arguments == {
        "array": None,
        "words": None,
        "design": "out",
        "sweep": "record",
        "estimate": "azimuth_deg elevation_deg readings record",
        "align": "method readings record report",
        "calibrate": "out method readings azimuth_deg elevation_deg slant_deg restart record report",
        "steer": "azimuth_deg elevation_deg polarization",
        "apply": "words",
        "read_dbm": "",
    }


def test_a_calibration_applies_at_once_and_from_its_file(tmp_path):
    with beamctl.open_bench(ROUGH) as bench:
        bench.steer(0, 0, 45)
        before_dbm = bench.read_dbm()
        assert bench.calibrate(out=tmp_path / "array.json")["dead_ports"] == []
        bench.steer(0, 0, 45)
        assert bench.read_dbm() > before_dbm + 6
    with beamctl.open_bench(ROUGH, calibration=str(tmp_path / "array.json")) as bench:
        assert bench.align(readings=32)["simulator"]["gap_db"] < 0.2


def test_measuring_leaves_the_aligned_beam_on_the_air():
    with beamctl.open_bench({"codebook": {"method": "dft"}}) as bench:
        level_dbm = bench.align()["level_dbm"]
        assert len(bench.sweep()["beams"]) == 36 and bench.design()["method"] == "dft"
        assert bench.read_dbm() == pytest.approx(level_dbm, abs=1)


def test_misuse_is_an_input_error():
    with beamctl.open_bench() as bench:
        with pytest.raises(beamctl.InputError, match="No beam"):
            bench.read_dbm()
        for arguments in ({"method": "fast"}, {"readings": 32.5}, {"record": "no/such/folder/run.jsonl"}):
            with pytest.raises(beamctl.InputError):
                bench.align(**arguments)
        bench.steer(0, 0)
        with pytest.raises(beamctl.InputError, match="power limit"):
            bench.apply(dataclasses.replace(bench.words, digital=2 * bench.words.digital))
    with pytest.raises(beamctl.InputError, match="closed"):
        bench.align()
    with pytest.raises(beamctl.InputError, match="columns"), beamctl.open_bench({"array": {"colums": 4}}):
        pass


def test_help_imports_no_numerical_code():
    code = "import sys, beamctl.controller.cli.app; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
