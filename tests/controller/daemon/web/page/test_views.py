"""What the page's three views show, and how it behaves when its node does not answer."""

import re

import pytest
from playwright.sync_api import expect

from tests.controller.daemon.conftest import AWKWARD_NAME
from tests.controller.daemon.running import Daemon, scripted_config, wait_for
from tests.controller.daemon.web.page.browsing import assert_tidy, feed, figure, opened, press
from tests.support import write_config

pytestmark = pytest.mark.slow

LONG_SITE = "Upper Nether Wallop water tower, north-east parapet, second pole from the lightning conductor"


def test_it_shows_the_link_within_a_phones_width_and_names_stay_text(page, daemon):
    expect(page.get_by_role("heading", level=1)).to_have_text(AWKWARD_NAME)
    expect(page.locator("#level")).to_contain_text("−4")
    for drawn in ("#level-chart .trace", "#sky-chart .beam", "#sky-chart .path", "#ellipse-chart .beam"):
        expect(page.locator(drawn).first).to_be_attached()
    daemon.cue("fault")
    expect(page.locator("#state")).to_have_text("fault")
    expect(page.locator("#events")).to_contain_text("the <b>cable</b> is out")
    assert page.locator("img, b").count() == 0


def test_it_gives_the_reasons_for_decisions_and_draws_a_blocked_path_without_a_level(page, daemon):
    expect(page.locator("#decisions")).to_contain_text("Watching: the link is good")
    echo = {"azimuth_deg": -30, "elevation_deg": 5, "level_dbm": -61, "blocked": False}
    direct = {"azimuth_deg": 20, "elevation_deg": 0, "level_dbm": -48, "blocked": True}
    feed(page, daemon.status() | {"paths": [echo, direct]})
    expect(page.locator("#sky-chart .value")).to_have_text(["−61", "blocked"])
    for mark in (".path", ".blocked"):
        expect(page.locator(f"#sky-chart {mark}")).to_have_count(1)


def a_day_with_an_outage_and_a_gap(history):
    """Steps of 4 minutes. The outage lasts 3 s, so it hardly moves its step's mean."""
    start_s = history["to_s"] - 86400
    good = {"condition": "up", "level_dbm": -50, "lowest_dbm": -50}
    unknown = {"condition": "unknown", "level_dbm": None, "lowest_dbm": None}
    changes = {90: {"condition": "down", "lowest_dbm": -80}} | dict.fromkeys(range(180, 270), unknown)
    buckets = [good | {"start_s": start_s + 240 * step} | changes.get(step, {}) for step in range(360)]
    told = {"cause_text": "A lorry.", "ended_by": "returned", "ended_text": "It left."}
    return history | {
        "from_s": start_s,
        "step_s": 240,
        "buckets": buckets,
        "seconds": {"up": 64797, "down": 3, "unknown": 21600},
        "measured_availability": 64797 / 64800,
        "outages": [told | {"start_s": start_s + 21600, "duration_s": 3, "depth_db": 30}],
        "outage_count": 1,
        "degradations": [],
        "gaps": [told | {"start_s": start_s + 43200, "duration_s": 21600, "depth_db": None}],
    }


def test_a_days_chart_shows_a_short_outage_and_leaves_unknown_time_as_a_gap(page, daemon):
    day = a_day_with_an_outage_and_a_gap(daemon.call("GET", "history"))
    page.route("**/v1/history?span_s=86400*", lambda route: route.fulfill(json=day))
    page.get_by_label("Time span").select_option("1 day")
    expect(page.locator("#totals li")).to_have_text(["up 17 h 59 min", "unknown 6 h", "down 3 s"])
    expect(page.locator("#availability")).to_contain_text("99.99% of the time that was measured")
    expect(page.locator("#spells li")).to_contain_text(
        ["Unknown for 6 h.", "Outage of 3 s, 30 dB deep. A lorry. It left."]
    )

    def boxes(mark):
        measure = (
            "(marks) => marks.map((mark) => mark.getBBox()).map((box) => [box.x, box.width, box.height])"
        )
        return page.locator(f"#level-chart {mark}").evaluate_all(measure)

    (before, after), [gap] = boxes(".trace"), boxes(".band[data-condition=unknown]")
    assert before[0] + before[1] <= gap[0] < gap[0] + gap[1] <= after[0]
    assert boxes(".band[data-condition=down]")[0][1] >= 3 and boxes(".lowest")[0][2] > 100


