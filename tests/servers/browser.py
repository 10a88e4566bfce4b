"""Chromium, driven by Playwright. No name resolves in it, so nothing can leave this machine."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium")
_FLAGS = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server", "--disable-quic"]


@contextmanager
def browser_page(width=1280, height=800):
    """Yields a page, and a list that gains every address that it asks for."""
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS) as browser:
        page, asked = browser.new_page(viewport={"width": width, "height": height}), []
        page.on("request", lambda request: asked.append(request.url))
        yield page, asked


def page_width(page):
    return page.evaluate("document.documentElement.scrollWidth")
