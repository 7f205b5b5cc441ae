"""The tracker, in a node, against the simulator's truth."""

import gc
import sys
from dataclasses import replace

import numpy as np
import pytest
from beamctl.controller.link.track.air_time import AirTime
from beamctl.controller.link.track.gauge import Gauge

from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.daemon.node.node_status import Restored
from beamctl.controller.design.device import Device
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.beams import quick_beam, whole_sky, wide_beam
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock
from tests.antennas import positioned, spiral_places
from tests.benchmarks.tracking_grid import ALLOWED_DB, bench, cell, saved_on_a_calm_day
from tests.masts import SQUARE, Mast, outdoors
from tests.support import ANALOG, HYBRID

SMALL = ArraySpec(columns=4, rows=4, rf_chains=1, phase_bits=6, power_limit="per-element")
COARSE = ArraySpec(columns=6, rows=6, polarizations=1, spacing=(0.58, 0.58), rf_chains=1, phase_bits=2)
SLOW = {"tracking": {"check_s": 0.1}, "reading_s": 0.005, "sample_s": 0.05}


def air_share(mast, start_s, end_s):
    before_s = mast.run_until(start_s).node.status.counters.probe_s
    return (mast.run_until(end_s).node.status.counters.probe_s - before_s) / (end_s - start_s)


def follows_sway_and_a_knock(array, most_db, **options):
    knock = {"kind": "knock", "at_s": 5, "turn_deg": (-32, 18)}
    options |= {"seed": 1, "sway_deg": 4, "reading_s": 0.002, "sample_s": 0.02, "events": [knock]}
    mast = Mast(array, {"check_s": 0.04}, **options).run_until(6)
    assert mast.losses_db(3, 5).mean() < most_db
    assert 0.02 * (mast.losses_db(5) > most_db + 3).sum() < 0.3
    assert mast.kinds[:2] == ["acquired", "lost"] and mast.node.status.state == "tracking"


@pytest.mark.parametrize(
    ("array", "options", "most_db"),
    [
        (HYBRID, {"snr_db": 15}, 0.4),
        (ANALOG, {"snr_db": 20, "step_db": 1, "jitter_db": 0.5}, 0.5),
        (COARSE, {"snr_db": 20, "nlos_paths": 0}, 1.2),
        (ArraySpec(columns=16, rows=1, polarizations=1, rf_chains=1), {"snr_db": 20, "nlos_paths": 0}, 0.3),
        (SMALL, {"snr_db": 20, "port_phase_error_deg": 360}, 0.7),
    ],
    ids=["hybrid", "rough meter", "two bits", "one row", "uncalibrated"],
)
def test_it_follows_sway_and_recovers_from_a_knock(array, options, most_db):
    follows_sway_and_a_knock(array, most_db, **options)


def test_an_irregular_array_tracks_too(tmp_path):
    array = positioned(tmp_path, spiral_places(48), rf_chains=1, phase_bits=6)
    follows_sway_and_a_knock(array, 0.4, snr_db=20, nlos_paths=0)


@pytest.mark.parametrize(("wind_deg", "wind_hz", "reading_s"), [(1.5, 6, 0.03), (0, 1, 1.0)])
def test_what_it_cannot_follow_costs_no_more_than_a_fixed_beam(wind_deg, wind_hz, reading_s):
    tracked_db, fixed_db = cell(wind_deg, wind_hz, reading_s, 0, 20, readings=1000, seed=0, cold=True)
    assert tracked_db < fixed_db + ALLOWED_DB


@pytest.mark.parametrize(
    ("lag", "learned"),
    [
        ({"lag_s": 0.1}, MeterResponse(delay_s=0.04, settle_s=0.19)),
        ({"average_s": 0.12, "average": "exponential"}, MeterResponse(average_s=0.09, settle_s=0.5)),
    ],
    ids=["late", "averaged"],
)
def test_it_follows_a_creep_through_a_slow_meter_that_is_only_roughly_known(lag, learned):
    options = {"reading_s": 0.05, "snr_db": 20, "step_db": 1, "jitter_db": 0.3, "nlos_paths": 0} | lag
    options |= {"creep_deg_per_h": (400, 200), "sample_s": 0.3}
    mast = Mast(ANALOG, {"air_share": 0.1}, Restored(habits=learned), **options).run_until(65)
    assert mast.losses_db(45).mean() < 0.6 and mast.board.truth().loss_db(mast.beams[0]) > 2


def test_a_nudge_within_the_beam_is_followed_without_a_search():
    mast = Mast(events=[{"kind": "knock", "at_s": 3, "turn_deg": (6, 0)}], **SLOW).run_until(7)
    assert mast.losses_db(3, 3.2).max() > 1.5 and np.median(mast.losses_db(6)) < 0.5
    assert mast.kinds == ["acquired"]


def test_probing_keeps_to_its_share_and_eases_when_nothing_moves():
    assert 0.04 < air_share(Mast(ANALOG, wind_deg=3, **SLOW), 2, 10) < 0.055
    assert air_share(Mast(SMALL, snr_db=25, nlos_paths=0, **SLOW), 10, 20) < 0.035


