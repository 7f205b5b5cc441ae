"""The `scpi` source on its emulator, and a whole bench of board, meter and source over loopback."""

from contextlib import ExitStack, closing, contextmanager

import numpy as np
import pytest

from beamctl import open_bench
from beamctl.controller.bench.emulation import emulate
from beamctl.controller.config.file import load_config
from beamctl.controller.storage.calibration_file import load_calibration
from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.boards.serial_board import SerialBoard
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.drivers.meters.scpi.meter import ScpiMeter
from beamctl.drivers.sources.scpi import ScpiSource
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.bench import BenchPlan, serve_bench
from beamctl.sim_hw.emulators.instruments.generator import Generator
from beamctl.sim_hw.emulators.server import Server
from tests.support import ANALOG, write_config


class Logged(Generator):
    """Keeps each line, and drops those that start with `deaf_to` without an error."""

    def __init__(self, deaf_to="never", **settings):
        super().__init__(SimBoard(ANALOG))
        self.log, self.deaf_to = [], deaf_to
        self.settings |= settings

    def answer(self, line):
        self.log.append(line)
        return None if line.startswith(self.deaf_to) else super().answer(line)


@contextmanager
def driving(generator, **options):
    with (
        Server(generator, "loopback") as server,
        closing(ScpiSource(ANALOG, address=server.visa_address, **options)) as source,
    ):
        yield source


def test_a_session_is_these_commands():
    with driving(generator := Logged(), level_dbm=-12.5, multiplier=4, setup=["FREQ:MODE CW"]) as source:
        assert generator.log == ["*IDN?", "*IDN?", "*CLS", "OUTP?"]
        source.tune(28.6e9)
    assert generator.log[4:] == [
        *("FREQ:MODE CW", "SYST:ERR?", "POW -12.5 dBm", "SYST:ERR?", "FREQ 7150000000", "SYST:ERR?"),
        *("*OPC?", "FREQ?", "FREQ?", "POW?", "POW?", "OUTP ON", "*OPC?", "OUTP?", "*ESR?"),
        *("OUTP OFF", "OUTP?"),
    ]


@pytest.mark.parametrize(("was_on", "leave_on"), [(False, False), (True, False), (False, True)])
def test_the_output_is_left_as_it_was_found_unless_told_otherwise(was_on, leave_on):
    with driving(generator := Logged(output=was_on), level_dbm=0, leave_on=leave_on) as source:
        source.tune(28e9)
        assert generator.settings["output"]
    assert generator.settings["output"] == (was_on or leave_on)


def test_without_a_level_only_the_frequency_is_touched():
    with driving(generator := Logged(output=True, level_dbm=-7)) as source:
        source.tune(27e9)
    assert [generator.settings[key] for key in ("frequency_hz", "level_dbm", "output")] == [27e9, -7, True]


@pytest.mark.parametrize(
    ("deaf_to", "options", "frequency_hz", "message"),
    [
        ("never", {}, 28e9, "RF output off. Switch it on, or set source.level_dbm"),
        ("never", {"level_dbm": 0}, 140e9, "refused `FREQ 140000000000`: -222"),
        ("never", {"level_dbm": 30}, 28e9, "refused `POW 30 dBm`"),
        ("never", {"level_dbm": 0, "frequency_header": "CW"}, 28e9, r"-113.*\[source\] suits it"),
        ("FREQ ", {"level_dbm": 0}, 28e9, "is at 1 GHz after being set to 28 GHz"),
        ("POW ", {"level_dbm": 0}, 28e9, "reads -110 after being set to 0 dBm"),
        ("OUTP ON", {"level_dbm": 0}, 28e9, "protection has tripped"),
    ],
)
def test_a_generator_that_is_not_as_asked_is_a_fault_and_stays_off(deaf_to, options, frequency_hz, message):
    with driving(generator := Logged(deaf_to), **options) as source:
        with pytest.raises(HardwareError, match=message):
            source.tune(frequency_hz)
        assert not generator.settings["output"]


def test_an_output_that_stays_on_is_reported():
    with (
        pytest.raises(HardwareError, match="may still be on"),
        driving(Logged("OUTP OFF"), level_dbm=0) as source,
    ):
        source.tune(28e9)


