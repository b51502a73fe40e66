"""Every plot works with one component, with many rows, with gaps and with odd labels."""

import pickle
from contextlib import nullcontext
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from conftest import ROOT

from l1pca_nb import L1PCA, planted, plots

DRAW = {
    "scores": plots.scores,
    "biplot": plots.biplot,
    "outlier_map": plots.outlier_map,
    "control_chart": plots.control_chart,
    "lines": lambda model, X, **options: plots.loadings(model, "lines", **options),
    "residual_map": plots.residual_map,
    "loadings": lambda model, X, **options: plots.loadings(model, **options),
    "scree": lambda model, X, **options: plots.scree(model, **options),
    "convergence": lambda model, X, **options: plots.convergence(model, **options),
    "error_curve": lambda *args, **options: plots.error_curve(
        *args, max_components=2, **options
    ),
}
CASES = {
    "one component": (planted(80, 5, rows=0.1)[0], L1PCA(1)),
    "many rows": (planted(100_000, 5, rows=0.01)[0], L1PCA(2)),
    "many columns": (planted(30, 900, rows=0.1)[0], L1PCA(2)),
    "gaps": (planted(80, 9, rows=0.1, missing=0.1)[0], L1PCA(3, method="trimmed")),
    "all equal": (np.ones((5, 3)), L1PCA(2)),
}


@pytest.mark.filterwarnings("error", "ignore:Values far beyond")
@pytest.mark.parametrize("case", CASES)
def test_every_plot(case):
    A, model = CASES[case]
    X = pd.DataFrame(A).add_prefix("$c^$").rename(index="r{}".format)
    model.fit(X)
    for name, draw in DRAW.items():
        figure, ax = plt.subplots()
        assert draw(model, X, ax=ax) is ax and plt.get_fignums() == [figure.number]
        figure.canvas.draw()
        words = [
            text.get_text()
            for text in [*ax.texts, *ax.get_xticklabels(), *ax.get_yticklabels()]
        ]
        assert len(words) < 100
        if name in ("biplot", "loadings", "residual_map"):
            assert any(word.startswith(r"\$c^\$") for word in words)
        if name == "outlier_map" and case != "all equal":
            assert any(word.startswith("r") for word in words)
        plt.close(figure)


def test_makes_its_own_axes_and_checks_components():
    A, model = CASES["gaps"]
    title = plots.scores(model.fit(A), A, components=(2, 0)).get_xlabel()
    assert title == f"component 3 ({100 * model.explained_variance_ratio_[2]:.1f}%)"
    with pytest.raises(ValueError, match="from 0 to 2; got 3"):
        plots.scores(model, A, components=(0, 3))
    plt.close("all")


def test_scree_with_and_without_the_total_variance():
    A = planted(80, 5)[0]
    model = L1PCA(3).fit(A)
    bars = [bar.get_height() for bar in plots.scree(model).patches]
    assert np.allclose(bars, model.explained_variance_ratio_)
    model._model = replace(model._model, residual_spread=np.nan)  # as from a 0.1.0 pickle
    bars = [bar.get_height() for bar in plots.scree(model).patches]
    assert np.allclose(bars, model.explained_variance_)
    assert plots.scores(model, A).get_xlabel() == "component 1"
    plt.close("all")


@pytest.mark.parametrize("whiten", [False, True])
def test_arrows_are_the_slopes_of_the_columns_on_the_scores(whiten):
    A = 1000 * planted(200, 5)[0]
    model = L1PCA(2, whiten=whiten).fit(A)
    Z = model.transform(A)
    slopes = np.linalg.lstsq(Z, A - model.center_, rcond=None)[0].T
    tips = {text.get_text(): text.xy for text in plots.biplot(model, A).texts}
    tips = np.array([tips[str(j)] for j in range(5)])
    assert np.allclose(tips / abs(tips).max(), slopes / abs(slopes).max(), atol=0.1)
    assert 1 < abs(tips).max() / Z.std() < 4
    plt.close("all")


