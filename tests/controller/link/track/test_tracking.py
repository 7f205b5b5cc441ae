"""Following a mast, in a node, against the simulator's truth."""

import gc
import sys

import numpy as np
import pytest

from beamctl.controller.daemon.node.node_status import Restored
from beamctl.controller.link.track.exchange import Memory
from beamctl.drivers.contract.array import ArraySpec
from tests.antennas import positioned, spiral_places
from tests.benchmarks.tracking_grid import ALLOWED_DB, bench, cell, saved_on_a_calm_day
from tests.chance import assert_rarely_fails, seeds
from tests.masts import SMALL, Mast, outdoors
from tests.support import ANALOG, HYBRID

pytestmark = pytest.mark.slow

COARSE = ArraySpec(columns=6, rows=6, polarizations=1, spacing=(0.58, 0.58), rf_chains=1, phase_bits=2)
SLOW = {"tracking": {"check_s": 0.1}, "reading_s": 0.005, "sample_s": 0.05}


def air_share(mast, start_s, end_s):
    before_s = mast.run_until(start_s).node.status.counters.probe_s
    return (mast.run_until(end_s).node.status.counters.probe_s - before_s) / (end_s - start_s)


def follows_sway_and_a_knock(array, most_db, **options):
    def trial(seed):
        knock = {"kind": "knock", "at_s": 5, "turn_deg": (-32, 18)}
        scene = {"seed": seed, "sway_deg": 4, "reading_s": 0.002, "sample_s": 0.02, "events": [knock]}
        mast = Mast(array, {"check_s": 0.04}, **options | scene).run_until(6)
        assert mast.losses_db(3, 5).mean() < most_db
        assert 0.02 * (mast.losses_db(5) > most_db + 3).sum() < 0.3
        assert "lost" in mast.kinds and mast.node.status.state == "tracking"

    assert_rarely_fails(trial, runs=12, allowed=4)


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
    array = positioned(tmp_path, spiral_places(48), rf_chains=1, phase_bits=6, power_limit="per-element")
    follows_sway_and_a_knock(array, 0.4, snr_db=20, nlos_paths=0)


@pytest.mark.parametrize(("wind_deg", "wind_hz", "reading_s"), [(1.5, 6, 0.03), (0, 1, 1.0)])
def test_what_it_cannot_follow_costs_no_more_than_a_fixed_beam(wind_deg, wind_hz, reading_s):
    cells = [cell(wind_deg, wind_hz, reading_s, 0, 20, 1000, seed, cold=True) for seed in seeds(6)]
    tracked_db, fixed_db = np.mean(cells, axis=0)
    assert tracked_db < fixed_db + ALLOWED_DB


@pytest.mark.parametrize(
    "lag", [{"lag_s": 0.1}, {"average_s": 0.12, "average": "exponential"}, {"refresh_s": 0.2}], ids=str
)
def test_it_follows_a_creep_through_a_slow_meter(lag):
    def trial(seed):
        options = {"reading_s": 0.05, "snr_db": 20, "step_db": 1, "jitter_db": 0.3, "nlos_paths": 0} | lag
        options |= {"creep_deg_per_h": (400, 200), "sample_s": 0.3, "seed": seed}
        mast = Mast(ANALOG, {"air_share": 0.1}, **options).run_until(90)
        assert mast.losses_db(60).mean() < 0.6 and mast.board.truth().loss_db(mast.beams[0]) > 2

    assert_rarely_fails(trial, runs=16, allowed=6)


def test_a_nudge_within_the_beam_is_followed_without_a_search():
    def trial(seed):
        mast = Mast(events=[{"kind": "knock", "at_s": 3, "turn_deg": (6, 0)}], seed=seed, **SLOW).run_until(7)
        assert mast.losses_db(3, 3.2).max() > 1.5 and np.median(mast.losses_db(6)) < 0.5
        assert mast.kinds == ["acquired"]

    assert_rarely_fails(trial, runs=10, allowed=2)


