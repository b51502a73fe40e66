"""The built site, read in a real browser."""

import re
from urllib.parse import unquote, urlsplit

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
CLIPPED_CODE = """[...document.querySelectorAll('main pre')]
  .filter(box => box.scrollWidth > box.clientWidth).map(box => box.textContent)"""
# The theme cuts off whatever sticks out of the text's column, so measure that as well.
RIGHT_EDGE = """() => {
  const main = document.querySelector('main');
  return Math.max(document.documentElement.scrollWidth, main.offsetLeft + main.scrollWidth);
}"""
DESKTOP, PHONE = {"width": 1400, "height": 800}, {"width": 390, "height": 800}


@pytest.mark.parametrize("name", PAGES)
def test_page(page, site, address, name):
    page.goto(address + name)
    page.evaluate("async () => { await window.MathJax?.startup.promise }")
    assert page.locator("main h1").count() == 1
    assert not re.search(r"\\[a-zA-Z(\[]|\$|\{#|:::|\*\*", page.evaluate(PROSE))
    assert not page.locator("[data-mjx-error], mjx-container [fill=red]").count()
    assert not re.search(r"#\s?\||Traceback|Panel\(children", page.inner_text("main"))
    assert page.evaluate("[...document.images].every(i => i.naturalWidth > 0 && i.alt)")
    assert not page.locator(".jupyter-caption").count()

    for link in page.evaluate("[...document.links].map(a => a.href)"):
        if link.startswith(address):
            parts = urlsplit(link)
            target = site / (parts.path[1:] or "index.html")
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
    contents, button = page.locator("#TOC"), page.get_by_role("button", name="Contents")
    assert (contents.is_visible(), button.is_visible()) == (size == DESKTOP, size == PHONE)
    if size == PHONE:
        button.click()
    listed = contents.get_by_role("link").all_inner_texts()
    names = page.locator("main h3").all_inner_texts()
    assert {"L1PCA", "L1PCA.fit", "baselines.ke"} <= set(names) <= set(listed)

    contents.get_by_role("link", name="plots.scree").click()
    assert_just_below_the_header(page, page.get_by_role("heading", name="plots.scree"))
    expect(contents.locator(".active")).to_have_text("plots.scree")
    assert contents.is_visible() == (size == DESKTOP)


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
    box = page.locator("main pre").filter(has_text="def ideal_weights")
    assert box.evaluate("box => { box.scrollLeft = 50; return box.scrollLeft }") == 50


def test_search_finds_awpca(page, address):
    page.goto(address)
    page.get_by_label("Search").press_sequentially("awpca")
    expect(page.locator("#quarto-search a[href*='wpca.html']").first).to_be_visible()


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