@pytest.fixture
def fitted():
    X = pd.DataFrame(planted(60, 6, rows=0.1)[0], pd.date_range("2024-01-01", periods=60))
    yield L1PCA(2).fit(X), X
    plt.close("all")


def legend_of(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("plot", [plots.scores, plots.biplot, plots.outlier_map])
def test_color_follows_the_index(fitted, plot):
    model, X = fitted
    groups = pd.Series(["_a"] * 30 + ["$b^$"] * 29 + [None], X.index)
    ax, expected = plot(model, X, groups[::-1]), plot(model, X, groups.to_numpy())
    assert legend_of(ax) == [r"\$b^\$", "_a", "(missing)", "outlier"]
    for drawn, other in zip(ax.collections, expected.collections, strict=True):
        assert np.array_equal(drawn.get_facecolors(), other.get_facecolors())
    assert len(ax.collections[1].get_offsets()) == model.outliers(X).outlier.sum()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "color, has_bar, n_entries",
    [
        ([True, False] * 30, False, 3),
        (pd.array([True, None] * 30), False, 3),
        ([1, "a"] * 30, False, 3),
        (pd.Categorical(range(60)), False, 22),
        ([np.nan] * 60, False, 2),
        (range(60), True, 1),
        ([7] * 60, True, 1),
        (pd.array([1, 2, None] * 20), True, 2),
        ([1, np.inf, np.nan] * 20, True, 2),
        (pd.date_range("2020", periods=59, tz="Asia/Tokyo").insert(0, pd.NaT), True, 2),
    ],
)
def test_kinds_of_color(fitted, color, has_bar, n_entries):
    ax = plots.scores(*fitted, color)
    assert len(legend_of(ax)) == n_entries and len(ax.figure.axes) == 1 + has_bar


def test_color_is_checked(fitted):
    model, X = fitted
    twice = pd.concat([X, X])
    plots.scores(model, twice, twice[0])
    plots.scores(model, twice, X[0])
    for color, message in [
        ([1, 2], "2 values, but X has 60 rows"),
        (X[0].iloc[3:], "lacks 3 of X's row labels"),
        (twice[0], "has duplicates"),
        ("red", "one value for each row"),
        (X, "one value for each row"),
    ]:
        with pytest.raises(ValueError, match=message):
            plots.scores(model, X, color)


def test_control_chart_is_in_time_order(fitted):
    model, X = fitted
    table, cutoffs = model.outliers(X), (model.score_cutoff_, model.orthogonal_cutoff_)
    panels = plots.control_chart(model, X[::-1]).child_axes
    for panel, name, cutoff in zip(panels, table.columns[:2], cutoffs, strict=True):
        assert np.allclose(panel.lines[0].get_ydata(), table[name])
        assert panel.lines[-1].get_ydata()[0] == cutoff
    for rows in (
        X.to_period("D"),
        X.tz_localize("Asia/Tokyo"),
        X.set_axis(X.index.date),
        X[:1],
    ):
        plots.control_chart(model, rows).figure.canvas.draw()


def test_an_empty_row_leaves_the_control_charts_axes_as_they_were():
    A = planted(60, 6)[0]
    model = L1PCA(2, method="trimmed").fit(A)
    A[7] *= 1e4
    plain = plots.control_chart(model, A).child_axes
    gapped = plots.control_chart(model, np.vstack([A, np.full(6, np.nan)])).child_axes
    for panel, expected in zip(gapped, plain, strict=True):
        assert panel.get_yscale() == "symlog" and panel.get_ylim() == expected.get_ylim()
    plt.close("all")


