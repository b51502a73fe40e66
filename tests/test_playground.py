"""The playground: its numbers, the tables and rules that it takes, and the widget in use."""

import inspect
import json
import re

import nbformat
import numpy as np
import pandas as pd
import polars as pl
import pytest
from lab import run_all
from numpy.testing import assert_allclose, assert_array_equal
from playwright.sync_api import expect
from scipy.linalg import subspace_angles
from scipy.stats import median_abs_deviation

from l1pca_nb import L1PCA, l1_error, planted, widgets, wpca
from l1pca_nb._figures.live import FIGURE_TYPE

pytestmark = pytest.mark.xdist_group("site")

DATA = np.random.default_rng(0).standard_t(2, (60, 5)) @ np.triu(np.ones((5, 5)))
DATA.flags.writeable = False
STANDARD = (DATA - DATA.mean(axis=0)) / DATA.std(axis=0, ddof=1)
# A row's weight, from its residual, its distance and the median distance.
FORMULAS = {
    "paper": lambda e, d, s: sum(abs(e)) / d**2,
    "R1": lambda e, d, s: 1 / d,
    "Huber": lambda e, d, s: 1 if d <= 2 * s else 2 * s / d,
    "Tukey": lambda e, d, s: (1 - (d / (7 * s)) ** 2) ** 2 if d < 7 * s else 0,
}


def degrees(X, Y):
    return np.degrees(subspace_angles(X, Y).max())


def curve(panel):
    return next(c for c in panel.result["curves"] if c["name"] == panel.state["rule"])


def plain_loop(A, p, formula, weights=None):
    """IRLS a row at a time, by eigenvectors where the widget uses an SVD."""
    weights = [1] * len(A) if weights is None else weights
    for _ in range(20):
        gram = sum(w * np.outer(a, a) for w, a in zip(weights, A, strict=True))
        X = np.linalg.eigh(gram).eigenvectors[:, -p:]
        E = [a - X @ (X.T @ a) for a in A]
        yield X, np.abs(E).sum(), weights
        median = np.median([np.sqrt(e @ e) for e in E])
        weights = [formula(e, np.sqrt(e @ e), median) for e in E]


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("rule", FORMULAS)
def test_offered_rules_match_a_plain_loop(rule, p):
    panel = widgets.playground(DATA, rule)
    for step, (X, error, weights) in enumerate(plain_loop(STANDARD, p, FORMULAS[rule]), 1):
        panel.state = {"rule": rule, "p": p, "step": step}
        assert_allclose(panel.errors[step], error, rtol=1e-7)
        assert_allclose(panel.weights, weights, rtol=1e-5)
        assert_allclose(panel.basis @ panel.basis.T, X @ X.T, atol=1e-7)


def test_with_no_truth_the_angle_is_from_pca_and_the_scores_are_drawn():
    panel = widgets.playground(DATA, "Tukey")
    (pca, _, _), *_, (X, _, weights) = plain_loop(STANDARD, 2, FORMULAS["Tukey"])
    assert_allclose(curve(panel)["angles"][::19], [0, degrees(X, pca)], atol=1e-5)
    weights, frame = np.array(weights), panel.result["frames"][-1]
    assert_allclose(frame["weights"], weights / np.median(weights[weights > 0]), rtol=0.01)
    lengths = np.linalg.norm(STANDARD @ X, axis=1)
    assert_allclose(np.hypot(frame["x"], frame["y"]), lengths, rtol=0.01)


@pytest.mark.parametrize("scaling", ["none", "mean and SD", "median and MAD"])
def test_angles_and_marks_are_in_the_units_of_the_truth(scaling):
    A, truth = planted(60, 8, (5, 4), rows=0.1)
    centre, spread = {
        "none": (0, np.ones(8)),
        "mean and SD": (A.mean(axis=0), A.std(axis=0, ddof=1)),
        "median and MAD": (np.median(A, axis=0), 1.4826 * median_abs_deviation(A)),
    }[scaling]
    B = (A - centre) / spread
    panel = widgets.playground(A, "Huber", truth @ [[2, 1], [0, 3]])
    panel.state = {"scaling": scaling, "start": "spherical"}
    assert_allclose(panel.table, B)
    run = plain_loop(B, 2, FORMULAS["Huber"], 1 / (B**2).sum(axis=1))
    expected = [degrees(spread[:, None] * X, truth) for X, _, _ in run]
    assert_allclose(curve(panel)["angles"], expected, rtol=1e-6)
    trimmed = L1PCA(2, method="trimmed").fit(B).components_.T
    bases = np.linalg.svd(B).Vh[:2].T, wpca(B, 2).basis, trimmed
    for mark, X in zip(panel.result["marks"], bases, strict=True):
        assert_allclose(mark["angle"], degrees(spread[:, None] * X, truth), rtol=1e-6)
        assert_allclose(mark["error"], l1_error(B, X), rtol=1e-6)