def test_probing_keeps_to_its_share_and_eases_when_nothing_moves():
    windy = [air_share(Mast(ANALOG, wind_deg=3, seed=seed, **SLOW), 2, 12) for seed in seeds(4)]
    calm = [air_share(Mast(SMALL, snr_db=25, nlos_paths=0, seed=seed, **SLOW), 10, 20) for seed in seeds(4)]
    assert np.mean(windy) > 0.04 and max(windy) < 0.057 and np.mean(calm) < 0.035


def test_a_slow_meter_keeps_to_the_share_from_the_start():
    for seed in seeds(4):
        mast = Mast(SMALL, snr_db=25, reading_s=1.0, sample_s=1e3, seed=seed).run_until_linked()
        acquired_s, spans_s = mast.clock.now(), np.array([20, 47, 100, 300])
        spent_s = [mast.run_until(acquired_s + span_s).node.status.counters.probe_s for span_s in spans_s]
        assert spent_s[-1] > 0 and (spent_s <= 0.05 * spans_s).all(), spent_s


def test_it_follows_a_polarization_that_turns():
    tracked_db, bolted_db = [], []
    for seed in seeds(8):
        mast = Mast(seed=seed, roll_deg=90, sway_hz=0.1, snr_db=15, **SLOW).run_until(20)
        tracked_db.append(np.median(mast.losses_db(15)))
        bolted_db.append(mast.board.truth().loss_db(mast.beams[0]))
    assert np.median(tracked_db) < 0.5 and np.median(bolted_db) > 1.5


@pytest.mark.parametrize(
    "meter", [{}, {"floor_dbm": -82}, {"sensitivity_dbm": -85}], ids=["noise", "floor", "silence"]
)
def test_a_fade_into_the_noise_keeps_the_beam(meter):
    def trial(seed):
        rain = {"kind": "rain", "at_s": 4, "duration_s": 70, "loss_db": 45}
        options = {
            "snr_db": 20,
            "events": [rain],
            "reading_s": 0.01,
            "sample_s": 0.2,
            "nlos_paths": 0,
        } | meter
        mast = Mast(SMALL, {"check_s": 0.2}, seed=seed, **options)
        assert mast.run_until(46).node.status.state == "recovering"
        assert mast.run_until(76).node.status.state == "tracking"
        assert np.median(mast.losses_db(20)) < 0.3 and (mast.losses_db(4) > 3).mean() < 0.04

    assert_rarely_fails(trial, runs=10, allowed=2)


def test_rain_well_above_the_noise_is_a_fade_that_costs_little_searching():
    def trial(seed):
        rain = {"kind": "rain", "at_s": 3, "duration_s": 40, "loss_db": 18}
        options = {"snr_db": 35, "reading_s": 0.01, "sample_s": 0.01, "nlos_paths": 0, "events": [rain]}
        mast = Mast(SMALL, {"check_s": 0.2}, seed=seed, **options).run_until(26)
        assert mast.kinds == ["acquired", "fade"] and 0.01 * (mast.losses_db(3) > 3).sum() < 0.15

    assert_rarely_fails(trial, runs=8, allowed=1)


def test_a_restart_in_a_gale_keeps_the_saved_beam_on_a_slow_meter():
    excess_db, kept = [], []
    for seed in seeds(8):
        options = bench(0.03, 2, 20, seed) | {"wind_deg": 5, "wind_hz": 0.2, "sample_s": 0.1}
        saved, bolted_db = saved_on_a_calm_day(0.03, 2, 20, seed, 300), []
        mast = Mast(ANALOG, None, saved, scored_from_s=5, **options)
        mast.on_sample = lambda truth, saved=saved, into=bolted_db: into.append(truth.loss_db(saved.words))
        excess_db.append(mast.run_until(40).losses_db(0).mean() - np.mean(bolted_db))
        kept.append("saved beam" in mast.events[0].message)
    assert np.median(excess_db) < 0.3 and sum(kept) >= 6


