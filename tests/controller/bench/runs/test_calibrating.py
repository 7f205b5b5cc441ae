"""Calibrating across frequencies, temperatures and modes, judged by the simulator's truth."""

import io
import json

import numpy as np
import pytest

import beamctl
from beamctl.controller.bench.emulation import emulate
from beamctl.controller.config.file import Config, load_config
from beamctl.controller.storage.applied_calibration import load_response
from beamctl.core.errors import HardwareError, InputError
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.bench import BenchPlan
from tests.support import run, run_json, write_config

ARRAY = {"columns": 8, "rows": 2, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
BOARD = {"channel": "chamber", "snr_db": 45, "port_phase_error_deg": 360, "chip_ports": 2}
BOARD |= {"chip_delay_ps": 60, "port_delay_ps": 15, "chip_deg_per_c": 0.5, "heat_deg_per_c": -1}
BAND = ["27 GHz", 28e9, 29e9]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "cal.json"


def calibrated(out, board=None, operating=None, **arguments):
    tables = {"array": ARRAY, "board": BOARD | (board or {}), "operating": operating or {}}
    with beamctl.open_bench(tables) as bench:
        return bench.calibrate(out=out, **arguments)


def error_deg(out, board=None, **operating):
    """Of the ports' phases as a bench applies them, with the common phase taken out."""
    tables = {"array": ARRAY, "board": BOARD | (board or {}), "operating": operating}
    with beamctl.open_bench(tables, calibration=out) as bench:
        rig = bench._rig
        ratio = rig.device.response.ports / rig.board.truth().impairments.ports
    return np.degrees(np.std(np.angle(ratio / ratio.mean())))


def failing(monkeypatch, name, after=0):
    """Have a method of the simulator fail once it has been called so often. Returns the list of calls."""
    method, calls = getattr(SimBoard, name), []

    def fails(self, *arguments):
        calls.append(self.frequency_hz)
        if len(calls) > after:
            raise OSError("the cable is out")
        return method(self, *arguments)

    monkeypatch.setattr(SimBoard, name, fails)
    return calls


def test_a_band_and_a_second_temperature_hold_between_their_points(out):
    result = calibrated(out, frequencies=BAND, readings=96)
    assert result["readings"] == 3 * 96 and result["frequency_hz"] == 28e9
    hot = {"temperature_c": 60}
    assert error_deg(out, frequency=28.6e9) < 2 and error_deg(out, hot, frequency=28.6e9) > 8
    result = calibrated(out, {"temperature_c": 85}, add=True)
    points = [(point["frequency_hz"] / 1e9, point["temperature_c"]) for point in result["points"]]
    assert points == [(27, 25), (28, 25), (28, 85), (29, 25)]
    assert error_deg(out, hot, frequency=28.6e9) < 2
    assert json.loads(out.read_text())["version"] == 2 and [
        path.name for path in out.parent.glob("cal*")
    ] == [out.name]


def test_an_interrupted_band_resumes_and_spares_the_old_file(out, monkeypatch):
    out.write_text("the old one")
    with monkeypatch.context() as patch, pytest.raises(HardwareError):
        failing(patch, "read_dbm", after=96 + 40)
        calibrated(out, frequencies=BAND, readings=96)
    assert out.read_text() == "the old one"
    with pytest.raises(InputError, match="holds 27GHz of an interrupted"):
        calibrated(out, frequencies=BAND[1:], readings=96)
    with pytest.raises(InputError, match="was run with --readings 96"):
        calibrated(out, frequencies=BAND, readings=80)
    calls = failing(monkeypatch, "read_dbm", after=np.inf)
    assert calibrated(out, frequencies=BAND, readings=96)["resumed"] == 96 + 40
    assert [calls.count(hertz) for hertz in (27e9, 28e9, 29e9)] == [0, 96 - 40 + 6, 96]
    assert error_deg(out, frequency=27.5e9) < 2 and len(list(out.parent.glob("cal*"))) == 1


def test_readings_of_another_temperature_are_not_resumed(out, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(HardwareError):
        failing(patch, "read_dbm", after=40)
        calibrated(out)
    with pytest.raises(InputError, match="at 28 GHz, 25 °C, and the array is at 28 GHz, 45 °C"):
        calibrated(out, {"temperature_c": 45})
    assert calibrated(out, {"temperature_c": 45}, restart=True)["resumed"] == 0


def test_an_array_that_warms_meanwhile_is_kept_for_the_middle_and_states_a_wider_error(out, monkeypatch):
    read = SimBoard.read_dbm

    def warming(self):
        self.heat_to(self.chip_temperature_c + 20 / 192)
        return read(self)

    probe = {"distance_m": 0.5, "probe_gain_dbi": 10}
    with monkeypatch.context() as patch:
        patch.setattr(SimBoard, "read_dbm", warming)
        result = calibrated(out, probe | {"heat_db_per_c": -0.05}, readings=192, **probe)
    assert result["temperature_c"] == pytest.approx(35) and "from 25 °C to 45 °C" in result["notes"][-1]
    assert error_deg(out, {"temperature_c": 35}) < result["phase_std_deg"] < 5
    # The level fell by 1 dB during the run.
    assert 3 * result["level"]["std_db"] > 0.9


def test_the_bench_is_back_on_its_own_frequency_with_its_beam_and_the_result():
    with beamctl.open_bench({"array": ARRAY, "board": BOARD, "operating": {"frequency": 28.4e9}}) as bench:
        bench.steer(0, read=False)
        before, board = bench.words, bench._rig.board
        bench.calibrate(frequencies=[28e9, 29e9])
        assert board.frequency_hz == 28.4e9 and board.words is before is bench.words
        bench.steer(0, read=False)
        assert board.truth().loss_db(bench.words) < 0.1


def test_frequencies_too_far_apart_are_said_to_be(out, caplog):
    long = {"port_delay_ps": 500}
    assert any("too far apart" in note for note in calibrated(out, long, frequencies=[27e9, 29e9])["notes"])
    error_deg(out, long)
    assert "27 GHz and 29 GHz are too far apart" in caplog.text


def test_a_sensors_codes_gather_and_interpolate(out, caplog):
    for celsius in (25, 85):
        result = calibrated(out, {"thermometer": "code", "temperature_c": celsius}, add=celsius > 25)
    assert result["temperature_c"] is None and result["temperature_code"] > 0
    assert error_deg(out, {"thermometer": "code", "temperature_c": 60}) < 2 and not caplog.text
    error_deg(out, {"thermometer": "code", "temperature_c": -10})
    assert "outside the temperatures measured (sensor code" in caplog.text and "°C" not in caplog.text


def test_with_no_sensor_the_temperature_is_stated(out, caplog):
    blind = {"thermometer": "none"}
    for celsius in (25, 85):
        calibrated(out, blind | {"temperature_c": celsius}, temperature_c=celsius, add=celsius > 25)
    with pytest.raises(InputError, match=r"measured at 25 to 85 °C.*--temperature"):
        calibrated(out, blind, add=True)
    warm = blind | {"temperature_c": 60}
    assert error_deg(out, warm, temperature_c=60) < 2 and not caplog.text
    assert error_deg(out, warm) > 8 and "Set operating.temperature_c" in caplog.text


@pytest.mark.parametrize("reading", [float("nan"), -999.0, "41", True, OSError("no answer")])
def test_a_failed_temperature_is_never_a_number(out, monkeypatch, caplog, reading):
    def sensor(self):
        if isinstance(reading, Exception):
            raise reading
        return reading

    for celsius in (25, 85):
        calibrated(out, {"temperature_c": celsius}, add=celsius > 25)
    monkeypatch.setattr(SimBoard, "temperature_c", sensor)
    with pytest.raises(HardwareError, match=r"set operating.temperature_c"):
        error_deg(out)
    assert error_deg(out, temperature_c=25) < 2
    assert calibrated(out)["temperature_c"] is None and "The temperature is not known" in caplog.text


def test_the_same_point_is_replaced_and_another_direction_is_combined(out):
    calibrated(out)
    again = calibrated(out, {"temperature_c": 27}, add=True)
    assert len(again["points"]) == 1 and any("This replaces" in note for note in again["notes"])
    aside = calibrated(out, {"temperature_c": 33, "azimuth_deg": 20}, azimuth_deg=20, add=True)
    assert len(aside["points"]) == 1 and aside["directions_deg"] == [[0, 0], [20, 0]]


def test_a_quick_second_direction_keeps_the_attenuator_table_of_the_first(out):
    array, board = ARRAY | {"attenuator_bits": 5}, BOARD | {"attenuator_deg_per_db": 2}
    tables = []
    for azimuth_deg, readings in ((0, 320), (20, 80)):
        with beamctl.open_bench({"array": array, "board": board | {"azimuth_deg": azimuth_deg}}) as bench:
            bench.calibrate(out=out, azimuth_deg=azimuth_deg, readings=readings, add=bool(tables))
        tables.append(load_response(Config(array=array), out).attenuators)
    assert tables[0] is not None and np.array_equal(*tables)


def test_one_file_holds_transmit_and_receive_and_only_transmit_has_eirp(out):
    near, probe = {"distance_m": 0.5}, {"distance_m": 0.5, "probe_gain_dbi": 10}
    assert calibrated(out, near, {"mode": "rx"}, **probe)["level"] is None
    with pytest.raises(InputError, match="measured in receive, and the array is set to transmit"):
        error_deg(out, mode="tx")
    with pytest.raises(InputError, match="Say which"):
        calibrated(out, near, add=True, **probe)
    assert calibrated(out, near | {"mode": "tx"}, add=True, **probe)["level"]
    assert error_deg(out, mode="tx") < 2 and error_deg(out, {"mode": "rx"}) < 2
    levels = [
        load_response(Config(array=ARRAY, operating={"mode": mode}), out).level for mode in ("tx", "rx")
    ]
    assert levels[0] and levels[1] is None
    with pytest.raises(InputError, match="holds both"):
        error_deg(out)


def test_a_recording_at_another_frequency_replays_into_a_file_for_that_point(out, tmp_path):
    record = tmp_path / "run.jsonl"
    made = calibrated(None, {"temperature_c": 40}, {"frequency": 29e9, "mode": "rx"}, record=record)
    assert run_json("replay", record, "--out", out) == made
    assert error_deg(out, {"temperature_c": 40}, frequency=29e9, mode="rx") < 2


@pytest.mark.parametrize("source", [True, False])
def test_a_generator_is_retuned_by_its_driver_or_else_by_the_user(out, tmp_path, source, monkeypatch, capsys):
    plan = BenchPlan(meter="u2000", source=source)
    with emulate(Config(array=ARRAY, board=BOARD), plan) as emulation:
        (path := tmp_path / "wired.toml").write_text(emulation.configuration)
        assert bool(load_config(path).signal_source) == source
        with beamctl.open_bench(path) as bench:
            monkeypatch.setattr("sys.stdin", io.StringIO(""))
            if not source:
                with pytest.raises(InputError, match=r"tune the source to 28 GHz.*add a \[source\] table"):
                    bench.calibrate(out=out, frequencies=[28e9, 29e9])
                monkeypatch.setattr("sys.stdin", io.StringIO("\n\n"))
            bench.calibrate(out=out, frequencies=[28e9, 29e9])
    assert ("Tune the source to 29 GHz, then press Enter" in capsys.readouterr().err) != source
    assert not source or error_deg(out, frequency=28.5e9) < 2


def test_an_absolute_level_holds_only_at_the_drive_that_it_was_measured_at(out, caplog):
    calibrated(out, {"distance_m": 0.5}, distance_m=0.5, probe_gain_dbi=10)
    out.write_text(json.dumps(json.loads(out.read_text()) | {"source_dbm": -10}))
    same, louder = (load_response(Config(array=ARRAY, source={"level_dbm": dbm}), out) for dbm in (-10, 0))
    assert same.level and louder.level is None and caplog.text.count("gives no EIRP at 0") == 1
    assert load_response(Config(array=ARRAY, source={"level_dbm": "0"}), out).level is None


def test_the_command_takes_units_and_lists_the_points(out, tmp_path):
    config = write_config(tmp_path / "bench.toml", array=ARRAY, board=BOARD | {"distance_m": 0.3})
    flags = ["--frequencies", "27.5, 28.5 GHz", "--temperature", "40°C", "--distance", "30cm", "--mode", "TX"]
    printed = run("calibrate", "-c", config, "--out", out, *flags, "--probe-gain", "15dBi").stdout
    assert "0.3 m away" in printed and "transmit   28.5 GHz        40 °C" in printed
    assert "is not a carrier" in run("calibrate", "--out", out, "--frequencies", "27,28", status=2).stderr
