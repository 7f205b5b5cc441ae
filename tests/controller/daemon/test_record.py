"""What the record says of each kind of trouble, from the meter through to the state file."""

import pytest

from beamctl.controller.daemon.store.excerpt import Window
from beamctl.controller.link.track.keeper import standby_beam
from tests.chance import assert_rarely_fails
from tests.controller.daemon.recorded_node import EPOCH_S, RecordedNode


def blockage(at_s, duration_s, loss_db=30):
    return {"kind": "blockage", "at_s": at_s, "duration_s": duration_s, "loss_db": loss_db}


def since(time_s, until_s=None):
    return Window(EPOCH_S + time_s, until_s and EPOCH_S + until_s)


def now(site):
    return site.node.status.stretch[2:4]


@pytest.fixture
def site_with(tmp_path):
    sites = []

    def make(*events, kind="late radio", **options):
        sites.append(RecordedNode(tmp_path, kind, events=list(events), **options))
        return sites[0]

    yield make
    sites[0].__exit__()


@pytest.mark.parametrize("kind", ["late radio", "fixed beams", "slow meter"])
def test_an_outage_has_its_start_length_depth_cause_and_end(site_with, kind):
    site = site_with(blockage(30, 10), kind=kind, snr_db=40).run_for(36)
    assert now(site) == ("down", "sudden-fall")
    (outage,) = site.run_for(14).history(since(25)).outages
    assert (outage.start_s - EPOCH_S, outage.duration_s) == pytest.approx((30, 10), abs=1.3)
    assert outage.depth_db == pytest.approx(30, abs=3)
    assert (outage.cause, outage.ended_by) == ("sudden-fall", "returned")


def test_a_knock_is_named_by_what_mended_it(tmp_path_factory):
    def trial(seed):
        knock = {"kind": "knock", "at_s": 12, "turn_deg": [-30, 0]}
        with RecordedNode(tmp_path_factory.mktemp("node"), "late radio", seed, events=[knock]) as site:
            outages = site.run_for(18).history(since(10)).outages
        assert [(each.cause, each.ended_by) for each in outages] == [("mast-turned", "new-beam")]

    assert_rarely_fails(trial, runs=4, allowed=2)


@pytest.mark.slow
def test_rain_is_a_fade_and_does_not_flap_on_the_edge_of_an_outage(site_with):
    site = site_with({"kind": "rain", "at_s": 20, "duration_s": 120, "loss_db": 26}, snr_db=35).run_for(145)
    history = site.history(since(15))
    assert [each.cause for each in history.outages if each.cause != "search"] == ["fade"]
    assert history.degradations[0].cause == "fade"


def test_the_margin_decides_whether_a_fade_is_an_outage(site_with):
    site = site_with(blockage(20, 20, 14)).run_for(30)
    assert now(site)[0] == "degraded"
    site.node.adopt_settings(
        site.config.sector, site.config.tracking.model_copy(update={"down_db": 10}), False
    )
    assert now(site.run_for(5))[0] == "down"


def test_an_outage_across_the_edge_of_a_window_is_given_whole_and_counted_in_part(site_with):
    history = site_with(blockage(20, 10)).run_for(40).history(since(25, 35))
    assert [each.duration_s for each in history.outages] == [pytest.approx(10, abs=1)]
    assert history.availability == pytest.approx(0.5, abs=0.1)


def test_a_dip_of_half_a_second_shows_in_a_chart_of_any_scale(site_with):
    site = site_with(blockage(40, 0.5), kind="hybrid array").run_for(45)
    site.stop()
    (bucket,) = site.history(since(10, 44)._replace(steps=1)).buckets
    assert bucket.condition == "down" and bucket.lowest_dbm < bucket.level_dbm - 20


def test_a_killed_daemons_time_is_unknown_from_its_last_write(site_with):
    site = site_with().run_for(27)
    site.kill()
    site.run_for(20).start()
    history = site.run_for(5).history(since(10))
    (gap,) = history.gaps
    assert (gap.start_s - EPOCH_S, gap.duration_s) == pytest.approx((20, 27), abs=0.5)
    assert (gap.cause, history.outages, history.measured_availability) == ("not-recorded", [], 1)
    assert history.availability == pytest.approx(15 / 42, abs=0.02)


def test_an_outage_that_spans_a_restart_is_one_outage(site_with):
    site = site_with(blockage(20, 40), snr_db=40).run_for(30)
    site.stop()
    site.run_for(8).start()
    assert now(site.run_for(15))[0] == "down"
    (outage,) = site.run_for(15).history(since(15)).outages
    assert (outage.duration_s, outage.unknown_s) == pytest.approx((40, 8), abs=1.5)


def test_a_node_that_was_long_off_takes_the_level_of_its_new_place_as_normal(site_with):
    site = site_with(blockage(20, 9999), {"kind": "knock", "at_s": 20, "turn_deg": [-30, 0]}, snr_db=50)
    site.run_for(15)
    site.stop()
    site.date_error_s = 86_400
    site.run_for(10).start()
    assert now(site.run_for(20)) == ("up", None)