def test_a_slow_meter_keeps_to_the_share_from_the_start():
    mast = Mast(SMALL, snr_db=25, reading_s=1.0, sample_s=1e3)
    while not mast.kinds:
        mast.clock.sleep(mast.node.step())
    acquired_s = mast.clock.now()
    spent_s = [mast.run_until(acquired_s + span_s).node.status.counters.probe_s for span_s in (20, 47, 100)]
    assert spent_s[-1] > 0 and (spent_s <= 0.05 * np.array([20, 47, 100])).all(), spent_s


@pytest.mark.parametrize("seed", [0, 2])
def test_it_follows_a_polarization_that_turns(seed):
    mast = Mast(seed=seed, roll_deg=90, sway_hz=0.1, snr_db=15, **SLOW).run_until(20)
    assert np.median(mast.losses_db(15)) < 0.5
    assert mast.board.truth().loss_db(mast.beams[0]) > 1.5


@pytest.mark.parametrize(
    "meter", [{}, {"floor_dbm": -82}, {"sensitivity_dbm": -85}], ids=["noise", "floor", "silence"]
)
def test_a_fade_into_the_noise_keeps_the_beam(meter):
    rain = {"kind": "rain", "at_s": 4, "duration_s": 70, "loss_db": 45}
    options = {"snr_db": 20, "events": [rain], "reading_s": 0.01, "sample_s": 0.2, "nlos_paths": 0} | meter
    mast = Mast(SMALL, {"check_s": 0.2}, **options)
    assert mast.run_until(46).node.status.state == "recovering"
    assert mast.run_until(76).node.status.state == "tracking"
    assert np.median(mast.losses_db(20)) < 0.3 and (mast.losses_db(4) > 3).mean() < 0.04


@pytest.mark.parametrize(("array", "echo"), [(SQUARE, 0.25), (ANALOG, 0.6)], ids=["faint", "strong"])
def test_a_blockage_moves_to_an_echo_and_back_whatever_their_phases(tmp_path, array, echo):
    paths = tmp_path / "paths.csv"
    paths.write_text(
        f"az_deg,el_deg,v_re,v_im,h_re,h_im,delay_ns\n10,0,1,0,0.8,0,0\n-35,12,0,{echo},{0.8 * echo},0,40\n"
    )
    blockage = {"kind": "blockage", "at_s": 2, "duration_s": 2.5, "every_s": 4, "loss_db": 50}
    options = {"channel": "paths", "paths": paths, "bandwidth": "400 MHz", "wind_deg": 0.5, "snr_db": 20}
    mast = Mast(array, {"check_s": 0.05}, reading_s=0.002, sample_s=0.02, events=[blockage], **options)
    status = mast.run_until(4).node.status
    assert status.direction_deg == pytest.approx((-35, 12), abs=3) and np.median(mast.losses_db(3)) < 1
    assert np.median(mast.run_until(6).losses_db(5)) < 0.5
    assert 0.02 * (mast.run_until(7).losses_db(6) > 3).sum() < 0.2
    assert mast.node.status.direction_deg == pytest.approx((-35, 12), abs=3)


@pytest.mark.parametrize("meter", [{"lag_s": 0.05}, {"average_s": 0.03}], ids=str)
def test_a_glance_through_a_slow_meter_is_a_pulse_that_shows_the_other_beam(meter):
    board = SimBoard(SMALL, clock := ManualClock(), snr_db=30, reading_s=0.002, **meter)
    rig, air = Rig(Device(SMALL), board, board, clock=clock), AirTime(0.05, clock)
    rig.meter_response = MeterResponse(
        delay_s=meter.get("lag_s", 0), average_s=meter.get("average_s", 0) / 2, settle_s=0.08
    )
    best = rig.device.match(board.truth().best_weights)
    best_dbm = rig.measure(best).level_dbm
    rig.keep(replace(best, digital=best.digital / 4))
    rig.read()
    assert Gauge(clock, air).glance_dbm(rig, best) == pytest.approx(best_dbm, abs=1)
    assert rig.on_air is rig.good and air.spent_s < rig.level_s / 2


def test_a_direct_path_that_was_blocked_at_the_start_is_found_later(tmp_path):
    paths = tmp_path / "paths.csv"
    paths.write_text("az_deg,el_deg,v_re,v_im,h_re,h_im\n10,0,1,0,0.8,0\n-35,12,0,0.35,0.3,0\n")
    blockage = {"kind": "blockage", "at_s": 0, "duration_s": 20, "loss_db": 50}
    options = {"channel": "paths", "paths": paths, "snr_db": 20, "reading_s": 0.02, "sample_s": 1}
    mast = Mast(ANALOG, {"check_s": 1, "air_share": 0.01}, events=[blockage], **options)
    assert mast.run_until(80).node.status.direction_deg == pytest.approx((-35, 12), abs=3)
    assert mast.run_until(100).node.status.direction_deg == pytest.approx((10, 0), abs=3)


