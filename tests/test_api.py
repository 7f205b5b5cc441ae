"""The public Python API. What this file pins is frozen: it may grow, and may not change."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import beamctl

ROUGH = {
    "array": {"columns": 4, "rows": 4},
    "codebook": {"regions": [3, 3]},
    "board": {"channel": "chamber", "snr_db": 25, "port_phase_error_deg": 360},
}


def test_the_public_names_and_arguments():
    assert set(beamctl.__all__) == {
        *("open_bench", "Bench", "ArraySpec", "Words", "Aligner", "Keeper"),
        *("BeamctlError", "InputError", "HardwareError", "NoLinkError"),
    }
    assert list(inspect.signature(beamctl.open_bench).parameters) == ["config", "calibration"]
    released = {
        "design": "out",
        "sweep": "record",
        "estimate": "azimuth_deg elevation_deg readings record",
        "align": "method readings record report",
        "calibrate": "out method readings azimuth_deg elevation_deg slant_deg restart record report",
        "steer": "azimuth_deg elevation_deg polarization",
        "apply": "words",
        "read_dbm": "",
    }
    for name, arguments in released.items():
        _, *now = inspect.signature(getattr(beamctl.Bench, name)).parameters.values()
        kept = len(arguments.split())
        assert [parameter.name for parameter in now[:kept]] == arguments.split()
        assert all(parameter.default is not parameter.empty for parameter in now[kept:])
    assert {name for name, value in vars(beamctl.Bench).items() if isinstance(value, property)} >= {
        "array",
        "words",
    }


def test_the_manual_shows_every_method_with_its_true_signature():
    def plain(name, function):
        parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
        return name + str(inspect.Signature([p for p in parameters if p.name != "self"]))

    page = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
    shown = re.sub(r"\n +", " ", re.search(r"(?s)```text\n(.*?)```", page)[1]).splitlines()
    public = {"open_bench": beamctl.open_bench, **vars(beamctl.Bench)}
    assert set(shown) == {
        plain(name, each) for name, each in public.items() if callable(each) and name[0] != "_"
    }


def test_figures_show_in_a_notebook_without_pyplot():
    pytest.importorskip("matplotlib", reason="needs the plot extra")
    with beamctl.open_bench({"array": {"rows": 1}}) as bench:
        bench.steer(20)
        beam, scan = bench.plot(), bench.scan(step_deg=10)
    for figure in (beam, bench.plot(scan)):
        assert figure._repr_png_().startswith(b"\x89PNG") and figure.canvas.manager is None
    with pytest.raises(beamctl.InputError, match="what scan or pattern returned"):
        bench.plot({"azimuth_deg": 0})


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
