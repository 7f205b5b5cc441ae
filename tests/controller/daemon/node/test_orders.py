"""An operator's hold, steer and off; and what a node does with its keeper's knowledge."""

from dataclasses import replace

import numpy as np
import pytest

from beamctl.controller.daemon.node.node_status import Hold, Restored
from beamctl.controller.daemon.node.states import State
from beamctl.controller.design.device import Device
from beamctl.controller.link.steer import design_steering
from beamctl.controller.link.track.exchange import Memory
from beamctl.core.errors import HardwareError, InputError
from tests.controller.daemon.node.sites import ARRAY, site_with_meter

AWAY, ON_PEER = (design_steering(Device(ARRAY), *direction, 45).words for direction in ((-25, 10), (20, 5)))


def test_a_timed_steer_ends_on_the_beam_that_was_tracked():
    site = site_with_meter().run_until(4)
    tracked, began_s = site.board.words, site.clock.now()
    site.node.adopt_beam(AWAY, 100)
    site.node.adopt_beam(AWAY, 5)
    assert site.node.status.level_dbm is None and site.node.status.resume_at_s == began_s + 5
    assert site.run_until(began_s + 4.5).board.words is AWAY
    applied, apply = [], site.board.apply
    site.board.apply = lambda words: applied.append(words) or apply(words)
    status = site.run_until(began_s + 9).node.status
    assert applied[0] is tracked
    assert (status.state, status.held, status.resume_at_s) == (State.TRACKING, False, None)


def test_a_hold_with_no_time_replaces_a_timed_one():
    site = site_with_meter().run_until(4)
    site.node.hold(1)
    site.node.hold()
    assert site.run_until(10).node.status.state is State.HELD


def test_a_timed_hold_ends_during_a_fault_too():
    restored = Restored(AWAY, True, hold=Hold(duration_s=2, back_to=ON_PEER))
    site = site_with_meter(restored, events=[{"kind": "fault", "at_s": 1, "duration_s": 3}]).run_until(3)
    assert site.node.status.state is State.FAULT and not site.node.status.held
    assert site.run_until(12).node.status.state is State.TRACKING


def test_off_outlasts_a_fault_and_a_reset_and_refuses_jobs_until_it_is_resumed():
    events = [{"kind": "reset", "at_s": 5}, {"kind": "fault", "at_s": 6, "duration_s": 1}]
    site = site_with_meter(events=events).run_until(4)
    assert site.node.switch_off().method == "board"
    off_s, status = site.clock.now(), site.run_until(12).node.status
    assert (status.state, status.off, status.level_dbm, status.meter_problem) == (
        State.HELD,
        True,
        None,
        None,
    )
    assert "fault" in site.kinds and "off" in status.reason and site.losses_db(off_s + 0.01).min() == 90
    for refused in (site.node.hold, lambda: site.node.run(lambda rig: None)):
        with pytest.raises(InputError, match="resume"):
            refused()
    site.node.resume()
    assert site.run_until(16).node.status.state is State.TRACKING and site.losses_db(15.5).mean() < 1


def test_a_node_that_was_off_starts_off():
    site = site_with_meter(Restored(ON_PEER, True, hold=Hold(off=True, duration_s=3)))
    assert site.run_until(2.5).losses_db(0).min() == 90 and site.node.status.counters.readings == 0
    assert site.run_until(7).node.status.state is State.TRACKING


def test_off_during_a_fault_says_so_and_stands():
    site = site_with_meter(events=[{"kind": "fault", "at_s": 4, "duration_s": 2}]).run_until(5)
    with pytest.raises(HardwareError, match="may be on"):
        site.node.switch_off()
    assert site.run_until(10).board.words is None and site.node.status.state is State.HELD


def test_a_port_that_dies_is_told_once_and_not_again_after_a_restart(monkeypatch):
    errors = np.ones(ARRAY.ports, complex)
    errors[3] = 0
    site = site_with_meter(Restored(memory=Memory(port_errors=errors)))
    keeper = site.keeper
    monkeypatch.setattr(keeper, "view", lambda rig, view=keeper.view: replace(view(rig), dead_ports=(3, 7)))
    assert site.run_until(4).node.status.dead_ports == (3, 7)
    assert [event.message[:6] for event in site.events if event.kind == "dead-port"] == ["Port 7"]
