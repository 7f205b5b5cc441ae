import math
from itertools import pairwise

import numpy as np
import pytest

from beamctl.controller.daemon.node.meter_watch import challenger
from beamctl.controller.daemon.node.states import MeterProblem, State
from beamctl.controller.design.device import Device
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.steer import design_steering
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.turns import PeerBusyError, PeerUnreachableError
from tests.controller.daemon.node.sites import site_with_meter


def tracking(**options):
    site = site_with_meter(**options).run_until(4)
    assert site.node.status.state is State.TRACKING
    return site


def test_a_level_grows_old_while_the_loop_is_stuck():
    site = tracking()
    site.clock.sleep(2)
    assert site.node.status.level_dbm is not None
    site.clock.sleep(2)
    assert site.node.status.level_dbm is None
    assert site.clock.now() - site.node.status.level_at_s == pytest.approx(4, abs=0.3)


def test_a_slow_meters_level_lasts_until_its_next():
    site = site_with_meter(reading_s=4.0)
    site.node.open()
    site.node.adopt_beam(design_steering(Device(site.array), 20, 5, "V").words)
    site.run_until(20).clock.sleep(4)
    assert site.node.status.level_dbm is not None and site.node.status.meter_problem is None


def test_a_frozen_meter_is_a_fault_that_leaves_the_beam_alone_until_it_thaws():
    site = tracking()
    frozen_dbm = site.node.status.level_dbm
    site.meter.spoil = lambda level_dbm: frozen_dbm
    status = site.run_until(20).node.status
    assert (status.state, status.meter_problem, status.level_dbm) == (State.FAULT, MeterProblem.FROZEN, None)
    assert "frozen" in status.reason and "meter-frozen" in site.kinds
    assert site.run_until(60).losses_db(20).max() < 1 and np.mean(site.losses_db(4) > 3.5) < 0.01
    site.meter.spoil = None
    assert site.run_until(80).node.status.state is State.TRACKING and "meter-ok" in site.kinds


def test_a_meter_that_is_frozen_from_the_start_is_named():
    site = site_with_meter(reading_s=0.2)
    site.meter.spoil = lambda level_dbm: -70.0
    status = site.run_until(12).node.status
    assert (status.state, status.meter_problem) == (State.ACQUIRING, MeterProblem.FROZEN)


@pytest.mark.parametrize(("late", "end_s"), [(0, 40), (25, 11)])
def test_a_steady_link_on_a_coarse_meter_is_not_called_frozen(late, end_s):
    site = tracking(snr_db=50)
    steady_dbm = site.node.status.level_dbm
    queue = [steady_dbm] * late

    def ignore_dithers(level_dbm):
        queue.append(steady_dbm if level_dbm > steady_dbm - 1.8 else level_dbm)
        return queue.pop(0)

    site.meter.spoil = ignore_dithers
    site.run_until(end_s)
    assert site.node._watch.probe_s > 0
    assert "meter-frozen" not in site.kinds and site.losses_db(4).mean() < 0.5


@pytest.mark.parametrize("array", [{}, {"phase_bits": 2}, {"rf_chains": 4}, {"power_limit": "per-element"}])
def test_the_challenge_costs_a_few_decibels_on_any_array(array):
    device = Device(ArraySpec(**{"columns": 4, "rows": 4, "rf_chains": 1} | array))
    good = design_steering(device, 20, 5, 30).words
    weights, other = device.weights(good), device.weights(challenger(Rig(device, None, None), good))
    assert 2 < -20 * np.log10(abs(np.vdot(weights, other) / np.vdot(weights, weights))) < 6


def test_a_silent_meter_is_named_and_the_link_comes_back_with_it():
    site = tracking()
    site.meter.spoil = lambda level_dbm: None
    status = site.run_until(12).node.status
    assert (status.state, status.meter_problem, status.level_dbm) == (State.RECOVERING, "silent", None)
    assert "silent" in status.reason and site.kinds.count("meter-silent") == 1
    site.meter.spoil = None
    status = site.run_until(25).node.status
    assert (status.state, status.meter_problem) == (State.TRACKING, None) and "silent" not in status.reason


def refusing(error):
    def spoil(level_dbm):
        raise error

    return spoil


def test_a_meter_that_never_gets_its_turn_is_starved():
    site = tracking()
    site.meter.spoil = refusing(PeerBusyError("Busy."))
    status = site.run_until(11).node.status
    assert (status.state, status.meter_problem, status.level_dbm) == (State.DEGRADED, "starved", None)
    site.meter.spoil = None
    assert site.run_until(13).node.status.state is State.TRACKING


@pytest.mark.parametrize("linked", [True, False])
def test_the_reason_follows_its_cause(linked):
    site = site_with_meter(far=True).run_until(4 * linked)
    for cause in ("Connection refused.", "It refuses the token."):
        site.meter.spoil = refusing(PeerUnreachableError(cause))
        assert site.run_until(site.clock.now() + 8).node.status.reason == cause
    site.meter.spoil = lambda level_dbm: None
    assert "token" not in site.run_until(site.clock.now() + 3).node.status.reason


def test_nans_back_off_as_one_fault_with_the_beam_on_the_air():
    site = tracking()
    site.meter.spoil = lambda level_dbm: math.nan
    status = site.run_until(30).node.status
    assert status.state is State.FAULT and "nan" in status.reason and status.level_dbm is None
    assert status.counters.faults == 1 and "reconnected" not in site.kinds
    assert min(later - sooner for sooner, later in pairwise(site.opened_s[-8:])) >= 2
    assert site.losses_db(10).max() < 1
    site.meter.spoil = None
    assert site.run_until(35).node.status.state is State.TRACKING


def test_drivers_that_fail_soon_after_each_opening_are_not_hammered():
    site = tracking()
    site.meter.spoil = lambda level_dbm: level_dbm if site.clock.now() < site.opened_s[-1] + 0.3 else "?"
    assert np.diff(site.run_until(20).opened_s)[-3:].min() >= 2
