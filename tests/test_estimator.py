"""scikit-learn's conventions, and what the estimator promises beyond them."""

import subprocess
import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import estimator_checks

import l1pca_nb
from l1pca_nb import L1PCA, baselines, load_instance, planted, plots, widgets


@pytest.mark.slow
def test_check_estimator(method):
    model = L1PCA(method=method, n_init=2)
    reason = "trimmed judges dirt without the weights, but it would count repeated rows"
    checks = [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")]
    cannot_meet = dict.fromkeys(checks, reason) if method == "trimmed" else None
    estimator_checks.check_estimator(model, on_skip=None, expected_failed_checks=cannot_meet)
    estimator_checks.check_dataframe_column_names_consistency("L1PCA", model)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*feature names")
        estimator_checks.check_set_output_transform_pandas("L1PCA", model)


def test_warns_only_while_still_improving():
    with pytest.warns(ConvergenceWarning, match="max_iter=3"):
        L1PCA(4, max_iter=3).fit(load_instance("cancer_2"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = L1PCA(4, center=None, tol=0, max_iter=80).fit(load_instance("cancer_4"))
    assert model.n_iter_ == 80


def test_order_and_sign(method):
    A = planted(400, 8, (1, 6, 3), rows=0.03, row_sd=3)[0]
    model = L1PCA(3, method=method).fit(A)
    assert np.all(np.diff(model.transform(A).std(axis=0)) < 0)
    assert_array_equal(model.components_.max(axis=1), np.abs(model.components_).max(axis=1))


def test_same_digits_on_any_number_of_threads(method):
    A = planted(10_000, 30, rows=0.1)[0]
    one, three = (L1PCA(3, method=method, n_init=1, n_jobs=n).fit(A) for n in (1, 3))
    assert_array_equal(one.components_, three.components_)


def test_l1_projection_is_optimal(method):
    A = planted(60, 8, cells=0.05)[0]
    model = L1PCA(3, method=method, projection="l1").fit(A)
    V, identity = model.components_.T, np.eye(8)
    for row, cells in zip(A[:10] - model.center_, model.residuals(A[:10]), strict=True):
        primal = linprog(
            np.r_[np.zeros(3), np.ones(16)],
            A_eq=np.hstack([V, identity, -identity]),
            b_eq=row,
            bounds=[(None, None)] * 3 + [(0, None)] * 16,
        )
        assert_allclose(np.abs(cells).sum(), primal.fun, rtol=1e-7)


def test_score_and_residuals_are_in_the_units_of_x(method):
    A = planted(80, 6)[0] * [1, 10, 100, 1, 1, 1]
    model = L1PCA(2, method=method, scale="mad").fit(A)
    E = A - model.inverse_transform(model.transform(A))
    assert_allclose(model.residuals(A), E, atol=1e-9)
    assert_allclose(model.score(A), -np.abs(E).sum() / 80)


@pytest.mark.parametrize("shape", [(500, 30, 3), (300, 5, 2), (400, 12, 8), (200, 60, 1)])
def test_few_false_alarms(method, shape):
    n, m, p = shape
    A = planted(n, m, np.linspace(5, 3, p))[0]
    assert L1PCA(p, method=method, n_init=2).fit(A).outliers(A).outlier.mean() <= 0.05


def test_tied_ratings_do_not_collapse_the_cutoffs(method):
    ratings = load_instance("cancer_2")  # most cells of most columns hold one value
    flags = L1PCA(5, method=method).fit(ratings).outliers(ratings)
    assert flags.score_distance.max() < 50 and flags.outlier.mean() < 1 / 3


def test_a_row_off_an_exact_fit_is_flagged(method):
    A = planted(200, 6, noise=0)[0] + 1000
    model = L1PCA(3, method=method, center="mean").fit(A)
    assert not model.outliers(A).orthogonal_distance.any()
    assert model.outliers(A[:1] + [0, 1e-3, 0, 0, 0, 0]).outlier[0]


@pytest.mark.parametrize("name, p", [("cancer_4", 6), ("cancer_2", 4), ("hand_0", 6)])
def test_gaps_in_real_data_are_filled_sanely(name, p):
    A = load_instance(name).to_numpy()
    gaps = np.random.default_rng(0).random(A.shape) < 0.2
    model = L1PCA(p, method="trimmed")
    filled = model.inverse_transform(model.fit_transform(np.where(gaps, np.nan, A)))
    assert np.sqrt(np.mean((filled - A)[gaps] ** 2)) < 1.2  # the column mean scores 1


def test_wide_data_makes_no_square_array(method):
    A = planted(20, 6000, rows=0.1)[0]
    tracemalloc.start()
    model = L1PCA(2, method=method, n_init=2).fit(A)
    (
        model.outliers(A),
        model.residuals(A),
        model.score(A),
        model.inverse_transform(np.ones((1, 2))),
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2  # less than a byte for each cell of one


def test_failed_refit_keeps_the_last_fit():
    A = planted(50, 5)[0]
    scores = (model := L1PCA()).fit_transform(A)
    with pytest.raises(ValueError, match="missing"):
        model.fit(np.full((9, 3), np.nan))
    assert_array_equal(model.transform(A), scores)


def test_progress_bar(method, capsys):
    L1PCA(method=method, verbose=True).fit(planted(50, 5)[0])
    assert f"{method}: " in capsys.readouterr().err


def test_import_is_light():
    heavy = "{'matplotlib', 'ipywidgets', 'dask', 'nbdev', 'highspy'}"
    code = f"import sys; from l1pca_nb import L1PCA; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


# Kinds of table

TABLE = pd.DataFrame(planted(60, 6, rows=0.1)[0], columns=list("abcdef"))


@pytest.fixture(scope="module")
def model():
    return L1PCA(2).fit(TABLE)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, pa.table, xr.DataArray])
def test_results_come_back_in_the_released_kind_of_table(model, kind):
    X = kind(TABLE)
    for action in (model.impute, model.contributions, model.outlying_cells):
        assert type(action(X)) is type(X)
        assert_allclose(np.asarray(action(X), float), action(TABLE))
    assert type(model.residuals(X)) is (pd.DataFrame if kind is pd.DataFrame else np.ndarray)


def takers(model):
    """The public calls that take a table, as functions of it."""
    methods = "transform inverse_transform impute residuals score outliers contributions"
    drawings = "scores biplot outlier_map control_chart residual_map error_curve"
    solvers = [getattr(baselines, name) for name in baselines.__all__ if name != "pcp_split"]
    solvers += [l1pca_nb.wpca, l1pca_nb.awpca, l1pca_nb.direct]
    return [
        *(getattr(model, name) for name in methods.split()),
        *(model.outlying_cells, model.calibrate, L1PCA().fit, L1PCA().fit_transform),
        *(lambda X, name=name: getattr(plots, name)(model, X) for name in drawings.split()),
        *(lambda X, solver=solver: solver(X, 2) for solver in solvers),
        lambda X: l1pca_nb.l1_error(X, np.eye(6)),
        l1pca_nb.choose_n_components,
        baselines.pcp_split,
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "lazy, method",
    [
        (pl.from_pandas(TABLE).lazy(), "collect"),
        (pyarrow.dataset.dataset(pa.table(TABLE)), "to_table"),
        (pa.table(TABLE).to_reader(), "read_all"),
    ],
    ids=["polars", "dataset", "reader"],
)
def test_a_lazy_table_is_refused_with_the_remedy(model, lazy, method):
    for call in [*takers(model), widgets.explore, widgets.playground]:
        with pytest.raises(TypeError, match=rf"{method}\(\)"):
            call(lazy)
    assert_allclose(model.transform(getattr(lazy, method)()), model.transform(TABLE))


@pytest.mark.parametrize(
    "thing, message",
    [
        ("t.csv", "read_table"),
        (Path("t.csv"), "read_table"),
        (TABLE.to_dict("list"), "pd.DataFrame"),
        (TABLE.to_dict("records"), "pd.DataFrame"),
        ((row for row in ()), "got generator"),
        (TABLE.groupby("a"), "this DataFrameGroupBy is not"),
        ([[1, 2], [3]], "this list is not"),
    ],
    ids=["text", "path", "dict", "records", "generator", "groups", "ragged"],
)
def test_other_things_are_named(model, thing, message):
    for call in takers(model):
        with pytest.raises(ValueError, match=f"must be a 2-D table.*{message}"):
            call(thing)


def test_bad_labels_are_refused_before_the_work(monkeypatch):
    monkeypatch.delattr("l1pca_nb._estimator.fit_table")
    with pytest.raises(TypeError, match="string names"):
        L1PCA(1).fit(pd.DataFrame(np.eye(3), columns=["a", 1, "b"]))


@pytest.mark.parametrize("n_components", [None, 0.9999999])
def test_an_empty_row_does_not_count_towards_the_components(n_components):
    X = planted(6, 10)[0]
    X[2] = np.nan
    assert L1PCA(n_components, method="trimmed").fit(X).n_components_ <= 5


def test_a_constant_table_has_no_shares(method):
    model = L1PCA(2, method=method).fit(np.full((20, 3), 7.0))
    assert model.explained_variance_ratio_.tolist() == [0, 0]
