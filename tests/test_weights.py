"""`sample_weight`, against the oracle of repeated rows."""

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from l1pca_nb import L1PCA, load_instance, planted
from l1pca_nb._engine.data import SampledData, load
from l1pca_nb._engine.quantiles import medians
from l1pca_nb._engine.rows import StoredRows, StreamedRows
from l1pca_nb._textbook.problem import angle_between

L1_METHODS = ["wpca", "awpca", "direct"]
FREE_OF_SIZE = ["components_", "center_", "scale_", "spread_", "explained_variance_ratio_"]
FREE_OF_SIZE += ["score_cutoff_", "orthogonal_cutoff_"]
FITTED = [*FREE_OF_SIZE, "explained_variance_", "l1_error_"]
X = planted(300, 8, rows=0.1)[0] * np.arange(1, 9) + 5


def copies(n, most=4):
    return np.random.default_rng(0).integers(0, most + 1, n)


def assert_same(model, oracle, names=FITTED, tol=1e-7):
    for name in names:
        expected = getattr(oracle, name)
        atol = tol * np.abs(expected).max()
        assert_allclose(getattr(model, name), expected, rtol=0, atol=atol, err_msg=name)


def assert_as_repeated(A, weights, p=3, **options):
    model = L1PCA(p, **options).fit(A, sample_weight=weights)
    oracle = L1PCA(p, **options).fit(np.repeat(A, weights, axis=0))
    assert_same(model, oracle)
    assert model._model.n_samples == oracle._model.n_samples
    assert model._model.n_counted == oracle._model.n_counted
    assert_allclose(model._model.residual_scale, oracle._model.residual_scale, atol=1e-9)


@pytest.mark.parametrize("method", L1_METHODS)
@pytest.mark.parametrize(
    ("center", "scale"), [("auto", None), ("median", "mad"), ("mean", "std"), (None, "auto")]
)
def test_whole_weights_are_repeated_rows(method, center, scale):
    options = {"method": method, "center": center, "scale": scale, "n_init": 2}
    assert_as_repeated(X, copies(len(X)), false_alarm_rate=0.05, **options)


@pytest.mark.parametrize("method", ["wpca", "awpca"])
@pytest.mark.parametrize("name", ["cancer_2", "sonar_r"])
def test_real_tables_with_many_copies(method, name):
    A = np.asarray(load_instance(name))
    assert_as_repeated(A, copies(len(A), 40), method=method, scale="auto")


@pytest.mark.parametrize("method", ["wpca", "awpca"])
@pytest.mark.parametrize("m", [40, 400])
def test_wide_tables(method, m):
    assert_as_repeated(planted(30, m)[0], copies(30), method=method)


@pytest.mark.parametrize("n_components", [0.9, "auto"])
def test_counts_of_components(n_components):
    assert_as_repeated(X, copies(len(X)), n_components)


def test_copies_allow_more_components_than_rows():  # the orthogonal cutoff is then only rounding
    model = L1PCA(None).fit(X[:3], sample_weight=[1, 4, 2])
    assert_same(model, L1PCA(None).fit(X[:3].repeat([1, 4, 2], axis=0)), ["spread_", "center_"])
    with pytest.raises(ValueError, match="from 1 to 2"):
        L1PCA(3).fit(X[:3], sample_weight=[0.3, 0, 0.7])


def test_zeros_drop_rows_whatever_they_hold(method):
    spoilt, weights = X.copy(), np.arange(len(X)) % 3 > 0
    spoilt[0], spoilt[3] = np.nan, 1e200
    model = L1PCA(method=method, n_init=2).fit(spoilt, sample_weight=weights)
    assert_same(model, L1PCA(method=method, n_init=2).fit(X[weights]), tol=0)
    spoilt[4, 2] = np.inf
    with pytest.raises(ValueError, match="row 4, column 2"):
        model.fit(spoilt, sample_weight=weights)


