"""`design`, `evaluate`, `plot` and `--report`, run in this process to share matplotlib's import."""

import json
import re
import sys

import pytest
from typer.testing import CliRunner

from beamctl.controller.cli.app import app
from beamctl.core.errors import InputError
from tests.support import run, write_config

pytest.importorskip("matplotlib", reason="needs the plot extra")

ARRAY = {"columns": 4, "rows": 4, "rf_chains": 2}
CODEBOOK = {"method": "paper", "regions": [3, 2]}
PNG = b"\x89PNG"


def beamctl(*arguments):
    result = CliRunner().invoke(app, list(arguments), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    board = {"channel": "chamber", "snr_db": 25, "port_phase_error_deg": 10}
    write_config(tmp_path / "b.toml", array=ARRAY, codebook=CODEBOOK, board=board)
    return tmp_path


def test_a_saved_codebook_is_swept_and_is_refused_on_another_array(folder):
    write_config(folder / "b.toml", array=ARRAY, codebook={"regions": [3, 2], "file": "book.json"})
    assert "Worst gain" in beamctl("design", "--config", "b.toml", "--out", "book.json").stdout
    write_config(folder / "b.toml", array=ARRAY, codebook={"file": "book.json"})
    assert json.loads(beamctl("sweep", "--config", "b.toml", "--json").stdout)["regions"] == [3, 2]
    write_config(folder / "b.toml", codebook={"file": "book.json"})
    assert "made for another array" in run("sweep", "--config", folder / "b.toml", status=2).stderr


def test_design_reports_each_method():
    paper, ours = (
        json.loads(beamctl("design", "--config", "b.toml", "--json", *flags).stdout)
        for flags in ([], ["--method", "max-min"])
    )
    assert (paper["method"], ours["method"], len(ours["beams"])) == ("paper", "max-min", 6)
    assert paper["worst_gain_db"] < ours["worst_gain_db"] < ours["mean_gain_db"] < ours["ideal_gain_db"]


@pytest.mark.slow
def test_evaluate_sets_the_methods_side_by_side(folder):
    text = beamctl("evaluate", "--config", "b.toml", "--trials", "50", "--out", "e.svg").stdout
    assert re.search(r"Phase bits +max-min +paper +dft +nr-type1", text) and "Lemma 2's bound" in text
    assert re.search(r"20 dB( +\d+\.\d\d ± \d\.\d\d){5}", text)
    assert b"<svg" in (folder / "e.svg").read_bytes()


@pytest.mark.slow
def test_evaluate_remakes_the_paper(folder):
    result = beamctl("evaluate", "--paper", "--trials", "50")
    assert re.search(r"The paper's method +1\.211\d +1\.4291", result.stdout)
    assert "DFT beams stand in" in result.stderr
    assert (folder / "paper-figures.png").read_bytes().startswith(PNG)


@pytest.mark.slow
@pytest.mark.parametrize("subject", ["beam", "coverage", "sweep", "polarization"])
def test_plot_works_from_the_configuration_alone(folder, subject):
    beamctl("plot", subject, "--config", "b.toml")
    assert (folder / f"{subject}.png").read_bytes().startswith(PNG)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("making", "subjects"),
    [
        (["design", "--out"], ["beam", "coverage"]),
        (["align", "--method", "sweep", "--record"], ["beam", "sweep", "polarization"]),
        (["calibrate", "--out"], ["calibration"]),
        (["calibrate", "--out", "cal.json", "--record"], ["calibration"]),
    ],
)
def test_plot_works_from_a_saved_file_alone(folder, making, subjects):
    beamctl(*making, "saved", "--config", "b.toml")
    for subject in subjects:
        beamctl("plot", subject, "saved", "--out", f"{subject}.PDF")
        assert (folder / f"{subject}.PDF").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plot beam --out b.jpg", r"\.png, \.svg or \.pdf"),
        ("plot beam --config b.toml --beam 6", "from 0 to 5"),
        ("plot beam b.toml", "not a beamctl file"),
        ("plot coverage run.jsonl", "is a recording file"),
        ("init --board scpi", "'scpi' is a meter driver"),
        ("plot coverage --beam 1", "`plot beam` only"),
        ("plot calibration", "no calibration to draw"),
        ("plot sweep --config real.toml", "never drives hardware"),
        ("evaluate --paper --config b.toml", "Leave out --config"),
    ],
)
def test_bad_requests_are_explained(folder, arguments, message):
    write_config(folder / "real.toml", board={"driver": "absent.py:Board"})
    (folder / "run.jsonl").write_text('{"format":"beamctl-recording","version":1}\n{"end":true}\n')
    with pytest.raises(InputError, match=message):
        beamctl(*arguments.split())


def test_without_matplotlib_the_install_line_comes_before_the_run(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for arguments in (["plot", "beam"], ["align", "--report", "r.html", "--record", "r.jsonl"]):
        with pytest.raises(InputError, match=r"pip install .*\[plot\]"):
            beamctl(*arguments)
    assert not list(folder.glob("r.*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "key", "pictures"),
    [(["align", "--method", "sweep"], "level_dbm", 4), (["calibrate", "--out", "c.json"], "residual_db", 1)],
)
def test_a_report_is_one_page_of_the_runs_figures(folder, command, key, pictures):
    (folder / "b.toml").rename(folder / "R&D $title.toml")
    result = json.loads(
        beamctl(*command, "--config", "R&D $title.toml", "--report", "r.html", "--json").stdout
    )
    page = (folder / "r.html").read_text(encoding="utf-8")
    assert f"{result[key]:.2f} dB" in page and "R&amp;D $title.toml" in page
    assert re.search("<th>(Path|Chain)</th>.*<tr><td>1</td>", page)
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * pictures
