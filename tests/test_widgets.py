"""The five widgets under a live kernel: Voilà, driven by a real browser."""

import os
import re
import socket
import subprocess
import sys
import time

import nbformat
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.xdist_group("widgets")

CALLS = ["outliers()", "iterations()", "approximation()", "generator()", "explore(table)"]
SETUP = """from l1pca_nb import load_instance, widgets
table = load_instance("cancer_4")
def show(panel, name):
    return panel.add_class(name)"""


@pytest.fixture(scope="module")
def page(browser, tmp_path_factory):
    sources = [SETUP, *(f"show(widgets.{call}, '{call.partition('(')[0]}')" for call in CALLS)]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "", "language": "python"}
    nbformat.write(notebook, path := tmp_path_factory.mktemp("voila") / "widgets.ipynb")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = ["--no-browser", "--Voila.ip=127.0.0.1", f"--port={port}"]
    environment = os.environ | {"JUPYTER_RUNTIME_DIR": str(path.parent)}
    with subprocess.Popen(
        [sys.executable, "-m", "voila", path, *options], env=environment
    ) as voila:
        try:
            for _ in range(600):
                with socket.socket() as knock:
                    if voila.poll() is not None or not knock.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.1)
            page = browser.new_page()
            page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
            assert page.goto(f"http://127.0.0.1:{port}/", timeout=120_000).ok
            expect(page.locator("img.widget-image")).to_have_count(5, timeout=120_000)
            yield page
        finally:
            voila.terminate()


def pixels(picture):
    return picture.evaluate(
        "async i => [...new Uint8Array(await (await fetch(i.src)).arrayBuffer())]"
    )


def assert_redraws(panel, action):
    picture = panel.locator("img")
    address, before = picture.get_attribute("src"), pixels(picture)
    action()
    expect(picture).not_to_have_attribute("src", address, timeout=30_000)
    assert panel.locator("img").count() == 1 and "Cannot draw" not in panel.inner_text()
    return before


@pytest.mark.parametrize("name", [call.partition("(")[0] for call in CALLS])
def test_a_slider_changes_the_picture(page, name):
    panel = page.locator(f".{name}")
    slider = panel.locator(".noUi-handle").first
    before = assert_redraws(panel, lambda: slider.press("ArrowRight"))
    assert pixels(panel.locator("img")) != before


def test_play_advances_the_iterations(page):
    panel = page.locator(".iterations")
    assert_redraws(panel, panel.locator(".widget-play button").first.click)
    expect(panel.locator(".widget-readout").first).to_have_text(
        re.compile(r"\d\d"), timeout=30_000
    )
    panel.locator(".widget-play button").first.click()


def test_a_failure_shows_in_the_widget(page):
    panel = page.locator(".explore")
    panel.locator("select[multiple]").select_option(index=0)
    expect(panel).to_contain_text("n_components must be an integer from 1 to 1", timeout=30_000)
    expect(panel.locator("img")).to_be_hidden()