@pytest.mark.slow
def test_an_outage_does_not_end_by_becoming_the_norm_until_an_operator_aligns(site_with):
    site = site_with(blockage(30, 9999), kind="slow meter", snr_db=50).run_for(2400)
    assert site.history(since(35)).availability == 0
    assert site.node.status.state != "tracking"
    site.node.adopt_alignment(None)
    assert now(site.run_for(30)) == ("up", None)


def test_a_job_is_recorded_and_reported_while_it_runs(site_with):
    site, seen = site_with().run_for(15), []
    site.job(5, lambda: seen.append((site.node.status, site.history(since(10)))))
    ((status, history),) = seen
    assert (status.state, status.stretch.condition, status.level_dbm) == ("acquiring", "measuring", None)
    assert [(each.cause, round(each.duration_s), each.ended_by) for each in history.outages] == [
        ("job", 5, None)
    ]
    assert (site.node.status.state, now(site)) == ("tracking", ("up", None))


def test_orders_that_leave_the_beam_on_the_air_make_no_outage(site_with):
    site = site_with().run_for(15)
    site.node.run(lambda rig: None)
    site.node.hold(3)
    history = site.run_for(10).history(since(10))
    assert (history.availability, history.seconds["held"]) == pytest.approx((1, 3), abs=0.3)
    assert not history.outages and not history.gaps


def test_a_held_beam_with_no_link_is_down_and_so_is_an_array_that_is_off(site_with):
    site = site_with(blockage(20, 5)).run_for(15)
    site.node.hold()
    assert [now(site.run_for(each)) for each in (2, 6, 6)] == [
        ("held", "held"),
        ("down", "held"),
        ("held", "held"),
    ]
    site.node.switch_off()
    assert now(site.run_for(10)) == ("down", "off")
    assert site.history(since(30)).seconds["unknown"] == 0


def test_a_beam_that_is_held_before_any_link_is_not_taken_for_a_good_one(site_with):
    site = site_with()
    site.node.open()
    site.node.adopt_beam(site.node.run(lambda rig: standby_beam(rig.device, site.rng)))
    assert now(site.run_for(5)) == ("unknown", "no-reference")


def test_a_stuck_meters_time_is_unknown_from_when_it_stuck(site_with):
    site = site_with(kind="hybrid array").run_for(15)
    stuck_dbm = site.node.status.level_dbm
    site.spoil = lambda level_dbm: stuck_dbm
    history = site.run_for(25).history(since(15.2))
    assert now(site) == ("unknown", "frozen-meter")
    assert history.availability == 0
    site.stop()
    assert site.history(since(15.2)).availability == 0


def test_a_hung_drivers_time_is_unknown_while_it_hangs_and_afterwards(site_with):
    site = site_with().run_for(15)
    site.clock.sleep(8)
    assert now(site) == ("unknown", "no-readings")
    (gap,) = site.run_for(5).history(since(10)).gaps
    assert (gap.start_s - EPOCH_S, gap.duration_s) == pytest.approx((15, 8), abs=0.3)


def test_a_fault_is_an_outage_whose_time_is_unknown(site_with):
    site = site_with({"kind": "fault", "at_s": 15, "duration_s": 4}).run_for(25)
    (outage,) = site.history(since(10)).outages
    assert (outage.cause, outage.ended_by, outage.unknown_s) == ("fault", "reconnected", outage.duration_s)
    assert 4 <= outage.duration_s < 6.5


def test_the_date_may_be_set_without_a_gap_or_a_lost_outage(tmp_path):
    with RecordedNode(tmp_path, "late radio", events=[blockage(15, 5)]) as site:
        site.date_error_s = -EPOCH_S
        site.run_for(30).date_error_s = 0
        site.run_for(5)
    history = site.history(since(10, 34))
    assert [each.start_s - EPOCH_S for each in history.outages] == [pytest.approx(15, abs=0.5)]
    assert not history.gaps and "clock-set" in [event.kind for event in history.events]


@pytest.mark.slow
def test_status_totals_memory_and_the_file_agree_through_many_outages(site_with):
    site = site_with(blockage(15, 1.5) | {"every_s": 4}, kind="fixed beams").run_for(200)
    timeline, live = site.node.status.timeline, site.history()
    assert timeline.outage_count == live.outage_count > 40
    assert timeline.totals_s(site.clock.now()) == pytest.approx(live.seconds, abs=0.01)
    site.stop()
    assert site.history().seconds == pytest.approx(live.seconds, abs=0.2)


def test_a_first_level_that_power_control_had_raised_is_not_held_against_the_link(site_with):
    site = site_with(kind="slow meter", power_control_db=6).run_for(120)
    assert site.history(since(60)).seconds["degraded"] == 0
