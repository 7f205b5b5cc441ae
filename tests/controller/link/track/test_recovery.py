"""Blockages, knocks and a peer that goes off, in a node, against the simulator's truth."""

import numpy as np
import pytest

from beamctl.controller.daemon.node.node_status import Restored
from beamctl.controller.link.track.policy import Action, Reason
from tests.benchmarks.tracking_grid import bench, saved_on_a_calm_day
from tests.chance import assert_rarely_fails, seeds
from tests.masts import SQUARE, Mast
from tests.support import ANALOG

pytestmark = pytest.mark.slow

RADIO = {"snr_db": 25, "step_db": 1}


def channel(folder, *paths):
    """Each path is its azimuth, elevation and amplitude."""
    rows = [f"{az},{el},{size},0,0,{0.8 * size},{30 * late}" for late, (az, el, size) in enumerate(paths)]
    (file := folder / "paths.csv").write_text(
        "\n".join(["az_deg,el_deg,v_re,v_im,h_re,h_im,delay_ns", *rows])
    )
    return {"channel": "paths", "paths": file, "bandwidth": "400 MHz"}


def blocked(at_s, duration_s, loss_db=50, **more):
    return {
        "events": [{"kind": "blockage", "at_s": at_s, "duration_s": duration_s, "loss_db": loss_db} | more]
    }


def searches(mast):
    return [record for record in mast.keeper.decisions if record.decision.action is Action.SEARCH]


@pytest.mark.parametrize(("array", "echo"), [(SQUARE, 0.25), (ANALOG, 0.6)], ids=["faint", "strong"])
def test_a_blockage_moves_to_an_echo_and_back_and_each_change_is_an_event(tmp_path, array, echo):
    def trial(seed):
        options = channel(tmp_path, (10, 0, 1), (-35, 12, echo)) | blocked(2, 2.5, every_s=4)
        options |= {"wind_deg": 0.5, "snr_db": 20, "reading_s": 0.002, "sample_s": 0.02, "seed": seed}
        mast = Mast(array, {"check_s": 0.05}, **options)
        status = mast.run_until(4).node.status
        assert status.direction_deg == pytest.approx((-35, 12), abs=3) and np.median(mast.losses_db(3)) < 1
        assert np.median(mast.run_until(6).losses_db(5)) < 0.5
        assert 0.02 * (mast.run_until(7).losses_db(6) > 3).sum() < 0.2
        assert mast.node.status.direction_deg == pytest.approx((-35, 12), abs=3)
        assert mast.kinds.count("path-changed") + mast.kinds.count("moved") == 3

    assert_rarely_fails(trial, runs=10, allowed=2)


def test_a_blockage_ends_on_one_of_three_echoes_and_mostly_on_the_best(tmp_path):
    """The other two are 3.5 dB weaker."""
    losses_db = []
    for seed in seeds(16):
        places = np.random.default_rng(seed).permutation([(-40, 15), (45, -20), (-15, -25)]).tolist()
        echoes = [(*place, size) for place, size in zip(places, (0.3, 0.2, 0.2), strict=True)]
        options = channel(tmp_path, (10, 0, 1), *echoes) | RADIO | blocked(2, 10)
        mast = Mast(ANALOG, {"check_s": 0.1}, reading_s=0.005, sample_s=0.1, seed=seed, **options)
        losses_db.append(np.median(mast.run_until(6).losses_db(5)))
    assert np.mean(np.less(losses_db, 4.5)) > 0.9 and np.mean(np.less(losses_db, 1.5)) >= 0.5


def test_a_link_that_is_far_down_searches_ever_more_seldom_and_never_stops(tmp_path):
    def trial(seed):
        options = channel(tmp_path, (10, 0, 1)) | RADIO | blocked(3, 1000, 25)
        mast = Mast(ANALOG, {"check_s": 0.2}, reading_s=0.01, sample_s=0.05, seed=seed, **options)
        first_s = sorted(record.time_s for record in searches(mast.run_until(30)) if record.time_s > 3)
        # The wait after a search grows with the time that it took, so a single gap says little.
        late = sum(record.time_s > 200 for record in searches(mast.run_until(400)))
        assert late > 0 and 200 / late > 10 * (first_s[1] - first_s[0])
        assert (mast.losses_db(30) > 3).mean() < 0.05 and mast.node.status.state == "degraded"

    assert_rarely_fails(trial, runs=5, allowed=1)


def test_a_search_is_dropped_when_the_old_beam_works_again(tmp_path):
    def trial(seed):
        options = channel(tmp_path, (10, 0, 1)) | RADIO | blocked(20, 1.5, 60)
        mast = Mast(ANALOG, reading_s=0.2, sample_s=0.05, seed=seed, **options)
        assert mast.run_until(21.2).node.status.state == "recovering"
        assert mast.run_until(25).losses_db(23.5).max() < 3 and mast.node.status.state == "tracking"
        assert "worked again" in searches(mast)[0].outcome
        assert searches(mast)[0].decision.reason is Reason.SUDDEN_FALL

    assert_rarely_fails(trial, runs=10, allowed=2)


