"""The low-rank and sparse parts of principal component pursuit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from l1pca_nb import planted
from l1pca_nb._textbook.problem import angle_between, pca_basis
from l1pca_nb.baselines import pcp, pcp_split

pytestmark = pytest.mark.filterwarnings("error")

NOISY, _ = planted(12, 6, (5, 3), cells=0.1)
NOISY.flags.writeable = False  # so that any write to the caller's array fails


@pytest.mark.parametrize(
    "shape, unit", [((100, 60), 1), ((60, 100), 1e-100), ((80, 80), 1e100)]
)
def test_recovers_the_planted_parts(shape, unit):
    clean, _ = planted(*shape, noise=0)
    spoiled, _ = planted(*shape, noise=0, cells=0.05, cell_sd=1000)
    low_rank, sparse = pcp_split(unit * spoiled, tol=1e-9)
    assert np.linalg.matrix_rank(low_rank) == 3
    assert_allclose(low_rank / unit, clean, atol=1e-6)
    assert_array_equal(np.abs(sparse / unit) > 1e-6, spoiled != clean)


def test_agrees_with_a_general_minimiser():
    """With noise there is no planted answer, so BFGS minimises a smoothed objective."""
    price = 1 / np.sqrt(max(NOISY.shape))

    def smoothed(cells, mu):
        L = cells.reshape(NOISY.shape)
        U, values, Vh = np.linalg.svd(L, full_matrices=False)
        soft_values, soft_cells = np.hypot(values, mu), np.hypot(L - NOISY, mu)
        gradient = U * (values / soft_values) @ Vh + price * (L - NOISY) / soft_cells
        return soft_values.sum() + price * soft_cells.sum(), gradient.ravel()

    cells = np.zeros(NOISY.size)
    for mu in (1e-1, 1e-3, 1e-5):
        cells = minimize(smoothed, cells, args=(mu,), jac=True, method="BFGS").x
    low_rank, sparse = pcp_split(NOISY, tol=1e-8)
    assert_allclose(low_rank.ravel(), cells, atol=1e-3)
    assert_allclose(low_rank + sparse, NOISY)


def test_pcp_gives_the_directions_of_the_low_rank_part():
    assert angle_between(pcp(NOISY, 2).basis, pca_basis(pcp_split(NOISY)[0], 2)) < 1e-8


def test_a_frame_keeps_its_labels():
    frame = pd.DataFrame(NOISY, index=range(2000, 2012), columns=list("abcdee"))
    for part, values in zip(pcp_split(frame), pcp_split(NOISY), strict=True):
        pd.testing.assert_frame_equal(part, pd.DataFrame(values, frame.index, frame.columns))


@pytest.mark.parametrize("data", [np.zeros((4, 3)), [[2]], [[1, 2, 3]], [[1], [2], [3]]])
def test_degenerate_matrices(data):
    low_rank, sparse = pcp_split(data)
    assert_allclose(low_rank + sparse, data)


def test_warns_if_it_runs_out_of_rounds():
    with pytest.warns(UserWarning, match="did not converge in max_iter=3") as caught:
        low_rank, sparse = pcp_split(NOISY, max_iter=3)
    assert caught[0].filename == __file__
    assert_allclose(low_rank + sparse, NOISY)


@pytest.mark.parametrize(
    "data, options, message",
    [
        ([1, 2, 3], {}, "must be 2-D"),
        ([[1, np.nan], [2, 3]], {}, "NaN"),
        ([[1, np.inf], [2, 3]], {}, "inf"),
        (NOISY, {"tol": -1}, "tol must be"),
        (NOISY, {"max_iter": 0}, "max_iter must be"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(ValueError, match=message):
        pcp_split(data, **options)
