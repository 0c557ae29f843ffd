"""A browser with no network, in which a page may raise no error and fetch nothing."""

import os
import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if (chromium := shutil.which("chromium")) is None:
        assert not os.environ.get("DIPSMOOTH_REQUIRE_DATA"), "CI must have chromium."
        pytest.skip("Needs chromium on the PATH.")
    flags = "gpu quic background-networking component-update sync".split()
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=[f"--disable-{x}" for x in flags]
        )


@pytest.fixture
def visit(browser):
    """Open a report in a new profile, on a laptop unless told otherwise."""
    problems, requests, pages, own = [], [], [], set()

    def open_page(path, width=1366, **options):
        size = {"width": width, "height": 768}
        pages.append(page := browser.new_page(offline=True, viewport=size, **options))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda problem: problems.append(problem))
        page.on("request", lambda request: requests.append(request.url))
        own.add(path.as_uri())
        page.goto(path.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not problems
    assert {x for x in requests if not x.startswith(("data:", "blob:"))} == own
