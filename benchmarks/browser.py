"""A real browser for the report's page, shared by its tests and its benchmark."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

HOW_TO_GET_IT = "Install Chromium, or name a browser like it in SKLEARN_LAPSE_BROWSER."
_NAMES = ["chromium", "chromium-browser", "google-chrome"]


def find_browser():
    """Return the path of Chromium, or None."""
    found = (shutil.which(name) for name in _NAMES)
    return os.environ.get("SKLEARN_LAPSE_BROWSER") or next(filter(None, found), None)


@contextmanager
def open_browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_browser())
        yield browser
        browser.close()


if __name__ == "__main__":  # the Makefile asks whether to install one
    raise SystemExit(0 if find_browser() else HOW_TO_GET_IT)
