import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.config.file import Config, load_config
from beamctl.controller.daemon.store.database import open_database
from beamctl.controller.daemon.store.saved_state import SavedState, state_path
from beamctl.controller.daemon.store.state_store import Store
from tests.support import write_config

ARRAY = {"columns": 4, "rows": 2, "polarizations": 1, "rf_chains": 1, "phase_bits": 3}
CONFIG = Config(array=ARRAY)


@pytest.fixture
def store(tmp_path):
    sample = shutil.copy(Path(__file__).parents[3] / "fixtures" / "state-v1.sqlite", tmp_path)
    with closing(Store(Path(sample), 1)) as store:
        yield store


def test_version_1_opens(store):
    restored = SavedState(store, CONFIG, None).restored()
    assert restored.held
    assert restored.words.phase.tolist() == [[6, 5, 7, 7, 1, 1, 4, 4]]
    assert restored.response.ports[0] == pytest.approx(0.928066 - 0.378578j, abs=1e-6)
    with open_database(store.path) as database:
        assert [sample.lowest_dbm for sample in database.samples(0, 2e9, 1)] == [-44, -68, -69]
        assert [event.kind for event in database.events(0, 2e9, 3)] == ["hold", "job-done", "stopped"]


@pytest.mark.parametrize(
    "other", [{"array": ARRAY | {"columns": 2, "rows": 4}}, {"board": {"driver": "text"}}]
)
def test_nothing_is_restored_to_other_hardware(store, other, caplog):
    restored = SavedState(store, Config(**{"array": ARRAY} | other), None).restored()
    assert (restored.words, restored.held, restored.response) == (None, False, None)
    assert "Not using the saved calibration" in caplog.text


def test_a_calibration_outlasts_a_change_that_leaves_the_ports_as_they_are(store):
    restored = SavedState(store, Config(array=ARRAY | {"switches": True}), None).restored()
    assert restored.words is None and restored.response is not None


def test_a_beam_over_the_power_limit_is_not_restored(store):
    store.values["beam"]["words"]["digital"] = [[9.0, 0.0]]
    restored = SavedState(store, CONFIG, None).restored()
    assert restored.words is None and restored.response is not None


def test_the_newer_of_the_measured_and_the_configured_calibration_applies(store):
    measured = store.values["calibration"]["file"]
    configured = ArrayResponse.ideal(CONFIG.array)
    saved = SavedState(store, CONFIG, configured)
    assert saved.response is configured
    saved.keep_calibration(measured)
    assert SavedState(store, CONFIG, configured).calibration == measured
    changed = replace(configured, ports=-configured.ports)
    assert SavedState(store, CONFIG, changed).response is changed
    saved.keep_calibration(None)
    assert SavedState(store, CONFIG, configured).response is configured


def test_each_configuration_keeps_its_state_file_through_edits(tmp_path):
    def path(name, **tables):
        return state_path(load_config(write_config(tmp_path / name, **tables)))

    assert path("a.toml") == path("a.toml", daemon={"name": "new"}, board={"seed": 3}) != path("b.toml")
    assert path("a.toml").is_relative_to(tmp_path / "state")
