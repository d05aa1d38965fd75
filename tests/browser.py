"""A page in headless Chromium, for the tests that look at what a user would see."""

import os
import shutil
from contextlib import contextmanager

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
# Without these Chromium calls home at every start.
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@contextmanager
def browser_page(width=1280, height=900):
    """A Playwright page. Skips the test where there is no Chromium; FRMAP_CHROMIUM names one."""
    executable = os.environ.get("FRMAP_CHROMIUM") or next(
        filter(None, map(shutil.which, _NAMES)), None
    )
    if not executable:
        pytest.skip("no Chromium on PATH; install it or set FRMAP_CHROMIUM")
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=_QUIET)
        try:
            yield browser.new_page(viewport={"width": width, "height": height})
        finally:
            browser.close()
