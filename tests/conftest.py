"""What the tests need from outside: the reference folder, and a browser."""

import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from pathlib import Path

import matplotlib
import nbformat
import pytest
from hypothesis import settings
from lab import jupyterlab

from l1pca_nb._methods.table import METHODS

ROOT = Path(__file__).parents[1]
SIDEBAR = (ROOT / "_quarto.yml").read_text().partition("sidebar:")[2]
NOTEBOOKS = [ROOT / "nbs" / name for name in re.findall(r"[\w/]+\.ipynb", SIDEBAR)]
KERNEL = {"name": "python3", "display_name": "", "language": "python"}

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"browser", "site"} & set(item.fixturenames):
            item.add_marker("slow")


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


@pytest.fixture(scope="session")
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


@pytest.fixture(scope="session")
def live_page(browser, tmp_path_factory):
    """`live_page(sources)` opens those code cells under Voilà, with outside requests blocked.

    The page may still be drawing: wait for what you need. Options go to `browser.new_page`.
    """

    def start(sources, **page_options):
        notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
        notebook.metadata.kernelspec = KERNEL
        nbformat.write(notebook, path := tmp_path_factory.mktemp("voila") / "widgets.ipynb")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        options = ["--no-browser", "--Voila.ip=127.0.0.1", f"--port={port}"]
        environment = os.environ | {"JUPYTER_RUNTIME_DIR": str(path.parent)}
        command = [sys.executable, "-m", "voila", path, *options]
        voila = running.enter_context(subprocess.Popen(command, env=environment))
        running.callback(voila.terminate)
        for _ in range(600):
            with socket.socket() as knock:
                if voila.poll() is not None or not knock.connect_ex(("127.0.0.1", port)):
                    break
            time.sleep(0.1)
        page = browser.new_page(**page_options)
        running.callback(page.close)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
        assert page.goto(f"http://127.0.0.1:{port}/", timeout=120_000).ok
        return page

    with ExitStack() as running:
        yield start


@pytest.fixture(scope="session")
def lab_page(browser, tmp_path_factory):
    """`lab_page(notebook)` opens a copy in JupyterLab, with outside requests blocked.

    Its kernel is ready, and no cell has been run. Options go to `browser.new_page`.
    """
    root, home = tmp_path_factory.mktemp("notebooks"), tmp_path_factory.mktemp("jupyter")
    numbers = count()

    def start(notebook, **page_options):
        name = f"{next(numbers)}.ipynb"
        notebook.metadata.kernelspec = KERNEL
        nbformat.write(notebook, root / name)
        return open_notebook(name, **page_options)

    with jupyterlab(browser, root, home) as open_notebook:
        yield start


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


@pytest.fixture(scope="session")
def site():
    """The built site. CI has built it already, and names its folder in BUILT_SITE."""
    if built := os.environ.get("BUILT_SITE"):
        return Path(built)
    if not shutil.which("quarto"):
        unavailable("needs Quarto on PATH, or a built site named in BUILT_SITE")
    subprocess.run([sys.executable, ROOT / "tools" / "build_site.py"], check=True)
    return ROOT / "_docs"


@pytest.fixture(scope="session")
def address(site):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=site)) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="session")
def tab(browser, address):
    """A tab that blocks outside requests, and its complaints. A new one costs a second."""
    page, problems = browser.new_page(), []

    def block(route):
        problems.append(f"outside request: {route.request.url}")
        route.abort()

    page.route(re.compile(f"^(?!{re.escape(address)})"), block)
    page.on("console", lambda note: note.type == "error" and problems.append(note.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("response", lambda reply: reply.status >= 400 and problems.append(reply.url))
    yield page, problems
    page.close()


@pytest.fixture
def page(tab):
    """The tab, failing the test on any complaint."""
    page, problems = tab
    problems.clear()
    page.set_viewport_size({"width": 1280, "height": 720})
    yield page
    assert not problems


@pytest.fixture(params=list(METHODS))
def method(request):
    return request.param
