"""The built site, read in a real browser."""

import os
import re
import subprocess
import sys
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from conftest import NOTEBOOKS, ROOT, page_name
from playwright.sync_api import expect

pytestmark = pytest.mark.xdist_group("site")

PAGES = [f"{page_name(path)}.html" for path in NOTEBOOKS]
PROSE = """() => {
  const main = document.querySelector('main').cloneNode(true);
  main.querySelectorAll('pre, code, mjx-container, style').forEach(node => node.remove());
  return main.textContent;
}"""
CLIPPED_CODE = """[...document.querySelectorAll('main pre, main div.sourceCode')]
  .filter(box => box.scrollWidth > box.clientWidth).map(box => box.textContent)"""
# The theme cuts off whatever sticks out of the text's column, so measure that as well.
RIGHT_EDGE = """() => {
  const main = document.querySelector('main');
  return Math.max(document.documentElement.scrollWidth, main.offsetLeft + main.scrollWidth);
}"""
DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 800}


@pytest.mark.parametrize("name", PAGES)
def test_page(page, site, address, name):
    page.goto(address + name)
    page.evaluate("async () => { await MathJax.startup?.promise }")
    assert page.locator("main h1").count() == 1
    assert not re.search(r"\\[a-zA-Z(\[]|\$|\{#|:::|\*\*", page.evaluate(PROSE))
    assert not page.locator("[data-mjx-error], mjx-container [fill=red]").count()
    assert not re.search(r"#\s?\||Traceback|Panel\(children", page.inner_text("main"))
    assert page.evaluate("[...document.images].every(i => i.naturalWidth > 0 && i.alt)")
    assert not page.locator(".jupyter-caption").count()

    for link in page.evaluate("[...document.links].map(a => a.href)"):
        if link.startswith(address):
            parts = urlsplit(link)
            target = site / re.sub("/$", "/index.html", parts.path)[1:]
            assert target.is_file(), link
            anchor = f'id="{unquote(parts.fragment)}"'
            # A fragment with "=" holds the playground's settings, whose own tests follow it.
            if parts.fragment and not (
                target.name == "playground.html" and "=" in parts.fragment
            ):
                assert anchor in target.read_text(encoding="utf-8"), link

    expect(page.locator(".l1pca-figure")).to_have_count(page.locator("[data-figure]").count())
    page.evaluate("document.querySelectorAll('main details').forEach(d => { d.open = true })")
    assert not page.evaluate(CLIPPED_CODE)
    page.set_viewport_size({"width": 375, "height": 700})  # a small phone
    assert page.evaluate(RIGHT_EDGE) <= 375


def assert_just_below_the_header(page, target):
    header = page.locator("#quarto-header").bounding_box()
    assert 0 <= target.bounding_box()["y"] - (header["y"] + header["height"]) < 40


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_contents_lead_to_every_name_in_the_api(page, address, size):
    page.set_viewport_size(size)
    page.goto(address + "reference/api.html")
    contents = page.locator("#TOC" if size == DESKTOP else "#index")
    listed = contents.get_by_role("link").all_inner_texts()
    names = page.locator("main section:has(pre) > h2").all_inner_texts()
    assert {"L1PCA", "L1PCA.fit", "baselines.ke"} <= set(names) <= set(listed)

    contents.get_by_role("link", name="plots.scree").click()
    assert_just_below_the_header(page, page.get_by_role("heading", name="plots.scree"))


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_chapter_shows_its_contents_once(page, address, size):
    page.set_viewport_size(size)
    page.goto(address + "paper/wpca.html")
    if size == PHONE:
        page.get_by_text("Contents", exact=True).press("Enter")
    page.get_by_role("link", name="On real data", exact=True).click()
    assert_just_below_the_header(page, page.get_by_role("heading", name="On real data"))


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_citation_lands_on_its_entry(page, address, size):
    page.set_viewport_size(size)
    page.goto(address + "paper/ke.html")
    page.get_by_role("link", name="Ke and Kanade (2005)").click()
    page.wait_for_url("**/bibliography.html#ke-2005")
    entries = page.locator("main li")
    assert_just_below_the_header(page, entries.filter(has_text="Ke and Kanade (2005)"))
    [highlighted] = entries.evaluate_all(
        """all => all.filter(li => getComputedStyle(li).backgroundColor != 'rgba(0, 0, 0, 0)')
            .map(li => li.textContent)"""
    )
    assert highlighted.startswith("Ke and Kanade")


def test_a_long_line_of_code_scrolls_on_a_phone(page, address):
    page.set_viewport_size(PHONE)
    page.goto(address + "paper/irls.html")
    box = page.locator("main div.sourceCode").filter(has_text="def ideal_weights")
    assert box.evaluate("box => { box.scrollLeft = 50; return box.scrollLeft }") == 50


