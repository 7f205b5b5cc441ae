import numpy as np
import pytest

from beamctl.controller.link.track.levels import LevelWatch
from beamctl.controller.link.track.tuning import Tuning
from tests.chance import assert_rarely_fails

PACE_S = 0.02


def watched(levels_dbm, clear_dbm=None, every_s=PACE_S):
    """The watch after these readings, and how many steps it saw."""
    watch = LevelWatch(levels_dbm[0], clear_dbm, 0.0, Tuning())
    steps = [watch.add(level, every_s * (count + 1), PACE_S, -85.0) for count, level in enumerate(levels_dbm)]
    return watch, sum(steps)


@pytest.mark.parametrize("wild", [-20.0, None])
def test_a_wild_reading_is_no_step_and_sets_no_clear_level(wild):
    watch, steps = watched([-50.0] * 300 + [wild] + [-50.0] * 300)
    assert steps == 0 and watch.clear_dbm == pytest.approx(-50, abs=0.1)


def test_only_the_sudden_part_of_a_loss_is_a_fall():
    rain = np.linspace(-50, -60, 1000).tolist()
    assert watched([-50.0] * 300 + rain)[0].fall_db == 0
    watch, steps = watched([-50.0] * 300 + rain + [-75.0] * 20)
    assert steps == 1 and (watch.fall_db, watch.fade_db) == pytest.approx((15, 25), abs=1)


def test_a_fall_ends_when_the_level_returns_at_once_or_slowly():
    fallen = [-50.0] * 300 + [-70.0] * 50
    for back in ([-50.0] * 10, np.linspace(-70, -50, 2000).tolist()):
        assert watched(fallen + back)[0].fell_s is None


def test_silence_is_a_fall_to_below_what_the_meter_hears_and_gives_no_level():
    watch, steps = watched([-50.0] * 300 + [None] * 10)
    assert steps == 1 and watch.fall_db > 35 and not watch.detected


def test_a_lasting_change_is_the_new_clear_level_either_way_but_a_long_shower_is_not():
    def clear_dbm(*levels_dbm):
        return watched([-50.0] * 60 + list(levels_dbm), -50.0, every_s=1.0)[0].clear_dbm

    assert clear_dbm(*[-44.0] * 60) == pytest.approx(-44, abs=0.5)
    assert clear_dbm(*[-60.0] * 2000) == pytest.approx(-60, abs=0.5)
    assert clear_dbm(*(-60 + 4 * np.sin(np.arange(2000) / 100))) > -51


def test_the_dips_of_a_gale_are_seldom_steps():
    def trial(seed):
        phases = np.random.default_rng(seed).uniform(0, 7, (2, 8, 1))
        turns = np.sin(2 * np.pi * np.linspace(0.8, 1.3, 8)[:, None] * PACE_S * np.arange(3000) + phases)
        assert watched((-50 - 1.2 * (turns.sum(axis=1) ** 2).sum(axis=0) / 4).tolist())[1] == 0

    assert_rarely_fails(trial, runs=20, allowed=4)