def test_a_gale_is_not_taken_for_a_knock_just_after_a_restart():
    def trial(seed):
        options = bench(0.001, 0, 0, seed) | {"wind_deg": 5, "wind_hz": 6}
        mast = Mast(ANALOG, None, saved_on_a_calm_day(0.001, 0, 0, seed, 300), **options).run_until(1)
        assert mast.kinds[0] == "acquired" and "moved" not in mast.kinds

    assert_rarely_fails(trial, runs=10, allowed=2)


@pytest.mark.parametrize("meter", [{"lag_s": 1}, {"refresh_s": 0.5}, {"average_s": 0.3}], ids=str)
def test_a_cold_start_on_a_weak_link_finds_the_peer_through_a_slow_meter(meter):
    def trial(seed):
        mast = Mast(
            ANALOG, sample_s=1e9, snr_db=0, reading_s=0.01, step_db=1, jitter_db=0.3, seed=seed, **meter
        )
        assert mast.run_until_linked(1800).keeper.linked and mast.keeper.pace_s > 0.1
        mast.run_until(mast.clock.now() + 100 * mast.keeper.pace_s)
        assert mast.board.truth().loss_db(mast.beam) < 0.6

    assert_rarely_fails(trial, runs=4, allowed=1)


def test_an_array_that_sets_only_phases_reports_the_sizes_of_both_polarizations(tmp_path):
    (paths := tmp_path / "paths.csv").write_text("az_deg,el_deg,v_re,v_im,h_re,h_im\n10,0,1,0,0,0.6\n")

    def trial(seed):
        mast = Mast(SMALL, channel="paths", paths=paths, snr_db=25, seed=seed).run_until_linked()
        v, h = mast.node.status.jones
        assert 20 * np.log10(abs(h / v)) == pytest.approx(20 * np.log10(0.6), abs=1)

    assert_rarely_fails(trial, runs=20, allowed=2)


def test_a_first_beam_is_centred_outside_the_air_share():
    losses_db = []
    for seed in seeds(12):
        mast = Mast(ANALOG, sample_s=1e9, **bench(0.03, 0, 0, seed)).run_until_linked()
        mast.run_until(mast.clock.now() + 2.5)
        losses_db.append(mast.board.truth().loss_db(mast.beam))
        assert mast.keeper.probe_s <= 0.05 * 2.5
    assert np.mean(losses_db) < 0.1 and np.mean(np.greater(losses_db, 0.25)) < 0.1


def test_a_remembered_lag_that_is_far_too_long_is_measured_again():
    def trial(seed):
        options = {
            "reading_s": 0.01,
            "lag_s": 0.05,
            "snr_db": 20,
            "step_db": 1,
            "jitter_db": 0.3,
            "seed": seed,
        }
        mast = Mast(ANALOG, None, Restored(memory=Memory(settle_s=0.5)), sample_s=1e9, **options).run_until(
            20
        )
        assert 0.04 <= mast.node.memory().settle_s < 0.25

    assert_rarely_fails(trial, runs=8, allowed=1)


def test_a_spell_of_every_weather_keeps_the_link_and_its_memory():
    def trial(seed):
        mast, blocks = Mast(ANALOG, {"check_s": 0.25}, sample_s=0.2, **outdoors(seed, 60, 0.01)), []
        for end_s in (60, 120):
            mast.losses.clear()
            over = (mast.run_until(end_s).losses_db(0) > 3).mean()
            gc.collect()
            blocks.append(sys.getallocatedblocks())
        assert {"fade", "lost", "fault", "reconnected", "board-reset"} <= set(mast.kinds)
        assert mast.node.status.state == "tracking" and over < 0.06
        assert blocks[1] - blocks[0] < 1000

    assert_rarely_fails(trial, runs=6, allowed=1)


def test_a_cold_start_is_prompt_when_a_quick_poll_reads_a_value_that_is_seldom_renewed():
    def trial(seed):
        options = {"snr_db": 20, "reading_s": 0.005, "refresh_s": 1, "step_db": 1, "wind_deg": 0.5}
        mast = Mast(SMALL, sample_s=1e9, seed=seed, **options).run_until_linked(120)
        assert mast.clock.now() < 120 and 1 < mast.keeper.pace_s < 2.5

    assert_rarely_fails(trial, runs=8, allowed=1)
