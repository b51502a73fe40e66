"""Memory maps and Dask, HDF5, netCDF, Zarr and xarray arrays stream, with the same answer."""

import os

import dask.array as da
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray
import zarr
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csc_matrix, csr_array, csr_matrix
from sklearn.base import clone

from l1pca_nb import L1PCA, _memory, planted, wpca
from l1pca_nb._bench.measuring import count_passes
from l1pca_nb._engine import dask_rows, rows

A = planted(6000, 12, rows=0.1)[0] + 50
UNEVEN = ((1, 2500, 0, 37, 1462, 2000), 12)
GAPPY = np.where(np.random.default_rng(0).random(A.shape) < 0.03, np.nan, A)


@pytest.fixture(autouse=True)
def small_counts_as_large(monkeypatch):
    """A table that is small enough to load would not stream."""
    monkeypatch.setattr("l1pca_nb._engine.data.LARGE_CELLS", 0)
    for module in ("_engine.survey", "_engine.data"):
        monkeypatch.setattr(f"l1pca_nb.{module}.LEAST_SAMPLE", 1200)


@pytest.fixture
def forms(tmp_path, monkeypatch):
    """`forms(X)` gives X in each form that streams, and forbids keeping all of its rows."""
    real = rows.StreamedRows.store

    def store(self):
        assert self.shape[0] < len(A) / 2
        return real(self)

    def make(X):
        np.save(tmp_path / "a.npy", X)
        on_disk = zarr.create_array(tmp_path / "a.zarr", data=X, chunks=(900, 5))
        lazy = da.from_array(X, (1700, 5))
        mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
        table = file.create_dataset("a", data=X, chunks=(700, 4))
        return mapped, lazy, xarray.DataArray(lazy), table, on_disk

    monkeypatch.setattr(rows.StreamedRows, "store", store)
    monkeypatch.setattr(dask_rows, "LEAST_READ", 2**14)
    for kind in (h5py.Dataset, zarr.Array, xarray.DataArray):
        monkeypatch.setattr(kind, "__array__", lambda *_, **__: pytest.fail("loaded whole"))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        yield make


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


@pytest.mark.slow
def test_on_a_cluster_and_with_a_worker_killed(client, monkeypatch):
    for method, chunks in (("wpca", (1500, 12)), ("awpca", UNEVEN)):
        assert_same(
            L1PCA(3, method=method).fit(da.from_array(A, chunks)),
            L1PCA(3, method=method).fit(A),
        )

    real, passes, victim = dask_rows.DaskRows.reduce, [], min(client.run(os.getpid).values())

    def dying(rows, work, combine):
        passes.append(None)
        if len(passes) != 2:
            return real(rows, work, combine)
        # The worker dies inside a task of the pass that sums the accepted rows.
        return real(
            rows, lambda *args: os._exit(1) if os.getpid() == victim else work(*args), combine
        )

    monkeypatch.setattr(dask_rows.DaskRows, "reduce", dying)
    trimmed = L1PCA(3, method="trimmed")
    assert_same(clone(trimmed).fit(da.from_array(GAPPY, (500, 12))), trimmed.fit(GAPPY))
    assert len(passes) > 2 and victim not in client.run(os.getpid).values()


@pytest.mark.parametrize(
    "options",
    [
        {"scale": "mad"},
        {"center": "mean", "scale": "std"},
        {"scale": "auto", "false_alarm_rate": 0.01},
    ],
)
@pytest.mark.parametrize("method", ["wpca", "awpca"])
def test_streamed_equals_in_memory(forms, monkeypatch, method, options):
    # The rounding of a float32 pass depends on the chunks; the cluster test covers that pass.
    monkeypatch.setattr("l1pca_nb._engine.costs.SINGLE_RANGE", np.inf)
    expected = L1PCA(3, method=method, **options).fit(A)
    for data in forms(A):
        model = L1PCA(3, method=method, **options).fit(data)
        assert_same(model, expected)
        assert_allclose(model.transform(data), expected.transform(A), atol=1e-6)
        assert_allclose(model.score(data), expected.score(A))
        assert model.outliers(data).outlier.equals(expected.outliers(A).outlier)


@pytest.mark.parametrize("options", [{}, {"scale": "auto", "false_alarm_rate": 0.01}])
def test_trimmed_streams_with_gaps(forms, options):
    expected = L1PCA(3, method="trimmed", **options).fit(GAPPY)
    scores, filled = expected.transform(GAPPY), expected.impute(GAPPY)
    for data in forms(GAPPY):
        assert_same(model := L1PCA(3, method="trimmed", **options).fit(data), expected)
        assert_allclose(model.transform(data), scores, atol=1e-6)
        assert_allclose(getattr(found := model.impute(data), "values", found), filled)
        assert_array_equal(model.outliers(data).outlier, expected.outliers(GAPPY).outlier)


@pytest.mark.parametrize(
    ("options", "most"), [({}, 10), ({"scale": "mad"}, 14), ({"method": "trimmed"}, 10)]
)
def test_few_passes(options, most):
    assert count_passes(L1PCA(3, **options).fit, A) <= most


