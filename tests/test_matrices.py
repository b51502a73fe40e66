"""Awkward matrices, for every method and every plain function."""

import _thread
import signal
import threading
import time
import warnings
from itertools import count

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from threadpoolctl import threadpool_info

from l1pca_nb import L1PCA, awpca, direct, planted, wpca
from l1pca_nb._engine import rows
from l1pca_nb._methods.table import METHODS
from l1pca_nb._textbook.problem import angle_between
from l1pca_nb.baselines import brooks, ke, kwak, nie, pcp, r1, sharp

pytestmark = pytest.mark.filterwarnings("error")

A, TRUTH = planted(60, 6, (5, 3), rows=0.05, row_sd=2)
A.flags.writeable = False
WHOLE = np.round(10 * A)
BASELINES = [ke, brooks, kwak, nie, r1, pcp, sharp]


@pytest.fixture(
    params=[*METHODS, wpca, awpca, direct, *BASELINES],
    ids=lambda p: f"L1PCA-{p}" if isinstance(p, str) else p.__name__,
)
def solve(request):
    """Any solver, as a function from data and k to a basis and an error."""

    def run(data, k):
        if callable(request.param):
            fit = request.param(data, k)
            return fit.basis, fit.error
        model = L1PCA(k, method=request.param, n_init=4).fit(data)
        assert np.isfinite(model.transform(data)).all()
        assert np.isfinite(model.outliers(data).to_numpy(float)).all()
        return model.components_.T, model.l1_error_

    return run


def assert_orthonormal(basis, k):
    assert_allclose(basis.T @ basis, np.eye(k), atol=1e-10)


def test_float32_with_an_offset(solve):
    single = (A + 10_000).astype(np.float32)
    assert angle_between(solve(single, 2)[0], solve(single.astype(float), 2)[0]) < 1e-9


@pytest.mark.parametrize("scale", ["mad", "std"])
def test_columns_without_spread(method, scale):
    mostly_zero = 5.0 * (np.arange(60) % 10 == 0)
    data = np.column_stack([A, np.full(60, 0.1), mostly_zero])
    model = L1PCA(2, method=method, scale=scale).fit(data)
    assert np.isfinite(model.transform(data)).all()
    assert_allclose(model.scale_[-2:], [1, 1.2533 * 0.5 if scale == "mad" else 1.5])


@pytest.mark.parametrize(
    "data, k",
    [
        (np.tile(A[0], (20, 1)), 2),
        (np.zeros((20, 4)), 2),
        (A[:, :2] @ TRUTH.T, 3),
        (A[:, :2] @ TRUTH.T, 5),
        (np.outer(A[:5, 0], np.arange(30)), 3),
        (A, 6),
        (A[:4], 4),
        (A[:1], 1),
        (A[:, :1], 1),
    ],
    ids="equal zero rank-2 rank-2-of-5 wide-rank-1 k=m k=n one-row one-column".split(),  # noqa: SIM905
)
def test_exact_fits(solve, data, k):
    basis, error = solve(data, k)
    assert_orthonormal(basis, k)
    assert error <= 1e-12 * np.abs(data).sum()


@pytest.mark.parametrize(
    "data, k, message",
    [
        (A, 7, "from 1 to 6; got 7"),
        (A[:3], 4, "from 1 to 3; got 4"),
        (A, 0, "from 1 to 6; got 0"),
        (A, True, "got True"),
        (A, 2.0, "got 2.0"),
        (A[:0], 1, r"0 sample\(s\)"),
        (A[:, :0], 1, r"0 feature\(s\)"),
        (A[0], 1, r"must be 2-D.*\(6,\)"),
        (np.where(A[3, 2] == A, -np.inf, A), 2, "-inf at row 3, column 2"),
        (np.where(A[3, 2] == A, 1e300, A), 2, r"1e\+300 at row 3, column 2.*within"),
        (A + 1j, 2, "Complex"),
        (A.astype(str), 2, "must hold real numbers; got '"),
        (np.array([[1, "2"], [3, 4]], dtype=object), 1, "got '2'"),
        (pd.DataFrame(A).assign(day=pd.Timestamp(0)), 2, "'day'"),
        (pl.DataFrame({"a": [1, 2], "b": ["x", "y"]}), 1, "'b'"),
    ],
)
def test_refusals(solve, data, k, message):
    with pytest.raises(ValueError, match=message):
        solve(data, k)


def test_sparse_frames_are_refused(solve):
    with pytest.raises(TypeError, match="sparse"):
        solve(pd.DataFrame(A).astype({0: "Sparse[float]"}), 2)


@pytest.mark.parametrize("function", [wpca, awpca, direct, ke, brooks, kwak, nie])
def test_plain_functions_send_sparse_matrices_to_the_estimator(function):
    with pytest.raises(TypeError, match="sparse.*L1PCA takes"):
        function(sparse.csr_array(A), 2)


