"""A node on an array that warms, with a calibration at two temperatures."""

from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration.operating.model import CalibrationModel, Measurement
from beamctl.calibration.operating.point import OperatingPoint, Temperature
from beamctl.calibration.ports.response import AbsoluteLevel, ArrayResponse
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.node_status import Hold, Restored
from beamctl.controller.daemon.node.states import State
from beamctl.controller.daemon.store.saved_state import SavedState
from beamctl.controller.daemon.store.state_store import Store
from beamctl.controller.design.device import Device
from beamctl.controller.design.eirp import NO_LIMITS, LimitSettings
from beamctl.controller.design.protect.settings import UNPROTECTED, ProtectSettings
from beamctl.controller.link.steer import design_steering
from beamctl.controller.link.track.exchange import Memory
from beamctl.controller.storage.applied_calibration import AppliedCalibration
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from tests.chance import assert_rarely_fails
from tests.masts import Mast

KEYS = {"columns": 8, "rows": 2, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
ARRAY = ArraySpec(**KEYS)
CHIPS = {
    "channel": "chamber",
    "snr_db": 25,
    "port_phase_error_deg": 360,
    "chip_ports": 2,
    "chip_deg_per_c": 1.5,
}


def calibration(*temperatures_c, seed=0):
    measurements = []
    for celsius in temperatures_c:
        true = SimBoard(ARRAY, **CHIPS, seed=seed, temperature_c=celsius).truth().impairments
        response = ArrayResponse(
            true.ports, true.chains, true.states, level=AbsoluteLevel(40 - 0.05 * celsius, 0.01)
        )
        measurements.append(Measurement(OperatingPoint(28e9, Temperature(celsius)), response))
    return AppliedCalibration(CalibrationModel(ARRAY, measurements), 28e9)


class WarmMast(Mast):
    def __init__(self, applied, protect=UNPROTECTED, restored=None, limits=NO_LIMITS, **options):
        restored, self.protect, self.limits = restored or Restored(), protect, limits
        restored = replace(restored, calibration=applied, response=applied.at(restored.temperature).response)
        options = CHIPS | {"reading_s": 0.05, "sample_s": 0.25, "elevation_deg": 0} | options
        super().__init__(ARRAY, {"check_s": 0.25}, restored, **options)
        self.node.open()

    @contextmanager
    def _open(self, response):
        with super()._open(response) as rig:
            rig.use_device(Device(ARRAY, response, protect=self.protect, limits=self.limits))
            yield rig

    def warm_to(self, celsius, per_s=2.0):
        start_c = self.board.chip_temperature_c
        for each in np.linspace(start_c, celsius, int(abs(celsius - start_c) / per_s) + 1):
            self.board.heat_to(each)
            self.run_until(self.clock.now() + 1)
        return self.run_until(self.clock.now() + 2)

    @property
    def loss_db(self):
        return self.board.truth().loss_db(self.node._drivers.rig.good)


def test_a_tracked_beam_follows_and_the_keeper_sees_nothing():
    def trial(seed):
        site = WarmMast(calibration(25, 45, 85, seed=seed), seed=seed).run_until(10)
        keeper, events = site.keeper.keeper, len(site.events)
        site.warm_to(80)
        assert site.keeper.keeper is keeper and site.kinds[events:] == []
        assert np.median(site.losses_db(10)) < 0.3 and site.loss_db < 0.3
        assert site.node.status.temperature.celsius == pytest.approx(80)

    assert_rarely_fails(trial, 4, 0)


def test_a_held_beam_follows_small_steps_and_one_temperature_leaves_it_alone():
    losses_db = []
    for applied in (calibration(25, 45, 85), calibration(25)):
        site = WarmMast(applied)
        site.node.adopt_beam(words := design_steering(site.node._drivers.rig.device, 20, 0, None).words)
        losses_db.append(site.warm_to(80, per_s=0.5).loss_db)
        assert site.node.status.state is State.HELD
    assert losses_db[0] < 0.05 and losses_db[1] > 3 and site.board.words is words


def test_a_null_stays_deep_as_the_array_warms():
    site = WarmMast(calibration(25, 45, 85), ProtectSettings(directions_deg=[(-5, 0)], depth_db=35))
    site.run_until(10)
    toward, depths_db = np.array([[-5.0, 0.0]]), []

    def measure(truth):
        sent = site.board.fields(toward)[0] @ truth.impairments.feed(ARRAY, site.board.words)
        depths_db.append(-10 * np.log10(np.sum(np.abs(sent) ** 2) / ARRAY.ports))

    site.on_sample = measure
    site.warm_to(50, per_s=0.25)
    assert min(depths_db) > 33 and site.node.status.state is State.TRACKING and "fault" not in site.kinds


@pytest.mark.parametrize("temperatures_c", [(25, 45, 85), (70,)])
def test_a_held_beam_is_turned_down_as_the_array_cools_and_grows_louder(temperatures_c):
    site = WarmMast(calibration(*temperatures_c), limits=LimitSettings(eirp_dbm=33), temperature_c=70)
    site.node.adopt_beam(design_steering(site.node._drivers.rig.device, 20, 0, None).words)
    site.warm_to(25)
    eirp_dbm = 40 - 0.05 * 25 + 20 * np.log10(4 * abs(site.board.words.digital[0]))
    assert 31.5 < eirp_dbm < 33 and site.node.status.state is State.HELD


@pytest.mark.parametrize("limits", [NO_LIMITS, LimitSettings(eirp_dbm=30)])
def test_gain_that_the_heat_takes_or_gives_back_raises_no_fade_or_search(limits):
    site = WarmMast(calibration(25, 45, 85), limits=limits, heat_db_per_c=-0.05).run_until(10)
    events = len(site.events)
    site.warm_to(85).warm_to(25)
    assert site.kinds[events:] == [] and site.node.status.state is State.TRACKING


def test_a_new_calibration_takes_a_beam_that_it_finds_too_strong_off_the_air_at_once():
    site = WarmMast(calibration(85), limits=LimitSettings(eirp_dbm=33), temperature_c=85).run_until(5)
    louder = replace(calibration(85).at().response, level=AbsoluteLevel(45, 0.01))
    site.node.adopt_calibration(AppliedCalibration.fixed(ARRAY, louder))
    assert site.node._drivers.rig.device.obeys(site.board.words)


def test_a_beam_that_was_saved_warm_is_made_again_for_a_cold_start():
    applied, warm = calibration(25, 45, 85), Temperature(80)
    words = design_steering(Device(ARRAY, applied.at(warm).response), 20, 0, None).words
    site = WarmMast(applied, restored=Restored(words, True, temperature=warm))
    assert site.board.truth().loss_db(site.board.words) < 0.05 < 3 < site.board.truth().loss_db(words)
    assert site.beams[-1] is site.board.words and site.node.temperature_in_use == Temperature(25)


def test_a_timed_hold_goes_back_to_a_beam_that_is_made_again():
    site = WarmMast(calibration(25, 45, 85)).run_until(10)
    site.node.adopt_beam(design_steering(site.node._drivers.rig.device, -40, 0, None).words, 35)
    site.warm_to(80)
    while site.node.order:
        site.clock.sleep(site.node.step())
    assert site.loss_db < 0.5


def test_outside_the_range_is_warned_of_once_and_shown_until_it_ends():
    site = WarmMast(calibration(25, 45)).run_until(5).warm_to(60)
    assert site.kinds.count("calibration-doubt") == 1 and site.node.status.temperature_outside
    assert "60 °C, outside" in site.node.status.calibration_problem
    status = site.warm_to(40).node.status
    assert status.temperature_outside is False and status.calibration_problem is None


def test_a_sensor_that_fails_or_misreads_moves_no_beam(monkeypatch):
    site = WarmMast(calibration(25, 45, 85), temperature_c=60).run_until(10)
    readings = iter([0.0, 60.0, 60.0, *[float("nan")] * 3])
    monkeypatch.setattr(SimBoard, "temperature_c", lambda self: next(readings, 60.0))
    status = site.run_until(20).node.status
    assert (
        not status.temperature
        and "cannot be read, so beams stay as they are for 60 °C" in status.calibration_problem
    )
    assert status.state is State.TRACKING and np.median(site.losses_db(10)) < 0.3
    assert site.node.temperature_in_use == Temperature(60) and site.kinds[-1] == "calibration-doubt"
    assert site.run_until(50).node.status.calibration_problem is None


def test_with_no_sensor_a_stated_temperature_is_followed():
    site = WarmMast(calibration(25, 45, 85), temperature_c=70, thermometer="none")
    assert "not known" in site.node.status.calibration_problem
    site.node.adopt_temperature(70)
    site.run_until(10)
    assert site.node.temperature_in_use == Temperature(70) and site.node.status.calibration_problem is None


def test_a_calibration_measured_on_the_node_drifts_as_the_configured_one():
    configured = calibration(25, 45, 85)
    found = calibration(40).drifting_as(configured).at(Temperature(75))
    ratio = found.response.ports / calibration(75).at().response.ports
    assert np.std(ratio) < 1e-6 and not found.cautions


def test_the_saved_state_is_of_one_frequency_and_mode_but_off_stays_off(tmp_path):
    config, applied = Config(array=KEYS, operating={"mode": "tx"}), calibration(25, 45)
    words = design_steering(Device(ARRAY), 20, 0, None).words
    with closing(Store(tmp_path / "state.sqlite", 1)) as store:
        saved = SavedState(store, config, applied)
        saved.keep_beam(words, Hold(off=True, back_to=words), Temperature(41))
        saved.keep_memory(Memory((20.0, 0.0)))
        same = SavedState(store, config, applied).restored()
        assert same.words is not None and same.temperature == Temperature(41) and same.memory.direction_deg
        for other in (config.at(mode="rx"), config.at(29e9)):
            restored = SavedState(store, other, applied).restored()
            assert restored.words is None and restored.memory.direction_deg is None and restored.hold.off
