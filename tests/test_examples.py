"""Each example runs from a folder of its own, and shows what it says that it does."""

import csv
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"


def output_of(name, folder, *runner):
    shutil.copy(EXAMPLES / name, folder)
    done = subprocess.run([sys.executable, *runner, name], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_ask_and_tell_finds_the_peer_before_and_after_the_knock(tmp_path):
    printed = output_of("ask_and_tell.py", tmp_path)
    azimuths_deg = re.findall(r"(?:Aligned|tracking) at ([\d.]+)°", printed)
    assert list(map(float, azimuths_deg)) == pytest.approx([20, 35], abs=1)


def test_the_users_own_algorithm_is_set_beside_ours(tmp_path):
    output_of("own_algorithm.py", tmp_path)
    rows = list(csv.DictReader((tmp_path / "own_algorithm.csv").read_text(encoding="utf-8").splitlines()))
    losses_db = {row["method"]: float(row["median_loss_db"]) for row in rows if row["readings"] == "32"}
    assert set(losses_db) == {"align", "ScanAndFit"} and max(losses_db.values()) < 1
    assert (tmp_path / "own_algorithm.png").read_bytes().startswith(b"\x89PNG")


def test_the_street_is_traced_aligned_and_evaluated(tmp_path):
    printed = output_of("ray_traced_street.py", tmp_path)
    losses_db = [float(loss) for loss in re.findall(r"dBm +([\d.]+) dB", printed)]
    assert len(losses_db) == 6 and max(losses_db) < 3
    one_stream, two_streams, capacity = map(float, re.search(r"5th pct(.*)", printed)[1].split())
    assert one_stream < two_streams < capacity


def test_the_users_own_tests_pass_on_the_simulator(tmp_path):
    assert "6 passed" in output_of("test_on_the_simulator.py", tmp_path, "-m", "pytest", "-q")