@pytest.mark.parametrize("method", L1_METHODS)
def test_the_size_of_survey_weights_does_not_matter(method, tmp_path):
    weights = np.random.default_rng(0).lognormal(14, 1, len(X)).round()
    options = {"method": method, "scale": "mad", "false_alarm_rate": 0.05, "n_init": 2}
    large = L1PCA("auto", **options).fit(X, sample_weight=weights)
    small = L1PCA("auto", **options).fit(X, sample_weight=weights / weights.sum())
    assert_same(small, large, FREE_OF_SIZE)
    assert small.n_components_ == 3
    assert (small._model.n_samples, large._model.n_samples) == (len(X), weights.sum())
    large.save(tmp_path / "model.json")
    assert_same(L1PCA.load(tmp_path / "model.json"), large, tol=0)


def test_direct_lowers_the_weighted_error():
    weights = np.random.default_rng(0).lognormal(size=len(X))
    model = L1PCA(3, method="direct", n_init=2).fit(X, sample_weight=weights)
    assert_allclose(model.l1_error_, weights @ np.abs(model.residuals(X)).sum(axis=1))
    assert model.l1_error_ < L1PCA(3).fit(X, sample_weight=weights).l1_error_


@pytest.mark.parametrize("n", [1, 2, 50, 70_000])
def test_weighted_medians(n):
    rng = np.random.default_rng(n)
    A = np.hstack(
        [rng.standard_cauchy((n, 3)) * [1, 1e-200, 1e90], rng.integers(-1, 2, (n, 3))]
    )
    A[1::3, 0], weights = np.nan, rng.integers(1, 4, n)
    expected = np.nanmedian(np.repeat(A, weights, axis=0), axis=0)
    for given in (1.0 * weights, weights / 7):
        assert_array_equal(medians(StoredRows.viewing(A, given)), expected)
        assert_array_equal(medians(StreamedRows(A, weights=given).viewed()), expected)


@pytest.fixture(scope="module")
def two_groups():
    """A large table, of which the lighter half has another subspace."""
    A = np.vstack([planted(80_000, 20, seed=1)[0] + 1, planted(80_000, 20, seed=2)[0]])
    return A, np.append(copies(80_000, 10), copies(80_000, 1))


@pytest.mark.parametrize("home", ["memory", "memmap", "dask", "h5py"])
@pytest.mark.slow
def test_large_tables(two_groups, home, tmp_path):
    A, weights = two_groups
    np.save(tmp_path / "A.npy", A)
    with h5py.File(tmp_path / "A.h5", "w") as file:
        table = {
            "memory": A,
            "memmap": np.load(tmp_path / "A.npy", mmap_mode="r"),
            "dask": da.from_array(A, chunks=(50_000, 20)),
            "h5py": file.create_dataset("A", data=A),
        }[home]
        model = L1PCA(3, center="median", scale="std").fit(table, sample_weight=weights)
    oracle = L1PCA(3, center="median", scale="std").fit(np.repeat(A, weights, axis=0))
    assert_same(model, oracle, ["center_", "scale_"])
    assert_same(model, oracle, ["l1_error_", "spread_", "components_"], tol=5e-3)
    assert_same(model, oracle, ["orthogonal_cutoff_"], tol=0.05)


def test_a_sample_does_not_miss_the_heavy_rows():
    (light, _), (heavy, basis) = planted(150_000, 20, seed=1), planted(40, 20, seed=2)
    A, weights = np.vstack([light, heavy]), np.append(np.ones(len(light)), np.full(40, 1e5))
    data = load(A, 3, weights=weights)
    assert isinstance(data, SampledData)
    assert (data.held.weights > 1).sum() == 40
    model = L1PCA(3).fit(A, sample_weight=weights)
    assert angle_between(model.components_.T, basis) < 3
    assert_same(model, L1PCA(3).fit(heavy), ["spread_"], tol=0.05)


@pytest.mark.slow
def test_a_large_sparse_table():
    rng = np.random.default_rng(0)
    topics = sparse.random_array((3, 1000), density=0.03, rng=rng).tocsr()
    A = sparse.diags_array(rng.uniform(2, 6, 24_000)) @ topics[np.arange(24_000) % 3]
    A = sparse.csr_array(A + sparse.random_array(A.shape, density=0.005, rng=rng))
    weights = copies(24_000) * np.resize([1, 1, 2], 24_000)
    model = L1PCA(2).fit(A, sample_weight=weights)
    oracle = L1PCA(2).fit(A[np.repeat(np.arange(24_000), weights)])
    assert_same(model, oracle, ["l1_error_", "spread_", "center_"], tol=0.02)


