import json
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.controller.daemon.conftest import AWKWARD_NAME
from tests.controller.daemon.running import PATIENCE_S, TOKEN, wait_for

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="needs the chromium package")
expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu", "--disable-quic"]
        )


def sign_in(page, token):
    page.get_by_label("This node needs its token").fill(token)
    page.get_by_role("button", name="Connect").click()


@pytest.fixture
def page(browser, daemon):
    """Signed in, on a small phone. It must raise no error, and ask only its node for anything."""
    with browser.new_page(viewport={"width": 320, "height": 640}) as page:
        errors, requests = [], []
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(daemon.url)
        sign_in(page, "not the tökén")
        expect(page.get_by_text("refused that token")).to_be_visible()
        sign_in(page, TOKEN)
        expect(page.locator("#state")).to_have_text("tracking")
        yield page
    assert errors == []
    assert all(url.startswith(daemon.url) and TOKEN not in url for url in requests)


def test_it_shows_the_link_within_a_phones_width_and_names_stay_text(page, daemon):
    expect(page.get_by_role("heading", level=1)).to_have_text(AWKWARD_NAME)
    expect(page.locator("#level")).to_contain_text("−4")
    for drawn in ("#level-chart .trace", "#sky-chart .beam", "#sky-chart .path", "#ellipse-chart .beam"):
        expect(page.locator(drawn).first).to_be_attached()
    daemon.cue("fault")
    expect(page.locator("#state")).to_have_text("fault")
    expect(page.locator("#events")).to_contain_text("the <b>cable</b> is out")
    assert page.locator("img, b").count() == 0
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 320
    assert "NaN" not in page.content()


def test_its_buttons_hold_resume_align_and_cancel(page, daemon):
    page.get_by_role("button", name="Hold").click()
    expect(page.locator("#state")).to_have_text("held")
    assert daemon.status()["held"]
    daemon.cue("slow")
    page.get_by_role("button", name="Align").click()
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#events li").first).to_contain_text("Align was cancelled")
    daemon.cue()
    page.get_by_role("button", name="Resume").click()
    expect(page.locator("#state")).to_have_text("tracking")


def test_it_says_when_it_has_lost_contact_and_comes_back(page):
    page.route("**/v1/events", lambda route: route.abort())
    page.reload()
    expect(page.get_by_text("No contact with the node")).to_be_visible()
    page.unroute("**/v1/events")
    expect(page.locator("#state")).to_have_text("tracking")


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


def test_the_installer_is_told_which_way_to_turn_and_the_far_ends_level(page, daemon):
    aim = {
        "turn_left_deg": -51.2,
        "tilt_up_deg": 12.4,
        "off_boresight_deg": 52,
        "gain_db": 2.8,
        "warning": "Near.",
    }
    status = daemon.status() | {"aim": aim, "peer_reachable": True, "far_level_dbm": -61.5}
    feed = "ReadableStream.prototype.pipeThrough = () => new ReadableStream({start: (c) => c.enqueue(TEXT)})"
    page.add_init_script(feed.replace("TEXT", json.dumps(f"event: status\ndata: {json.dumps(status)}\n\n")))
    page.goto(f"{daemon.url}/#install")
    page.reload()
    said = {
        "turn": "→ Turn right 51°",
        "tilt-move": "↑ Tilt up 12°",
        "scan-warning": "Near.",
        "far-level": "−61.5",
    }
    for name, text in (said | {"gain": "It would gain about 2.8 dB"}).items():
        expect(page.locator(f"#{name}")).to_have_text(text)
        expect(page.locator(f"#{name}")).to_be_visible()
    peer, chart = (page.locator(part).bounding_box() for part in ("#aim-chart .path", "#aim-chart"))
    assert peer["x"] > chart["x"] + chart["width"] / 2 and peer["y"] + 7 < chart["y"] + chart["height"] / 2
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 320


def test_the_report_fails_a_held_link_and_prints_on_one_sheet(page, daemon):
    daemon.call("POST", "hold")
    page.get_by_role("link", name="Report").click()
    expect(page.locator("#verdict")).to_have_text("Not passed")
    expect(page.locator("#checks")).to_contain_text("The node is held")
    expect(page.locator("#report-about")).to_contain_text(AWKWARD_NAME)
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 320
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1
    page.emulate_media(media="print")
    expect(page.get_by_role("button", name="Print")).to_be_hidden()
    expect(page.get_by_label("Signature")).to_be_visible()