@pytest.mark.parametrize("m", [30, 300])
def test_the_column_that_stands_out_is_named_at_its_own_place(m):
    X = pd.DataFrame(planted(100, m)[0]).add_prefix("c")
    model = L1PCA(3).fit(X)
    for name in ("c13", "c14", f"c{m - 1}"):
        ax = plots.residual_map(model, X.assign(**{name: X[name] + 20}))
        stripe = ax.images[0].get_array().mean(axis=0).argmax()
        named = {text.get_text(): text.get_position()[0] for text in ax.get_xticklabels()}
        assert named[name] == stripe and len(named) <= 20
    V = pd.DataFrame({"PC1": 0.1 + (np.arange(m) == 13)}, X.columns)
    for ticks in (
        plots.loadings(V).get_yticklabels(),
        plots.loadings(V, "lines").get_xticklabels(),
    ):
        assert "c13" in [text.get_text() for text in ticks]
    plt.close("all")


def test_loadings_on_a_numeric_axis_and_with_breaks(fitted):
    V = pd.DataFrame({"PC1": [1.0, 2, 3]}, ["10", "0.5", "2"])
    assert plots.loadings(V, "lines").lines[0].get_xydata().tolist() == [
        [0.5, 2],
        [2, 3],
        [10, 1],
    ]
    ax = plots.loadings(pd.DataFrame(np.repeat([1.0, 0, 1], 30)))
    assert "60 of 90" in ax.get_ylabel()
    assert [line.get_ydata()[0] for line in ax.lines] == [29.5]
    with pytest.raises(ValueError, match="kind"):
        plots.loadings(V, "bars")
    with pytest.raises(TypeError, match=r"lazy.*collect\(\)"):
        plots.loadings(pl.from_pandas(V).lazy())


@pytest.mark.parametrize(
    "method, label",
    [("wpca", "L1PCA"), ("awpca", 'L1PCA(method="awpca")'), ("trimmed", "trimmed")],
)
def test_the_legend_tells_the_estimator_from_the_papers_functions(method, label):
    ax = plots.error_curve(L1PCA(method=method), planted(40, 5)[0], max_components=1)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["PCA", label]
    plt.close(ax.figure)


def test_residual_map_shows_a_fault_that_every_row_shares(fitted):
    A = np.random.default_rng(0).normal(size=(400, 12))
    model = L1PCA(1).fit(A + 3 * A[:, :1])
    A[:, 5] += 6
    cells = plots.residual_map(model, A).images[0].get_array()
    assert np.ma.median(cells[:, 5]) > 4


def test_dates_arrows_and_legend_stay_legible(fitted):
    assert {len(text.get_text()) for text in plots.outlier_map(*fitted).texts} == {10}
    A = np.random.default_rng(0).standard_t(2, (2800, 6))
    ax = plots.biplot(L1PCA(2).fit(A), A)
    tips = ax.transLimits.transform([text.xy for text in ax.texts])
    assert abs(tips - ax.transLimits.transform((0, 0))).max() > 0.25
    assert all(
        m.get_markersize() >= 4 and m.get_alpha() == 1 for m in ax.get_legend().get_lines()
    )


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.slow
def test_stored_models():
    for path in (ROOT / "tests" / "released").glob("*/*.pickle"):
        model = pickle.loads(path.read_bytes())
        if not isinstance(model, L1PCA):
            continue
        A = np.random.default_rng(0).normal(size=(12, model.n_features_in_))
        X = pd.DataFrame(A, columns=getattr(model, "feature_names_in_", None))
        ax = plt.subplots()[1]
        plots.biplot(model, X, ["a", "b"] * 6, ax=ax)
        plots.outlier_map(model, X, range(12), ax=ax)
        plots.control_chart(model, X, ax=ax)
        plots.loadings(model, "lines", ax=ax)
        lacks_scale = path.parent.name in ("0.1.0", "9b7c616", "0.2.0")
        with (
            pytest.warns(UserWarning, match="earlier release") if lacks_scale else nullcontext()
        ):
            plots.residual_map(model, X, ax=ax)
        plt.close("all")
