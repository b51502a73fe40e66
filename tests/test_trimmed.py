"""The trimmed fit on real tables, and what it says it left out."""

import pickle
import runpy

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.preprocessing import scale

from l1pca_nb import L1PCA, planted
from l1pca_nb._textbook.problem import angle_between

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:The fit leaves out", "ignore:.IterativeImputer"
)


def trimmed(X, k=2, **options):
    return L1PCA(k, method="trimmed", **options).fit(X)


def apart(first, second):
    return angle_between(first.components_.T, second.components_.T)


@pytest.fixture(scope="module")
def spoiled(shared):
    return runpy.run_path(shared / "robustness" / "spoiled.py")


@pytest.mark.slow
def test_spoiled_real_tables(spoiled):
    missed = [
        kind
        for _, k, kind, A, X, _ in spoiled["cases"]()
        if spoiled["excess"](A, trimmed(X, k).components_.T) > 0.05
    ]
    assert len(missed) <= 15 and missed.count("clean") <= 3


@pytest.mark.slow
def test_dropping_a_few_rows_turns_it_little(spoiled):
    for name, A in spoiled["tables"]().items():
        parts = [A[np.random.default_rng(seed).random(len(A)) > 0.05] for seed in range(5)]
        whole = trimmed(A)
        assert np.median([apart(whole, trimmed(part)) for part in parts]) < 8, name


@pytest.mark.parametrize("options", [{}, {"support_fraction": 0.75}])
@pytest.mark.parametrize("name, most", [("wine", 10), ("iris", 5)])
def test_a_clean_table_gets_pcas_picture(name, most, options):
    raw = getattr(datasets, f"load_{name}")().data
    for X in (raw, scale(raw)):
        assert apart(trimmed(X, **options), PCA(2).fit(X)) < most


@pytest.mark.parametrize("groups", [3, 4, 5, 6])
@pytest.mark.parametrize("m", [5, 20])
def test_a_table_made_of_groups_is_kept_whole(groups, m):
    X = datasets.make_blobs(600, m, centers=groups, random_state=groups)[0]
    model = trimmed(X)
    assert model.support_fraction_ == 1 and apart(model, PCA(2).fit(X)) < 3


@pytest.mark.parametrize("n", [30, 400, 4000, 200_000])
@pytest.mark.slow
def test_column_order_does_not_matter(n):
    X = planted(n, 12, noise=1, rows=0.1, cells=0.03, missing=0.05)[0]
    X[:, :3] = X[:, :3].round()
    order = np.random.default_rng(0).permutation(12)
    first, second = trimmed(X), trimmed(X[:, order])
    assert_allclose(second.components_, first.components_[:, order], atol=1e-8)
    assert_array_equal(second.outliers(X[:, order]).outlier, first.outliers(X).outlier)


def test_every_row_left_out_is_flagged():
    X = planted(cluster=0.15, rows=0.1)[0]
    X[60] = np.nan
    model = trimmed(X, 3, scale="mad")
    assert model.support_fraction_ == 374 / 499
    model.score_cutoff_ = model.orthogonal_cutoff_ = np.inf
    assert_array_equal(model.outliers(X).outlier, np.repeat([True, False, True], [50, 375, 75]))


@pytest.mark.parametrize("share", [0.6, 0.8, 0.9, 1])
def test_support_fraction_is_a_lower_bound(share):
    X = planted(cluster=0.15, rows=0.3)[0]
    assert trimmed(X, 3, support_fraction=share).support_fraction_ >= share


def test_outlying_cells(method):
    frame = pd.DataFrame(planted(300, 10)[0], columns=list("abcdefghij")).rename(index=str)
    model, wrong = L1PCA(3, method=method, n_init=1).fit(frame), frame * 0
    wrong.iloc[7, 4], wrong.iloc[9, [0, 1]] = 3, -1e6
    dirty = frame + wrong
    pd.testing.assert_frame_equal(model.outlying_cells(dirty), wrong != 0)
    assert model.outlying_cells(pl.from_pandas(dirty)).equals(pl.from_pandas(wrong != 0))
    assert model.support_fraction_ == 1


def test_outlying_cells_with_gaps_in_any_units_and_lazily():
    X = datasets.load_wine().data  # one column is thousands of times as wide as another
    X[3, 10], X[4, 0], X[5] = 10, np.nan, np.nan
    model = trimmed(X)
    marks = model.outlying_cells(X)
    assert marks[3, 10] and marks.sum() <= 3 and not marks[np.isnan(X)].any()
    assert_array_equal(model.outlying_cells(da.from_array(X, 50)).compute(), marks)


