"""The conformance suite, on each wire driver and its emulator."""

import pytest

from beamctl.controller.bench.emulation import emulate
from beamctl.controller.config.file import Config
from beamctl.sim_hw.emulators.bench import BenchPlan
from beamctl.testing import DriverConformance

pytestmark = pytest.mark.slow

ARRAY = {"columns": 4, "rows": 2, "polarizations": 1, "rf_chains": 1, "attenuator_bits": 3, "switches": True}
CHANNEL = {"channel": "chamber", "azimuth_deg": 25, "elevation_deg": 30, "snr_db": 40}


class Emulated(DriverConformance):
    receiver_deg = (25, 30)
    more_board_keys = ""
    test_coherent_readings_agree_with_levels_and_hold_their_phase = None

    @pytest.fixture(autouse=True)
    def emulated(self, tmp_path):
        with emulate(Config(array=ARRAY, board=CHANNEL), self.plan) as emulation:
            self.config = tmp_path / "sim.toml"
            self.config.write_text(emulation.configuration + self.more_board_keys)
            yield


class TestSerial(Emulated):
    plan = BenchPlan("serial", wire="pty", tiles=2)


class TestAdar1000(Emulated):
    plan, more_board_keys = BenchPlan("adar1000", wire="pty"), "beam_ram = true"


class TestText(Emulated):
    plan = BenchPlan("text", "text", "pty")
    test_stored_beams_play_as_applied_ones_do = None


class TestHttp(Emulated):
    plan = BenchPlan("http", "zmq")
    test_stored_beams_play_as_applied_ones_do = None
