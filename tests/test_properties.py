"""Seeded properties that must hold for any data."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

from l1pca_nb import L1PCA, awpca, direct, read_table, wpca
from l1pca_nb._methods.table import METHODS

SHAPES = array_shapes(min_dims=2, max_dims=2, max_side=9)
# Small grids of few values are full of ties, zeros and repeated rows.
AWKWARD = arrays(float, SHAPES, elements=st.integers(-3, 3).map(float) | st.floats(0.01, 1e3))


@st.composite
def generic(draw):
    """Heavy-tailed data with no ties, so that the best subspace is unique."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, m = draw(st.integers(25, 80)), draw(st.integers(2, 8))
    return rng.standard_t(3, (n, m)) @ rng.normal(size=(m, m))


@st.composite
def problems(draw, matrices):
    A = draw(matrices)
    return A, draw(st.integers(1, min(A.shape)))


def error_of(A, X):
    return np.abs(A - A @ X @ X.T).sum()


def check(A, X, error, at_most_pca):
    p, slack = X.shape[1], 1e-9 * np.abs(A).sum()
    assert_allclose(X.T @ X, np.eye(p), atol=1e-9)
    assert_allclose(error, error_of(A, X), atol=slack)
    if at_most_pca:
        check_at_most_pca(A, p, error)


def check_at_most_pca(A, p, error):
    slack = 1e-9 * np.abs(A).sum()
    _, sigma, Vt = np.linalg.svd(A)
    pca_is_unique = p == len(sigma) or sigma[p - 1] > 1.01 * sigma[p]
    if pca_is_unique:
        assert error <= error_of(A, Vt[:p].T) + slack


@pytest.mark.parametrize("solver", [wpca, awpca, direct])
@given(problems(AWKWARD | generic()))
def test_solver_results(solver, problem):
    fit = solver(*problem)
    check(problem[0], fit.basis, fit.error, at_most_pca=True)


@pytest.mark.parametrize("method", METHODS)
@given(
    problems(AWKWARD | generic()),
    st.sampled_from(["auto", "median", "mean", None]),
    st.sampled_from([None, "auto", "std", "mad"]),
)
def test_estimator_results(method, problem, center, scale):
    A, p = problem
    model = L1PCA(p, method=method, center=center, scale=scale, n_init=4).fit(A)
    standard = (A - model.center_) / model.scale_
    X, beats_pca = model.components_.T, method in ("wpca", "awpca", "direct")
    check(standard, X, model.l1_error_, at_most_pca=beats_pca and center != "auto")
    if beats_pca and center == "auto":  # PCA then takes its own mean
        check_at_most_pca(standard - standard.mean(axis=0), p, model.l1_error_)
    assert np.isfinite(model.outliers(A).to_numpy(float)).all()


@pytest.mark.parametrize("method", METHODS)
@given(problems(generic()), st.integers(-100, 100), st.floats(-100, 100))
def test_row_order_translation_and_scale(method, problem, exponent, shift):
    A, p = problem
    moved = (np.random.default_rng(0).permutation(A) + shift) * 10.0**exponent
    first, second = (L1PCA(p, method=method, n_init=5).fit(data) for data in (A, moved))
    assert subspace_angles(first.components_.T, second.components_.T).max() < 1e-6
    assert_allclose(second.l1_error_ / 10.0**exponent, first.l1_error_, rtol=1e-6)


@given(
    arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, min_side=2),
        elements=st.floats(allow_nan=False, allow_infinity=False),
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
def test_written_table_reads_back(values, marks, encoding, ending, index):
    values[0, 0] = 0.5  # one cell that shows the decimal mark
    table = pd.DataFrame(values).add_prefix("größe ")
    text = table.to_csv(sep=marks[0], decimal=marks[1], lineterminator=ending, index=index)
    read = read_table(io.BytesIO(text.encode(encoding)))
    pd.testing.assert_frame_equal(read, table, check_exact=True)