@pytest.mark.parametrize("m", [2, 3, 6])
def test_one_component_fewer_than_columns(m):
    for seed in range(5):
        X = np.random.default_rng(seed).normal(size=(100, m))
        assert trimmed(X, m - 1, scale="mad").outliers(X).outlier.mean() <= 0.1


def test_a_code_among_ratings_is_wrong_but_a_rare_flag_is_not():
    rng = np.random.default_rng(0)
    ratings = (planted(600, 8, (3, 2), noise=0.7)[0] + 3).round().clip(1, 5)
    clean = np.column_stack([ratings, 20 * (rng.random(600) < 0.03)])
    coded = rng.random(clean.shape) < 0.04
    model = trimmed(np.where(coded, -999, clean))
    assert_array_equal(model.outlying_cells(np.where(coded, -999, clean)), coded)
    assert apart(model, PCA(2).fit(clean)) < 8


@pytest.mark.parametrize("idle", [0.6, 0.8])
@pytest.mark.parametrize("jitter", [0, 2])
def test_a_machine_that_is_mostly_idle(method, idle, jitter):
    rng = np.random.default_rng(0)
    running = (np.arange(200) >= 200 * idle)[:, None]
    X = np.c_[
        running * rng.normal([1450, 30, 400], [8, 1, 10], (200, 3)), rng.normal(20, 3, 200)
    ]
    X[:, 2] += rng.normal(0, jitter, 200)
    model = L1PCA(2, method=method).fit(X)
    new = [[1450, 30, 400, 20], [1450, 30, 0, 20], [0, 0, 400, 20]]
    assert model.outliers(new).outlier.tolist() == [False, True, True]
    assert 0.4 < model.explained_variance_[1] / model.transform(X)[:, 1].var() < 1.5


def test_shared_cases(shared, method):
    def case(name):
        return pd.read_csv(shared / "cases" / f"{name}.csv")

    model = L1PCA(2, method=method).fit(case("idle_fit"))
    assert model.outliers(case("idle_new")).outlier.tolist() == [False, True, True]
    assert 25 < model.explained_variance_[1] < 65
    if method == "trimmed":
        model = trimmed(X := case("clean_all_flagged"), scale="mad")
        assert model.outliers(X).outlier.sum() <= 5
        assert 0.6 < model.explained_variance_ratio_.sum() < 0.8
        assert trimmed(X := case("sparse_column")).outliers(X).outlier.sum() <= 1
        a, b = (trimmed(case(name), scale="mad") for name in ("order_a", "order_b"))
        assert_allclose(a.components_, b.components_[:, ::-1], atol=1e-9)


@pytest.mark.slow
def test_imputation_against_iterative_imputer(spoiled):
    def errors(A, kind):
        gaps = np.random.default_rng(0).random(A.shape) < 0.1
        X = np.where(gaps, np.nan, spoiled["spoil"](A, kind)[0])
        filled = trimmed(X).impute(X), IterativeImputer().fit_transform(X)
        return [np.sqrt(np.mean((each - A)[gaps] ** 2)) for each in filled]

    tables = spoiled["tables"]().values()
    ours, theirs = np.mean([errors(A, "clean") for A in tables], axis=0)
    assert ours <= theirs
    for A in (A for A in tables if A.shape[1] < 15):  # the peer is slow on the rest
        ours, theirs = errors(A, "cells5")
        assert ours < 0.8 * theirs


def test_a_stored_screen_gives_the_same_answers(tmp_path):
    X = planted(200, 8, noise=1, cluster=0.3, missing=0.05)[0]
    X[:, 0] = X[:, 0].round().clip(-2, 2)
    X[:, 1] = 7
    model = trimmed(X, 3, support_fraction=0.5)
    assert len(model._model.row_rule.normals) and not model._model.cells.varies[1]
    model.save(tmp_path / "model.json")
    for other in (L1PCA.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert other.support_fraction_ == model.support_fraction_
        for action in ("transform", "outliers", "impute", "outlying_cells"):
            assert_array_equal(getattr(other, action)(X), getattr(model, action)(X))


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("release", ["0.1.0", "9b7c616"])
def test_old_models_do_not_invent_a_support(release):
    old = {
        name: pickle.loads((ROOT / "tests/released" / release / f"{name}.pickle").read_bytes())
        for name in ("wpca", "trimmed")
    }
    assert old["wpca"].support_fraction_ == 1 and np.isnan(old["trimmed"].support_fraction_)
    row = pd.DataFrame([old["trimmed"].center_], columns=old["trimmed"].feature_names_in_)
    row.iloc[0, 2] = 100
    assert old["trimmed"].outlying_cells(row).to_numpy().nonzero()[1].tolist() == [2]


@pytest.mark.parametrize("n", [300, 120_000])
@pytest.mark.parametrize(("share", "size"), [(0.02, 50), (0.1, 15), (0.3, 15)])
@pytest.mark.filterwarnings("ignore:The fit leaves out")
def test_rows_that_stray_along_one_direction(n, share, size):
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(20, 4))).Q.T
    X = rng.normal(0, [5, 4, 3], (n, 3)) @ axes[:3] + rng.normal(0, 0.3, (n, 20))
    amounts = rng.normal(0, size, n) * (np.arange(n) < share * n)
    X += amounts[:, None] * axes[3]
    model = L1PCA(3, method="trimmed").fit(X)
    assert angle_between(model.components_.T, axes[:3].T) < 5
    flagged = model.outliers(X).outlier
    assert flagged[np.abs(amounts) > 5].all() and flagged[amounts == 0].mean() < 0.05


