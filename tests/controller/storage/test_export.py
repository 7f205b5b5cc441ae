import csv
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from beamctl.controller.storage.codebook_file import load_codebook
from beamctl.controller.storage.export import BeamList, export_beams
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words
from tests.support import run, run_json, write_config

FIXTURES = Path(__file__).parents[2] / "fixtures"
ARRAY = ArraySpec(
    columns=2, rows=1, wiring="sub-array", rf_chains=2, phase_bits=10, attenuator_bits=3, switches=True
)
BEAM = Words(
    phase=np.array([[1, 1023, 0, 0], [0, 0, 300, 4]]),
    attenuation=np.array([[7, 0, 0, 0], [0, 0, 2, 3]]),
    enabled=np.array([[1, 1, 0, 0], [0, 0, 0, 1]], bool),
    digital=np.array([0.5, -0.25j + 0.125]),
)
LISTED = BeamList(ARRAY, [BEAM], np.array([[-12.5, 3.0]]))
PROGRAM = """
#include <stdio.h>
#include "book.h"
#include "book.h"
int main(void) {
  printf("%d %d %d %d %g %g", NAME_PORTS, name_phase[0][0][1], name_attenuation[0][1][3],
         name_enabled[0][1][2], name_digital[0][1][1], name_direction_deg[0][0]);
  return 0;
}
"""


@pytest.mark.parametrize("name", ["export-v1.csv", "export-v1.json", "export-v1.h"])
def test_the_formats_stay_as_released(tmp_path, name):
    export_beams(tmp_path / name, LISTED)
    assert (tmp_path / name).read_text() == (FIXTURES / name).read_text()


def test_the_released_samples_hold_the_words():
    (beam,) = json.loads((FIXTURES / "export-v1.json").read_text())["beams"]
    assert beam["phase"] == BEAM.phase.tolist() and beam["digital"] == [[0.5, 0], [0.125, -0.25]]
    header, *rows = csv.reader((FIXTURES / "export-v1.csv").read_text().splitlines())
    assert header[-4:] == ["port", "phase", "attenuation", "enabled"] and len(rows) == 4
    assert list(map(float, rows[2])) == [0, -12.5, 3, 1, 0.125, -0.25, 2, 300, 2, 0]


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs the gcc package")
@pytest.mark.parametrize(
    ("file", "name"), [("Mast 7.H", "mast_7"), ("28GHz é; #x.h", "codebook_28ghz_x"), ("東.h", "codebook")]
)
def test_the_header_compiles_whatever_the_files_name(tmp_path, file, name):
    export_beams(tmp_path / file, LISTED)
    (tmp_path / file).rename(tmp_path / "book.h")
    (tmp_path / "main.c").write_text(PROGRAM.replace("NAME", name.upper()).replace("name", name))
    subprocess.run(
        ["gcc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c"], cwd=tmp_path, check=True
    )
    assert subprocess.check_output([tmp_path / "a.out"], text=True) == "4 1023 3 0 -0.25 -12.5"


@pytest.mark.slow
def test_the_command_exports_a_saved_codebooks_own_words(tmp_path):
    config = write_config(tmp_path / "c.toml", array={"columns": 4, "rows": 4}, codebook={"regions": [3, 2]})
    saved, out = tmp_path / "saved.json", tmp_path / "out.json"
    run("design", "--config", config, "--out", saved)
    assert run_json("export", saved, "--out", out) == {"file": str(out), "beams": 6}
    beams = json.loads(out.read_text())["beams"]
    assert [beam["phase"] for beam in beams] == [words.phase.tolist() for words in load_codebook(saved).words]
    assert beams[0]["azimuth_deg"] < 0 < beams[-1]["azimuth_deg"]
    run("export", "--config", config, "--polarization", "-45", "--out", out)
    assert json.loads(out.read_text())["beams"] != beams
    assert "is an input" in run("export", saved, "--out", saved, status=2).stderr
    assert ".csv or .json or .h" in run("export", "--out", tmp_path / "book.txt", status=2).stderr
