import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from beamctl.controller.config.file import Config
from beamctl.controller.design.device import Device
from beamctl.controller.link.calibrate.procedure import calibrate
from beamctl.controller.storage.applied_calibration import load_response
from beamctl.controller.storage.calibration_journal import CalibrationJournal
from beamctl.controller.storage.tables.state_table import read_states
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from tests.support import sim_rig

FIXTURES = Path(__file__).parents[2] / "fixtures"
ARRAY = {"columns": 4, "rows": 2, "rf_chains": 2, "phase_bits": 2}
BENCH = {"channel": "chamber", "snr_db": 40, "port_phase_error_deg": 360, "dead_ports": 1}
STATES = np.array([1, 0.5j, -0.6 - 0.8j, 0])


def test_a_version_1_file_opens():
    config = Config(array=ARRAY | {"power_limit": "per-element"})
    response = load_response(config, FIXTURES / "calibration-v1.json")
    assert np.flatnonzero(response.ports == 0).tolist() == [11]
    assert response.ports[0] == pytest.approx(-0.2225 + 0.9791j, abs=1e-3)
    assert response.states == pytest.approx([1, 1j, -1, -1j])


def test_a_version_1_journal_resumes(tmp_path):
    array = ArraySpec(**ARRAY)
    journal = CalibrationJournal(
        Path(shutil.copy(FIXTURES / "calibration-journal-v1.jsonl", tmp_path)), array
    )
    found = calibrate(sim_rig(array, **BENCH), Config().calibration, journal=journal)
    assert found.resumed == 50
    assert found.response.ports[0] == pytest.approx(-0.2225 + 0.9791j, abs=0.06)


@pytest.mark.parametrize("change", [{"frequency": "39 GHz"}, {"columns": 2, "rows": 4}, {"phase_bits": 3}])
def test_a_file_for_another_array_or_frequency_is_refused(change):
    with pytest.raises(InputError, match=f"another array: {next(iter(change))}"):
        load_response(Config(array=ARRAY | change), FIXTURES / "calibration-v1.json")


def test_a_newer_or_cut_file_is_refused(tmp_path):
    text, path = (FIXTURES / "calibration-v1.json").read_text(), tmp_path / "cal.json"
    for content, word in (
        (json.dumps(json.loads(text) | {"version": 3}), "Upgrade"),
        (text[:-90], "cut short"),
    ):
        path.write_text(content)
        with pytest.raises(InputError, match=word):
            load_response(Config(array=ARRAY), path)


def table(tmp_path, text):
    (tmp_path / "states.csv").write_text(text.replace(" / ", "\n"))
    return tmp_path / "states.csv"


@pytest.mark.parametrize(
    "text",
    [
        "code,phase_deg,gain_db / 2,233.13,-8 / 0,0,-8 / 1,90,-14.0206",
        "State;S21 (re);S21 (im) / 0;0,4;0 / 1;0;0,2 / 2;-0,24;-0,32",
        "State,S21 Mag (dB),S21 Phase (deg) / 0x2,-8,233.13 / 0x0,-8,0 / 0x1,-14.0206,90",
        "code,Phase (rad),Insertion Loss (dB) / 2,4.06888,8 / 0,0,8 / 1,1.570796,14.0206",
        "code,phase,IL,f / 2,233.13,-8,28 / 0,0,-8,28 / 1,90,-14.0206,28",
        "code,phase,mag / 2,233.13,0.4 / 0,0,0.4 / 1,90,0.2",
        "control_v,s21_re,s21_im / 8.5,-0.6,-0.8 / -1,1,0 / 0.5,0,0.5",
        "code,freq_ghz,phase_deg,gain_db / 0,27,30,0 / 0,29,-30,0 / 1,28,90,-6.0206 / 2,29,170,0 / "
        "2,27,-63.74,0",
    ],
)
def test_tables_of_states(tmp_path, text):
    assert read_states(table(tmp_path, text), ArraySpec(**ARRAY)) == pytest.approx(STATES, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("code,phase_deg / 0,0 / 4,90", "line 3: code 4"),
        ("code,phase_deg / 0,0 / 1,90 / 1,95", "line 4: this state is listed twice"),
        ("code,gain_db / 0,0 / 1,1", "s21_re and s21_im, or phase_deg"),
        ("phase_deg,gain_db / 0,0 / 90,1", "code or control_v"),
        ("control_v,phase_deg / 0,0 / 1,70 / 2,140 / 3,210 / 4,280", "phase_bits to 3"),
        ("code,phase_deg / 0,0 / 1,40", "half a turn"),
        ("code,phase_deg / 0,0 / 1,1.57 / 2,3.14 / 3,4.71", "in degrees"),
        ("code,freq_hz,phase_deg / 0,5e9,0 / 0,6e9,0", "from 5 to 6 GHz"),
        ("code,f (GHz),phase / 0,10,0", "from 10 to 10 GHz"),
        ("code,freq,phase / ,GHz,deg / 0,10,0", "from 10 to 10 GHz"),
        ("code,freq,phase / 0,10000,0", "from 10 to 10 GHz"),
    ],
)
def test_tables_that_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_states(table(tmp_path, text), ArraySpec(**ARRAY))


def test_states_apply_without_a_calibration_file_and_over_one(tmp_path):
    calibration = {"states": table(tmp_path, "code,phase_deg / 0,0 / 1,200 / 2,100")}
    config = Config(array=ARRAY | {"rf_chains": 1}, calibration=calibration)
    target = np.exp(1j * np.radians([0, 100, 200, 0] * 4))
    assert Device(config.array, load_response(config)).match(target).phase[0, :3].tolist() == [0, 2, 1]
    negated = Config(array=ARRAY, calibration=calibration, board={"phase_sign": -1})
    response = load_response(negated, FIXTURES / "calibration-v1.json")
    assert np.angle(response.states, deg=True) == pytest.approx([0, 0, 100, -160])
    assert response.ports[11] == 0
