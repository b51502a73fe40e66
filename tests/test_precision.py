"""Single precision and thin products, against the same fit in double with exact steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from l1pca_nb import L1PCA, planted
from l1pca_nb._engine import costs
from l1pca_nb._textbook.problem import angle_between, l1_error

pytestmark = pytest.mark.filterwarnings("ignore:Values far beyond")
A = planted(10_000, 30, rows=0.1)[0]


def with_cell(value):
    X = A.copy()
    X[77, 3] = value
    return X


TABLES = {
    "plain": lambda: A,
    "far from the origin": lambda: A + 1e9,
    "tiny": lambda: A * 1e-150,
    "nearly exact": lambda: planted(10_000, 30, noise=1e-7)[0],
    "exact but for some rows": lambda: planted(10_000, 30, noise=0, rows=0.1)[0],
    "mixed units": lambda: A * np.geomspace(1e-5, 1e5, 30),
    "a weak component under outliers": lambda: planted(
        10_000, 30, (100, 1, 0.01), noise=1e-4, rows=0.02
    )[0],
    "one huge cell": lambda: with_cell(1e8),
    "many columns": lambda: planted(3000, 160, rows=0.1)[0],
    "wide": lambda: planted(60, 5000, (40, 30, 20), rows=0.1, row_sd=1)[0],
}


@pytest.mark.parametrize("name", TABLES)
def test_single_precision_never_shows(name, monkeypatch):
    X = TABLES[name]()
    model = L1PCA(3).fit(X)
    monkeypatch.setattr(costs, "LARGE_TABLE", np.inf)
    double = L1PCA(3).fit(X)

    assert angle_between(model.components_.T, double.components_.T) < 0.01
    assert_allclose(model.components_ @ model.components_.T, np.eye(3), atol=1e-14)
    assert_allclose(model.l1_error_, double.l1_error_, rtol=1e-5)
    assert_allclose(model.spread_, double.spread_, rtol=1e-4)
    assert model.l1_error_ == min(step.error for step in model.history_)


def test_the_error_is_measured_in_double():
    model = L1PCA(3).fit(A)
    assert_allclose(
        model.l1_error_, l1_error(A - model.center_, model.components_.T), rtol=1e-13
    )
