"""What users of scikit-learn's PCA expect."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA

from l1pca_nb import L1PCA, planted
from l1pca_nb._methods.table import METHODS

pytestmark = pytest.mark.filterwarnings("error")

TABLE = pd.DataFrame(planted(120, 8, rows=0.05)[0], columns=list("abcdefgh"))


def gaussian(n=3000):
    rng = np.random.default_rng(0)
    return (
        rng.normal(size=(n, 8))
        * [9, 6, 4, 2, 1.5, 1, 0.5, 0.2]
        @ np.linalg.qr(rng.normal(size=(8, 8))).Q
    )


@pytest.mark.parametrize("k", [1, 3, 7, None])
@pytest.mark.parametrize("method", [name for name, m in METHODS.items() if m.streams])
def test_explained_variance_is_pcas_on_gaussian_data(method, k):
    ours, theirs = L1PCA(k, method=method).fit(gaussian()), PCA(k).fit(gaussian())
    assert_allclose(ours.mean_, theirs.mean_, atol=0.1)
    assert ours.n_components_ == theirs.n_components_
    assert_allclose(ours.explained_variance_, theirs.explained_variance_, rtol=0.04)
    assert_allclose(ours.explained_variance_ratio_, theirs.explained_variance_ratio_, rtol=0.04)


@pytest.mark.parametrize(
    "damage", [{"rows": 0.05}, {"rows": 0.05, "row_sd": 100}, {"cluster": 0.05}]
)
def test_wild_rows_barely_move_it(damage):
    clean, dirty = (
        L1PCA(3, method="trimmed").fit(planted(2000, noise=0.5, **d)[0]) for d in ({}, damage)
    )
    assert_allclose(dirty.explained_variance_, clean.explained_variance_, rtol=0.03)
    assert_allclose(dirty.explained_variance_ratio_, clean.explained_variance_ratio_, rtol=0.03)


@pytest.mark.parametrize("fraction", [0.3, 0.7, 0.9, 0.98, 0.995, 0.99999])
def test_a_fraction_of_the_variance(fraction):
    assert (
        L1PCA(fraction).fit(gaussian()).n_components_
        == PCA(fraction).fit(gaussian()).n_components_
    )


def test_auto_and_refusals(method):
    assert L1PCA("auto", method=method).fit(TABLE).n_components_ == 3
    for bad in (1.0, 0.0, -0.5, "mle"):
        with pytest.raises(
            ValueError, match='from 1 to 8; got .* a fraction below 1, "auto" or None'
        ):
            L1PCA(bad, method=method).fit(TABLE)


def test_whiten(method):
    X = gaussian(1000)
    white, plain = (L1PCA(3, method=method, whiten=flag).fit(X) for flag in (True, False))
    assert_allclose(np.cov(white.transform(X).T), np.eye(3), atol=0.08)
    assert_allclose(
        white.inverse_transform(X=white.transform(X)),
        plain.inverse_transform(Z=plain.transform(X)),
        atol=1e-9,
    )
    with pytest.raises(TypeError, match="once"):
        white.inverse_transform()


def test_whiten_leaves_a_component_with_no_variance_alone(method):
    flat = gaussian(100)[:, :2] @ np.eye(2, 4)
    for X, expected in ((flat, 0.5), (np.zeros((20, 4)), 0.5)):
        model = L1PCA(3, method=method, whiten=True).fit(X)
        row = model.center_ + 0.5 * model.components_[2:]
        assert_allclose(model.transform(row)[0, 2], expected)
        assert_allclose(model.inverse_transform(model.transform(row)), row, atol=1e-12)


def test_auto_names_no_option_that_the_estimator_lacks():
    with pytest.warns(UserWarning, match="no further than 10 components") as caught:
        L1PCA("auto").fit(planted(spreads=[3] * 12)[0])
    assert "max_components" not in str(caught[0].message)


def test_impute_is_the_conditional_mean(method):
    X, V = planted(3000, 10, noise=0.5)
    covariance, row = V * [25, 16, 9] @ V.T + 0.25 * np.eye(10), X[0].copy()
    expected = covariance[:4, 4:] @ np.linalg.solve(covariance[4:, 4:], row[4:])
    row[:4] = np.nan
    filled = (
        L1PCA(3, method=method, scale=None, n_init=1).fit(X).impute([row, X[1], np.nan * row])
    )
    assert_allclose(filled[0, :4], expected, atol=0.1)
    assert_array_equal(filled[0, 4:], row[4:])
    assert_array_equal(filled[1], X[1])
    assert_allclose(filled[2], 0, atol=0.3)


def test_impute_keeps_labels_types_and_bad_cells():
    table = TABLE.rename(index="row {}".format).astype({"b": "float32", "c": "Float64"})
    table["g"], table["h"] = table["g"].round().astype("Int64"), 2**60 + np.arange(120) // 100
    table.iloc[10, [0, 1, 2, 6]], table.iloc[10, 4] = np.nan, 1e6
    before, model = table.copy(), L1PCA(3, method="trimmed", scale="mad").fit(table)
    filled = model.impute(table)
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(
        filled.mask(table.isna()), table.astype({"g": float}), check_exact=True
    )
    assert_allclose(filled.iloc[10, :3].astype(float), TABLE.iloc[10, :3], atol=1)
    for other in (pl.from_pandas(table), pa.Table.from_pandas(table, preserve_index=False)):
        result = model.impute(other)
        assert type(result) is type(other) and result["h"][119] == other["h"][119]
        assert_allclose(np.asarray(result, dtype=float), filled.astype(float), rtol=1e-6)


def test_a_pyarrow_table_after_a_pandas_fit():
    model, table = L1PCA(3).fit(TABLE), pa.Table.from_pandas(TABLE)
    assert_array_equal(model.transform(table), model.transform(TABLE))
    assert list(L1PCA(3).fit(table).feature_names_in_) == list(TABLE)
    with pytest.raises(ValueError, match=r"Out of place: \['b', 'a'\]"):
        model.transform(table.select(list("bacdefgh")))


def test_other_numbers_as_labels_are_named():
    model = L1PCA(3).fit(TABLE.set_axis(range(400, 408), axis=1))
    with pytest.warns(UserWarning, match=r"\[900, .*907\] where the training data had \[400, "):
        model.transform(TABLE.set_axis(range(900, 908), axis=1))
