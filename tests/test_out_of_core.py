"""Memory maps and Dask arrays go through the same loop and give the same answer."""

import os

import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from l1pca_nb import L1PCA, planted, wpca
from l1pca_nb._engine import dask_rows, rows

A = planted(6000, 12, rows=0.1)[0] + 50
UNEVEN = ((1, 2500, 0, 37, 1462, 2000), 12)


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def assert_same(found, expected):
    assert_allclose(found.l1_error_, expected.l1_error_, rtol=1e-6)
    assert_allclose(found.components_, expected.components_, atol=1e-5)
    assert_allclose(found.orthogonal_cutoff_, expected.orthogonal_cutoff_, rtol=1e-5)


def test_on_a_cluster_and_with_a_worker_killed(client, monkeypatch):
    for method, chunks in (("wpca", (1500, 12)), ("awpca", UNEVEN)):
        assert_same(
            L1PCA(3, method=method).fit(da.from_array(A, chunks)),
            L1PCA(3, method=method).fit(A),
        )

    real, sweeps, before = dask_rows.DaskRows.sum, [], client.run(os.getpid)
    victim = min(before.values())

    def dying(rows, work):
        if getattr(work, "func", print).__name__ == "weigh_block":
            sweeps.append(None)
        if len(sweeps) != 2:
            return real(rows, work)
        # The worker dies inside a task of the second iteration.
        return real(rows, lambda *args: os._exit(1) if os.getpid() == victim else work(*args))

    monkeypatch.setattr(dask_rows.DaskRows, "sum", dying)
    assert_same(L1PCA(3).fit(da.from_array(A, (500, 12))), L1PCA(3).fit(A))
    assert len(sweeps) > 2 and victim not in client.run(os.getpid).values()


@pytest.mark.parametrize("options", [{"scale": "mad"}, {"center": "mean", "scale": "std"}])
@pytest.mark.parametrize("method", ["wpca", "awpca"])
def test_streamed_equals_in_memory(tmp_path, monkeypatch, method, options):
    expected = L1PCA(3, method=method, **options).fit(A)
    np.save(tmp_path / "a.npy", A)
    monkeypatch.delattr(rows.StreamedRows, "store")  # nothing may keep all the rows
    for data in (np.load(tmp_path / "a.npy", mmap_mode="r"), da.from_array(A, (1700, 5))):
        model = L1PCA(3, method=method, **options).fit(data)
        assert_same(model, expected)
        assert_allclose(model.transform(data), expected.transform(A), atol=1e-6)
        assert_allclose(model.score(data), expected.score(A))
        assert model.outliers(data).outlier.equals(expected.outliers(A).outlier)


def test_wide_and_ill_conditioned_streams():
    for data in (planted(40, 300, rows=0.1)[0], A[:500] * np.r_[1e8, np.ones(11)]):
        assert_same(
            L1PCA(3).fit(da.from_array(data, (15 * len(data) // 40, -1))), L1PCA(3).fit(data)
        )


class Graphs(Callback):
    def __init__(self):
        super().__init__()
        self.sizes = []

    def _start(self, graph):
        self.sizes.append(len(graph))


@pytest.mark.filterwarnings("ignore:The error was still falling")
def test_an_iteration_is_one_graph_of_fixed_size():
    data, runs = da.from_array(A, (1000, 12)), []
    for max_iter in (6, 10):
        with Graphs() as graphs:
            L1PCA(3, tol=0, max_iter=max_iter).fit(data)
        runs.append(graphs.sizes)
    assert len(runs[1]) - len(runs[0]) == 4 and len(set(runs[0] + runs[1])) == 1


def test_results_are_lazy():
    data, model = da.from_array(A, UNEVEN), L1PCA(3).fit(A)
    with Graphs() as graphs:
        rebuilt, cells = model.inverse_transform(model.transform(data)), model.residuals(data)
    assert not graphs.sizes
    assert_allclose((rebuilt + cells).compute(), A)


def test_errors_name_the_row_of_the_whole_array():
    spoiled = A.copy()
    spoiled[4321, 5] = np.nan
    with pytest.raises(ValueError, match="row 4321, column 5"):
        L1PCA(3).fit(da.from_array(spoiled, UNEVEN))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        L1PCA(3).fit((data := da.from_array(A))[data[:, 0] > 50])


@pytest.mark.parametrize(
    "fit", [L1PCA(method="direct").fit, L1PCA(method="trimmed").fit, lambda data: wpca(data, 2)]
)
def test_the_rest_refuse(tmp_path, monkeypatch, fit):
    monkeypatch.setattr("l1pca_nb._checks.free_memory", lambda: 1e8)
    mapped = np.memmap(tmp_path / "big", np.uint8, "w+", shape=(2_000_000, 10))
    for data in (mapped, da.from_array(A)):
        with pytest.raises(ValueError, match="needs the whole matrix in memory"):
            fit(data)
