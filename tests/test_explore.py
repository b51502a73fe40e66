"""`explore`, in Python and under a live kernel with a real browser."""

import base64
import html
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import expect
from plotly.callbacks import BoxSelector, LassoSelector, Points

from l1pca_nb import L1PCA, planted, read_table
from l1pca_nb._figures.explore_views import _figure_class, inside
from l1pca_nb._figures.points import draw_points
from l1pca_nb.widgets import explore

pytestmark = pytest.mark.xdist_group("explore")

MARKUP = '<a href="#">x</a> &amp; %{y}'
FORMULA = "=1+1"


def sample():
    """Sixty labelled rows, of which the two with awkward labels have a bad cell."""
    X, _ = planted(60, 8, (5, 3), noise=0.1)
    X[7, 4] += 15
    X[9, 1] -= 1.5
    labels = pd.Index([{7: MARKUP, 9: FORMULA}.get(i, f"s{i}") for i in range(60)], name="id")
    return pd.DataFrame(X, labels, [*"abcd", "<i>e</i>", *"fgh"])


def downloaded(panel):
    content = base64.b64decode(re.search(r'base64,([^"]*)', panel.export.value)[1])
    return pd.read_csv(io.BytesIO(content), index_col=0)


@pytest.mark.parametrize(
    "df",
    [
        sample(),
        sample().assign(text="x").iloc[:, ::-1],
        sample().set_axis(list("aabbccdd"), axis=1).set_axis([0] * 60),
        sample().set_index(np.arange(60), append=True),
        sample().to_numpy(),
        pl.from_pandas(sample().reset_index()),
        pa.Table.from_pandas(sample()),
    ],
    ids=["plain", "text", "repeated", "two-level", "array", "polars", "pyarrow"],
)
def test_the_code_repeats_the_fit(df):
    panel = explore(df)
    if panel.table.columns.has_duplicates:
        panel.controls["columns"].value = (0, 2, 4, 6)
    else:
        panel.controls["columns"].value = (1, 2, 4, 6)
    panel.controls["scale"].value = ""
    panel.controls["components"].value = 1
    exec(panel.code, names := {"df": df})
    assert names["model"].get_params() == panel.model.get_params()
    np.testing.assert_array_equal(names["model"].components_, panel.model.components_)


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table], ids=["polars", "pyarrow"])
def test_other_libraries_tables_keep_their_names_and_gaps(make):
    columns = sample().reset_index().to_dict("list")
    columns["a"][3] = None
    panel, expected = explore(make(columns)), explore(pd.DataFrame(columns))
    assert list(panel.model.feature_names_in_) == list(sample().columns)
    assert panel.model.method == "trimmed"
    pd.testing.assert_frame_equal(panel.flagged, expected.flagged)


def test_a_still_stands_in_for_the_widget():
    awkward = sample().rename(index={MARKUP: r"$\nonsense$"})
    assert explore(awkward)._repr_mimebundle_()["image/png"].startswith(b"\x89PNG")
    assert "image/png" not in explore()._repr_mimebundle_()


def test_errors_show_and_clear():
    panel = explore(sample())
    panel.controls["columns"].value = ()
    assert "Choose at least one" in panel.message.value
    assert panel.model is panel.flagged is panel.code is None and not panel.export.value
    with pytest.raises(ValueError, match="at least one"):
        panel.still()
    panel.controls["columns"].value = (0,)
    assert panel.controls["components"].max == panel.model.n_components_ == 1
    assert panel.error is None and panel.still().data.startswith(b"\x89PNG")


def test_the_second_opinion_shows():
    X, _ = planted(200, 10, (5, 3), noise=0.1)
    X[:40] = 30 + 0.01 * X[:40]
    assert "try the method trimmed" in explore(X).message.value


def test_rows_left_out_are_reported():
    panel = explore(planted(200, 10, (5, 3), cluster=0.3)[0])
    panel.controls["method"].value = "trimmed"
    assert "left out 30.0%" in panel.message.value and "support_fraction" in panel.message.value
    panel.controls["support"].value = 0.9
    assert panel.model.support_fraction_ >= 0.9 and "support_fraction=0.9" in panel.code


def uploaded(name, content):
    panel = explore()
    panel.upload.value = [{"name": name, "size": len(content), "content": memoryview(content)}]
    return panel


@pytest.mark.parametrize("labelled", [True, False])
def test_a_frame_a_path_and_an_upload_agree_and_their_code_runs(
    labelled, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    df = sample().reset_index(drop=not labelled).assign(counter=range(1, 61))
    df.to_csv("t.csv", index=False)
    panels = [
        explore(df),
        explore(Path("t.csv")),
        uploaded("t.csv", Path("t.csv").read_bytes()),
    ]
    for panel, first in zip(panels, (0, 1, 1), strict=True):
        assert list(panel.model.feature_names_in_) == list(sample().columns)
        assert "counter (row numbers)" in panel.message.value
        assert panel.flagged.index[0] == (MARKUP if labelled else 7 + first)
        exec(panel.code, names := {"df": df})
        again = names["model"].outliers(names["X"]).query("outlier")
        assert set(again.index) == set(panel.flagged.index)
    assert df.index.equals(pd.RangeIndex(60))


def test_the_code_drops_one_column_of_many():
    df = pd.DataFrame(planted(30, 200)[0]).add_prefix("c")
    panel = explore(df)
    panel.controls["columns"].value = tuple(range(1, 200))
    exec(panel.code, names := {"df": df})
    assert len(panel.code) < 200 and names["X"].equals(df.iloc[:, 1:])


def test_advice_on_reading_is_python_that_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    df = sample().astype({"a": object})
    df.iloc[30, 0] = "lost"
    df.to_csv("t.csv")
    message = html.unescape(explore("t.csv").message.value)
    assert "--" not in message and 'drop=["NAME"]' in message
    imports, call = re.search(r"(from l1pca_nb .*); (.*)</div>", message).groups()
    exec(f"{imports}; panel = {call.replace('CODE', 'lost')}", names := {"explore": explore})
    assert names["panel"].model.method == "trimmed"


def test_a_gap_is_named_by_its_labels():
    df = sample()
    df.loc["s3", "b"] = np.nan
    with pytest.raises(ValueError, match="missing value .* at row 's3', column 'b'"):
        L1PCA(2).fit(df)


def test_the_causes_of_a_flag_are_shares_of_the_contributions():
    df = read_table(Path(__file__).parents[1] / "examples" / "wine.csv").dropna()
    df.iloc[0] = df.mean() + 16 * df.std() * L1PCA(1, scale="std").fit(df).components_[0]
    panel, seen = explore(df), set()
    for label, (along, away) in panel.flagged.iterrows():
        is_along = along / panel.model.score_cutoff_ > away / panel.model.orthogonal_cutoff_
        seen.add(distance := "score" if is_along else "orthogonal")
        amounts = panel.model.contributions(df, distance).loc[label]
        panel.listing._handle_custom_msg({"row": df.index.get_loc(label)}, [])  # a click
        assert panel.selected.index.tolist() == [label]
        assert (
            f"<td>{amounts.idxmax()} {amounts.max() / amounts.sum():.0%}" in panel.listing.value
        )
        assert f"of the {distance} distance" in panel.listing.value
    assert len(seen) == 2


def test_an_old_plotly_is_told_the_version_needed(monkeypatch):
    monkeypatch.setattr("plotly.graph_objects.FigureWidget", object)  # 5 has no `_esm` either
    needed = re.search("plotly>=.*", (Path(__file__).parents[1] / "settings.ini").read_text())
    with pytest.raises(ImportError, match=re.escape(needed[0])):
        _figure_class.__wrapped__()


def test_many_crosses_go_behind_the_dots():
    x, ax = np.arange(50_000), Figure().subplots()
    draw_points(ax, x, x, x % 10 == 0)
    dots, crosses = ax.lines
    assert crosses.get_zorder() < dots.get_zorder()


def test_a_large_table_is_thinned_for_drawing_only():
    X, _ = planted(100_000, 6, (5, 3), rows=0.05)
    panel = explore(X)
    distances = panel.model.outliers(X)
    regular, flagged = panel.outlier_map.figure.data
    assert len(regular.x) + len(flagged.x) == 3000
    assert len(flagged.x) / 3000 == pytest.approx(distances.outlier.mean(), abs=0.04)
    assert (
        f"{len(flagged.x):,} of the {distances.outlier.sum():,} flagged" in panel.message.value
    )
    assert set(downloaded(panel).index) == set(np.flatnonzero(distances.outlier))
    regular._dispatch_on_selection(Points(), BoxSelector(xrange=[0, 1], yrange=[0, 1e9]))
    assert set(panel.selected.index) == set(np.flatnonzero(distances.score_distance <= 1))


def grouped():
    return sample().assign(kind=[MARKUP, *(f"group {i}" for i in range(19))] * 3)


def colours(plot):
    """The colour of each row, in the table's order."""
    painted = [colour for trace in plot.figure.data for colour in trace.marker.color]
    return np.array(painted)[np.argsort(np.concatenate(plot.drawn))]


@pytest.mark.parametrize("source", ["frame", "csv", "parquet"])
def test_twenty_groups_keep_their_colours_through_a_refit(source):
    df = grouped()
    panel = explore(df if source == "frame" else None)
    if source != "frame":
        content = df.to_csv().encode() if source == "csv" else df.to_parquet()
        file = {"name": "t", "type": "", "size": len(content), "content": memoryview(content)}
        panel.upload.value = [file | {"last_modified": pd.Timestamp(0)}]
        assert panel.error is None
    model = panel.model
    panel.select(np.array([3]))
    panel.colour.label = "kind"
    assert panel.model is model and len(panel.selected) == 1
    assert "<a" not in panel.key.value and "&lt;a" in panel.key.value
    panel.controls["components"].value = 3
    for plot in (panel.scores, panel.outlier_map):
        assert pd.factorize(colours(plot))[0].tolist() == list(range(20)) * 3
    panel.colour.index = 0
    assert not panel.key.value and panel.scores.figure.layout.showlegend


@pytest.mark.parametrize(
    ("values", "count"),
    [
        (["x", None, 3] * 20, 3),
        (pd.Categorical(["x", "y", None] * 20), 3),
        ([[1], [2]] * 30, 2),
        ([True, False] * 30, 2),
        ([None] * 60, 1),
        ([f"s{i}" for i in range(60)], 21),
        ([1, 2, np.nan] * 20, 3),
        ([np.nan, *range(59)], 6),
        (pd.array([None, *range(59)], "Int64"), 6),
        (pd.date_range("2020", periods=60), 5),
    ],
)
def test_any_column_can_colour(values, count):
    panel = explore(sample().assign(by=values))
    panel.colour.label = "by"
    assert len(set(colours(panel.scores))) == panel.key.value.count("■") == count


def test_a_flagged_row_names_its_columns_and_expected_values():
    df = sample()
    panel = explore(df)
    panel.controls["method"].value = "trimmed"
    expected = panel.model.repair(df[panel.model.feature_names_in_], 4).iloc[7, 4]
    assert expected == pytest.approx(df.iloc[7, 4] - 15, abs=0.5)
    panel.select(np.array([7]))  # alone, so only the training scale can mark its cell
    assert "</th><td>&lt;i&gt;e&lt;/i&gt;" in panel.listing.value
    assert f"▲</b><br>expected {expected:.5g}" in panel.listing.value
    panel.select(np.flatnonzero(~df.index.isin(panel.flagged.index))[:1])
    assert "not flagged" in panel.listing.value


def test_a_slip_in_the_sixth_digit_is_shown_to_be_one(method):
    X = pd.DataFrame(planted(100, 5, (3,), noise=0.1)[0], columns=list("abcde"))
    X["a"] = 1013 + X["a"] / 20
    truth, X.loc[7, "a"] = X.loc[7, "a"], X.loc[7, "a"] + 0.075  # 15 times the noise
    panel = explore(X)
    panel.controls["method"].value = method
    panel.select(np.array([7]))
    value, expected = panel.listing.value.split("<b>")[1].split(" ▲</b><br>expected ")
    assert float(value) == pytest.approx(X.loc[7, "a"], abs=0.001)
    assert float(expected.split("<")[0]) == pytest.approx(truth, abs=0.025)


def test_a_lasso_on_log_axes_has_straight_edges_on_the_screen():
    lasso = LassoSelector(xs=[1, 100, 1], ys=[1, 1, 100])
    points = np.array([[5, 5], [20, 20], [0, 5]])
    assert inside(points, lasso, log=True).tolist() == [True, False, False]


@pytest.mark.filterwarnings("error")
def test_a_warning_becomes_a_note_at_every_fit():
    df = sample()
    df.iloc[:2, 0] = -9999
    panel = explore(df)
    for components in (1, 2):
        panel.controls["components"].value = components
        assert panel.error is None and "Note: Values far beyond" in panel.message.value
    panel.still()


def centre(marker):
    box = marker.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def upload(page, path):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Upload a table").press("Enter", timeout=60_000)
    chooser.value.set_files(path)


def expect_marked(page, labels):
    """Wait until both plots show just these rows at full opacity."""
    page.wait_for_function(
        """labels => [...document.querySelectorAll('.js-plotly-plot')].every(plot => {
            const marked = [...plot.querySelectorAll('.scatterlayer .point')]
                .filter(point => point.style.opacity == 1)
                .map(point => new DOMParser().parseFromString(point.__data__.tx, 'text/html'))
                .map(label => label.body.textContent);
            return JSON.stringify(marked.sort()) == JSON.stringify(labels);
        })""",
        arg=sorted(labels),
        timeout=15_000,
    )


def test_upload_hover_select_and_download(live_page, tmp_path, monkeypatch):
    grouped().to_csv(path := tmp_path / "it's.csv")
    (bad := tmp_path / "bad.csv").write_text(path.read_text() + "z,<b>1</b>,1,1,1,1,1,1,1,x\n")
    table = read_table(path)
    model = L1PCA(2, scale="auto").fit(table)
    distances = model.outliers(table)
    flagged = distances[distances.outlier]
    page = live_page(
        ["from l1pca_nb.widgets import explore\nexplore()"],
        viewport={"width": 1000, "height": 1100},
    )
    status = page.get_by_role("status").filter(has_text="File:")

    upload(page, bad)
    expect(status).to_contain_text("'<b>1</b>' is not a number", timeout=30_000)
    upload(page, path)
    expect(status).to_contain_text(f"{len(flagged)} of 60 rows are flagged", timeout=30_000)
    expect(status).to_contain_text("Set aside: id (text)")
    expect(page.locator(".scatterlayer .point")).to_have_count(120, timeout=30_000)
    code = page.locator(".widget-html code").inner_text()
    monkeypatch.chdir(tmp_path)
    exec(code, names := {})
    np.testing.assert_array_equal(names["model"].components_, model.components_)

    scores, outlier_map = page.locator(".js-plotly-plot").all()
    page.get_by_label("log axes for distances").check()
    page.get_by_label("colour by").select_option(label="kind")
    expect(page.get_by_role("group", name="Colours")).to_contain_text(MARKUP)
    page.wait_for_function(
        """plot => plot._fullLayout.yaxis.type == 'log' && 20 == new Set(
            [...plot.querySelectorAll('.trace .point')].map(point => point.style.fill)).size""",
        arg=outlier_map.element_handle(),
    )
    highest = min(map(centre, outlier_map.locator(".trace .point").all()), key=lambda p: p[1])
    assert distances.orthogonal_distance.idxmax() == MARKUP
    page.mouse.move(*highest)
    expect(outlier_map.locator(".hovertext")).to_contain_text(MARKUP)
    expect(outlier_map.locator(".hovertext")).to_contain_text("group 6")
    assert outlier_map.locator(".hovertext a").count() == 0

    page.mouse.move(*highest - 9)
    page.mouse.down()
    page.mouse.move(*highest + 12, steps=4)
    page.mouse.up()
    expect_marked(page, [MARKUP])
    cells = page.get_by_role("region", name="Cells")
    expect(cells.locator("th[scope=row]")).to_have_text([MARKUP])
    expect(cells.locator("th").nth(2)).to_have_text("<i>e</i>")
    expect(cells.locator("td").first).to_contain_text("<i>e</i>")
    expect(cells.locator("td").nth(1)).to_contain_text(f"{table.iloc[7, 4]:.5g} ▲expected")

    # The other way: all the rows to the left of the widest gap among the middle scores.
    first = pd.Series(model.transform(table)[:, 0], table.index).sort_values()
    count = 20 + first.diff().iloc[20:40].argmax()
    across = sorted(centre(point)[0] for point in scores.locator(".trace .point").all())
    area = scores.locator(".nsewdrag").bounding_box()
    page.mouse.move(area["x"] + 2, area["y"] + 2)
    page.mouse.down()
    page.mouse.move(np.mean(across[count - 1 : count + 1]), area["y"] + area["height"], steps=4)
    page.mouse.up()
    expect_marked(page, first.index[:count])

    page.get_by_label("find rows").fill("s12")
    page.keyboard.press("Enter")
    expect_marked(page, ["s12"])
    page.get_by_role("button", name="Clear selection").press("Enter")
    expect_marked(page, [])
    cells.get_by_role("button", name=MARKUP).press("Enter")
    expect_marked(page, [MARKUP])

    with page.expect_download() as download:
        page.get_by_role("link", name="Download the flagged rows").press("Enter")
    saved = pd.read_csv(Path(download.value.path()), index_col=0)
    expected = flagged.drop(columns="outlier").rename(index={FORMULA: f"'{FORMULA}"})
    pd.testing.assert_frame_equal(saved.sort_index(), expected.sort_index())
    assert f"'{FORMULA}" in saved.index

    page.locator(".noUi-handle").press("ArrowLeft")
    expect(scores.locator(".xtitle")).to_have_text("position of the row", timeout=15_000)
    expect(status).to_contain_text("rows are flagged")
    assert page.locator(".modebar-btn[data-title*=hare], .modebar-btn--logo").count() == 0

    page.set_viewport_size({"width": 375, "height": 800})
    page.wait_for_function(
        """() => [...document.querySelectorAll('.main-svg, .widget-html, select')]
            .every(part => part.getBoundingClientRect().right <= innerWidth)""",
        timeout=10_000,
    )