def test_the_damage_is_what_the_controls_say_and_the_scorecard_agrees():
    def needs_a_spoiled_table(E):
        assert np.abs(E).max() > 2
        return np.ones(len(E))

    panel = widgets.playground(rule={"mine": needs_a_spoiled_table, "Tukey": np.ones_like})
    assert [each["name"] for each in panel.result["curves"]] == ["mine", "Tukey 2"]
    scorecard = dict(panel.result["scorecard"])
    assert scorecard["mine"][0] is None and scorecard["Tukey 2"] == [None] * 6
    assert_allclose(scorecard["mine"][1:], scorecard["PCA"][1:])
    panel.state = {"share": 0, "rule": "R1"}
    clean = panel.table.to_numpy()
    for column, case in list(enumerate(panel.data["cases"]))[1:]:
        panel.state = case["damage"]
        A, (kind, share, distance) = panel.table.to_numpy(), case["damage"].values()
        bad = clean != A
        assert (
            bad.mean() == share / 100 and bad.sum(axis=1).tolist() == panel.result["badCells"]
        )
        sizes = np.abs(A - clean)[bad] if "cells" in kind else np.linalg.norm(A[:share], axis=1)
        assert_allclose(sizes, distance, atol=1)
        assert (np.ptp(A[:share], axis=0).max() < 2) == (kind == "cluster")
        assert curve(panel)["angles"][-1] == scorecard["R1"][column]
    with pytest.raises(ValueError, match=r"start must be one of .*spherical"):
        panel.state = {"start": "median"}


def test_a_rule_that_raises_is_given_its_own_line():
    def rule(E):
        return np.linalg.norm(E, axis=2)  # raises inside NumPy

    line = inspect.getsourcelines(rule)[1] + 1
    assert f"Line {line}, in rule: return np.linalg" in widgets.playground(DATA, rule).message


def test_a_rule_may_write_to_its_argument_and_reuse_its_answer():
    data, answer = DATA.copy(), np.empty(len(DATA))

    def rule(E):
        E **= 2
        return np.power(E.sum(axis=1), -0.5, out=answer)

    panel, r1 = widgets.playground(data, rule), widgets.playground(DATA, "R1")
    for each in (panel, r1):
        each.state = each.state | {"step": 2}
    assert_array_equal(data, DATA)
    assert_allclose(panel.errors, r1.errors)
    assert_allclose(panel.weights, r1.weights)


BAD_RULES = {
    "raised ZeroDivisionError": lambda E: 1 / 0,
    "raised TypeError": lambda: 1,
    "returned None": lambda E: None,
    "returned shape (5,)": lambda E: np.ones(5),
    "returned shape (60, 1)": lambda E: np.ones((60, 1)),
    "returned shape ()": lambda E: 1,
    "an array of numbers": lambda E: [[1], [1, 2]],
    "real numbers, but returned ['1'": lambda E: ["1"] * 60,
    "real numbers, but returned array": lambda E: E[:, 0] * 1j,
    "NaN for 60": lambda E: np.sqrt(-np.ones(60)),
    "NaN for 1 ": lambda E: np.ma.masked_equal(np.arange(60), 3),
    "infinite weight for 1 ": lambda E: 1 / np.arange(60),
    "negative weight for 2 ": lambda E: np.arange(60) - 2,
    "weight of zero": lambda E: np.zeros(60),
    "fewer than 2 rows": lambda E: np.arange(60) == 0,
}


@pytest.mark.parametrize("words", BAD_RULES)
def test_a_bad_rule_gets_a_message(words):
    panel = widgets.playground(DATA, BAD_RULES[words])
    assert words in curve(panel)["message"] and len(panel.errors) == 1
    panel.state = panel.state | {"rule": "R1"}
    assert not panel.message


@pytest.mark.parametrize("weight", [1e-320, 1, 1e308])
def test_equal_weights_give_pca(weight):
    panel = widgets.playground(DATA, lambda E: [weight] * len(E))
    assert panel.errors.nunique() == 1 and not panel.message


