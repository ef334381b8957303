"""Pages in a real Chromium, which can reach no host."""

import contextlib
import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
PHONE, DESKTOP = 375, 1280
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"

needs_chromium = pytest.mark.skipif(
    CHROMIUM is None, reason="the browser's tests were skipped, since Chromium is not on the PATH"
)


@contextlib.contextmanager
def tab(width):
    """A page, and a list that gains each error, failed load and request for anything but a local file."""
    environment = {
        key: value for key, value in os.environ.items() if key != "LD_PRELOAD"
    }  # It has its own allocator.
    faults = []
    with sync_playwright() as playwright:
        flags = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-quic", "--disable-gpu"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags, env=environment)
        context = browser.new_context(viewport={"width": width, "height": 900}, offline=True)
        context.on(
            "request", lambda it: it.url.startswith(("file:", "data:", "blob:")) or faults.append(it.url)
        )
        # Leaving a page aborts what it was still loading.
        context.on("requestfailed", lambda it: "ABORTED" in it.failure or faults.append((it.url, it.failure)))
        context.on("console", lambda it: it.type == "error" and faults.append(it.text))
        context.on("weberror", lambda it: faults.append(str(it.error)))
        yield context.new_page(), faults
        browser.close()
