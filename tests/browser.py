"""Headless Chromium, from the PATH."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

FLAGS = ["gpu", "quic", "background-networking", "component-update", "sync"]


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{flag}" for flag in FLAGS)]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        yield browser
        browser.close()


def explorer(page, kind):
    """Bring an interactive view on screen, and wait until it is drawn."""
    element = page.locator(f".explorer[data-kind={kind}]").first
    element.scroll_into_view_if_needed()
    element.and_(page.locator("[data-ready]")).wait_for()
    return element