def test_wide_and_ill_conditioned_streams(monkeypatch):
    monkeypatch.setattr("l1pca_nb._engine.survey.SAMPLE_CELLS", 0)
    monkeypatch.setattr("l1pca_nb._engine.data.SAMPLE_CELLS", 0)
    for data in (planted(200, 300, rows=0.1)[0], A[:500] * np.r_[1e8, np.ones(11)]):
        streamed = L1PCA(3).fit(da.from_array(data, (15 * len(data) // 40, -1)))
        assert_same(streamed, L1PCA(3).fit(da.from_array(data, -1)))
        in_memory = L1PCA(3).fit(data)
        assert_allclose(streamed.l1_error_, in_memory.l1_error_, rtol=1e-3)
        if data.shape[1] > len(data):  # the other has distant iterates of nearly equal error
            assert_allclose(
                streamed.orthogonal_cutoff_, in_memory.orthogonal_cutoff_, rtol=2e-3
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


def pydata_coo(chunk):
    import sparse  # slow to import, with its compiler

    return sparse.COO.from_numpy(chunk)


COO = pytest.param(pydata_coo, marks=pytest.mark.slow)


@pytest.mark.parametrize("kind", [csr_array, csr_matrix, csc_matrix, COO])
@pytest.mark.parametrize("chunks", [(250, -1), (250, 7)])
def test_a_dask_array_of_sparse_chunks(kind, chunks):
    counts = 1.0 * np.random.default_rng(0).poisson(0.3 * np.exp(planted(900, 20)[0] / 2))
    lazy = da.from_array(counts, chunks).map_blocks(kind)
    ours, dense = L1PCA(2).fit(lazy), L1PCA(2).fit(counts)
    assert_allclose(ours.components_, dense.components_, atol=1e-9)
    assert_allclose(ours.transform(lazy).compute(), dense.transform(counts), atol=1e-9)
    assert_array_equal(ours.outliers(lazy).outlier, dense.outliers(counts).outlier)


def test_errors_name_the_row_of_the_whole_array():
    spoiled = A.copy()
    spoiled[4321, 5] = np.nan
    with pytest.raises(ValueError, match="row 4321, column 5"):
        L1PCA(3).fit(da.from_array(spoiled, UNEVEN))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        L1PCA(3).fit((data := da.from_array(A))[data[:, 0] > 50])


@pytest.mark.parametrize("fit", [L1PCA(method="direct").fit, lambda data: wpca(data, 2)])
def test_the_rest_refuse(tmp_path, monkeypatch, fit):
    monkeypatch.setattr("l1pca_nb._memory.free_memory", lambda: 1e8)
    mapped = np.memmap(tmp_path / "big", np.uint8, "w+", shape=(2_000_000, 10))
    for data in (mapped, da.from_array(A)):
        with pytest.raises(ValueError, match="needs the whole matrix in memory"):
            fit(data)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "use",
    [
        lambda X: L1PCA(1, method="direct", max_iter=1).fit(X).components_,
        lambda X: wpca(X, 1, max_iter=1).basis,
    ],
    ids=["direct", "wpca"],
)
def test_a_memory_map_is_loaded_only_if_it_fits(tmp_path, monkeypatch, use):
    X, _ = planted()
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert_allclose(use(mapped), use(X), atol=1e-9)
    monkeypatch.setattr(_memory, "_SMALL", 0)
    monkeypatch.setattr(_memory, "free_memory", lambda: X.nbytes - 1)
    with pytest.raises(ValueError, match=r"whole matrix in memory.*GB is free"):
        use(mapped)


NAMES = list("abcdefghijkl")
LABELS = {
    "text": NAMES,
    "integers": np.arange(400, 412),
    "floats": np.linspace(0.1, 2, 12, dtype=np.float32),
    "times": pd.date_range("2020-01-01", periods=12).to_numpy(),
}


def labelled(values, labels):
    return xarray.DataArray(values, dims=("row", "variable"), coords={"variable": labels})


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_an_xarray_is_labelled_as_a_frame_is(tmp_path, labels, lazy):
    values = A[::20]
    data = labelled(da.from_array(values, (100, 5)) if lazy else values, labels)
    frame = pd.DataFrame(values, columns=labels)
    fitted, on_frame, expected = (L1PCA(3).fit(X) for X in (data, frame, values))
    with pytest.raises(ValueError, match="same order") as for_frame:
        on_frame.outliers(frame.iloc[:, ::-1])
    fitted.save(tmp_path / "model.json")
    for model in (fitted, L1PCA.load(tmp_path / "model.json"), on_frame):
        assert_same(model, expected)
        assert model._labels == list(frame.columns)
        names = list(getattr(model, "feature_names_in_", []))
        assert names == (NAMES if labels is NAMES else [])
        with Graphs() as graphs:
            scores, filled = model.transform(data), model.impute(data)
        assert not graphs.sizes
        assert_allclose(scores, expected.transform(values), atol=1e-6)
        assert filled.identical(data)
        with pytest.raises(ValueError) as for_xarray:
            model.outliers(data[:, ::-1])
        assert str(for_xarray.value) == str(for_frame.value)


def test_names_stored_as_bytes_are_text():
    model = L1PCA(3).fit(labelled(A[::20], np.array(NAMES, dtype="S")))
    assert list(model.feature_names_in_) == NAMES


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dimension", ["variable", "columns"])
def test_an_xarray_without_a_coordinate_has_no_labels(dimension):
    values = A[::20]
    data = xarray.DataArray(values, {"row": np.arange(len(values))}, ("row", dimension))
    model, expected = L1PCA(3).fit(data), L1PCA(3).fit(values).outliers(values)
    assert model._labels is None
    pd.testing.assert_frame_equal(model.outliers(data), expected)
    with pytest.warns(UserWarning, match="fitted without feature names"):
        pd.testing.assert_frame_equal(model.outliers(labelled(values, NAMES)), expected)


def write_packed(path, values, file_format="NETCDF4", **storage):
    """Store `values` as 16-bit integers, and return what those stand for."""
    step, offset, fill = 2**-5, 50.0, -32768
    packed = np.round((values - offset) / step)
    assert np.nanmax(np.abs(packed)) < -fill
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        file.createDimension("row", None if file_format.endswith("CLASSIC") else len(values))
        file.createDimension("column", values.shape[1])
        variable = file.createVariable("a", "i2", ("row", "column"), fill_value=fill, **storage)
        variable[:] = np.nan_to_num(packed, nan=fill).astype(np.int16)
        variable.setncatts({"scale_factor": step, "add_offset": offset, "columns": 12})
    return packed * step + offset


@pytest.mark.filterwarnings("error:X has")
@pytest.mark.parametrize(
    ("stride", "opener", "storage"),
    [
        (1, netCDF4.Dataset, {"chunksizes": (700, 4)}),
        (1, netCDF4.Dataset, {"contiguous": True}),
        (20, netCDF4.Dataset, {"file_format": "NETCDF3_CLASSIC"}),
        (20, netCDF4.MFDataset, {"file_format": "NETCDF4_CLASSIC"}),
    ],
)
def test_netcdf_is_masked_and_scaled(tmp_path, monkeypatch, stride, opener, storage):
    monkeypatch.setattr(dask_rows, "LEAST_READ", 2**14)
    monkeypatch.setattr(
        "l1pca_nb._arrays._NetcdfArray.__array__", lambda *_, **__: pytest.fail("loaded whole")
    )
    values = write_packed(tmp_path / "a.nc", GAPPY[::stride], **storage)
    expected = L1PCA(3, method="trimmed").fit(values)
    with opener(str(tmp_path / "a.nc")) as file:
        data = file.variables["a"]
        assert_same(model := L1PCA(3, method="trimmed").fit(data), expected)
        assert_allclose(model.transform(data), expected.transform(values), atol=1e-6)
        assert_allclose(model.impute(data), expected.impute(values))
        pd.testing.assert_frame_equal(model.outliers(data), expected.outliers(values))
        with pytest.raises(ValueError, match="missing value"):
            L1PCA(3).fit(data)


def test_netcdf_loaded_whole_or_with_decoding_off(tmp_path):
    values = write_packed(tmp_path / "whole.nc", A[::20])
    write_packed(tmp_path / "gappy.nc", GAPPY[::20])
    with netCDF4.Dataset(tmp_path / "whole.nc") as file:
        assert_allclose(wpca(file["a"], 3).error, wpca(values, 3).error)
        file.set_auto_scale(False)
        with pytest.warns(UserWarning, match="scale_factor.*set_auto_maskandscale"):
            L1PCA(3).fit(file["a"])
    with (
        netCDF4.Dataset(tmp_path / "gappy.nc") as file,
        pytest.raises(ValueError, match="missing value"),
    ):
        wpca(file["a"], 3)


@pytest.mark.filterwarnings("error:X has")
@pytest.mark.parametrize("name", ["_FillValue", "missing_value", "scale_factor", "add_offset"])
def test_attributes_that_h5py_and_zarr_ignore_are_named(tmp_path, name):
    values = A[::20]
    model = L1PCA(3).fit(values)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        in_zarr = zarr.create_array(tmp_path / "a.zarr", data=values)
        for data in (file.create_dataset("a", data=values), in_zarr):
            data.attrs["units"] = "m"
            model.transform(data)
            data.attrs[name] = -999.0
            with pytest.warns(UserWarning, match=f"X has {name} .* xarray or netCDF4"):
                assert_same(L1PCA(3).fit(data), model)
            with pytest.warns(UserWarning, match=name):
                assert_allclose(model.transform(data), model.transform(values))


def test_an_xarray_of_durations_can_be_saved(tmp_path):
    lags = pd.timedelta_range("1h", periods=5, freq="h")
    X = xarray.DataArray(planted(40, 5)[0], dims=["row", "lag"], coords={"lag": lags})
    (model := L1PCA(2).fit(X)).save(tmp_path / "m.json")
    assert_allclose(L1PCA.load(tmp_path / "m.json").transform(X), model.transform(X))
