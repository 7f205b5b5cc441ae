"""Each control, against a real daemon: on a small phone and on a wide screen."""

import re

import pytest
from playwright.sync_api import expect

from tests.controller.daemon.running import PEER_TOKEN, READ_TOKEN, wait_for
from tests.controller.daemon.web.page.browsing import DESK, PHONE, figure, press, sign_in

pytestmark = pytest.mark.slow


@pytest.fixture(params=[PHONE, DESK])
def width(request):
    return request.param


def start_and_pause(page, daemon, button):
    """The board stalls after the job's first readings, so that it cannot end before the page is looked at."""
    daemon.cue("slow")
    page.get_by_role("button", name=button, exact=True).click()
    wait_for(lambda: (job := daemon.status()["job"]) and job["readings"])
    daemon.cue("hang")


def test_a_hold_is_timed_unless_the_operator_says_otherwise(page, daemon):
    press(page, "Hold")
    expect(page.locator("#state")).to_have_text("held")
    expect(page.locator("#reason")).to_contain_text("Tracking resumes in")
    assert 400 < daemon.status()["resumes_in_s"] <= 600
    press(page, "Resume tracking")
    expect(page.locator("#state")).to_have_text("tracking")
    page.get_by_label("For how long").select_option("until resumed")
    expect(page.locator("#hold-untimed")).to_be_visible()
    press(page, "Hold")
    expect(page.locator("#state")).to_have_text("held")
    assert daemon.status()["resumes_in_s"] is None


def test_steering_starts_from_the_present_beam_and_warns_while_it_has_no_link(page, daemon):
    press(page, "Steer…")
    slant_deg, phase_deg = map(float, page.get_by_label("Polarization:").input_value().split(":"))
    assert (slant_deg, phase_deg) == pytest.approx((45, 0), abs=25)
    page.get_by_label("Azimuth °").fill("30")
    page.get_by_label("Elevation °").fill("-2")
    page.get_by_label("Duration").select_option("for 1 hour")
    press(page, "Steer")
    expect(page.locator("#job-title")).to_have_text("Steer is done")
    expect(page.locator("#job-figures")).to_contain_text("Azimuth30.0°Elevation−2.0°")
    expect(page.locator("#state")).to_have_text("held, no link")
    expect(page.locator("#notices")).to_contain_text("The held beam has no link")
    assert 3000 < daemon.status()["resumes_in_s"] <= 3600
    press(page, "Resume tracking")
    expect(page.locator("#state")).to_have_text("tracking")
    expect(page.locator("#notices")).to_be_empty()


def test_off_asks_first_is_timed_and_cancels_a_job(page, daemon):
    press(page, "Off…")
    page.get_by_label("Duration").select_option("until resumed")
    expect(page.locator("#order-untimed")).to_be_visible()
    press(page, "Back")
    assert not daemon.status()["off"]
    daemon.cue("slow")
    daemon.call("POST", "calibrate", readings=900, restart=True)
    expect(page.locator("#job-title")).to_have_text("Calibrate is running")
    press(page, "Off…")
    press(page, "Switch off")
    expect(page.locator("#state")).to_have_text("off")
    expect(page.locator("#notices")).to_contain_text("switched off for another")
    expect(page.locator("#job-title")).to_have_text("Calibrate was cancelled")
    expect(page.get_by_role("button", name="Align")).to_be_disabled()
    daemon.cue()
    press(page, "Resume tracking")
    expect(page.locator("#state")).to_have_text("tracking")
    # This drops the interrupted run, which other tests would meet.
    daemon.job("calibrate", restart=True)
    daemon.call("DELETE", "calibration")


def test_align_can_be_cancelled_and_otherwise_gives_its_result(page, daemon):
    start_and_pause(page, daemon, "Align")
    expect(page.locator("#job-readings")).to_contain_text("so far. It stops when it is sure.")
    with page.expect_response("**/v1/jobs/*"):
        press(page, "Cancel")
    daemon.cue()
    expect(page.locator("#job-title")).to_have_text("Align was cancelled")
    expect(page.locator("#events")).to_contain_text("Align was cancelled")
    press(page, "Align")
    expect(page.locator("#job-title")).to_have_text("Align is done")
    expect(figure(page, "Peer's azimuth")).to_have_text(re.compile(r"^−?\d\.\d° ± \d\.\d°$"))
    press(page, "Dismiss")
    expect(page.locator("#job")).to_be_hidden()


