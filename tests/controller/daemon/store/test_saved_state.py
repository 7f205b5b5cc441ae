import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from beamctl.calibration.meter.response import MeterResponse
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.config.file import Config, load_config
from beamctl.controller.daemon.node.node_status import Hold
from beamctl.controller.daemon.store.database import open_database
from beamctl.controller.daemon.store.excerpt import Window, read_excerpt
from beamctl.controller.daemon.store.saved_state import SavedState, state_path
from beamctl.controller.daemon.store.state_store import Store
from beamctl.controller.link.track.exchange import Memory
from beamctl.controller.storage.applied_calibration import AppliedCalibration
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
    assert restored.held and not restored.hold.off and restored.hold.duration_s is None
    assert restored.words.phase.tolist() == [[6, 5, 7, 7, 1, 1, 4, 4]]
    assert restored.response.ports[0] == pytest.approx(0.928066 - 0.378578j, abs=1e-6)
    with open_database(store.path) as database, database.history() as tables:
        excerpt = read_excerpt(tables, Window(), 0.0)
    assert [level.sample.lowest_dbm for level in excerpt.levels] == [-44, -68, -69]
    assert [event.kind for event in excerpt.events[-3:]] == ["hold", "job-done", "stopped"]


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
    ideal = ArrayResponse.ideal(CONFIG.array)
    configured = AppliedCalibration.fixed(CONFIG.array, ideal)
    saved = SavedState(store, CONFIG, configured)
    assert saved.applied is configured
    saved.keep_calibration(measured)
    assert SavedState(store, CONFIG, configured).calibration == measured
    changed = AppliedCalibration.fixed(CONFIG.array, replace(ideal, ports=-ideal.ports))
    assert SavedState(store, CONFIG, changed).applied is changed
    saved.keep_calibration(None)
    assert SavedState(store, CONFIG, configured).applied is configured


@pytest.mark.parametrize(("later_s", "left_s"), [(20, 40), (100, 0), (-5000, 60)])
def test_a_timed_hold_runs_on_through_restarts(store, later_s, left_s):
    store.unix_now = lambda: 1000.0
    saved = SavedState(store, CONFIG, None)
    saved.keep_beam(None, Hold(off=True, duration_s=60, back_to=saved.restored().words))
    store.unix_now = lambda: 1000.0 + later_s
    for _ in range(2):
        restored = (saved := SavedState(store, CONFIG, None)).restored()
        assert restored.hold.off and restored.hold.duration_s == left_s
        assert restored.hold.back_to.phase.tolist() == restored.words.phase.tolist()
        saved.keep_beam(restored.words, restored.hold)


def test_what_was_learned_is_kept_apart_from_the_calibration_and_dropped_with_it(store):
    errors, measured = np.append(np.exp(0.1j * np.arange(7)), 0), store.values["calibration"]
    SavedState(store, CONFIG, None).keep_memory(Memory((20.0, 5.0), -50.0, -48.0, errors, 19.5))
    memory = (saved := SavedState(store, CONFIG, None)).restored().memory
    assert (memory.direction_deg, memory.level_dbm, memory.clear_dbm, memory.lead_db) == (
        (20, 5),
        -50,
        -48,
        19.5,
    )
    assert memory.port_errors == pytest.approx(errors, abs=1e-4) and store.values["calibration"] is measured
    saved.keep_calibration(None)
    assert SavedState(store, CONFIG, None).restored().memory.port_errors is None


@pytest.mark.parametrize(
    ("change", "clear_dbm"),
    [
        ({}, -48),
        ({"version": 2}, None),
        ({"port_errors": [[1, 0]]}, None),
        ({"port_errors": [[0, 0]] * 8}, None),
        ({"direction_deg": [float("nan"), 0]}, None),
    ],
)
def test_learned_version_1_opens_and_a_damaged_one_costs_only_itself(store, change, clear_dbm):
    saved = SavedState(store, CONFIG, None)
    learned = {
        "version": 1,
        "on": saved.in_force,
        "direction_deg": [20, 5],
        "level_dbm": -50,
        "clear_dbm": -48,
    }
    store.values["learned"] = saved.hardware | learned | {"port_errors": [[0.6, 0.8]] * 8} | change
    restored = saved.restored()
    assert restored.memory.clear_dbm == clear_dbm and restored.words is not None


def test_a_meters_response_comes_back_for_that_meter_alone(store):
    meter_response = MeterResponse(late=2, memory=0.7, of_power=True, settle_s=1.5)
    SavedState(store, CONFIG, None).keep_meter_response(CONFIG, meter_response)
    assert repr(SavedState(store, CONFIG, None).restored().meter_response) == repr(meter_response)
    other_meter = Config(array=ARRAY, meter={"driver": "text"})
    assert SavedState(store, other_meter, None).restored().meter_response is None
    store.values["habits"]["habits"]["memory"] = 1.0
    assert SavedState(store, CONFIG, None).restored().meter_response is None


def test_each_configuration_keeps_its_state_file_through_edits(tmp_path):
    def path(name, **tables):
        return state_path(load_config(write_config(tmp_path / name, **tables)))

    assert path("a.toml") == path("a.toml", daemon={"name": "new"}, board={"seed": 3}) != path("b.toml")
    assert path("a.toml").is_relative_to(tmp_path / "state")
