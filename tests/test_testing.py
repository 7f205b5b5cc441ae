"""The conformance suite passes a sound driver and fails each kind of broken one, in a pytest of its own."""

import re
import subprocess
import sys

import pytest

from tests.support import write_config

DRIVERS = """
from dataclasses import replace
import numpy as np
from beamctl.sim_hw.board import SimBoard

class Bare:
    def __init__(self, array):
        self.sim = SimBoard(array, channel="chamber", azimuth_deg=30, elevation_deg=20, snr_db=35)
    def apply(self, words): self.sim.apply(words)
    def close(self): pass

class Sound(Bare):
    table_size = 5
    def read_dbm(self): return self.sim.read_dbm()
    def read_iq(self): return self.sim.read_iq()
    def store(self, beams): self.table = list(beams)
    def select(self, index): self.apply(self.table[index])
    def off(self): self.sim.off()
    def identify(self): return "Sound"
    def has_reset(self): return False

class ChangesWords(Sound):
    def apply(self, words):
        super().apply(words)
        words.phase[0, 0] = 1

class RefusesTopCode(Sound):
    def apply(self, words):
        assert words.phase.max() < 15
        super().apply(words)

class NeverLatches(Sound):
    def apply(self, words): self.sim.words or super().apply(words)

class IgnoresDrive(Sound):
    def apply(self, words): super().apply(replace(words, digital=np.array([0.17 + 0j])))

class Stale(Sound):
    coherent, queued = False, None
    def read_dbm(self):
        level, self.queued = self.queued, super().read_dbm()
        return level

class SkipsAPort(Sound):
    def apply(self, words): super().apply(replace(words, phase=words.phase * (np.arange(32) != 7)))

class WrongSign(Sound):
    def apply(self, words): super().apply(replace(words, phase=-words.phase % 16))

class TableOffByOne(Sound):
    def select(self, index): super().select(index - 1)

class StoreDisturbs(Sound):
    def store(self, beams):
        super().store(beams)
        self.select(0)

class StaysOn(Sound):
    def off(self): pass

class IqInVolts(Sound):
    def read_iq(self): return super().read_iq() * 0.2236

class PhaseWanders(Sound):
    rng = np.random.default_rng(0)
    def read_iq(self): return super().read_iq() * np.exp(6.3j * self.rng.random())

class AlwaysReset(Sound):
    def has_reset(self): return True

class KeepsItsPort(Sound):
    taken = False
    def __init__(self, array):
        assert not KeepsItsPort.taken
        KeepsItsPort.taken = True
        super().__init__(array)
"""
FAILS = {
    "ChangesWords": "every_code",
    "RefusesTopCode": "every_code",
    "NeverLatches": "level_follows",
    "IgnoresDrive": "level_follows",
    "Stale": "just_applied",
    "SkipsAPort": "every_port",
    "WrongSign": "steered",
    "TableOffByOne": "stored_beams",
    "StoreDisturbs": "stored_beams",
    "StaysOn": "off_silences",
    "IqInVolts": "coherent",
    "PhaseWanders": "coherent",
    "AlwaysReset": "has_reset",
    "KeepsItsPort": "open_again",
}
HEADER = """
from beamctl.sim_hw.clocks import ManualClock
from beamctl.testing import DriverConformance
"""
CLASS = """
class Test{0}(DriverConformance):
    config, receiver_deg, _clock = "{0}.toml", (30, 20), ManualClock()
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("author"), ["Bare", "Sound", *FAILS]
    (folder / "boards.py").write_text(DRIVERS)
    (folder / "test_boards.py").write_text(HEADER + "".join(map(CLASS.format, names)))
    for name in names:
        array = {"columns": 4, "rows": 4, "rf_chains": 1}
        write_config(folder / f"{name}.toml", array=array, board={"driver": f"boards.py:{name}"})
    chosen = " or ".join(
        ["TestBare", "TestSound", *(f"(Test{name} and {test})" for name, test in FAILS.items())]
    )
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-v", "--tb=no", "--color=no", "-k", chosen, folder.name],
        cwd=folder.parent,
        capture_output=True,
        encoding="utf-8",
        timeout=300,
    )
    found = {}
    for name, outcome in re.findall(r"::Test(\w+)::\w+ (PASSED|FAILED|ERROR|SKIPPED)", done.stdout):
        found.setdefault(name, []).append(outcome)
    return found


def test_a_driver_with_every_capability_passes_every_test(outcomes):
    assert outcomes["Sound"] == ["PASSED"] * 10


def test_a_board_with_no_meter_passes_what_it_can_and_skips_the_rest(outcomes):
    assert outcomes["Bare"] == ["PASSED"] * 2 + ["SKIPPED"] * 8


@pytest.mark.parametrize("driver", FAILS)
def test_a_broken_driver_fails(outcomes, driver):
    assert outcomes[driver] == ["ERROR" if driver == "NeverLatches" else "FAILED"]
