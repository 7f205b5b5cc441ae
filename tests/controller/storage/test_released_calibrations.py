"""Calibrations that release 1.1 made or kept, against the words that it steered with them."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import beamctl
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.store.saved_state import SavedState, fingerprint
from beamctl.controller.daemon.store.state_store import Store
from beamctl.controller.storage.applied_calibration import load_applied, load_response
from beamctl.controller.storage.calibration_file import load_calibration
from beamctl.core.errors import InputError

FIXTURES = Path(__file__).parents[2] / "fixtures"
CASES = [json.loads(line) for line in (FIXTURES / "words-release-1.1.jsonl").read_text().splitlines()]
ANALOG, _, HYBRID, _ = CASES


def copied(case, folder, driver="sim"):
    document = json.loads((FIXTURES / case["file"]).read_text())
    document["made_with"]["driver"] = driver
    (path := folder / "cal.json").write_text(json.dumps(document))
    return path


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_it_gives_the_same_words(case, tmp_path, caplog):
    path = Path(shutil.copy(FIXTURES / case["file"], tmp_path))
    if path.suffix == ".sqlite":
        with closing(Store(path, 1)) as store:
            saved = SavedState(store, Config(array=case["array"]), None)
        (path := tmp_path / "cal.json").write_text(json.dumps(saved.calibration))
        assert np.array_equal(
            saved.restored().response.ports, load_calibration(path).entries[0].response.ports
        )
    with beamctl.open_bench({"array": case["array"]}, calibration=path) as bench:
        for beam in case["beams"]:
            bench.steer(**beam["steer"], read=False)
            assert bench.words.phase.tolist() == beam["phase"]
            assert bench.words.attenuation.tolist() == beam["attenuation"]
            assert bench.words.digital == pytest.approx(np.array(beam["digital"]) @ [1, 1j], abs=1e-8)
    assert not caplog.text


def test_a_node_knows_its_configured_calibration_after_an_upgrade():
    applied = load_applied(Config(array=HYBRID["array"]), FIXTURES / HYBRID["file"])
    assert fingerprint(applied) == "c558d3d5516a"


def test_its_directions_are_combined_with_a_new_one(tmp_path):
    board = {"channel": "chamber", "snr_db": 35, "port_phase_error_deg": 360, "azimuth_deg": -20}
    with beamctl.open_bench({"array": ANALOG["array"], "board": board}) as bench:
        result = bench.calibrate(out=copied(ANALOG, tmp_path), azimuth_deg=-20, add=True)
    assert result["directions_deg"] == [[0, 0], [20, 0], [-20, 0]] and len(result["points"]) == 1


def test_it_is_not_lost_to_a_second_temperature(tmp_path):
    before = (path := copied(ANALOG, tmp_path)).read_text()
    with beamctl.open_bench({"array": ANALOG["array"]}) as bench, pytest.raises(InputError, match="own temp"):
        bench.calibrate(out=path, add=True, temperature_c=85)
    assert path.read_text() == before


def test_an_adar1000s_is_not_applied_to_transmit_in_silence(tmp_path, caplog):
    path = copied(ANALOG, tmp_path, "adar1000")
    load_response(Config(array=ANALOG["array"], board={"driver": "adar1000"}), path)
    assert not caplog.text
    load_response(Config(array=ANALOG["array"], board={"driver": "adar1000", "mode": "tx"}), path)
    assert "is applied to transmit" in caplog.text


def test_a_phasers_is_known_to_be_of_receive(tmp_path):
    config = Config(array=ANALOG["array"], board={"driver": "adar1000-iio", "mode": "tx"})
    with pytest.raises(InputError, match="measured in receive, and the array is set to transmit"):
        load_response(config, copied(ANALOG, tmp_path, "phaser"))


def test_it_holds_at_its_own_frequency_alone():
    config = Config(array=ANALOG["array"], operating={"frequency": "28.6 GHz"})
    with pytest.raises(InputError, match=r"says nothing of 28.6 GHz"):
        load_response(config, FIXTURES / ANALOG["file"])
