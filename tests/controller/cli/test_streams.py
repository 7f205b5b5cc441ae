"""What reaches stdout and stderr, whatever their encoding and whatever a driver does."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.support import BEAMCTL, run, write_config

DRIVERS = """\
import atexit, os, sys

class Board:
    def __init__(self, array): pass
    def apply(self, words): pass
    def read_dbm(self): return -50.0
    def close(self): pass

class Talks(Board):
    def apply(self, words):
        print("from Python")
        os.write(1, b"from C\\n")
        atexit.register(print, "at exit")

class Exits(Board):
    def read_dbm(self):
        sys.exit(0)

class NoTable(Board):
    table_size = property(lambda self: 1 / 0)
    store = select = Board.apply
"""


def bench(tmp_path, driver):
    (tmp_path / "mine.py").write_text(DRIVERS, encoding="utf-8")
    return write_config(
        tmp_path / "bench.toml",
        array={"columns": 2, "rows": 2},
        codebook={"method": "dft"},
        board={"driver": f"mine.py:{driver}"},
    )


@pytest.mark.parametrize(
    ("encoding", "arguments", "shown"),
    [
        ("cp1252", ["estimate", "--help"], "zeta"),
        ("cp1252", ["steer"], "+0.0°"),
        ("ascii", ["steer"], "+0.0 deg"),
    ],
)
def test_letters_that_the_encoding_lacks_are_spelled_out(encoding, arguments, shown):
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run([*BEAMCTL, *arguments], capture_output=True, encoding=encoding, env=environment)
    assert done.returncode == 0 and shown in done.stdout, done.stderr


def test_json_has_stdout_to_itself(tmp_path):
    done = run("steer", "--config", bench(tmp_path, "Talks"), "--json")
    assert json.loads(done.stdout)["azimuth_deg"] == 0
    assert all(text in done.stderr for text in ("from Python", "from C", "at exit"))


@pytest.mark.parametrize(
    ("driver", "cause"),
    [("Exits", "SystemExit: 0 (mine.py, line 17)"), ("NoTable", "zero (mine.py, line 20)")],
)
def test_a_drivers_own_failure_is_a_fault_with_its_line(tmp_path, driver, cause):
    assert cause in run("sweep", "--config", bench(tmp_path, driver), status=3).stderr


def test_a_forgotten_configuration_is_pointed_out(tmp_path):
    assert "This is the simulator" in run("steer").stderr
    assert run("steer", "--config", bench(tmp_path, "Board")).stderr == ""


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's /dev/full")
@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_full_disk_behind_stdout_is_one_message(flags):
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run([*BEAMCTL, "off", *flags], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and "Free some space" in done.stderr and done.stderr.count("\n") == 1
