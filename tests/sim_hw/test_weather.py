import numpy as np
import pytest

from beamctl.controller.design.device import Device
from beamctl.core.errors import HardwareError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.channel import rotation
from beamctl.sim_hw.clocks import ManualClock
from tests.support import ANALOG

BROADSIDE = Device(ANALOG).match(np.ones(ANALOG.ports, complex))
CALM = SimBoard(ANALOG).truth().rays


def rays_at(time_s, **options):
    board = SimBoard(ANALOG, clock := ManualClock(), **options)
    clock.sleep(time_s)
    return board.truth().rays


def losses_db(time_s, **event):
    return -20 * np.log10(np.abs(rays_at(time_s, events=[event]).gains / CALM.gains))[:, 0]


def test_sway_and_knocks_turn_every_path_alike():
    assert (rays_at(0.5, sway_deg=3).angles_deg - CALM.angles_deg)[:, 0] == pytest.approx([3] * 4)
    knocks = [{"kind": "knock", "at_s": 1, "turn_deg": (5, -2)}]
    assert np.array_equal(rays_at(0.9, events=knocks).angles_deg, CALM.angles_deg)
    assert rays_at(99, events=knocks).angles_deg == pytest.approx(CALM.angles_deg + np.array([5, -2]))


def test_the_wind_drops_between_gusts():
    assert np.array_equal(rays_at(6.5, sway_deg=3, gust_s=10).angles_deg, CALM.angles_deg)
    assert rays_at(2.5, sway_deg=3, gust_s=10).angles_deg[0, 0] == pytest.approx(CALM.angles_deg[0, 0] + 3)


def test_wind_rocks_the_polarization():
    assert rays_at(0.5 / 0.13, roll_deg=10).gains == pytest.approx(CALM.gains @ rotation(10).T)


def test_rain_fades_all_paths_and_a_blockage_only_the_direct_one():
    event = {"at_s": 10, "duration_s": 20, "every_s": 100, "loss_db": 12}
    assert losses_db(120, kind="rain", **event) == pytest.approx([12] * 4)
    assert losses_db(15, kind="rain", **event) == pytest.approx([6] * 4)
    assert losses_db(211, kind="blockage", **event) == pytest.approx([12, 0, 0, 0])
    assert losses_db(131, kind="blockage", **event) == pytest.approx([0] * 4)


def test_a_reset_loses_the_beam_until_it_is_applied_again():
    board = SimBoard(ANALOG, ManualClock(), reading_s=0.6, events=[{"kind": "reset", "at_s": 1}])
    board.apply(BROADSIDE)
    board.read_dbm()
    assert not board.has_reset()
    board.read_dbm()
    assert board.has_reset() and board.words is None
    board.apply(BROADSIDE)
    assert not board.has_reset() and board.words is BROADSIDE


def test_a_fault_fails_readings_and_reopening_until_it_ends():
    clock, events = ManualClock(), [{"kind": "fault", "at_s": 1, "duration_s": 2}]
    board = SimBoard(ANALOG, clock, events=events)
    clock.sleep(2)
    for call in (
        board.read_dbm,
        lambda: board.apply(BROADSIDE),
        lambda: SimBoard(ANALOG, clock, events=events),
    ):
        with pytest.raises(HardwareError, match="does not answer"):
            call()
    clock.sleep(2)
    assert board.read_dbm() < -75


def test_rain_needs_a_duration():
    with pytest.raises(ValueError, match="needs duration_s"):
        SimBoard(ANALOG, events=[{"kind": "rain", "at_s": 0}])


def test_two_ends_hear_each_other_alike(tmp_path):
    clock, small = ManualClock(), ArraySpec(columns=4, rows=2, polarizations=1)
    a = SimBoard(ANALOG, clock, air=tmp_path, seed=3, sway_deg=5, roll_deg=20)
    assert a.truth().best_power == 0
    b = SimBoard(small, clock, air=tmp_path, end="b", azimuth_deg=12, port_phase_error_deg=30)
    clock.sleep(0.7)
    b.apply(Device(small).match(np.ones(small.ports, complex)))
    a.apply(BROADSIDE)
    assert a.truth().response(a.words) == pytest.approx(b.truth().response(b.words))
    assert b.truth().rays.angles_deg[0, 0] == 12


def test_matching_by_turns_reaches_the_best_pair_of_beams(tmp_path):
    array = ArraySpec(rows=4)
    ends = [SimBoard(array, air=tmp_path, end=end, seed=2) for end in "ab"]
    ends[1].apply(Device(array).match(np.ones(array.ports, complex)))
    assert ends[0].pair_loss_db() == 90
    for board in ends * 12:
        board.apply(Device(array).match(board.truth().gains.conj()))
    assert 0 <= ends[0].pair_loss_db() < 0.05
    assert 0.9 < ends[0].truth().best_power / array.elements**2 < 2