@pytest.mark.parametrize("kind", [list, pd.Series, da.from_array, np.float32, np.float64])
def test_kinds_of_weights(kind):
    weights = copies(len(X)) / 8
    given = kind(weights.copy())
    expected = L1PCA().fit(X, sample_weight=weights).transform(X)
    assert_array_equal(L1PCA().fit_transform(X, sample_weight=given), expected)
    pipeline = make_pipeline(L1PCA()).fit(X, l1pca__sample_weight=given)
    assert_array_equal(pipeline.transform(X), expected)
    assert_array_equal(given, weights)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1, 1], "got -1 at row 1"),
        ([1, None, 1], "missing"),
        (pd.Series([1, None, 1], dtype="Int64"), "missing"),
        (np.ma.masked_equal([1, 2, 3], 2), "missing"),
        ([1, np.inf, 1], "got inf at row 1"),
        ([0, 0, 0], "zero for every row"),
        ([1, 1], r"shape \(3,\)"),
        ([[1], [1], [1]], r"shape \(3,\)"),
        (2, r"shape \(3,\)"),
        (["1", "2", "3"], "real numbers"),
        ([1e308, 1e308, 1], "Divide it"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=f"sample_weight .*{message}"):
        L1PCA().fit(X[:3], sample_weight=weights)


@pytest.mark.parametrize("method", L1_METHODS)
def test_scikit_learn_finds_weights_equal_to_repeats(method):
    model = L1PCA(method=method, n_init=2)
    estimator_checks.check_sample_weight_equivalence_on_dense_data("L1PCA", model)
    estimator_checks.check_sample_weight_equivalence_on_sparse_data("L1PCA", model)


@pytest.mark.parametrize("n", [3000, 160_000])
@pytest.mark.parametrize("scale", [None, "auto"])
@pytest.mark.slow
def test_trimmed_weights_the_good_rows(n, scale):
    rng = np.random.default_rng(0)
    good = planted(n, 16, seed=1)[0]
    weights = np.exp(good[:, 0] / good[:, 0].std() / 2) * rng.uniform(1, 3, n)
    A, is_wild = good.copy(), np.arange(n) % 20 == 0
    A[is_wild] = rng.normal(0, 50, (is_wild.sum(), 16))
    A[rng.random(A.shape) < 0.02] = np.nan
    heavy_dirt = np.where(is_wild, 10 * weights, weights)
    model = L1PCA(3, method="trimmed", scale=scale).fit(A, sample_weight=heavy_dirt)

    good, weights = good[~is_wild], weights[~is_wild]
    C = np.cov(good.T, aweights=weights)
    std = np.sqrt(C.diagonal())
    units = std if scale else np.ones(16)
    values, vectors = np.linalg.eigh(C / units / units[:, None])
    assert_allclose(model.center_ / std, np.average(good, 0, weights) / std, atol=0.04)
    assert_allclose(model.scale_, units, rtol=0.03)
    assert_allclose(model.explained_variance_, values[:-4:-1], rtol=0.04)
    assert angle_between(model.components_.T, vectors[:, -3:]) < 1
    assert_allclose(
        model.get_covariance() / std / std[:, None], C / std / std[:, None], atol=0.1
    )
    assert model.outliers(A).outlier[is_wild].all()


def test_trimmed_judges_dirt_without_the_weights():
    weights = np.random.default_rng(0).lognormal(size=len(X))
    plain = L1PCA(3, method="trimmed").fit(X)
    model = L1PCA(3, method="trimmed").fit(X, sample_weight=weights)
    assert_array_equal(model.outlying_cells(X), plain.outlying_cells(X))
    expected = weights @ np.abs(model.residuals(model.repair(X))).sum(axis=1)
    assert model.l1_error_ > expected  # it counts the bad cells too