@pytest.mark.parametrize("kind", ["pandas", "polars", "path", "text"])
def test_labelled_tables(kind, tmp_path):
    columns = {"town": ["Aue", "Bonn"] * 30, **dict(zip("abcde", DATA.T, strict=True))}
    columns["same"] = [0.1] * 60
    pd.DataFrame(columns).to_csv(path := tmp_path / "table.csv", index=False)
    data = {"pandas": pd.DataFrame(columns), "polars": pl.DataFrame(columns), "path": path}
    panel = widgets.playground(data.get(kind, str(path)))
    assert list(panel.table) == list("abcde")
    assert_allclose(panel.table, STANDARD)
    assert re.search("Set aside.*town.*constant or empty: same", " ".join(panel.notes))


def test_gaps_take_the_median_and_rows_keep_their_labels():
    frame = pd.DataFrame({"x": [1, 2, None, 9, None], "y": [3, 1, 4, 1, None]}, list("abcde"))
    before, panel = frame.copy(), widgets.playground(frame)
    assert list(panel.weights.index) == list("abcd") and frame.equals(before)
    assert panel.table.loc["c", "x"] == panel.table.loc["b", "x"]
    assert re.search("Empty rows left out: 1.*median: 1 of 8", " ".join(panel.notes))


AWKWARD = {
    "two columns": DATA[:, :2],
    "three rows": DATA[:3],
    "wide": np.random.default_rng(1).normal(size=(8, 5000)),
    "long": np.random.default_rng(1).normal(size=(200_000, 3)),
    "exact": DATA[:, [0, 0, 0]],
    "mostly zero": np.vstack([np.zeros((40, 5)), DATA[:5], -DATA[:5]]),
    "huge": DATA * 1e300,
    "tiny": DATA * 1e-300,
    "Boolean": DATA > 0,
    "repeated names": pd.DataFrame(DATA, columns=list("aabbc")).astype(object),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables(name):
    panel = widgets.playground(AWKWARD[name])
    for rule in FORMULAS:
        panel.state = panel.state | {"rule": rule}
        assert not panel.message
        assert len(json.dumps(panel.result, allow_nan=False)) < 300_000
    for scaling, start in (("none", "spherical"), ("median and MAD", "random search")):
        panel.state = {"scaling": scaling, "start": start}
        json.dumps(panel.result, allow_nan=False)
    assert ("random" in " ".join(panel.notes)) == (name in ("wide", "long"))


@pytest.mark.parametrize(
    ("data", "rule", "words"),
    [
        (DATA[:, :1], None, "2 columns that vary.*60 by 1"),
        (DATA[:2], None, "at least 3 rows"),
        (np.ones((9, 3)), None, "constant or empty: 0, 1, 2"),
        (DATA[:, 0], None, "must be 2-D"),
        ([[1, 2], [3, np.inf], [0, 1]], None, "Column 1 .* infinite"),
        (pd.DataFrame({"town": list("abc")}), None, "no column of numbers.*town"),
        (None, "Hampel", "rule must be a function"),
        (None, np.ones(3), "rule must be a function"),
        (None, ["R1", 3], "rule must be a function.*got 3"),
    ],
)
def test_refusals(data, rule, words):
    with pytest.raises(ValueError, match=words):
        widgets.playground(data, rule)


@pytest.mark.parametrize(
    ("data", "truth", "words"),
    [
        (None, np.eye(20, 2), "truth needs data"),
        (DATA, np.eye(2, 5), r"5 rows.*got shape \(2, 5\)"),
        (DATA, np.eye(5), "at most 4 columns"),
        (DATA, np.ones((5, 2)), "linearly independent"),
        (DATA, np.full(5, np.nan), "truth"),
    ],
)
def test_a_truth_that_does_not_fit(data, truth, words):
    with pytest.raises(ValueError, match=words):
        widgets.playground(data, truth=truth)


def test_only_the_default_figure_is_live_on_the_site():
    assert FIGURE_TYPE in widgets.playground()._repr_mimebundle_()[0]
    own = widgets.playground(DATA, {r"$\oops$": lambda E: {}[r"$\oops$"]})
    assert FIGURE_TYPE not in own._repr_mimebundle_()[0]


OWN_RULE = """def rule(E):
    raise ValueError("<b>not bold</b>")
table = load_instance("cancer_4").assign(**{"<i>town</i>": "Aue"}).rename("<b>{}</b>".format)
widgets.playground(table, {"<i>mine</i>": rule})"""
# The start alone survives here, which is no credit to the rule.
FAILING_RULE = """panel = widgets.playground(rule=rule)
panel.state = {"start": "spherical", "share": 10}
panel"""
CELLS = [
    "from l1pca_nb import load_instance, widgets\nwidgets.playground()",
    OWN_RULE,
    FAILING_RULE,
]


def point_at(figure, row):
    panel = figure.locator(".l1pca-panels > svg").nth(2)
    panel.scroll_into_view_if_needed()
    # Rows are drawn last to first. One step, since a kernel's late answer may redraw them.
    box = panel.evaluate(
        """(panel, row) => [...panel.querySelectorAll(".row-dot:not(.picked)")]
            .at(-1 - row).getBoundingClientRect().toJSON()""",
        row,
    )
    figure.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(figure.locator(".picked")).to_have_count(2)
    return figure.locator(".l1pca-pointed")


def drive(figure):
    """Take the second challenge as a reader would."""
    readout, patience = figure.locator("output"), {"timeout": 30_000}
    expect(readout).to_contain_text("paper is 4.2° from the truth")
    expect(point_at(figure, 7)).to_contain_text("Row 7 (scattered)")
    rows = figure.get_by_role("application")
    for key, words in (
        ("ArrowDown", "Row 8 (scattered)"),
        ("End", "Row 99 (clean)"),
        ("Home", "Row 0 "),
        ("PageDown", "Row 10 "),
    ):
        rows.last.press(key)
        expect(figure.locator("[aria-live].l1pca-pointed")).to_contain_text(words)
    expect(rows.first.locator(".picked")).to_have_count(1)
    marks = figure.locator("tbody tr", has_text=re.compile("PCA|trimmed"))
    expect(marks.get_by_role("cell")).to_have_count(18)
    expect(marks.get_by_role("button")).to_have_count(0)
    tukey = figure.get_by_role("button", name="Tukey, 20% cluster")
    tukey.click()
    expect(readout).to_contain_text("Tukey is 79°", **patience)
    figure.locator("[name=start]").select_option("spherical")
    expect(readout).to_contain_text(re.compile("Tukey is 1.4°.*It survives"), **patience)
    expect(tukey).to_have_text("1.4°")
    expect(tukey).to_have_accessible_name("Tukey, 20% cluster: 1.4°, survives")
    expect(figure.locator(".l1pca-pointed")).to_contain_text(re.compile("cluster.*no weight"))
    figure.locator(".l1pca-legend").get_by_text("Huber").press("Enter")
    expect(readout).to_contain_text("Huber is 79°", **patience)
    expect(figure.locator(".l1pca-legend").get_by_text("Huber")).to_be_focused()
    figure.get_by_text("Play").click()
    expect(readout).to_contain_text(re.compile("Iteration [2-9]:"))
    figure.get_by_text("Pause").click()
    expect(figure.get_by_role("alert")).to_be_hidden()
    assert "NaN" not in figure.inner_html()


def test_on_a_phone_with_no_kernel(page, site, address):
    assert (site / "figures" / "playground.json").stat().st_size < 100_000
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(address + "playground.html")
    drive(page.locator(".l1pca-playground"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_links_set_up_the_challenges_and_the_address_keeps_the_settings(page, address):
    page.goto(address + "playground.html?share=7&rule=<b>&start=spherical")
    figure = page.locator(".l1pca-playground")
    chosen = figure.locator("tbody [aria-pressed=true]")
    figure.wait_for()  # it is drawn after the page has loaded
    expect(chosen).to_have_accessible_name(re.compile("paper, 30% scattered"))
    expect(figure.locator("[name=start]")).to_have_value("spherical")
    links = page.locator("main a[href*='#kind=']").all()
    cases = ["30% scattered", "20% cluster", "2% cells", "20% cells"]
    for link, case in zip(links, cases, strict=True):
        link.press("Enter")
        expect(chosen).to_have_accessible_name(re.compile(f"paper, {case}"))
        expect(figure.locator("[name=start]")).to_have_value("PCA")
        expect(figure.locator("[name=kind]")).to_be_in_viewport()
        page.keyboard.press("Tab")
        expect(figure.locator("[name=kind]")).to_be_focused()
    page.go_back()
    expect(chosen).to_have_accessible_name(re.compile("paper, 2% cells"))
    figure.locator("[name=rule]").select_option("Tukey")
    expect(page).to_have_url(re.compile("rule=Tukey"))
    page.locator("main").get_by_role("link", name="the three challenges").click()
    page.reload()
    figure.wait_for()
    expect(chosen).to_have_accessible_name(re.compile("Tukey, 2% cells"))
    page.goto(address + "playground.html#kind=cluster&share=40")  # as in a new tab
    figure.wait_for()
    expect(page).to_have_url(address + "playground.html?kind=cluster&share=40")
    expect(chosen).to_have_accessible_name(re.compile("paper, 40% cluster"))


def test_a_figure_whose_data_fails_to_load_says_so(browser, address):
    with browser.new_context() as context:
        page = context.new_page()
        page.route("**/playground.json", lambda route: route.fulfill(status=503))
        page.goto(address + "playground.html")
        cell = page.locator(".cell:has([data-figure])")
        expect(cell.get_by_role("alert")).to_contain_text(re.compile("not be loaded.*503"))
        expect(cell.locator("img")).to_be_visible()


def test_the_site_computes_what_python_does(page, address):
    """Every pair of start and scaling, over all the kinds of damage and all the rules."""
    page.goto(address + "playground.html")
    figure, panel = page.locator(".l1pca-playground"), widgets.playground()
    offered = {name: control["values"] for name, control in panel.sliders.items()}
    for i, j in np.ndindex(3, 3):
        places = {"start": i, "scaling": j, "kind": (i + j) % 3, "rule": (3 * i + j) % 4}
        places |= {"share": (3 * i + j + 1) % 6, "distance": (i + 2 * j) % 3, "step": i + 4 * j}
        panel.state = {name: offered[name][place] for name, place in places.items()}
        figure.evaluate(
            """(root, places) => { for (const [name, place] of Object.entries(places)) {
                const control = root.querySelector(`[name=${name}]`);
                control[control.options ? "selectedIndex" : "value"] = place;
                control.dispatchEvent(new Event(control.options ? "change" : "input"));
            } }""",
            places,
        )
        shown = json.loads(figure.locator("output").get_attribute("data-values"))
        expected = json.loads(json.dumps(panel.result))
        for part, keys in (("curves", ["angles", "errors"]), ("marks", ["angle", "error"])):
            for ours, theirs in zip(shown[part], expected[part], strict=True):
                assert_allclose([ours[k] for k in keys], [theirs[k] for k in keys], atol=1e-3)
        for key, values in expected["frames"][places["step"]].items():
            assert_allclose(shown["frame"][key], values, rtol=0.01, atol=1e-6)
        assert shown["badCells"] == expected["badCells"]
        assert_allclose(*([row for _, row in each["scorecard"]] for each in (shown, expected)))


@pytest.mark.slow
def test_in_jupyterlab(lab_page):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    page = lab_page(notebook, viewport={"width": 1280, "height": 3600})
    run_all(page)
    figures = page.locator(".l1pca-playground")
    expect(figures).to_have_count(3, timeout=120_000)
    drive(figures.first)
    own, failing = figures.nth(1), figures.last
    expect(failing.locator("output")).to_have_text(
        "Iteration 20: yours failed, so it has no score. It stopped at iteration 1."
    )
    expect(failing.locator(".l1pca-legend button")).to_have_text("yours failed")
    expect(own.get_by_role("alert")).to_contain_text("ValueError: <b>not bold</b>")
    expect(own.get_by_role("alert")).to_contain_text("Line 2, in rule: raise ValueError")
    expect(own).to_contain_text("<i>town</i>")
    own.locator("[name=rule]").select_option("Huber")
    expect(own.locator("output")).to_contain_text(re.compile("Huber.*No truth"), timeout=30_000)
    expect(point_at(own, 0)).to_contain_text("Row <b>")
    assert not own.locator("b, i:not(:empty)").count()


def test_only_the_keyboard_outlines_a_plot(page, address):
    page.goto(address + "paper/problem.html")
    plot = page.locator(".l1pca-figure [role=application]")
    plot.click(position={"x": 5, "y": 5})
    expect(plot).to_be_focused()
    expect(plot).to_have_css("outline-style", "none")
    page.keyboard.press("Tab")
    page.keyboard.press("Shift+Tab")
    expect(plot).to_have_css("outline-style", "solid")
