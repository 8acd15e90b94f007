import base64
import os
import shutil
from html.parser import HTMLParser

import imagecodecs
import numpy as np
import pytest
from scipy import ndimage


@pytest.fixture(scope="session")
def texture():
    """Make a smooth 8-bit picture of any shape, clear of 0 and 255."""

    def make(*shape):
        noise = np.random.default_rng(0).normal(size=shape)
        field = ndimage.gaussian_filter(noise, 4, axes=(-2, -1))
        return np.interp(field, (field.min(), field.max()), (40, 215)).astype(np.uint8)

    return make


class Page(HTMLParser):
    """A page's tags, its visible text and its decoded pictures by description."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.text, self.pictures = [], "", {}
        self.feed(markup)

    def handle_starttag(self, name, pairs):
        self.tags.append(name)
        if name == "img":
            png = base64.b64decode(dict(pairs)["src"].removeprefix("data:image/png;base64,"))
            self.pictures.setdefault(dict(pairs)["alt"], []).append(imagecodecs.png_decode(png))

    def handle_data(self, data):
        if self.lasttag not in ("style", "script"):
            self.text += data + " "


@pytest.fixture(scope="session")
def parse():
    return Page


@pytest.fixture
def browser(tmp_path):
    """Headless Chromium that can look up no host."""
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        stop = pytest.fail if os.environ.get("T2FF_REQUIRE_BROWSER") else pytest.skip
        stop("chromium and chromedriver are not on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
        "--window-size=1200,1600",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium will not start as root otherwise
    for flag in flags:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium
