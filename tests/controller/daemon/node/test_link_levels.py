import pytest

from beamctl.controller.daemon.node.link_levels import LinkLevels
from beamctl.controller.link.track.settings import TrackingSettings


def after(levels_dbm, period_s=0.1):
    levels = LinkLevels(TrackingSettings(), -50.0)
    for count, level_dbm in enumerate(levels_dbm):
        levels.add(level_dbm, count * period_s, in_trouble=False)
    return levels


def test_a_fall_counts_once_it_has_lasted_and_dates_from_its_start():
    assert not after([-50] * 10 + [-80] * 5).deep.below
    assert not after([-50, -80, -80], period_s=5).deep.below
    deep = after([-50] * 10 + [-80] * 12).deep
    assert deep.below and deep.crossed_s == pytest.approx(1.0)


def test_a_level_on_the_edge_does_not_flap():
    assert after([-71] * 12 + [-69] * 50).deep.below
    assert not after([-71] * 12 + [-68] * 12).deep.below


@pytest.mark.parametrize(
    ("probe_dbm", "probes", "since_s"), [(-75, 5, 10), (None, 5, 10), (-75, 2, None), (-53, 50, None)]
)
def test_only_a_long_search_interrupts_a_link_and_dithers_never_do(probe_dbm, probes, since_s):
    levels = after([-50] * 10)
    for count in range(probes):
        levels.add_probe(probe_dbm, 10 + 0.25 * count, 10.25 + 0.25 * count)
    assert levels.interrupted_since_s == since_s


@pytest.mark.parametrize(("level_dbm", "later_dbm"), [(-62, -62), (-80, -50)])
def test_a_lower_clear_level_is_believed_after_half_an_hour_but_never_in_an_outage(level_dbm, later_dbm):
    levels = after([level_dbm] * 20)
    levels.follow_clear_level(level_dbm, 2)
    assert levels.clear_dbm == -50 and levels.is_low_unnoticed
    levels.follow_clear_level(level_dbm, 1900)
    assert levels.clear_dbm == later_dbm