def test_an_outage_of_the_real_node_reaches_the_chart_and_the_list(page, daemon):
    daemon.call("POST", "off")
    expect(page.locator("#spells li").first).to_contain_text(re.compile("so far.*switched the array off"))
    expect(page.locator("#level-chart .band[data-condition=down]").last).to_be_attached()


def test_it_says_when_it_has_lost_contact_and_comes_back(page):
    page.route("**/v1/events", lambda route: route.abort())
    page.reload()
    expect(page.get_by_text("No contact with the node")).to_be_visible()
    page.unroute("**/v1/events")
    expect(page.locator("#state")).to_have_text("tracking")
    expect(page.get_by_text("No contact with the node")).to_be_hidden()


@pytest.mark.parametrize(
    ("tab", "route", "error"),
    [("Link", "history", "#history-error"), ("Report", "acceptance", "#report-error")],
)
def test_what_could_not_be_fetched_is_tried_again_and_its_error_goes(page, tab, route, error):
    page.route(f"**/v1/{route}?*", lambda route: route.abort())
    page.get_by_role("link", name=tab).click()
    expect(page.locator(error)).to_contain_text("The node did not answer.")
    assert_tidy(page)
    page.unroute(f"**/v1/{route}?*")
    expect(page.locator(error)).to_be_hidden()


def test_a_daemon_that_is_killed_in_a_job_and_comes_back(browser, tmp_path):
    config = scripted_config(tmp_path)
    with Daemon(tmp_path, config) as first, opened(browser, first.url) as page:
        expect(page.locator("#state")).to_have_text("tracking")
        first.cue("slow")
        first.call("POST", "calibrate")
        expect(page.locator("#state")).to_have_text("measuring")
        first.process.kill()
        expect(page.locator("#offline")).to_contain_text("No contact with the node. What is shown is from")
        expect(page.locator("#level")).to_have_text("–")
        expect(page.get_by_role("button", name="Off…")).to_be_disabled()
        assert_tidy(page)
        first.cue()
        with Daemon(tmp_path, config, listen=first.url.removeprefix("http://")):
            expect(page.locator("#state")).to_have_text("tracking")
            expect(page.locator("#offline")).to_be_hidden()
            expect(page.locator("#job-title")).to_have_text("Calibrate was lost")
            expect(page.get_by_role("button", name="Off…")).to_be_enabled()


def test_with_fixed_beams_it_shows_one_beam_number_and_how_little_they_say_of_the_aim(browser, tmp_path):
    rows = [f"{10 + place},{18 * place - 54},0" for place in range(7)]
    (tmp_path / "beams.csv").write_text("\n".join(["beam,az_deg,el_deg", *rows]))
    board = {"azimuth_deg": 7, "elevation_deg": 0, "nlos_paths": 0, "snr_db": 30}
    config = write_config(tmp_path / "node.toml", beams={"table": "beams.csv"}, board=board)
    with Daemon(tmp_path, config) as daemon, opened(browser, daemon.url) as page:
        expect(page.locator("#state")).to_have_text("tracking")
        expect(figure(page, "Beam")).to_have_text("13")
        assert not re.search(r"beam \d", page.locator("#now").inner_text())
        for absent in ("#polarization", "#calibrate", "#sign-out"):
            expect(page.locator(absent)).to_be_hidden()
        page.get_by_role("link", name="Install").click()
        expect(page.locator("#turn")).to_have_text("Azimuth is within ±12°")
        expect(page.locator("#tilt-move")).to_have_text("Elevation is not measured")
        page.get_by_role("link", name="Link").click()
        press(page, "Sweep…")
        press(page, "Sweep")
        expect(figure(page, "Beams read")).to_have_text("7")
        press(page, "Steer…")
        expect(page.get_by_label("Polarization:")).to_be_hidden()
        page.get_by_label("Azimuth °").fill("-40")
        press(page, "Steer")
        expect(figure(page, "Beam")).to_have_text("11")
        press(page, "Off…")
        press(page, "Switch off")
        expect(page.locator("#state")).to_have_text("off")


