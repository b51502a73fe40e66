"""The teaching figures give Python's values: on the built site, and under a live kernel."""

import json
import re

import numpy as np
import pytest
from conftest import NOTEBOOKS, page_name
from numpy.testing import assert_allclose
from playwright.sync_api import expect

from l1pca_nb import widgets

pytestmark = [pytest.mark.xdist_group("site"), pytest.mark.slow]

PRIVATE = ["_valley", "_ceiling", "_gap"]
NAMES = [*sorted(set(widgets.__all__) - {"explore", "playground"}), *PRIVATE]
DRAGGED = ["outliers", "weighting", "approximation", "breakdown", "_gap"]


def page_of(name):
    path = next(path for path in NOTEBOOKS if f"widgets.{name}()" in path.read_text("utf-8"))
    return f"{page_name(path)}.html"


@pytest.fixture(scope="module")
def kernel_page(live_page):
    calls = [f"widgets.{name}().add_class('{name}')" for name in NAMES]
    page = live_page(["from l1pca_nb import widgets", *calls])
    expect(page.locator(".l1pca-figure")).to_have_count(len(NAMES), timeout=120_000)
    return page


@pytest.fixture(params=["site", "kernel"])
def show(request):
    """A function that finds a figure by name, in one of its two homes."""
    if request.param == "kernel":
        page = request.getfixturevalue("kernel_page")
        return lambda name: page.locator(f".{name} .l1pca-figure")
    page, address = map(request.getfixturevalue, ("page", "address"))
    return lambda name: page.goto(address + page_of(name)) and page.locator(".l1pca-figure")


def state(figure):
    return json.loads(figure.locator("output").get_attribute("data-state"))


def numbers(values):
    if isinstance(values, dict):
        return np.concatenate([numbers(values[key]) for key in sorted(values)])
    return np.ravel(values).astype(float)


def assert_matches_python(figure, name):
    expected = numbers(getattr(widgets, name)().compute(**state(figure)))
    for _ in range(300):  # a kernel answers a little later
        shown = numbers(json.loads(figure.locator("output").get_attribute("data-values")))
        if shown.shape == expected.shape and np.allclose(shown, expected, rtol=1e-6):
            break
        figure.page.wait_for_timeout(50)
    assert_allclose(shown, expected, rtol=1e-6, atol=1e-8)
    assert "NaN" not in figure.inner_html()


def handle(figure):
    figure.locator(".draggable").scroll_into_view_if_needed()
    # Found and measured in one step, since a kernel's late answer may redraw it in between.
    box = figure.evaluate(
        "root => root.querySelector('.handle').getBoundingClientRect().toJSON()"
    )
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"outliers"}))
def test_sliders(show, name):
    figure = show(name)
    assert_matches_python(figure, name)
    for slider in figure.get_by_role("slider").all():
        for key in ("Home", "End", "ArrowLeft"):
            before = state(figure)
            slider.press(key)
            assert state(figure) != before
            assert_matches_python(figure, name)


@pytest.mark.parametrize("name", DRAGGED)
def test_drag(show, name):
    figure = show(name)
    before, (x, y), mouse = state(figure), handle(figure), figure.page.mouse
    mouse.move(x, y)
    mouse.down()
    mouse.move(x - 20, y + 45, steps=4)
    mouse.up()
    assert state(figure) != before
    assert_matches_python(figure, name)


def test_points_are_added_moved_and_removed(show):
    figure = show("outliers")
    figure.get_by_text("Reset").click()
    plane, count = figure.locator(".draggable"), len(state(figure)["points"])
    plane.dblclick(position={"x": 40, "y": 40})
    *_, (x, y) = state(figure)["points"]
    plane.press("ArrowRight")
    assert state(figure)["points"][count:] == [[x + 0.5, y]]
    assert_matches_python(figure, "outliers")
    figure.page.mouse.dblclick(*handle(figure))
    assert len(state(figure)["points"]) == count
    figure.get_by_text("Remove it").evaluate("b => { for (let i = 0; i < 60; i++) b.click() }")
    assert len(state(figure)["points"]) == 2
    assert_matches_python(figure, "outliers")


def test_play(show):
    figure = show("iterations")
    figure.get_by_role("slider").first.press("Home")
    figure.get_by_text("Play").click()
    expect(figure.locator("output")).to_have_attribute("data-state", re.compile('"step":[3-9]'))
    figure.get_by_text("Pause").click()
    assert_matches_python(figure, "iterations")


def test_the_ceiling_lies_between_one_sum_of_distances_and_the_next(show):
    figure = show("_ceiling")
    expect(figure.get_by_role("slider")).to_have_count(2)
    angle, step = figure.get_by_role("slider").all()
    angle.fill("70")  # the slider's 71st value, -20°
    step.press("Home")
    heights = []
    for _ in range(10):
        assert_matches_python(figure, "_ceiling")
        values = json.loads(figure.locator("output").get_attribute("data-values"))
        heights += [values["distance"], values["ceiling"]]
        step.press("ArrowRight")
    assert (np.diff(heights) < 0).all()


def test_a_group_is_dragged_until_the_gap_test_cuts_it_off(show):
    figure = show("_gap")
    along, across, share = (figure.locator(f"[name={name}]") for name in widgets._gap().state)
    for slider, place in ((along, "3"), (across, "8"), (share, "2")):  # (3, 2), with 30%
        slider.fill(place)
    sentence, cut = figure.locator("output"), figure.locator(".draggable .wpca")
    (x, y), mouse = handle(figure), figure.page.mouse
    unit = figure.locator(".draggable").bounding_box()["height"] / 21
    mouse.move(x, y)
    mouse.down()
    for up, words, cuts in (
        (0, "not separated yet", 0),
        (1, "not far enough", 0),
        (9, "is cut off", 1),
    ):
        mouse.move(x, y - up * unit, steps=3)
        expect(sentence).to_contain_text(words)
        expect(cut).to_have_count(cuts)
    mouse.up()
    assert state(figure) == {"along": 3, "across": 6, "share": 30}  # the edge of the grid
    assert_matches_python(figure, "_gap")


@pytest.mark.parametrize("name", DRAGGED)
def test_touch_on_a_phone(browser, address, name):
    with browser.new_context(has_touch=True, viewport={"width": 375, "height": 700}) as phone:
        (page := phone.new_page()).goto(address + page_of(name))
        figure, finger = page.locator(".l1pca-figure"), phone.new_cdp_session(page)
        page.evaluate("async () => { await window.MathJax?.startup?.promise }")
        before, (x, y) = state(figure), handle(figure)
        for kind, down in (("touchStart", 0), ("touchMove", 20), ("touchMove", 40)):
            points = [{"x": x, "y": y + down}]
            finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        finger.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        assert state(figure) != before
        assert handle(figure)[1] == pytest.approx(y + 40, abs=13)  # it followed; no scrolling


def test_a_still_remains_without_scripts(browser, address):
    with browser.new_context(java_script_enabled=False) as plain:
        page = plain.new_page()
        for name in NAMES:
            page.goto(address + page_of(name))
            expect(page.locator(".cell:has([data-figure]) img")).to_be_visible()