def test_a_sweep_counts_its_readings_says_that_the_link_is_down_and_draws_every_beam(page, daemon):
    press(page, "Sweep…")
    start_and_pause(page, daemon, "Sweep")
    expect(page.locator("#state")).to_have_text("measuring")
    expect(page.locator("#notices")).to_have_text("Sweep has the link down while it measures.")
    expect(page.locator("#job-readings")).to_have_text(re.compile(r"^\d+ of 32 readings"))
    wait_for(lambda: 0 < page.locator("#job-progress").evaluate("(bar) => bar.position") < 1)
    daemon.cue()
    expect(page.locator("#job-title")).to_have_text("Sweep is done")
    expect(figure(page, "Beams read")).to_have_text("16")
    expect(page.locator("#sweep-chart circle")).to_have_count(16)
    expect(page.locator("#notices")).to_be_empty()


def test_calibrate_explains_a_refusal_and_then_shows_what_it_found(page, daemon):
    press(page, "Calibrate…")
    page.get_by_label("Readings").fill("2")
    press(page, "Calibrate")
    expect(page.locator("#job-title")).to_have_text("Calibrate failed")
    expect(page.locator("#job-error")).to_contain_text("Change --readings")
    press(page, "Calibrate…")
    page.get_by_label("Discard an interrupted run").check()
    page.get_by_label("Use a result that is in doubt").check()
    with page.expect_request("**/v1/calibrate") as sent:
        press(page, "Calibrate")
    assert sent.value.post_data_json == {"restart": True, "force": True}
    expect(page.locator("#job-title")).to_have_text("Calibrate is done")
    expect(page.locator("#job-error")).to_be_hidden()
    expect(figure(page, "Dead ports")).to_have_text("none")
    assert daemon.status()["calibrated"]
    daemon.call("DELETE", "calibration")


def test_signing_out_forgets_the_token_and_a_reader_is_offered_no_controls(page):
    expect(page.locator("#role")).to_have_text("Operator")
    page.get_by_role("button", name="Sign out").click()
    expect(page.locator("#state")).to_have_text("locked")
    for token, refusal in (("not the tökén", "refused that token"), (PEER_TOKEN, "peer's token does not")):
        sign_in(page, token)
        expect(page.locator("#login-error")).to_contain_text(refusal)
    sign_in(page, READ_TOKEN)
    expect(page.locator("#state")).to_have_text("tracking")
    expect(page.locator("#role")).to_have_text("Read only")
    expect(page.get_by_text("Your token can only read")).to_be_visible()
    expect(page.get_by_role("button")).to_have_text(["Sign out"])
    page.get_by_role("button", name="Sign out").click()
    expect(page.locator("#state")).to_have_text("locked")
    assert page.evaluate("() => sessionStorage.length") == 0
    assert "Mast" not in page.content()


def test_a_jobs_failure_goes_once_the_fault_is_mended(page, daemon):
    daemon.cue("fault")
    expect(page.locator("#state")).to_have_text("fault")
    press(page, "Align")
    expect(page.locator("#job-error")).to_contain_text("cable</b> is out")
    daemon.cue()
    expect(page.locator("#job")).to_be_hidden()


def test_a_result_in_doubt_stays_on_show_although_the_link_is_back(page, daemon):
    daemon.cue("slow")
    daemon.call("POST", "calibrate", slant_deg=20)
    expect(page.locator("#job-title")).to_have_text("Calibrate is running")
    daemon.cue()
    expect(page.locator("#job-title")).to_have_text("Calibrate failed")
    expect(page.locator("#reason")).to_contain_text("Up for")
    expect(page.get_by_role("alert")).to_contain_text("add --force")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda route: route.abort(), "The node did not answer. The order may not have reached it"),
        (lambda route: route.fulfill(status=502, body="<h1>Bad Gateway</h1>"), "a proxy in front of it"),
    ],
    ids=["no answer", "a proxy's page"],
)
def test_an_order_that_fails_is_explained_until_things_change(page, daemon, spoil, said):
    page.route("**/v1/hold", spoil)
    press(page, "Hold")
    expect(page.locator("#refusal")).to_contain_text(said)
    daemon.call("POST", "hold")
    expect(page.locator("#refusal")).to_be_hidden()
