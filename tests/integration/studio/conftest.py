import contextlib
import os
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support import start


@contextlib.contextmanager
def serving(*words):
    process = start(*words)
    try:
        printed = ""
        while not (address := re.search(r"http://127\.0\.0\.1:\d+", printed)):
            printed += (line := process.stdout.readline())
            assert line, printed
        yield address[0], process
    finally:
        process.kill()
        process.communicate()


@pytest.fixture(scope="session")
def serve():
    """Starts a command's server on loopback, and yields its address and its process."""
    return serving


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if not path:
        pytest.skip("Chromium is not installed")
    flags = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += [
        "--disable-component-update",
        "--disable-sync",
        "--autoplay-policy=no-user-gesture-required",
    ]
    flags += ["--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(viewport={"width": 1100, "height": 900}), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "request", lambda r: r.url.startswith(("http://127.0.0.1", "data:")) or faults.append(r.url)
    )
    yield page
    page.close()
    assert not faults
