import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.controller.daemon.conftest import AWKWARD_NAME
from tests.controller.daemon.running import PATIENCE_S, TOKEN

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
