import numpy as np
import pytest

from beamctl.calibration.ports.response import AbsoluteLevel, ArrayResponse
from beamctl.controller.config.file import Config
from beamctl.controller.link.calibrate.procedure import calibrate
from beamctl.controller.storage.applied_calibration import load_response
from beamctl.controller.storage.calibration_file import one_point
from beamctl.controller.storage.tables.beam_log import read_log
from beamctl.controller.storage.tables.state_table import read_tables
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from tests.support import sim_rig

KEYS = {"columns": 4, "rows": 4, "polarizations": 1, "rf_chains": 1, "phase_bits": 2, "attenuator_bits": 3}
ARRAY = ArraySpec(**KEYS)
STATES = np.array([1, 0.9j, -0.8 + 0.1j, -0.95j])
ATTENUATORS = np.exp(np.arange(8) * (-0.05 + 0.04j))
GRID = [(code, loss) for code in range(4) for loss in range(8)]
SWEEPS = [(code, 0) for code in range(4)] + [(0, loss) for loss in range(8)]


def table(tmp_path, pairs, heading="code,attenuator_code", cells=lambda code, loss: f"{code},{loss}"):
    gains = [0.3 * STATES[code] * ATTENUATORS[loss % 8] for code, loss in pairs]
    rows = (
        f"{cells(*pair)},{20 * np.log10(abs(gain))},{np.angle(gain, deg=True)}\n"
        for pair, gain in zip(pairs, gains, strict=True)
    )
    (path := tmp_path / "states.csv").write_text(f"{heading},gain_db,phase_deg\n{''.join(rows)}")
    return path


@pytest.mark.parametrize(
    ("pairs", "form"),
    [
        (GRID, ()),
        (SWEEPS, ()),
        ([(code, loss) for code, loss in GRID if code == 2 or loss == 5], ()),
        ([*SWEEPS[:4], (0, 2), (0, 5)], ()),
        (GRID, ("Phase state,Att. code",)),
        (GRID, ("code,attenuation",)),
        (GRID, ("code,Attenuation (dB)", lambda code, loss: f"{code},{loss / 2}")),
        (SWEEPS, ("code,attenuator_code", lambda code, loss: f",{loss}" if loss else f"{code},")),
    ],
)
def test_a_grid_or_two_sweeps_give_both_tables(tmp_path, pairs, form):
    states, attenuators = read_tables(table(tmp_path, pairs, *form), ARRAY)
    assert states == pytest.approx(STATES) and attenuators == pytest.approx(ATTENUATORS)


def test_a_table_may_list_the_attenuator_alone(tmp_path):
    path = table(tmp_path, SWEEPS[4:], "attenuator_code", lambda _, loss: loss)
    response = load_response(Config(array=KEYS, calibration={"states": path}))
    assert response.states == pytest.approx([1, 1j, -1, -1j]) and response.attenuators == pytest.approx(
        ATTENUATORS
    )


@pytest.mark.parametrize(
    "name",
    [
        lambda code, loss: f"state_{code}_att_{loss}",
        lambda code, loss: f"{90 * code}deg atten {loss / 2}dB",
        lambda code, loss: f"att{loss}" if loss else f"state{code}",
    ],
)
def test_touchstone_files_may_name_the_attenuation(tmp_path, name):
    for code, loss in SWEEPS:
        gain = STATES[code] * ATTENUATORS[loss]
        text = f"# GHz S RI R 50\n28 0 0 {gain.real} {gain.imag} 0 0 0 0\n"
        (tmp_path / f"{name(code, loss)}.s2p").write_text(text)
    states, attenuators = read_tables(tmp_path, ARRAY)
    assert states == pytest.approx(STATES) and attenuators == pytest.approx(ATTENUATORS)


@pytest.mark.parametrize(
    ("pairs", "form", "message"),
    [
        ([*SWEEPS, (0, 8)], (), "attenuator_bits"),
        ([pair for pair in GRID if pair[1]], (), "needs attenuator code 0"),
        ([(0, 0), (1, 0), (2, 0), (0, 1), (3, 2)], (), "phase code 3 shares no"),
        (GRID, ("code,attenuator_code", lambda code, loss: f"{code},{7 - loss}"), "does not fall"),
        (GRID, ("code,attenuator_code", lambda code, loss: f"{code},{loss // 2}"), "listed twice"),
        (GRID, ("code,att (dB)", lambda code, loss: f"{code},{loss * 0.4}"), "no multiple"),
    ],
)
def test_tables_that_cannot_be_right_are_refused(tmp_path, pairs, form, message):
    with pytest.raises(InputError, match=message):
        read_tables(table(tmp_path, pairs, *form), ARRAY)


def test_a_table_learned_on_the_array_outranks_a_configured_one(tmp_path):
    config = Config(array=KEYS, calibration={"states": table(tmp_path, GRID)})
    rig = sim_rig(ARRAY, channel="chamber", snr_db=40, step_db=0, attenuator_deg_per_db=-4)
    found = calibrate(rig, config.calibration, 192)
    one_point(found, config).save(tmp_path / "cal.json")
    response = load_response(config, tmp_path / "cal.json")
    assert response.attenuators == pytest.approx(found.response.attenuators)
    assert response.states == pytest.approx(STATES)


def test_another_phase_table_leaves_a_typical_beams_eirp_as_it_was():
    response = ArrayResponse(np.ones(16), np.ones(1), np.ones(4), level=AbsoluteLevel(30, 0.1))
    assert response.with_tables(np.full(4, 0.5), None).level.eirp_dbm == pytest.approx(36.02, abs=0.01)


def test_a_logs_attenuations_go_through_the_table(tmp_path):
    rows = (f"0,{port},{port % 4},{port % 8 / 2},-50\n" for port in range(16))
    (path := tmp_path / "log.csv").write_text(
        "reading,port,code,attenuation (dB),level_dbm\n" + "".join(rows)
    )
    (weights,) = read_log(path, Config(array=KEYS), STATES, ATTENUATORS).weights
    assert weights / weights[0] == pytest.approx(np.tile(STATES, 4) * np.tile(ATTENUATORS, 2))
