"""Headless Chromium, for pages that are local files."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DESKTOP, PHONE = 1100, 360  # px
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET) as browser,
    ):
        yield browser


@contextmanager
def opened(browser, path, width=DESKTOP, scale=1):
    """Yield the page, and the list of whatever else it asks for or complains of."""
    size = {"width": width, "height": 800}
    with browser.new_context(viewport=size, device_scale_factor=scale, offline=True) as context:
        page, noises = context.new_page(), []
        own = path.resolve().as_uri()
        page.on(
            "request", lambda ask: ask.url == own or ask.url.startswith("data:") or noises.append(ask.url)
        )
        page.on("console", lambda message: noises.append(message.text))
        page.on("dialog", lambda dialog: (noises.append(dialog.message), dialog.dismiss()))
        page.goto(own)
        yield page, noises