@pytest.mark.parametrize("make", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
@pytest.mark.parametrize("scale", [None, "mad"])
def test_sparse_counts_give_the_dense_answer(method, make, scale):
    counts = np.random.default_rng(0).poisson(0.4 * np.exp(planted(120, 10)[0] / 4))
    matrix = make(counts)
    ours, dense = (
        L1PCA(2, method=method, scale=scale, n_init=1).fit(X) for X in (matrix, counts)
    )
    for action in ("transform", "outliers", "residuals", "impute", "outlying_cells", "score"):
        assert_allclose(
            np.asarray(getattr(ours, action)(matrix), float),
            np.asarray(getattr(dense, action)(counts), float),
            atol=1e-9,
        )
    assert_array_equal(matrix.toarray(), counts)


@pytest.mark.parametrize(
    "data",
    [A.T, np.repeat(A[:12], 5, axis=0), np.vstack([A, -A, np.zeros(6)])],
    ids=["wide", "duplicates", "row-at-centre"],
)
def test_odd_shapes(solve, data):
    warnings.filterwarnings(
        "ignore", "The fit leaves out"
    )  # 3 of the 12 duplicated rows are wild
    basis, error = solve(data, 2)
    assert_orthonormal(basis, 2)
    assert 0 < error < np.abs(data).sum()


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_extreme_units(solve, scale):
    basis, error = solve(scale * A, 2)
    assert angle_between(basis, TRUTH) < 10 and 0 < error / scale < np.abs(A).sum()


def test_columns_in_very_different_units(solve):
    rng = np.random.default_rng(0)
    line = np.array([[0, 2, -1, 2]]) / 3
    data = rng.normal(0, 3, (200, 1)) @ line + rng.normal(0, 0.05, (200, 4))
    data[:, 0] = 1e8 * rng.normal(size=200)
    assert angle_between(solve(data, 2)[0], np.vstack([[1, 0, 0, 0], line]).T) < 3


@pytest.mark.parametrize("solver", [r1, pcp])
def test_running_out_of_rounds_is_reported(solver):
    assert solver(A, 2).converged and not solver(A, 2, max_iter=3).converged
    for name in ("tol", "max_iter"):
        with pytest.raises(ValueError, match=name):
            solver(A, 2, **{name: -1})


def test_pcp_reports_that_unlike_units_stall_it():
    assert not pcp(A * [1e8, 1, 1, 1, 1, 1], 2, max_iter=500).converged


def test_pcp_ignores_the_size_of_a_bad_cell():
    large, huge = (pcp(np.where(A[30, 2] == A, code, A), 2) for code in (1e3, 1e36))
    assert huge.converged and angle_between(huge.basis, large.basis) < 1e-6


def test_pcp_warns_of_too_low_a_rank():
    data, truth = planted(100, 60, (5, 3), noise=0, cells=0.05)
    with pytest.warns(UserWarning, match="rank 2, below p=3") as caught:
        basis = pcp(data, 3).basis
    assert caught[0].filename == __file__
    assert_orthonormal(basis, 3)
    assert angle_between(basis[:, :2], truth) < 0.01


@pytest.mark.parametrize("penalty", [1e-9, 5, 50, 1e9])
@pytest.mark.parametrize(
    "data",
    [A, A.T, np.sign(A), np.zeros((8, 6)), A[:, :2] @ TRUTH.T, A[:, [0, 0, 1, 1, 2, 2]]],
    ids=["tall", "wide", "ties", "zero", "rank-2", "twin-columns"],
)
def test_penalised_lines_are_orthonormal(data, penalty):
    assert_orthonormal(sharp(data, 6, penalty).basis, 6)


@pytest.mark.parametrize("penalty", [-1, np.nan, np.inf, "1", True])
def test_bad_penalties(penalty):
    with pytest.raises(ValueError, match="penalty must be a finite number of at least 0"):
        sharp(A, 2, penalty)


def test_a_huge_code_for_missing(method):
    data, model = np.where(A[30, 2] == A, 1e36, A), L1PCA(2, method=method)
    if method == "trimmed":
        assert angle_between(model.fit(data).components_.T, TRUTH) < 2
    else:
        far_value = pytest.warns(UserWarning, match="far beyond the rest of column 2")
        with far_value, pytest.warns(UserWarning, match="times the size of a typical row"):
            model.fit(data)
    assert np.isfinite(model.transform(data)).all() and model.outliers(data).outlier[30]


@pytest.mark.parametrize(
    "make",
    [
        lambda: WHOLE.astype(np.int16),
        lambda: np.broadcast_to(WHOLE, WHOLE.shape),
        lambda: np.asfortranarray(WHOLE),
        lambda: np.repeat(WHOLE, 2, axis=1)[:, ::2],
        lambda: WHOLE.astype(">f8"),
        lambda: WHOLE.tolist(),
        lambda: np.ma.array(WHOLE),
        lambda: pd.DataFrame(WHOLE).astype("Int64").astype({0: "Float64", 1: object}),
        lambda: pl.DataFrame(WHOLE.astype(int)),
    ],
    ids="int read-only fortran strided big-endian list unmasked nullable polars".split(),  # noqa: SIM905
)
def test_containers(solve, make):
    data = make()
    assert angle_between(solve(data, 2)[0], solve(WHOLE.copy(), 2)[0]) < 1e-9
    assert_array_equal(np.asarray(data, dtype=float), WHOLE)


def test_masked_and_null_cells_are_missing(method):
    mask = np.isin(np.arange(A.size), [8, 100]).reshape(A.shape)
    gappy = np.where(mask, np.nan, A)
    masked = np.ma.array(np.where(mask, 1e9, A), mask=mask)
    frames = pd.DataFrame(gappy).astype("Float64"), pl.DataFrame(gappy).fill_nan(None)
    for data in (masked, *frames):
        model = L1PCA(2, method=method)
        if method == "trimmed":
            assert_array_equal(model.fit_transform(data), model.fit_transform(gappy))
        else:
            with pytest.raises(ValueError, match='row 1, column 2.*method="trimmed"'):
                model.fit(data)


def test_rows_and_columns_with_nothing_in_them():
    data = pd.DataFrame(A.copy(), columns=list("abcdef"))
    data.iloc[7] = np.nan
    model = L1PCA(2, method="trimmed").fit(data)
    scores, flags = model.transform(data), model.outliers(data)
    assert np.isnan(scores[7]).all() and np.isnan(model.inverse_transform(scores)[7]).all()
    assert flags.iloc[7, :2].isna().all() and not flags.outlier[7]
    assert_allclose(model.components_, L1PCA(2, method="trimmed").fit(data.drop(7)).components_)
    with pytest.raises(ValueError, match=r"all missing: \['c'\]"):
        model.fit(data.assign(c=np.nan))


@pytest.mark.parametrize("labels", [list("abcdef"), list(range(6))])
@pytest.mark.parametrize("action", ["transform", "outliers", "residuals", "score"])
def test_reordered_columns_are_named(method, labels, action):
    frame = pd.DataFrame(A, columns=labels)
    model = L1PCA(2, method=method, n_init=1).fit(frame)
    with pytest.raises(ValueError, match=rf"Out of place: \[{labels[2]!r}, {labels[1]!r}\]"):
        getattr(model, action)(frame.iloc[:, [0, 2, 1, 3, 4, 5]])


@pytest.mark.parametrize("projection", ["auto", "l1"])
def test_one_row_or_many(method, projection):
    data = planted(60, 10, cells=0.05, rows=0.1, missing=0.1 * (method == "trimmed"))[0]
    model = L1PCA(3, method=method, projection=projection)
    warnings.filterwarnings("ignore", "The fit leaves out")  # half of the rows are spoiled
    scores = model.fit_transform(data)
    assert_array_equal(scores, model.fit(data).transform(data))
    assert_allclose([model.transform([row])[0] for row in data], scores, atol=1e-8)
    flags = [model.outliers([row]).outlier[0] for row in data]
    assert flags == model.outliers(data).outlier.tolist()


@pytest.fixture
def heeding_ctrl_c():
    """A shell starts background jobs with Ctrl-C ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_stops_promptly_and_tidily(method, monkeypatch, heeding_ctrl_c):
    data, real, calls = planted(240_000, 30, rows=0.1)[0], rows.StreamedRows.block, count(1)

    def interrupt_at_third_block(*args):
        if next(calls) == 3:
            _thread.interrupt_main()
        return real(*args)

    monkeypatch.setattr(rows.StreamedRows, "block", interrupt_at_third_block)
    before, model = (threading.enumerate(), threadpool_info()), L1PCA(method=method, n_jobs=2)
    with pytest.raises(KeyboardInterrupt):
        model.fit(data)
    assert next(calls) - 1 < len(rows.StreamedRows(data).viewed().spans) / 2
    assert (threading.enumerate(), threadpool_info()) == before
    assert not hasattr(model, "components_")


def test_ctrl_c_while_a_thread_is_starting(monkeypatch):
    data, start = planted(20_000, 30)[0], threading.Thread.start

    def start_then_interrupt(thread):
        start(thread)
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "start", start_then_interrupt)
    monkeypatch.setattr(rows, "check_values", lambda *_: time.sleep(0.2))
    before = threading.enumerate()
    with pytest.raises(KeyboardInterrupt):
        L1PCA(n_jobs=2).fit(data)
    assert threading.enumerate() == before
