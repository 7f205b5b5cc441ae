import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.controller.daemon.running import TOKEN
from tests.controller.daemon.web.page.browsing import PHONE, opened, sign_in


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs the chromium package")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def width():
    return PHONE


@pytest.fixture
def page(browser, daemon, width):
    """Signed in as the operator of a node that is tracking."""
    with opened(browser, daemon.url, width) as page:
        sign_in(page, TOKEN)
        expect(page.locator("#state")).to_have_text("tracking")
        yield page
