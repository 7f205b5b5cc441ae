import numpy as np
import pytest

from beamctl.controller.bench.logs import calibrate_from_log
from beamctl.controller.config.file import Config
from beamctl.controller.storage.applied_calibration import load_response
from beamctl.controller.storage.tables.beam_log import read_log
from beamctl.core.errors import InputError, NoLinkError
from beamctl.drivers.contract.words import ideal_states
from tests.support import run_json, write_config

ARRAY = {"columns": 4, "rows": 2, "polarizations": 1, "rf_chains": 1}
CONFIG = Config(array=ARRAY)
RNG = np.random.default_rng(0)
CODES = RNG.integers(16, size=(60, 8))
PHASES = 2 * np.pi * CODES / 16
GAINS = RNG.uniform(0.8, 1.2, 8) * np.exp(2j * np.pi * RNG.random(8))


def levels(phases, gains=GAINS):
    return np.round(20 * np.log10(np.abs(np.exp(1j * phases) @ gains)) - 60, 1)


def write(path, header, *columns):
    np.savetxt(
        path, np.column_stack(columns), delimiter=",", header=",".join(header), comments="", fmt="%.9g"
    )
    return path


def numbered(form, first=0):
    return [form.format(port + first) for port in range(8)]


@pytest.mark.parametrize(
    ("header", "values"),
    [
        (numbered("Phase {} (deg)", 1), np.degrees(PHASES)),
        (numbered("ph{:02}"), np.degrees(PHASES)),
        (numbered("ch{}_phase_rad"), PHASES),
        (numbered("phase_{}"), PHASES),
        (numbered("p{}"), CODES),
        (numbered("code_{}"), CODES),
        (numbered("w{}_re") + numbered("w{}_im"), np.hstack([np.cos(PHASES), np.sin(PHASES)])),
        (numbered("phase_deg_{}") + numbered("gain{} (dB)"), np.hstack([np.degrees(PHASES), 0 * CODES - 3])),
    ],
)
def test_a_row_for_each_reading(tmp_path, header, values):
    log = read_log(
        write(tmp_path / "log.csv", ["RSSI", *header], levels(PHASES), values),
        CONFIG,
        ideal_states(CONFIG.array),
    )
    assert (
        log.weights == pytest.approx(np.exp(1j * PHASES) / np.sqrt(8))
        and (log.levels_dbm == levels(PHASES)).all()
    )


def test_a_row_for_each_port_in_the_boards_own_terms(tmp_path):
    reading, channel = np.indices(CODES.shape).reshape(2, -1)
    path = write(
        tmp_path / "log.csv",
        ["beam", "channel", "code", "power_dbm"],
        reading,
        channel,
        CODES.ravel(),
        levels(PHASES)[reading],
    )
    config = Config(array=ARRAY, board={"phase_sign": -1, "port_map": [1, 2, 3, 4, 5, 6, 7, 0]})
    weights = read_log(path, config, ideal_states(CONFIG.array)).weights
    assert weights == pytest.approx(np.exp(-1j * np.roll(PHASES, -1, axis=1)) / np.sqrt(8))


def calibrate(tmp_path, phases, levels_dbm):
    path = write(tmp_path / "log.csv", [*numbered("phase_{}_rad"), "level"], phases, levels_dbm)
    calibrate_from_log(CONFIG, path, tmp_path / "cal.json", {}, False, None)
    return load_response(CONFIG, tmp_path / "cal.json").ports


ONE_AT_A_TIME = np.vstack([np.outer(np.arange(8) * np.pi / 4, alone) for alone in np.eye(8)])


@pytest.mark.parametrize(
    ("phases", "gains"), [(PHASES[:31], GAINS), (PHASES, GAINS), (ONE_AT_A_TIME, GAINS + 1.5)]
)
def test_any_log_that_determines_the_gains_calibrates(tmp_path, phases, gains):
    ratio = calibrate(tmp_path, phases, levels(phases, gains)) / gains
    assert np.abs(np.angle(ratio / ratio[0], deg=True)).max() < 3


STEERED = np.outer(np.linspace(-3, 3, 60), np.arange(8))


@pytest.mark.parametrize(
    ("phases", "levels_dbm", "error", "message"),
    [
        (PHASES[:16], levels(PHASES[:16]), InputError, "16 levels cannot determine 8 ports"),
        (STEERED, levels(STEERED), InputError, "Several different|do not determine"),
        (
            PHASES * [0, 0, 1, 1, 1, 1, 1, 1],
            levels(PHASES * [0, 0, 1, 1, 1, 1, 1, 1]),
            InputError,
            "do not determine",
        ),
        (PHASES, np.roll(levels(PHASES), 1), NoLinkError, "do not follow"),
    ],
)
def test_one_that_does_not_is_refused(tmp_path, phases, levels_dbm, error, message):
    with pytest.raises(error, match=message):
        calibrate(tmp_path, phases, levels_dbm)
    assert not (tmp_path / "cal.json").exists()


def test_replay_finds_the_peer_in_a_log_and_reports_its_best_level(tmp_path):
    column = np.arange(8) // 2
    levels_dbm = levels(PHASES[:30], np.exp(-1j * np.pi * np.sin(np.radians(20)) * column))
    path = write(tmp_path / "log.csv", [*numbered("code_{}"), "RSSI (dBm)"], CODES[:30], levels_dbm)
    result = run_json("replay", path, "--config", write_config(tmp_path / "bench.toml", array=ARRAY))
    assert result["azimuth_deg"] == pytest.approx(20, abs=1) and not result["notes"]
    assert result["level_dbm"] == pytest.approx(levels_dbm.max()) != levels_dbm[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("level,code_0,code_4000000000\n-60,1,2", "no column of code for port 1"),
        ("level,code_0,gain_0 (mV)\n-60,1,2", "the unit mV does not fit gain_0"),
        ("port,code,level\n" + "".join(f"{n},0,-60\n" for n in (0, 1, 2, 3, 4, 5, 6, 9)), "has no port 7"),
    ],
)
def test_a_log_is_not_renumbered_or_rescaled_by_guess(tmp_path, text, message):
    (path := tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_log(path, CONFIG, ideal_states(CONFIG.array))