def test_a_restart_between_frequencies_is_made_good():
    with driving(generator := Logged(), level_dbm=-3) as source:
        source.tune(27e9)
        generator.reset()
        source.tune(29e9)
        assert [generator.settings[key] for key in ("frequency_hz", "level_dbm", "output")] == [
            29e9,
            -3,
            True,
        ]


def test_a_source_behind_a_mixer_moves_as_the_mixer_needs():
    with driving(generator := Logged(output=True), frequency="4 GHz", mixer="high-side") as source:
        source.tune(28.5e9)
        assert generator.settings["frequency_hz"] == 3.5e9


@contextmanager
def whole_bench(meter, source_keys=None, **plan):
    simulator = SimBoard(ANALOG, channel="chamber", probe_deg=0, snr_db=40, slope_db_per_ghz=-2)
    with serve_bench(simulator, BenchPlan(meter=meter, **plan)) as bench, ExitStack() as stack:

        def opened(driver, table):
            keys = {key: value for key, value in table.items() if key != "driver"}
            return stack.enter_context(closing(driver(ANALOG, **keys)))

        codes = 0 * ANALOG.wired.astype(int)
        opened(SerialBoard, bench.board).apply(Words(codes, codes, ANALOG.wired, fixed_digital(ANALOG)))
        source = bench.source and opened(ScpiSource, bench.source | (source_keys or {}))
        yield opened(ScpiMeter, bench.meter), source


@pytest.mark.parametrize("profile", ["fsv-marker", "x-series-channel-power"])
def test_an_analyzer_hears_only_a_source_on_its_own_frequency(profile):
    with whole_bench(profile, source=True, multiplier=2) as (meter, source):
        assert meter.read_dbm() < -80
        source.tune(28e9)
        centre_dbm = meter.read_dbm()
        assert centre_dbm > -45
        source.tune(29e9)
        assert meter.read_dbm() < -80
        meter.tune(29e9)
        assert meter.read_dbm() == pytest.approx(centre_dbm - 2, abs=0.5)
        meter.tune(27e9)
        assert meter.read_dbm() < -80


def test_the_level_follows_the_generator_and_a_forgotten_extender_sends_nothing():
    levels_dbm = []
    for keys in ({}, {"level_dbm": -10}, {"multiplier": 1}):
        with whole_bench("u2000", keys, source=True, multiplier=2) as (meter, source):
            source.tune(28e9)
            levels_dbm.append(meter.read_dbm())
    assert levels_dbm[0] - levels_dbm[1] == pytest.approx(10, abs=0.5) and levels_dbm[2] < -80


def test_a_network_analyzer_is_its_own_source():
    with whole_bench("pna") as (meter, _):
        centre_dbm = meter.read_dbm()
        meter.tune(27e9)
        assert meter.read_dbm() == pytest.approx(centre_dbm + 2, abs=0.1) and not meter.needs_source
    with pytest.raises(InputError, match="its own source"), whole_bench("zna", source=True):
        pass


def test_a_band_is_calibrated_over_loopback_and_the_source_is_switched_off_again(tmp_path):
    array = {"columns": 4, "rows": 2, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
    board = {"channel": "chamber", "snr_db": 50, "step_db": 0, "port_delay_ps": 80, "mode": "rx"}
    config = load_config(write_config(tmp_path / "sim.toml", array=array, board=board))
    with emulate(config, BenchPlan(meter="fsv-marker", source=True, multiplier=3)) as emulation:
        (tmp_path / "wired.toml").write_text(emulation.configuration, encoding="utf-8")
        with open_bench(tmp_path / "wired.toml") as bench:
            bench.calibrate(frequencies=["27 GHz", "29 GHz"], out=tmp_path / "array.json")
        assert emulation.bench.simulator.read_dbm() < -75
    model, truth = load_calibration(tmp_path / "array.json").model(), SimBoard(config.array, **board)
    assert model.frequencies_hz == [27e9, 29e9] and model.modes == ["rx"]
    for each in model.measurements:
        truth.tune(each.point.frequency_hz)
        assert abs(np.vdot(each.response.ports, truth.truth().impairments.ports)) > 0.999 * 8