def search(page, words):
    """Type in the search box, with the keyboard alone, and return the box."""
    page.locator("#quarto-search button").press("Enter")
    box = page.locator(".aa-Input")
    expect(box).to_be_focused()
    page.keyboard.press("ControlOrMeta+A")
    page.keyboard.type(words)
    return box


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_enter_opens_the_latest_search_and_typing_does_not_scroll(page, address, size):
    page.set_viewport_size(size)
    page.goto(address + "paper/ke.html")
    page.evaluate("scrollTo(0, 900)")
    place = page.locator("main h1").bounding_box()
    search(page, "diamonds")
    expect(page.locator(".aa-Item a").first).to_have_attribute("href", re.compile("diamonds"))
    assert page.locator("main h1").bounding_box()["y"] == place["y"]
    page.keyboard.press("ControlOrMeta+A")
    page.keyboard.type("bibliography")
    page.keyboard.press("Enter")
    page.wait_for_url("**/reference/bibliography.html*")


@pytest.mark.parametrize("name", ["read_table", "choose_n_components", "L1PCA.repair"])
def test_search_puts_a_names_entry_first(page, address, name):
    page.goto(address)
    search(page, name)
    entry = re.compile(rf"reference/api\.html.*#{name.lower()}$")
    expect(page.locator(".aa-Item a").first).to_have_attribute("href", entry)


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_sidebar_opens_by_keyboard(page, address, size):
    def tab_to(target):
        for _ in range(40):
            page.keyboard.press("Tab")
            if target.evaluate("node => node == document.activeElement"):
                return
        pytest.fail(f"Tab never reaches {target}")

    page.set_viewport_size(size)
    page.goto(address + "quickstart.html")
    sidebar = page.locator("#quarto-sidebar")
    if size == PHONE:
        tab_to(page.locator("button.quarto-btn-toggle"))
        page.keyboard.press("Enter")
    tab_to(sidebar.get_by_role("button", name="Guide"))
    page.keyboard.press("Enter")
    tab_to(sidebar.locator("a[href$='guide/centring.html']"))
    page.keyboard.press("Enter")
    page.wait_for_url("**/guide/centring.html")


def test_a_picture_can_be_enlarged_on_a_phone(page, address):
    page.set_viewport_size(PHONE)
    page.goto(address + "paper/wpca.html")
    expect(page.locator(".l1pca-figure")).to_be_visible()
    figure = page.locator("main figure:has(img)").first
    picture = figure.locator("img")
    assert picture.bounding_box()["width"] < PHONE["width"]
    figure.get_by_role("button", name="Enlarge").click()
    assert picture.bounding_box()["width"] == picture.evaluate("i => i.naturalWidth") > 500
    assert page.evaluate(RIGHT_EDGE) <= PHONE["width"]


def test_a_copied_example_runs(page, address):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.goto(address + "reference/api.html")
    assert ">>>" not in page.inner_text("main")
    page.locator("#l1pca .code-copy-button").last.press("Enter")
    exec(page.evaluate("navigator.clipboard.readText()"), names := {})
    assert names["model"].components_.size


def test_links_have_the_contrast_that_wcag_asks(page, address):
    def luminance(colour):
        parts = np.array(re.findall(r"\d+", colour)[:3], float) / 255
        linear = np.where(parts <= 0.04045, parts / 12.92, ((parts + 0.055) / 1.055) ** 2.4)
        return linear @ [0.2126, 0.7152, 0.0722]

    page.goto(address + "paper/wpca.html")
    links = page.locator("main a, main a code, #TOC a, #quarto-sidebar a, .nav-page a")
    for colour in set(links.evaluate_all("all => all.map(a => getComputedStyle(a).color)")):
        assert 1.05 / (luminance(colour) + 0.05) >= 4.5, colour  # against white


def test_without_quarto_the_builder_says_how_to_get_it(tmp_path):
    command = [sys.executable, ROOT / "tools" / "build_site.py"]
    environment = os.environ | {"PATH": str(tmp_path)}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 1 and "conda-forge quarto" in result.stderr


def test_sidebar_lists_every_notebook_in_reading_order():
    parts = ["nbs", "paper", "beyond", "guide", "reference"]
    parts += [
        "internals",
        "shared",
        "engine",
        "methods",
        "irls",
        "trimmed",
        "model",
        "tables",
        "figures",
        "bench",
        "commands",
    ]
    found = [p for p in (ROOT / "nbs").rglob("*.ipynb") if p.parent.name[0] != "."]
    found.sort(key=lambda p: (parts.index(p.parent.name), p.stem != "index", p.name))
    assert found == NOTEBOOKS
