"""The book and the explorer, read in JupyterLab."""

import json
import re

import nbformat
import numpy as np
import pytest
from conftest import ROOT
from lab import run_all
from nbformat.v4 import new_code_cell, new_notebook, new_output
from playwright.sync_api import expect
from prepare_for_jupyter import prepare

from l1pca_nb import widgets

pytestmark = pytest.mark.xdist_group("jupyter")

SLOW = 60_000  # milliseconds
# As on a page so busy that every widget misses anywidget's two seconds for loading its script.
TOO_BUSY = """() => {
    const timeout = AbortSignal.timeout.bind(AbortSignal);
    AbortSignal.timeout = (wait) => timeout(wait === 2000 ? 0 : wait);
}"""
WIDTHS = """() => [...document.querySelectorAll('.js-plotly-plot')].map(plot => [
    plot.querySelector('.main-svg').getBoundingClientRect().width,
    plot.closest('.widget-vbox').clientWidth,
])"""


def test_a_chapter_reads_as_on_the_site(lab_page):
    chapter = nbformat.read(ROOT / "nbs/paper/02_weighted_svd.ipynb", as_version=4)
    last_answer = [cell for cell in chapter.cells if cell.cell_type == "code"][-1]
    last_answer.source += '\nprint("The result")'
    last_answer.outputs = [new_output("stream", text="The result")]
    prepare(chapter)
    page = lab_page(chapter)

    def cell(pattern):
        """The first cell whose source matches, and its element."""
        place = next(i for i, c in enumerate(chapter.cells) if re.search(pattern, c.source))
        return place, page.locator(".jp-Notebook .jp-Cell").nth(place)

    place, drawn = cell(r"widgets\.weighting\(\)")
    words = re.search(r'fig-cap: "([\w ,]+)', chapter.cells[place].source)[1]
    caption = page.locator(".jp-Notebook .jp-Cell").nth(place + 1).locator(".jupyter-caption")
    exercises, _ = cell("## Exercises")
    answers = [
        page.locator(".jp-Notebook .jp-Cell").nth(i)
        for i, answer in enumerate(chapter.cells)
        if i > exercises and answer.cell_type == "code"
    ]
    plumbing = [cell(r"#\| hide")[1], cell("code-fold")[1], cell("echo: false")[1]]
    _, lesson = cell(r"^#\| exports\ndef ")
    assert answers

    def expect_a_readable_page():
        expect(caption).to_be_visible()
        expect(caption).to_contain_text(words)
        expect(lesson.locator(".cm-content")).to_be_visible()
        for folded in plumbing + answers:
            expect(folded.locator(".jp-InputPlaceholder")).to_be_visible()
            expect(folded.locator(".cm-content")).to_be_hidden()
        expect(page.locator("details.answer p").first).to_be_hidden()
        for answer in answers:
            expect(answer.locator(".jp-OutputArea-output:visible")).to_have_count(0)

    expect_a_readable_page()
    expect(drawn.locator(".jp-RenderedImage img")).to_be_visible()

    run_all(page)
    figure = drawn.locator(".l1pca-figure")
    expect(figure).to_be_visible(timeout=SLOW)
    expect(drawn.locator(".jp-RenderedImage")).to_have_count(0)
    expect_a_readable_page()

    result = answers[-1].locator(".jp-OutputArea").get_by_text("The result")
    toggle = page.locator("details.answer summary").last
    toggle.click()
    expect(result).to_be_visible()
    toggle.click()
    expect(result).to_be_hidden()
    answers[-1].locator(".jp-InputPlaceholder .jp-Placeholder-content").click()
    expect(result).to_be_visible()

    readout = figure.locator("output")
    before = readout.get_attribute("data-values")
    figure.locator(".draggable").scroll_into_view_if_needed()
    box = figure.evaluate("x => x.querySelector('.handle').getBoundingClientRect().toJSON()")
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 30, y + 30, steps=3)
    page.mouse.up()
    expect(readout).not_to_have_attribute("data-values", before)
    expected = widgets.weighting().compute(**json.loads(readout.get_attribute("data-state")))
    for name, shown in json.loads(readout.get_attribute("data-values")).items():
        np.testing.assert_allclose(shown, expected[name], rtol=1e-6, atol=1e-8)


def test_a_second_explorer_is_whole_after_an_upload_on_a_busy_page(lab_page, tmp_path):
    rows = np.random.default_rng(0).normal(size=(40, 4))
    np.savetxt(path := tmp_path / "rows.csv", rows, delimiter=",")
    sources = [
        "import numpy as np\nfrom l1pca_nb.widgets import explore",
        "explore(np.random.default_rng(1).normal(size=(30, 4)))",
        "explore()",
    ]
    notebook = new_notebook(cells=list(map(new_code_cell, sources)))
    page = lab_page(notebook, viewport={"width": 1100, "height": 900})
    page.evaluate(TOO_BUSY)
    run_all(page)
    points = page.locator(".scatterlayer .point")
    expect(points).to_have_count(2 * 30, timeout=SLOW)

    def upload(file):
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Upload a table").click()
        chooser.value.set_files(file)

    (large := tmp_path / "large.csv").write_text("1,2\n" * 3_000_000)
    upload(large)
    expect(page.get_by_text("The file has 12.0 MB")).to_be_visible(timeout=SLOW)
    upload(path)
    expect(points).to_have_count(2 * 30 + 2 * 40, timeout=SLOW)
    expect(page.locator(".jp-RenderedImage")).to_have_count(0)

    def expect_plots_to_fill_their_boxes():
        for _ in range(100):
            plots, boxes = np.transpose(page.evaluate(WIDTHS))
            if np.allclose(plots, boxes, atol=2):
                break
            page.wait_for_timeout(100)
        np.testing.assert_allclose(plots, boxes, atol=2)

    expect_plots_to_fill_their_boxes()
    page.evaluate("jupyterapp.shell.expandLeft()")  # narrows the page, but not the window
    page.wait_for_timeout(300)
    expect_plots_to_fill_their_boxes()


def test_a_figure_hears_python_on_a_busy_page(lab_page):
    sources = [
        "from l1pca_nb import widgets\nfigure = widgets.threshold()\nfigure",
        "key = next(iter(figure.sliders))\n"
        "figure.state = figure.state | {key: figure.sliders[key]['values'][-1]}",
    ]
    page = lab_page(new_notebook(cells=list(map(new_code_cell, sources))))
    page.evaluate(TOO_BUSY)
    run_all(page)
    slider = page.locator(".l1pca-figure input[type=range]").first
    expect(slider).to_have_value(slider.get_attribute("max", timeout=SLOW), timeout=SLOW)
