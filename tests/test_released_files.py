"""What a release stored opens whole: see `tests.release_fixtures`."""

import json
import shutil

import pytest

from tests.release_fixtures import FIXTURES, INTERRUPTED, read_back
from tests.support import run, run_json


@pytest.fixture(params=["1.2"])
def stored(request, tmp_path):
    """A copy, whose `state` is the test's state folder."""
    return shutil.copytree(FIXTURES / f"release-{request.param}", tmp_path, dirs_exist_ok=True)


def test_each_file_reads_as_it_did(stored):
    found = read_back(stored)
    for name, expected in json.loads((stored / "expected.json").read_text(encoding="utf-8")).items():
        assert expected and found[name] == pytest.approx(expected, abs=1e-6), name


@pytest.mark.parametrize("command", INTERRUPTED.values(), ids=lambda command: command[0])
def test_an_interrupted_run_resumes(stored, command):
    assert run_json(*command, "-c", "unit.toml", cwd=stored)["resumed"] > 0


def test_adding_to_a_calibration_keeps_its_serial(stored):
    run("calibrate", "-c", "unit.toml", "--add", "--out", "calibration.json", cwd=stored)
    assert json.loads((stored / "calibration.json").read_text(encoding="utf-8"))["unit"] == "SN1"
