"""The distribution of a good row: deviations, repairs, rows with gaps, and the covariance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA

from l1pca_nb import L1PCA, planted, read_table
from l1pca_nb._methods.table import METHODS

pytestmark = pytest.mark.filterwarnings("ignore:The fit leaves out", "ignore:Values far beyond")
TWO = ["wpca", "trimmed"]


def population(n, m=8, k=2, seed=0):
    """Gaussian rows whose columns differ in their noise, and their covariance."""
    rng = np.random.default_rng(seed)
    loadings, noise = rng.normal(size=(m, k)), rng.uniform(0.1, 0.6, m)
    X = 10 + rng.normal(size=(n, k)) @ loadings.T + noise * rng.normal(size=(n, m))
    return X, loadings @ loadings.T + np.diag(noise**2)


def with_gaps(X, share, seed=1):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def trimmed(k=2, **options):
    return L1PCA(k, method="trimmed", **options)


@pytest.mark.parametrize("scale", [None, "auto"])
@pytest.mark.parametrize("method", METHODS)
def test_deviations_are_regression_residuals(method, scale):
    X, _ = population(400)
    model = L1PCA(2, method=method, scale=scale, n_init=1).fit(X)
    precision, mean = np.linalg.inv(model.get_covariance()), model.impute(X[:1] * np.nan)
    expected = (X - mean) @ precision / np.sqrt(precision.diagonal())
    calm = np.abs(expected).max(axis=1) < 4
    assert calm.mean() > 0.97
    assert_allclose(model.cell_deviations(X)[calm], expected[calm], atol=1e-6)


@pytest.mark.parametrize("m", [8, 250])
@pytest.mark.parametrize("method", TWO)
def test_good_cells_deviate_as_standard_normals(method, m):
    X, _ = population(1500, m)
    found = L1PCA(2, method=method).fit(X[:1000]).cell_deviations(with_gaps(X[1000:], 0.2))
    assert np.isnan(found).mean() == pytest.approx(0.2, abs=0.02)
    assert np.nanstd(found) == pytest.approx(1, abs=0.1)
    assert np.nanstd(found, axis=0).min() > 0.6


@pytest.mark.parametrize("size", [6, 1e3, 1e140])
@pytest.mark.parametrize("method", TWO)
def test_a_bad_cell_accuses_no_neighbour_and_expected_has_one_meaning(method, size):
    X, _ = population(500)
    model, new = L1PCA(2, method=method).fit(X), X[:8] + size * np.eye(8)
    assert_array_equal(model.outlying_cells(new, limit=4), np.eye(8, dtype=bool))
    assert (model.cell_deviations(new).diagonal() > 4).all()
    hidden = np.where(np.eye(8), np.nan, new)
    assert_allclose(model.repair(new, limit=4), model.impute(hidden))
    assert_array_equal(model.repair(hidden), model.impute(hidden))


@pytest.mark.parametrize("method", TWO)
def test_a_row_far_along_the_subspace_has_no_slip(method):
    X, basis = planted(500, 12)
    model = L1PCA(3, method=method).fit(X)
    assert not model.outlying_cells(X[:5] + 40 * basis[:, 0], limit=4).any()


@pytest.mark.parametrize("unit", [1e-200, 1e140])
@pytest.mark.parametrize("method", TWO)
def test_deviations_have_no_unit(method, unit):
    X, _ = population(200)
    new = with_gaps(X, 0.2)
    plain, scaled = (L1PCA(2, method=method).fit(X * u) for u in (1, unit))
    assert_allclose(scaled.cell_deviations(new * unit), plain.cell_deviations(new), atol=1e-5)


def test_repair_keeps_labels_types_and_good_cells():
    table = pd.DataFrame(population(200)[0] * 100, columns=list("abcdefgh")).round().astype(int)
    table.loc[3, "b"] = -99999
    before = table.copy()
    repaired = trimmed().fit(table).repair(table)
    assert table.equals(before) and (repaired != table).sum().sum() == 1
    assert repaired.drop(columns="b").equals(table.drop(columns="b"))


@pytest.mark.parametrize("limit", [-1, np.nan, "4"])
def test_a_bad_limit(limit):
    X, _ = population(50)
    with pytest.raises(ValueError, match="limit"):
        L1PCA(2).fit(X).repair(X, limit)


@pytest.mark.parametrize("trusted", [["c"], [2], "c", "all", pd.Index(["c", "d"])])
@pytest.mark.parametrize("method", TWO)
def test_trusted_cells_are_never_bad(method, trusted, tmp_path):
    table = pd.DataFrame(population(300)[0], columns=list("abcdefgh"))
    table.loc[:5, "c"] += 12
    assert trimmed().fit(table).outlying_cells(table).c[:6].all()

    model = L1PCA(2, method=method, trusted_columns=trusted).fit(table)
    model.save(tmp_path / "model.json")
    for copy in (model, L1PCA.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        for limit in (None, 4):
            assert not copy.outlying_cells(table, limit).c.any()
            assert copy.repair(table, limit).c.equals(table.c)
        assert copy.outliers(table).outlier[:6].all()


def test_with_every_column_trusted_only_rows_are_left_out():
    X, basis = planted(rows=0.1, cells=0.003)
    model = trimmed(3, trusted_columns="all").fit(X)
    assert not model.outlying_cells(X).any() and 0.75 < model.support_fraction_ < 0.86
    assert np.linalg.svdvals(model.components_ @ basis).min() > 0.999


@pytest.mark.parametrize("trusted", [["z"], [8], [True], 1.5])
def test_an_unknown_trusted_column(trusted):
    with pytest.raises(ValueError, match="trusted_columns holds"):
        L1PCA(trusted_columns=trusted).fit(population(50)[0])


@pytest.mark.parametrize("m", [8, 250])
@pytest.mark.parametrize("in_training", [0, 0.4])
def test_good_rows_with_gaps_are_flagged_as_often_as_whole_ones(in_training, m):
    X, _ = population(3000 if m == 8 else 1300, m)
    model, new = trimmed().fit(with_gaps(X[:600], in_training)), X[600:]
    noisiest = np.argsort(np.abs(model.residuals(new)).mean(axis=0))[m // 2 :]
    only_noisy = np.where(np.isin(np.arange(m), noisiest), new, np.nan)
    for rows in (new, with_gaps(new, 0.3), with_gaps(new, 0.7), only_noisy):
        assert 0.005 < model.outliers(rows).outlier.mean() < 0.045


def test_a_bad_row_with_gaps_is_still_flagged():
    X, _ = population(600)
    wild = with_gaps(10 + 4 * np.random.default_rng(2).normal(size=(300, 8)), 0.3)
    assert trimmed().fit(X).outliers(wild).outlier.mean() > 0.9


def test_shares_that_add_up_are_not_flagged_for_a_gap():
    shares = np.random.default_rng(0).dirichlet([20, 20, 20, 20], 600)
    new = np.where(np.arange(4) == np.arange(300)[:, None] % 4, np.nan, shares[300:])
    assert trimmed(3).fit(shares[:300]).outliers(new).outlier.mean() < 0.05


@pytest.mark.parametrize("n, m", [(3000, 8), (1000, 30), (400, 250)])
def test_variances_allow_for_gaps(n, m):
    X, _ = population(n, m)
    model, pca = trimmed().fit(with_gaps(X, 0.6)), PCA(2).fit(X)
    assert_allclose(model.explained_variance_, pca.explained_variance_, rtol=0.06)
    assert_allclose(model.explained_variance_ratio_, pca.explained_variance_ratio_, atol=0.02)


@pytest.mark.parametrize("scale", [None, "auto"])
def test_covariance_through_gaps_and_bad_rows(scale):
    X, C = population(6000)
    X[:, 0] = np.random.default_rng(3).normal(size=6000)  # which nothing predicts
    C[0], C[:, 0], C[0, 0] = 0, 0, 1
    X = with_gaps(X, 0.1)
    X[1600:, 0], X[:300] = np.nan, 30 * np.random.default_rng(4).normal(size=(300, 8))
    sizes = np.sqrt(np.outer(C.diagonal(), C.diagonal()))
    assert_allclose(trimmed(scale=scale).fit(X).get_covariance() / sizes, C / sizes, atol=0.1)


@pytest.mark.parametrize("method", TWO)
def test_with_every_component_the_covariance_is_the_samples(method):
    X = population(500)[0] * np.logspace(0, 3, 8)
    found = L1PCA(None, method=method, scale="std").fit(X).get_covariance()
    sizes = np.outer(X.std(axis=0), X.std(axis=0))
    assert_allclose(found / sizes, np.cov(X.T) / sizes, atol=0.02)


@pytest.mark.parametrize("value, moved", [(0.02, 0.5), (0, 1e-9), (1013.25, 1013.26)])
@pytest.mark.parametrize("scale", [None, "auto"])
@pytest.mark.parametrize("method", TWO)
def test_a_constant_column_that_moves_is_flagged(method, scale, value, moved):
    X = np.c_[population(300)[0], np.full(300, value)]
    model, new = L1PCA(2, method=method, scale=scale).fit(X), X.copy()
    new[:, -1] = moved
    assert model.outliers(X.astype(np.float32)).outlier.mean() < 0.05
    assert pickle.loads(pickle.dumps(model)).outliers(new).outlier.all()
    assert (model.cell_deviations(new)[:, -1] > 4).all()
    assert model.calibrate(new).outliers(new).outlier.mean() < 0.03


def test_an_unseen_word_is_no_constant_column():
    rng = np.random.default_rng(0)
    words = rng.poisson(1 / np.arange(1, 801) ** 0.8, (400, 800))
    assert not words[:200].any(axis=0).all()
    assert L1PCA(2).fit(words[:200]).outliers(words[200:]).outlier.mean() < 0.15


def test_a_mostly_marked_row_is_repaired_from_its_good_cells():
    rng = np.random.default_rng(0)
    model = trimmed(1).fit(10 + rng.normal(size=(1000, 1)) + 0.05 * rng.normal(size=(1000, 4)))
    assert_allclose(model.repair([[0, 0, 0, 10.0]]), 10, atol=0.1)


def test_a_mostly_missing_column_keeps_its_variance():
    ratios = []
    for seed in range(6):
        X = np.random.default_rng(seed).multivariate_normal(
            np.zeros(6), (1 + np.eye(6)) / 2, 3000
        )
        X[:2100, 0] = np.nan
        ratios.append(trimmed(1).fit(X).get_covariance()[0, 0] / np.nanvar(X[:, 0]))
    assert_allclose(np.mean(ratios), 1, atol=0.03)


@pytest.fixture(scope="module")
def fault(shared):
    return lambda name: read_table(shared / "faults" / f"{name}.csv")


def test_the_shared_missed_cell(fault):
    model = trimmed().fit(X := fault("missed_cell"))
    assert model.cell_deviations(X).abs().stack().idxmax() == ("r010", "v3")
    assert_allclose(model.repair(X, 4).loc["r010", "v3"], 49.7, atol=1.1)


def test_the_shared_rows_with_gaps(fault, shared):
    model = trimmed().fit(fault("gaps_train"))
    gappy = pd.read_csv(shared / "faults" / "gaps_new.csv", index_col=0)  # with empty columns
    flagged = [model.outliers(X).outlier.sum() for X in (gappy, fault("gaps_new_whole"))]
    assert abs(flagged[0] - flagged[1]) <= 4


@pytest.mark.parametrize("unit", ["m", "mm"])
def test_the_shared_constant_column(fault, unit):
    model = trimmed(scale="auto").fit(fault(f"constant_train_{unit}"))
    assert model.outliers(fault(f"constant_new_{unit}")).outlier.sum() == 20
