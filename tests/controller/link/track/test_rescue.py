"""When a node searches, and what it makes of the path that it finds."""

import numpy as np
import pytest

from beamctl.controller.daemon.node import keeper
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track import rescue
from beamctl.controller.link.track.acquisition import acquire
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock
from tests.benchmarks.tracking_grid import bench, saved_on_a_calm_day
from tests.masts import Mast
from tests.support import ANALOG


def channel(folder, *paths):
    """Each path is its azimuth, elevation and amplitude."""
    rows = [f"{az},{el},{size},0,0,{0.8 * size},{30 * late}" for late, (az, el, size) in enumerate(paths)]
    (file := folder / "paths.csv").write_text(
        "\n".join(["az_deg,el_deg,v_re,v_im,h_re,h_im,delay_ns", *rows])
    )
    return {"channel": "paths", "paths": file, "bandwidth": "400 MHz"}


def test_a_search_besides_a_known_beam_finds_the_weaker_path(tmp_path):
    options = channel(tmp_path, (10, 0, 1), (-35, 12, 0.4))
    board = SimBoard(ANALOG, clock := ManualClock(), snr_db=25, **options)
    rig, rng = Rig(Device(ANALOG), board, board, clock=clock), np.random.default_rng(0)
    first = acquire(rig, Sector(), rng, brief=True, plain=True)
    second = acquire(rig, Sector(), rng, brief=True, plain=True, besides=[first.words])
    losses_db = [board.truth().loss_db(found.words) for found in (first, second)]
    assert losses_db == pytest.approx([0, 8], abs=0.7)


@pytest.mark.slow
def test_a_blockage_ends_on_the_best_of_three_echoes(tmp_path):
    blockage, losses_db = {"kind": "blockage", "at_s": 2, "duration_s": 10, "loss_db": 50}, []
    for seed in range(16):
        places = np.random.default_rng(seed).permutation([(-40, 15), (45, -20), (-15, -25)]).tolist()
        echoes = [(*place, size) for place, size in zip(places, (0.3, 0.2, 0.2), strict=True)]
        options = channel(tmp_path, (10, 0, 1), *echoes) | {"snr_db": 25, "step_db": 1, "seed": seed}
        mast = Mast(ANALOG, {"check_s": 0.1}, reading_s=0.005, sample_s=0.1, events=[blockage], **options)
        losses_db.append(np.median(mast.run_until(6).losses_db(5)))
    assert max(losses_db) < 1.5


def test_a_blockage_with_no_way_round_is_searched_ever_more_seldom(tmp_path, monkeypatch):
    blockage = {"kind": "blockage", "at_s": 4, "duration_s": 2, "every_s": 4, "loss_db": 20}
    options = channel(tmp_path, (10, 0, 1)) | {"snr_db": 25, "step_db": 1, "events": [blockage]}
    mast, searched = (
        Mast(ANALOG, {"check_s": 0.1}, reading_s=0.01, sample_s=1e9, **options).run_until(3),
        set(),
    )

    def noted(*arguments):
        searched.add(int(mast.clock.now() // 4))
        return acquire(*arguments)

    monkeypatch.setattr(keeper, "acquire", noted)
    mast.run_until(31)
    assert searched == {1, 3, 7}
    assert mast.kinds.count("fade") == 7 and mast.kinds[-1] == "clear"


def test_an_echo_beside_the_main_path_is_left_as_soon_as_that_opens(tmp_path):
    blockage = {"kind": "blockage", "at_s": 3, "duration_s": 10, "loss_db": 40}
    options = channel(tmp_path, (10, 0, 1), (18, 0, 0.2)) | {"snr_db": 25, "step_db": 1, "events": [blockage]}
    mast = Mast(ANALOG, {"check_s": 0.1}, reading_s=0.01, power_control_db=6, **options)
    assert mast.run_until(12).node.status.direction_deg == pytest.approx((18, 0), abs=2)
    assert mast.run_until(15).losses_db(13.3).mean() < 0.3 and not mast.keeper.tracker.routes.away


@pytest.mark.parametrize("search", ["chase", "align"])
def test_a_path_that_is_found_in_a_slow_swing_leaves_the_mean_direction_as_it_was(search):
    options = bench(0.03, 0, 20, seed=4) | {"wind_deg": 5, "wind_hz": 0.2, "sample_s": 1e9}
    mast = Mast(ANALOG, None, saved_on_a_calm_day(0.03, 0, 20, 4, 100), **options).run_until(60)
    tracker, home = mast.keeper.tracker, mast.keeper.tracker.routes.home
    while mast.board.truth().loss_db(tracker.beam) < 7:
        mast.clock.sleep(0.05)
    frozen = SimBoard(ANALOG, mast.clock, **mast.options | {"reading_s": 0})
    rig = Rig(Device(ANALOG), frozen, frozen, clock=mast.clock)
    tracker.resume(tracker.watch.clear_dbm)
    tracker.lose(sudden=True, level_dbm=rig.measure(tracker.beam).level_dbm)
    if search == "chase":
        assert rescue.chase(tracker, rig, home)
    else:
        alignment = acquire(rig, Sector(), tracker.rng, brief=True)
        assert frozen.truth().loss_db(alignment.words) < 1
        rescue.consider(tracker, rig, alignment)
    assert len(tracker.routes.known) == 1
    assert frozen.mean_truth().loss_db(tracker.words(rig, tracker.routes.home)) < 1


def test_a_restart_on_a_weak_link_does_not_take_the_noise_for_another_path():
    options = bench(0.03, 0, 0, seed=5) | {"sample_s": 0.05, "scored_from_s": 100}
    saved = saved_on_a_calm_day(0.03, 0, 0, 5, 100)
    mast = Mast(ANALOG, {"check_s": 0.5}, saved, **options).run_until(135)
    assert 0 < 0.05 * (mast.losses_db(0) > 3).sum() < 0.5