LISTEN_TO_THE_TONE = """() => {
  const set = AudioParam.prototype.setTargetAtTime;
  AudioParam.prototype.setTargetAtTime = function (value, ...rest) {
    window[value > 1 ? "pitch" : "volume"] = value;
    return set.call(this, value, ...rest);
  };
}"""


def test_the_installers_view_holds_the_peak_and_its_tone_follows_the_level(page, daemon):
    page.get_by_role("link", name="Install").click()
    expect(page.locator("#margin")).to_contain_text("dB above target")
    expect(page.locator("#gain")).to_have_text("Less than 0.1 dB to gain")
    page.evaluate(LISTEN_TO_THE_TONE)
    page.get_by_role("button", name="Tone").click()
    assert wait_for(lambda: page.evaluate("() => window.volume && window.pitch")) > 500
    daemon.job("steer", azimuth_deg=24, polarization=45)
    expect(page.locator("#margin")).to_contain_text("dB below target")
    expect(page.locator("#no-aim")).to_contain_text("Resume tracking")
    expect(page.locator("#peak")).to_contain_text("−4")
    assert page.evaluate("() => window.pitch") < 450
    page.get_by_role("button", name="Reset peak").click()
    expect(page.locator("#peak")).not_to_contain_text("−4")
    daemon.cue("fault")
    expect(page.locator("#margin")).to_have_text("No level")
    assert page.evaluate("() => window.volume") == 0 and "NaN" not in page.content()


def test_the_installer_is_told_which_way_to_turn_how_surely_and_the_far_ends_level(page, daemon):
    aim = {
        "turn_left_deg": -51.2,
        "tilt_up_deg": 12.4,
        "turn_left_range_deg": [-52, -50.4],
        "tilt_up_range_deg": [12, 12.8],
        "off_boresight_deg": 52,
        "gain_db": 2.8,
        "warning": "Near.",
    }
    status = daemon.status() | {"aim": aim, "peer_reachable": True, "far_level_dbm": -61.5}
    page.get_by_role("link", name="Install").click()
    feed(page, status)
    said = {
        "turn": "→ Turn right 51°",
        "tilt-move": "↑ Tilt up 12°",
        "scan-warning": "Near.",
        "far-level": "−61.5",
    }
    for name, text in (said | {"gain": "It would gain about 2.8 dB"}).items():
        expect(page.locator(f"#{name}")).to_have_text(text)
        expect(page.locator(f"#{name}")).to_be_visible()

    peer, chart = (page.locator(part) for part in ("#aim-chart .path", "#aim-chart"))
    middle = chart.bounding_box()["width"] / 2
    assert float(peer.get_attribute("cx")) > middle + 7 and float(peer.get_attribute("cy")) < middle
    for range_deg, advice in [
        ((-0.9, 1.2), "✓ Azimuth is set"),
        ((-8, 8), "Azimuth is within ±8°"),
        ((8.5, 23.5), "← Turn left 8° to 24°"),
        ((-90, -37.5), "→ Turn right 37° or more"),
        ((-2, 90), "← Turn left, if the level rises"),
        ((-90, 90), "Azimuth is not measured"),
    ]:
        feed(page, status | {"aim": aim | {"turn_left_range_deg": range_deg}})
        expect(page.locator("#turn")).to_have_text(advice)


def test_the_report_fails_a_held_link_and_prints_on_one_sheet_with_a_long_site_name_whole(page, daemon):
    daemon.call("POST", "hold")
    page.get_by_role("link", name="Report").click()
    expect(page.locator("#verdict")).to_have_text("Not passed")
    expect(page.locator("#checks")).to_contain_text("The node is held")
    expect(page.locator("#report-about")).to_contain_text(AWKWARD_NAME)
    page.get_by_label("Time judged", exact=True).select_option("The last 10 minutes")
    expect(page.locator("#report-about")).to_contain_text("the 10 min up to")
    with page.expect_response("**/v1/acceptance?span_s=600"):
        press(page, "Take again")
    page.get_by_label("Site").fill(LONG_SITE)
    page.evaluate("() => { window.print = () => (window.printed = true); }")
    press(page, "Print")
    assert page.evaluate("() => window.printed")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1
    page.emulate_media(media="print")
    expect(page.get_by_role("button", name="Print")).to_be_hidden()
    expect(page.get_by_label("Signature")).to_be_visible()
    assert page.get_by_label("Site").evaluate("(field) => field.scrollHeight <= field.clientHeight")