def test_rain_well_above_the_noise_sets_off_no_search():
    rain = {"kind": "rain", "at_s": 3, "duration_s": 40, "loss_db": 18}
    options = {"snr_db": 35, "reading_s": 0.01, "sample_s": 0.01, "nlos_paths": 0, "events": [rain]}
    mast = Mast(SMALL, {"check_s": 0.2}, **options).run_until(26)
    assert mast.kinds == ["acquired", "fade"] and 0.01 * (mast.losses_db(3) > 3).sum() < 0.15


def test_a_restart_in_a_gale_keeps_the_saved_beam_on_a_slow_meter():
    options = bench(0.03, 2, 20, seed=6) | {"wind_deg": 5, "wind_hz": 0.2, "sample_s": 0.1}
    saved, bolted_db = saved_on_a_calm_day(0.03, 2, 20, 6, 100), []
    mast = Mast(ANALOG, None, saved, scored_from_s=5, **options)
    mast.on_sample = lambda truth: bolted_db.append(truth.loss_db(saved.words))
    assert mast.run_until(40).losses_db(0).mean() < np.mean(bolted_db) + 0.3
    assert "saved beam" in mast.events[0].message and "lost" not in mast.kinds
    assert mast.board.mean_truth().loss_db(mast.keeper.tracker.beam) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("meter", [{"lag_s": 1}, {"refresh_s": 0.5}, {"average_s": 0.3}], ids=str)
def test_a_cold_start_on_a_weak_link_finds_the_peer_through_a_slow_meter(meter):
    mast = Mast(ANALOG, sample_s=1e9, snr_db=0, reading_s=0.01, step_db=1, jitter_db=0.3, **meter)
    while not mast.keeper.linked and mast.clock.now() < 1800:
        mast.clock.sleep(mast.node.step())
    assert mast.board.truth().loss_db(mast.keeper.tracker.beam) < 0.6 and not mast.node.habits.fresh


@pytest.mark.slow
def test_a_first_beam_on_a_slow_meter_is_polished_before_the_link_is_declared():
    losses_db = []
    for seed in range(12):
        mast = Mast(ANALOG, sample_s=1e9, **bench(0.03, 0, 0, seed))
        while not mast.keeper.linked:
            mast.clock.sleep(mast.node.step())
        losses_db.append(mast.board.truth().loss_db(mast.board.words))
        assert mast.keeper.probe_s == 0
    assert np.mean(losses_db) < 0.1 and max(losses_db) < 0.25


@pytest.mark.parametrize("seed", [521, 601])
def test_a_gale_is_not_taken_for_a_knock_just_after_a_restart(seed):
    options = bench(0.001, 0, 0, seed) | {"wind_deg": 5, "wind_hz": 6}
    mast = Mast(ANALOG, None, saved_on_a_calm_day(0.001, 0, 0, seed, 300), **options).run_until(1)
    assert mast.kinds[0] == "acquired" and "moved" not in mast.kinds


def test_a_wait_that_is_far_too_long_is_cut_in_service():
    options = {
        "reading_s": 0.01,
        "lag_s": 0.05,
        "snr_db": 20,
        "step_db": 1,
        "jitter_db": 0.3,
        "sample_s": 1e9,
    }
    restored = Restored(habits=MeterResponse(delay_s=0.05, settle_s=0.5))
    mast = Mast(ANALOG, {"air_share": 0.1}, restored, **options).run_until(70)
    assert 0.04 <= mast.node.habits.settle_s < 0.25


def test_a_spell_of_every_weather_keeps_the_link_and_its_memory():
    mast, blocks = Mast(ANALOG, {"check_s": 0.25}, sample_s=0.2, **outdoors(0, 60, 0.01)), []
    for end_s in (60, 120):
        mast.losses.clear()
        over = (mast.run_until(end_s).losses_db(0) > 3).mean()
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert {"fade", "lost", "fault", "reconnected", "board-reset"} <= set(mast.kinds)
    assert mast.node.status.state == "tracking" and over < 0.06
    assert blocks[1] - blocks[0] < 1000


@pytest.mark.parametrize("array", [HYBRID, ANALOG])
def test_a_quick_beam_is_as_good_as_the_devices_best(array):
    device = Device(array)
    channel = device.aperture.channel((0.7, -1.1), (1, 0.4j))
    quick, best = (
        abs(np.vdot(channel, device.weights(make(device, channel)))) for make in (quick_beam, Device.match)
    )
    assert 20 * np.log10(best / quick) < 0.02


def test_the_wide_beam_hears_nearly_every_direction():
    device = Device(SQUARE)
    pattern = whole_sky(SQUARE).spectrum(device.weights(wide_beam(device, np.random.default_rng(0))))
    assert np.percentile(SQUARE.elements * np.linalg.norm(pattern, axis=0) ** 2, 5) > 0.6
