import numpy as np
import pytest

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.daemon.node.node_status import Restored
from beamctl.controller.daemon.node.states import TRANSITIONS, State, Trigger, next_state
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.steer import design_steering
from beamctl.controller.storage.applied_calibration import AppliedCalibration
from beamctl.core.errors import HardwareError
from beamctl.drivers.contract.array import ArraySpec
from tests.masts import Mast

ARRAY = ArraySpec(columns=4, rows=4, rf_chains=1, phase_bits=6)
STEERED = design_steering(Device(ARRAY), -25, 10, "V").words


def mast(restored=None, **options):
    return Mast(
        ARRAY, {"check_s": 0.1, "air_share": 0.02}, restored, **{"snr_db": 25, "reading_s": 0.005} | options
    )


def test_every_state_leads_to_every_other():
    for start in State:
        reached = {start}
        for _ in State:
            reached |= {next_state(state, trigger) for state in reached for trigger in Trigger}
        assert reached == set(State)


def test_only_an_operator_or_a_fault_ends_a_hold():
    assert {trigger for state, trigger in TRANSITIONS if state is State.HELD} == {
        Trigger.RESUME,
        Trigger.FAULT,
    }


def test_the_restored_beam_is_on_the_air_before_any_reading():
    site = mast(Restored(STEERED))
    site.node.open()
    assert site.board.words is STEERED and site.clock.now() == 0
    assert site.run_until(1).node.status.state is State.TRACKING
    assert site.board.truth().loss_db(site.beams[-1]) < 1


def test_with_no_peer_it_keeps_the_restored_beam_and_tries_less_often():
    site = mast(Restored(STEERED), channel="none").run_until(20)
    assert site.kinds == ["no-link"] and site.node.status.state is State.ACQUIRING
    assert site.board.words is STEERED and site.node.status.counters.readings * 0.005 < 10


def test_a_held_beam_outlasts_a_reset_and_a_fault():
    events = [{"kind": "reset", "at_s": 1}, {"kind": "fault", "at_s": 3, "duration_s": 1}]
    site = mast(Restored(STEERED, held=True), events=events).run_until(7)
    assert site.kinds == ["board-reset", "fault", "opened", "hold"]
    assert site.node.status.state is State.HELD and site.board.words is STEERED
    assert site.node.status.direction_deg == pytest.approx((-25, 10), abs=0.5)
    assert site.node.status.level_dbm is not None
    site.node.resume()
    assert site.run_until(8).node.status.state is State.TRACKING


def test_a_hold_saves_the_beam_and_stops_all_probing():
    site = mast(sway_deg=4).run_until(1)
    site.node.hold()
    held, probe_s = site.beams[-1], site.node.status.counters.probe_s
    site.run_until(3)
    assert site.board.words is held and site.node.status.counters.probe_s == probe_s


def test_a_fault_is_retried_with_back_off_and_the_link_resumes_without_aligning():
    site = mast(events=[{"kind": "fault", "at_s": 1, "duration_s": 9}]).run_until(9)
    status = site.node.status
    assert status.state is State.FAULT and "does not answer" in status.reason and status.level_dbm is None
    assert np.diff(site.opened_s[1:]) == pytest.approx([0.2, 0.4, 0.8, 1.6, 2, 2])
    with pytest.raises(HardwareError, match="does not answer"):
        site.node.run(lambda rig: None)
    assert site.run_until(13).kinds == ["acquired", "fault", "reconnected", "clear"]


def test_a_board_that_has_reset_is_reloaded():
    site = mast(events=[{"kind": "reset", "at_s": 4, "every_s": 0.77}]).run_until(7.5)
    assert site.node.status.counters.resets >= 3 and site.node.status.state is State.TRACKING
    assert np.median(site.losses_db(7.3)) < 1


def test_a_failed_job_puts_the_beam_back():
    def job(rig):
        rig.measure(STEERED)
        raise KeyError

    site = mast().run_until(1)
    before = site.board.words
    with pytest.raises(KeyError):
        site.node.run(job)
    assert site.board.words is before


def test_an_operators_beam_is_held_and_so_is_an_alignment_after_it():
    site = mast().run_until(1)
    site.node.adopt_beam(STEERED)
    assert site.run_until(2).board.words is STEERED is site.beams[-1]
    alignment = site.node.run(lambda rig: align(rig, Sector()))
    site.node.adopt_alignment(alignment)
    assert site.run_until(4).board.words is alignment.words and site.node.status.state is State.HELD


def test_a_new_calibration_realigns():
    site = mast(port_phase_error_deg=360).run_until(0.001)
    response = ArrayResponse(**vars(site.board.truth().impairments))
    site.node.adopt_calibration(AppliedCalibration.fixed(site.array, response))
    status = site.run_until(site.clock.now() + 1).node.status
    assert site.kinds[-2:] == ["calibration-changed", "acquired"] and status.calibrated
    assert status.direction_deg == pytest.approx((20, 5), abs=4)


def test_an_estimate_that_breaks_down_is_started_again(monkeypatch):
    site = mast().run_until(1)
    with monkeypatch.context() as patch:
        patch.setattr(Device, "weights", lambda *_, **__: np.linalg.inv(np.zeros((2, 2))))
        site.run_until(3)
    assert site.board.truth().loss_db(site.board.words) < 1
    assert site.run_until(4).kinds.count("acquired") == 2
