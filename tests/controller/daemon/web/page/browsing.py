"""Driving a node's page in Chromium. Every step waits on a condition, so a busy machine only slows it."""

import json
from contextlib import contextmanager

from playwright.sync_api import expect

from tests.controller.daemon.running import TIMEOUT_S

PHONE, DESK = 320, 1280
expect.set_options(timeout=1000 * TIMEOUT_S)

# The stream's text is replaced by `window.status_text`, over and over as a node would send it.
_FEED = """
window.status_text = TEXT;
ReadableStream.prototype.pipeThrough = () => new ReadableStream({
  start: (feed) => setInterval(() => feed.enqueue(window.status_text), 50),
});
"""
# What a browser or a slip in the page would write, and no operator should read.
_RAW_TEXT = ("Failed to fetch", "TypeError", "SyntaxError", "aborted", "undefined", "null", "NaN", "[object")


@contextmanager
def opened(browser, url, width=PHONE):
    """The page must raise no error, ask only its node for anything, and put no token in a URL."""
    with browser.new_page(viewport={"width": width, "height": 640}) as page:
        errors, requests = [], []
        page.set_default_timeout(1000 * TIMEOUT_S)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
        assert_tidy(page)
    assert errors == []
    assert all(each.startswith(url) and "token" not in each for each in requests)


def assert_tidy(page):
    """Nothing is wider than the screen, and no raw text shows."""
    assert page.evaluate("() => document.documentElement.scrollWidth") <= page.viewport_size["width"]
    shown = page.locator("body").inner_text()
    assert [text for text in _RAW_TEXT if text in shown] == [] and "NaN" not in page.content()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
    assert_tidy(page)


def sign_in(page, token):
    page.get_by_label("This node needs its token").fill(token)
    press(page, "Connect")


def figure(page, name):
    """The value beside a label, in whichever visible list of figures has it."""
    return page.locator(f"dt:text-is({json.dumps(name)}):visible + dd")


def feed(page, status):
    """Show a status that would take a real node long to reach."""
    text = f"event: status\ndata: {json.dumps(status)}\n\n"
    if page.evaluate("(text) => window.status_text && (window.status_text = text)", text) is None:
        page.add_init_script(_FEED.replace("TEXT", json.dumps(text)))
        page.reload()
