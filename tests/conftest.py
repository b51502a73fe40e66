"""What the tests need from outside: the reference folder, and a browser."""

import os
import re
import shutil
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]
SIDEBAR = (ROOT / "_quarto.yml").read_text().partition("sidebar:")[2]
NOTEBOOKS = [ROOT / "nbs" / name for name in re.findall(r"[\w/]+\.ipynb", SIDEBAR)]

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None
)
settings.load_profile("seeded")


def page_name(path):
    """A notebook's address on the site, less the ending."""
    return re.sub(r"\b\d\d_", "", path.relative_to(ROOT / "nbs").with_suffix("").as_posix())


def unavailable(reason):
    """Skip on a user's machine; in CI, where everything must run, fail."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "reference" / "uci_errors.csv").exists():
        unavailable("needs the reference values and UCI tables in ../shared")
    return folder


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        unavailable("needs Chromium on PATH, or its path in CHROMIUM")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
        yield chromium
        chromium.close()


@pytest.fixture(params=["wpca", "awpca", "direct", "trimmed"])
def method(request):
    return request.param
