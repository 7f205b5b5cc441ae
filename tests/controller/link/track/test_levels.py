import numpy as np
import pytest

from beamctl.controller.link.track.levels import Change, LevelWatch
from beamctl.controller.link.track.outage import Outage


class Levels:
    def __init__(self):
        self.watch, self.now_s, self.rng = LevelWatch(-50, None, 0.0), 0.0, np.random.default_rng(0)

    def play(self, levels_dbm, gap_s=0.1):
        """The jumps that are seen, each of which is then accepted."""
        jumps = []
        for level_dbm in levels_dbm:
            self.now_s += gap_s
            change = self.watch.add(level_dbm + 0.4 * self.rng.normal(), self.now_s)
            if change in (Change.FALL, Change.RISE):
                jumps.append(change)
                self.watch.jump(self.watch.jumped_dbm)
        return jumps


@pytest.mark.parametrize("wild", [1, 2, 5, 12])
def test_a_few_wild_readings_set_no_clear_level_and_their_end_is_no_fall(wild):
    levels = Levels()
    assert Change.FALL not in levels.play([-50] * 50 + [-20] * wild + [-50] * 50)
    assert (levels.watch.clear_dbm, levels.watch.usual_dbm) == pytest.approx((-50, -50), abs=0.5)


def test_a_lasting_change_is_learned_either_way_but_a_long_shower_is_not():
    levels = Levels()
    levels.play([-50] * 30 + [-42] * 60)
    assert levels.watch.clear_dbm == pytest.approx(-42, abs=0.5)
    levels.play(-42 - 20 * np.sin(np.linspace(0, np.pi, 3600))[:2700], gap_s=1)
    assert levels.watch.clear_dbm == pytest.approx(-42, abs=1)
    levels.play([-55] * 2000, gap_s=1)
    assert levels.watch.clear_dbm == pytest.approx(-55, abs=0.7)


def test_the_silence_of_a_brief_reset_does_not_pass_for_wind():
    levels = Levels()
    assert not levels.play([-50] * 200 + [-90] * 2 + [-50] * 3)
    assert levels.watch.spread_db < 1


def test_neither_noise_nor_the_dips_of_a_gale_are_a_fall():
    levels = Levels()
    power = levels.rng.exponential(size=4000)
    assert Change.FALL not in levels.play([-50] * 20 + list(-50 + 10 * np.log10(power)))
    assert levels.play([-90] * 30) == [Change.FALL]


def test_a_long_dip_is_a_swing_only_if_the_level_has_been_roaming_and_fell_gradually():
    roaming = list(-52 + 2 * np.cos(2 * np.pi * 0.3 * 0.05 * np.arange(600)))
    dip = [-52, -55, -59, -63] + [-70] * 30 + [-60, -55, -52]
    assert not Levels().play(roaming + dip, 0.05)
    assert Change.FALL in Levels().play([-52] * 600 + dip, 0.05)
    assert Levels().play(roaming + [-75] * 12, 0.05) == [Change.FALL]
    assert Levels().play(roaming + dip[:5] + [-70] * 70, 0.05) == [Change.FALL]


def test_power_control_after_a_jump_does_not_delay_the_next_fall():
    levels = Levels()
    for level_dbm, step_db in ((-50, -6), (-70, 6), (-44, -6)):
        levels.play(level_dbm + step_db * np.minimum(np.arange(60) / 24, 1), 0.25)
    assert levels.play([-75] * 3, 0.25) == [Change.FALL]


@pytest.mark.parametrize(
    ("dip_db", "hz", "least_hz", "most_hz"), [(0, 3, 0, 0), (9, 0.5, 0, 0.7), (9, 3, 2, 4)]
)
def test_the_level_tells_a_quick_swing_from_a_slow_one(dip_db, hz, least_hz, most_hz):
    levels = Levels()
    levels.play(-50 - dip_db * np.sin(2 * np.pi * hz * 0.02 * np.arange(600)) ** 2, 0.02)
    assert least_hz <= levels.watch.swing_rate / (2 * np.pi) <= most_hz


@pytest.mark.parametrize(
    ("was_dbm", "then_dbm", "ends"), [(-62, -54, True), (-62, -62, False), (-50, -50, False)]
)
def test_a_slow_loss_ends_when_a_rough_level_is_near_that_of_clear_weather(was_dbm, then_dbm, ends):
    levels = Levels()
    levels.play([-50] * 50)
    outage, ended = Outage(levels.watch, was_dbm, was_dbm, sudden=False), []
    for step in range(200):
        levels.watch.spread_db, level_dbm = 4.0, then_dbm + 4 * (-1) ** step
        ended.append(outage.ended_at_dbm(level_dbm, levels.watch.add(level_dbm, 5 + 0.1 * step)))
    assert any(ended) == ends