def test_an_echo_beside_the_main_path_is_left_as_soon_as_that_opens(tmp_path):
    def trial(seed):
        options = channel(tmp_path, (10, 0, 1), (18, 0, 0.2)) | RADIO | blocked(3, 10, 40)
        mast = Mast(ANALOG, {"check_s": 0.1}, reading_s=0.01, power_control_db=6, seed=seed, **options)
        assert mast.run_until(12).node.status.direction_deg == pytest.approx((18, 0), abs=2)
        assert mast.run_until(16).losses_db(14).mean() < 0.3 and mast.node.status.state == "tracking"

    assert_rarely_fails(trial, runs=8, allowed=2)


def test_a_direct_path_that_was_blocked_at_the_start_is_found_later(tmp_path):
    def trial(seed):
        options = channel(tmp_path, (10, 0, 1), (-35, 12, 0.35)) | blocked(0, 20)
        options |= {"snr_db": 20, "reading_s": 0.02, "sample_s": 1, "seed": seed}
        mast = Mast(ANALOG, {"check_s": 1, "air_share": 0.01}, **options)
        assert mast.run_until(80).node.status.direction_deg == pytest.approx((-35, 12), abs=3)
        assert mast.run_until(150).node.status.direction_deg == pytest.approx((10, 0), abs=3)

    assert_rarely_fails(trial, runs=10, allowed=2)


def test_a_routine_look_on_a_weak_link_is_brief_and_keeps_the_beam():
    def trial(seed):
        options = bench(0.03, 0, 0, seed) | {"sample_s": 0.05, "scored_from_s": 100}
        mast = Mast(ANALOG, {"check_s": 0.5}, saved_on_a_calm_day(0.03, 0, 0, seed, 100), **options)
        assert 0 < 0.05 * (mast.run_until(200).losses_db(0) > 3).sum() < 0.5 and mast.kinds == ["acquired"]

    assert_rarely_fails(trial, runs=6, allowed=1)


class RelockingModem:
    """It hears nothing below a level, and for five readings after three such in a row."""

    def __init__(self, mast, least_dbm):
        self._mast, self._least_dbm, self._weak, self._locking = mast, least_dbm, 0, 0

    def read_dbm(self):
        level_dbm = self._mast.board.read_dbm()
        self._weak = self._weak + 1 if level_dbm < self._least_dbm else 0
        self._locking = 5 if self._weak >= 3 else max(self._locking - 1, 0)
        return None if self._weak or self._locking else level_dbm


def test_an_echo_is_found_by_a_modem_that_has_lost_its_lock(tmp_path):
    def trial(seed):
        options = channel(tmp_path, (10, 0, 1), (-30, 10, 0.45)) | RADIO | blocked(5, 60)
        mast = Mast(ANALOG, reading_s=0.005, sample_s=0.1, seed=seed, **options)
        mast.meter = RelockingModem(mast, least_dbm=-72)
        assert np.median(mast.run_until(20).losses_db(18)) < 1

    assert_rarely_fails(trial, runs=10, allowed=2)


def test_a_mast_that_turns_and_comes_back_is_not_taken_to_be_on_an_echo():
    def trial(seed):
        knocks = [
            {"kind": "knock", "at_s": at_s, "turn_deg": (turn, 0)} for at_s, turn in ((3, 14), (5, -14))
        ]
        options = RADIO | {"events": knocks, "nlos_paths": 0, "reading_s": 0.005, "sample_s": 0.05}
        mast = Mast(ANALOG, {"check_s": 0.05}, seed=seed, **options).run_until(7)
        assert mast.kinds.count("moved") == 2 and "path-changed" not in mast.kinds
        assert len(mast.node.status.paths) == 1 and np.median(mast.losses_db(5.5)) < 0.5

    assert_rarely_fails(trial, runs=10, allowed=2)


def test_a_blockage_that_comes_as_slowly_as_rain_is_still_left_for_an_echo(tmp_path):
    def trial(seed):
        ramp = [blocked(4 + 0.3 * step, 100, loss_db=1)["events"][0] for step in range(25)]
        options = channel(tmp_path, (10, 0, 1), (-35, 12, 0.3)) | RADIO | {"events": ramp}
        mast = Mast(ANALOG, {"check_s": 0.05}, reading_s=0.01, sample_s=0.1, seed=seed, **options).run_until(
            20
        )
        assert np.median(mast.losses_db(18)) < 1 and "moved" not in mast.kinds

    assert_rarely_fails(trial, runs=10, allowed=2)


def test_a_node_that_restarts_in_a_blockage_remembers_the_direct_path(tmp_path):
    def trial(seed):
        options = channel(tmp_path, (10, 0, 1), (-35, 12, 0.2)) | RADIO
        options |= {"reading_s": 0.01, "sample_s": 0.1, "seed": seed}
        before = Mast(ANALOG, {"check_s": 0.05}, **options).run_until(6)
        saved = Restored(before.beam, memory=before.keeper.memory())
        mast = Mast(ANALOG, {"check_s": 0.05}, saved, **options | blocked(0, 10))
        assert mast.run_until(10).kinds[-1] == "blockage" and np.median(mast.losses_db(8)) < 1
        assert np.median(mast.run_until(14).losses_db(13)) < 1 and mast.kinds[-1] == "clear"

    assert_rarely_fails(trial, runs=10, allowed=2)
