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
            assert not parts.fragment or anchor in target.read_text(encoding="utf-8"), link

    expect(page.locator(".l1pca-figure")).to_have_count(page.locator("[data-figure]").count())
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_search_finds_awpca(page, address):
    page.goto(address)
    page.get_by_label("Search").press_sequentially("awpca")
    expect(page.locator("#quarto-search a[href*='wpca.html']").first).to_be_visible()


def test_sidebar_lists_every_notebook_in_reading_order():
    parts = ["nbs", "paper", "beyond", "guide", "reference"]
    parts += [
        "shared",
        "engine",
        "trimmed",
        "solvers",
        "model",
        "tables",
        "figures",
        "bench",
        "commands",
    ]
    found = [p for p in (ROOT / "nbs").rglob("*.ipynb") if p.parent.name[0] != "."]
    found.sort(key=lambda p: (parts.index(p.parent.name), p.stem != "index", p.name))
    assert found == NOTEBOOKS
