"""Chromium under Playwright. A test module imports both fixtures, `browser` and `tab`."""

import os
from dataclasses import dataclass, field

import pytest
from playwright.sync_api import Page, sync_playwright

from tests.support.programs import require

_QUIET = [
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-pings",
]


@dataclass
class Tab:
    """A page, with every address that it asked for and every error that it met."""

    page: Page
    requests: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def __post_init__(self):
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self._note)

    def _note(self, message):
        if message.type == "error":
            self.errors.append(message.text)


# Playwright holds an event loop while it lives, so it must be gone before a module of async tests.
@pytest.fixture(scope="module")
def browser():
    path = require("chromium")
    with sync_playwright() as playwright:
        # Without the sandbox Playwright passes --no-sandbox, which root needs.
        chromium = playwright.chromium.launch(
            executable_path=path, args=_QUIET, chromium_sandbox=os.geteuid() != 0
        )
        yield chromium
        chromium.close()


@pytest.fixture
def tab(browser):
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        context.set_default_timeout(120_000)  # a busy machine draws slowly
        yield Tab(context.new_page())