@pytest.mark.parametrize("levels", [30, 80, 250])
@pytest.mark.parametrize("scaling", [None, "std"])
def test_a_category_coded_as_dummies_is_no_error(levels, scaling):
    category = np.random.default_rng(0).integers(levels, size=600)
    X = np.column_stack([planted(600, 20, noise=1)[0], pd.get_dummies(category)])
    model = trimmed(X, 3, scale=scaling)
    assert not model.outlying_cells(X)[:, 20:].any()
    default = L1PCA(3, scale=scaling).fit(X)  # which judges no cells
    assert model.outliers(X).outlier.mean() < default.outliers(X).outlier.mean() + 0.03
    assert apart(model, PCA(3, svd_solver="full").fit(X / model.scale_)) < 5


@pytest.mark.parametrize("weighted", [False, True])
def test_a_sparse_table_keeps_its_rare_values_and_loses_its_gross_ones(weighted):
    rng = np.random.default_rng(0)
    topics = np.geomspace(0.003, 0.05, 200) * np.where(rng.random((3, 200)) < 0.2, 8, 1)
    clean = 1.0 * rng.poisson(topics[rng.integers(3, size=2000)])
    if weighted:  # so that no value repeats
        clean *= rng.uniform(0.7, 1.4, clean.shape)
    wrong = rng.random(clean.shape) < 0.0005
    X = clean + wrong * rng.uniform(20, 60, clean.shape)
    model = trimmed(X)
    marks = model.outlying_cells(X)
    assert marks[wrong].all() and marks[(clean > 0) & ~wrong].mean() < 0.01
    assert model.outliers(clean).outlier.mean() < 0.06
    assert apart(model, PCA(2, svd_solver="full").fit(clean)) < 5


def test_a_sparse_table_that_loses_much_of_its_tail_says_so():
    rng = np.random.default_rng(0)
    amounts = (rng.random((400, 100)) < 0.05) * rng.lognormal(0, 3, (400, 100))
    with pytest.warns(UserWarning, match=r"leaves out \d+% of the cells.*wpca"):
        model = L1PCA(2, method="trimmed").fit(amounts)
    assert model.outlying_cells(amounts)[amounts > 0].mean() > 0.2


@pytest.mark.parametrize("damage", [{"rows": 0.05}, {"cluster": 0.15}])
def test_gross_cells_of_a_very_wide_table(damage):
    clean, basis = planted(100, 5000)
    model = trimmed(planted(100, 5000, cells=0.02, **damage)[0], 3)
    unspoiled = angle_between(PCA(3).fit(clean).components_.T, basis)
    assert angle_between(model.components_.T, basis) < 1.25 * unspoiled


@pytest.mark.parametrize("wet", [0.1, 0.3])
@pytest.mark.parametrize("coded", [0.008, 0.04])
def test_a_code_in_a_column_that_is_mostly_zeros(wet, coded):
    rng = np.random.default_rng(0)
    rain = (rng.random(1000) < wet) * rng.exponential(2, 1000)
    clean = np.column_stack([rain, planted(1000, 8, noise=1)[0]])
    X, is_coded = clean.copy(), rng.random(1000) < coded
    X[is_coded, 0] = -999
    model = trimmed(X, 3)
    assert model.outlying_cells(X)[is_coded, 0].all()
    assert apart(model, PCA(3).fit(clean)) < 3


@pytest.mark.parametrize("size", [5, 500])
def test_wild_rows_are_no_switch_in_a_constant_column(size):
    clean, basis = planted(noise=0.3)
    X = np.column_stack([clean, np.zeros(500)])
    X[:125] = np.random.default_rng(0).normal(0, size, (125, 31))
    assert angle_between(trimmed(X, 3).components_.T, np.vstack([basis, np.zeros(3)])) < 3
