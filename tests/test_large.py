"""A large table is sampled and then finished. That must not show in the answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

from l1pca_nb import L1PCA, planted
from l1pca_nb._arrays import as_streamed_table
from l1pca_nb._engine.data import load
from l1pca_nb._methods.table import METHODS
from l1pca_nb._methods.task import Task
from l1pca_nb._model.fitting import fit_model
from l1pca_nb._textbook.problem import angle_between, l1_error

N, M = 110_000, 20
A, TRUTH = planted(N, M, rows=0.1)
rng = np.random.default_rng(0)


def with_cells(where, value, base=A):
    changed = base.copy()
    changed[where] = value
    return changed


TABLES = {
    "planted": lambda: A,
    "far from the origin": lambda: A + 1e9,
    "tiny": lambda: A * 1e-150,
    "sorted": lambda: A[np.argsort(A[:, 0])],
    "one huge cell": lambda: with_cells((77, 3), 1e7),
    "a few large cells": lambda: with_cells((slice(5, 25), 7), 800),
    "Cauchy": lambda: np.random.default_rng(0).standard_cauchy((N, M)) * np.arange(1, M + 1),
    "Cauchy beside large offsets": lambda: TABLES["Cauchy"]() + np.r_[1e9, -1e9, [0] * (M - 2)],
    "repeated rows": lambda: np.tile(A[::55], (55, 1)),
    "mostly zeros": lambda: with_cells(slice(30_000, None), 0),
    "ill-conditioned": lambda: A * np.r_[1e8, np.ones(M - 1)],
}


def on_all_rows(X, method="wpca"):
    return fit_model(load(X, 3, may_sample=False), METHODS[method], Task(3))


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.slow
def test_the_error_is_that_of_a_fit_on_all_rows(name):
    X = TABLES[name]()
    model = L1PCA(3).fit(X)
    assert model.l1_error_ <= 1.001 * on_all_rows(X).l1_error
    expected = l1_error(X - model.center_, model.components_.T)
    assert_allclose(model.l1_error_, expected, rtol=1e-6)


@pytest.mark.parametrize("method", [name for name, m in METHODS.items() if m.streams])
def test_axes_and_cutoffs_are_those_of_a_fit_on_all_rows(method):
    model, expected = L1PCA(3, method=method).fit(A), on_all_rows(A, method)
    assert_allclose(model.l1_error_, expected.l1_error, rtol=1e-3)
    assert_allclose(model.components_, expected.components, atol=0.01)
    assert_allclose(model.spread_, expected.spread, rtol=0.01)
    assert_allclose(model.orthogonal_cutoff_, expected.orthogonal_cutoff, rtol=0.03)


SKEWED = {
    "lognormal": np.exp,
    "binary": lambda Z: 1.0 * (Z > 0.5),
    "rare flags": lambda Z: 1.0 * (Z > 1.8),
    "counts": lambda Z: 1.0 * np.random.default_rng(0).poisson(0.4 * np.exp(Z)),
    "Cauchy": lambda Z: Z + np.random.default_rng(0).standard_cauchy(Z.shape) / 5,
}


@pytest.mark.parametrize("name", SKEWED)
@pytest.mark.slow
def test_trimmed_from_a_sample_on_skewed_and_tied_tables(name):
    Z = planted(N, M, noise=1)[0]
    X = SKEWED[name](Z / Z.std(axis=0))
    model, expected = L1PCA(3, method="trimmed").fit(X), on_all_rows(X, "trimmed")
    assert angle_between(model.components_.T, expected.basis) < 8
    assert_allclose(model.l1_error_, expected.l1_error, rtol=0.01)
    assert_allclose(model.support_fraction_, expected.support_fraction, atol=0.005)


def test_an_exact_fit_needs_rows_that_the_sample_misses():
    flat = rng.normal(size=(N, 2)) @ rng.normal(size=(2, M))
    assert L1PCA(3).fit(with_cells(slice(3), 50 * rng.normal(size=M), flat)).l1_error_ == 0


@pytest.mark.parametrize("method", ["wpca", "trimmed"])
def test_row_order_and_threads_hardly_matter(method):
    first = L1PCA(3, method=method, n_jobs=1).fit(A)
    second = L1PCA(3, method=method, n_jobs=2).fit(rng.permutation(A))
    assert_allclose(first.components_, second.components_, atol=1e-5)
    assert_allclose(first.orthogonal_cutoff_, second.orthogonal_cutoff_, rtol=1e-5)


@pytest.mark.parametrize("name", ["sorted", "Cauchy", "repeated rows"])
def test_median_and_mad_are_exact(name):
    X = TABLES[name]()
    model, median = L1PCA(3, center="median", scale="mad").fit(X), np.median(X, axis=0)
    assert_array_equal(model.center_, median)
    assert_allclose(model.scale_, 1.4826 * np.median(np.abs(X - median), axis=0), rtol=1e-14)


def test_trimmed_ignores_a_fill_value_that_the_sample_misses():
    model = L1PCA(3, method="trimmed").fit(with_cells((77, 3), 9.97e36))
    assert angle_between(model.components_.T, TRUTH) < 0.2


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_cell_on_the_last_row_is_named(value):
    with pytest.raises(ValueError, match=f"row {N - 1}, column 4"):
        L1PCA(3).fit(with_cells((-1, 4), value))


def test_the_table_is_left_alone():
    X = A.copy()
    for method in ("wpca", "trimmed"):
        L1PCA(3, method=method, scale="std").fit(X)
    assert_array_equal(X, A)


def test_awpca_never_forms_the_gram_matrix_of_many_columns(monkeypatch):
    X = planted(1500, 300, rows=0.1)[0]
    exact = L1PCA(3).fit(X)
    monkeypatch.delattr("l1pca_nb._engine.eigensolvers.gram")
    assert L1PCA(3, method="awpca").fit(X).l1_error_ <= 1.001 * exact.l1_error_


def test_a_slightly_lucky_sample_does_not_outweigh_convergence():
    # The loop's limit is not quite the L1 minimum, so a sample's answer can score better.
    turn, lucky = np.linalg.qr(np.random.default_rng(0).normal(size=(M, M))).Q, 0
    for seed in range(8):
        X = np.random.default_rng(seed).normal(size=(N, M)) * np.r_[5, 4, 3, [0.3] * (M - 3)]
        X[::10, 3] *= 50
        model = L1PCA(3).fit(X @ turn)
        first, last = model.history_[0].error, model.history_[-1].error
        if first < last < 1.0005 * first:
            lucky += 1
            assert model.l1_error_ == last
    assert lucky


def test_components_of_equal_size_do_not_prolong_the_fit():
    X = planted(5000, 100, (10, 8, 6), rows=0.1)[0]
    quick, patient = (L1PCA(8, tol=tol).fit(X) for tol in (1e-3, 1e-6))
    assert quick.converged_ and quick.history_[-1].turn > 1e-3
    assert quick.l1_error_ < (1 + 1e-4) * patient.l1_error_


@pytest.mark.parametrize("spreads", [(10, 8, 6), (0.1,)], ids=["a clear gap", "no gap"])
def test_krylov_steps_reach_the_error_of_decompositions(spreads, monkeypatch):
    X = planted(700, 650, spreads, rows=0.1)[0]
    quick = L1PCA(3).fit(X)
    monkeypatch.setattr("l1pca_nb._engine.costs.KRYLOV_PAYS", np.inf)
    monkeypatch.setattr("l1pca_nb._engine.costs.UPDATES_PAY", np.inf)
    assert_allclose(quick.l1_error_, L1PCA(3).fit(X).l1_error_, rtol=1e-5)


@pytest.mark.parametrize("method", ["wpca", "trimmed"])
def test_a_large_sparse_matrix_gives_the_dense_answer(method):
    counts = np.random.default_rng(0).poisson(0.3 * np.exp(A / 8).clip(0, 20))
    ours, dense = (L1PCA(2, method=method).fit(X) for X in (csr_array(counts), counts))
    assert_allclose(ours.components_, dense.components_, atol=1e-9)
    assert_allclose(ours.orthogonal_cutoff_, dense.orthogonal_cutoff_)


def test_a_thin_sample_whose_best_iterate_came_early_is_not_trusted(monkeypatch):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(6000, 3)) @ rng.normal(0, 0.4, (3, 150))
    counts = rng.poisson(np.exp(rng.normal(-4, 1, 150) + factors))
    dense = L1PCA(3).fit(counts)
    for module in ("survey", "data"):
        monkeypatch.setattr(f"l1pca_nb._engine.{module}.SAMPLE_CELLS", 150 * 1100)
    assert (
        angle_between(L1PCA(3).fit(csr_array(counts)).components_.T, dense.components_.T) < 1e-4
    )


@pytest.fixture
def wide_counts(monkeypatch):
    """Counts that are kept sparse, though they are few enough to compare with a dense fit."""
    monkeypatch.setattr("l1pca_nb._engine.data.SAMPLE_CELLS", 10**6)
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(12_000, 3)) @ (rng.normal(size=(3, 250)) * [[0.5], [0.4], [0.3]])
    counts = np.log1p(rng.poisson(np.exp(rng.normal(-3, 1, 250) + factors)))
    counts[:, 0] += 5
    assert load(as_streamed_table(csr_array(counts), "X"), 3).sparse is not None
    return counts


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"center": None},
        {"center": "mean", "scale": "std"},
        {"method": "awpca", "scale": "auto"},
    ],
)
@pytest.mark.parametrize("unit", [1, 1e-100])
@pytest.mark.slow
def test_sparse_products_reach_the_dense_fit(wide_counts, options, unit):
    X = wide_counts * unit
    matrix = csr_array(X)
    ours, dense = (L1PCA(3, **options).fit(table) for table in (matrix, X))
    assert_array_equal(matrix.toarray(), X)
    assert_allclose(ours.l1_error_, dense.l1_error_, rtol=1e-3)
    expected = l1_error((X - ours.center_) / ours.scale_, ours.components_.T)
    assert_allclose(ours.l1_error_, expected, rtol=1e-5)
    assert angle_between(ours.components_.T, dense.components_.T) < 0.3
    assert_allclose(ours.spread_, dense.spread_, rtol=0.01)


def test_a_sparse_matrix_that_float32_cannot_hold(wide_counts):
    wide_counts[:, 1] *= 1e6
    model = L1PCA(3).fit(csr_array(wide_counts))
    expected = l1_error(wide_counts - model.center_, model.components_.T)
    assert_allclose(model.l1_error_, expected, rtol=1e-6)
    wide_counts[9, 4] = np.nan
    with pytest.raises(ValueError, match="row 9, column 4"):
        L1PCA(3).fit(csr_array(wide_counts))


def test_many_float32_columns_reach_the_error_of_a_fit_on_all_rows():
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(40_000, 210)) / np.sqrt(np.arange(1, 211))).astype(np.float32)
    model = L1PCA(3).fit(X)
    assert model.converged_ and model.l1_error_ <= 1.001 * on_all_rows(X).l1_error
    assert_allclose(model.l1_error_, l1_error(X - model.center_, model.components_.T))
