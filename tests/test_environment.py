"""What we assume of joblib, threadpoolctl, HiGHS and the operating system."""

import contextvars
import os
import platform
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, partial
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import threadpool_info, threadpool_limits

from l1pca_nb import L1PCA, _memory, planted
from l1pca_nb._engine import threads as engine
from l1pca_nb._tables.batches import reading
from l1pca_nb._textbook.l1_regression import l1_regression

FILL = 9.97e36  # netCDF's mark for a missing cell


@pytest.mark.slow
def test_joblib_memory_maps_are_loaded():
    X = np.random.default_rng(0).normal(size=(45_000, 50))
    model = L1PCA(2).fit(X[:200])
    jobs = delayed(isinstance)(X, np.memmap), delayed(model.residuals)(X)
    was_mapped, residuals = Parallel(n_jobs=2)(jobs)
    assert was_mapped
    assert_allclose(residuals, model.residuals(X), atol=1e-12)


V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
V2 = "memory.max", "memory.current", ""


@pytest.mark.parametrize(
    ("membership", "folder", "names", "limit", "free"),
    [
        ("0::/", "", V2, 1000, 400),
        ("0::/pod/job", "pod", V2, 1000, 400),  # the limit is on a parent
        ("0::/", "", V2, 500, 0),
        ("0::/", "", V2, "max", None),
        ("5:cpu:/\n4:memory:/job\n0::/", "memory/job", V1, 1000, 400),
        ("4:memory:/docker/abc", "memory", V1, 1000, 400),  # only our own group is mounted
        ("4:memory:/", "memory", V1, 2**63 - 4096, None),
        ("nonsense", "", V2, 1000, None),
    ],
)
def test_cgroup_limits(tmp_path, monkeypatch, membership, folder, names, limit, free):
    (tmp_path / "cgroup").write_text(membership)
    (group := tmp_path / folder).mkdir(parents=True, exist_ok=True)
    (group / names[0]).write_text(f"{limit}\n")
    (group / names[1]).write_text("900\n")
    stat = f"shmem 50\n{names[2]}active_file 100\n{names[2]}inactive_file 200\n"
    (group / "memory.stat").write_text(stat)
    monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(
        _memory.psutil, "virtual_memory", lambda: SimpleNamespace(available=5000)
    )
    assert _memory.free_memory() == (5000 if free is None else free)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize("kind, used", [("AS", "vms"), ("DATA", "data")])
def test_the_limits_of_the_process(kind, used):
    script = f"""
import psutil
from l1pca_nb._memory import check_room
process = psutil.Process()
limit = process.memory_info().{used} + 2 * 10**8
process.rlimit(psutil.RLIMIT_{kind}, (limit, limit))
check_room(3e8, "This fit")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "needs about 0.3 GB of memory and 0.2 GB is free" in done.stderr


def overlap(limits):
    """Two calls overlap and the first leaves first. Returns the limits seen during and after."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        callers = [(first, ExitStack()), (second, ExitStack())]
        for caller, stack in callers:
            caller.submit(stack.enter_context, engine.threads(2)).result()
        during = []
        for caller, stack in callers:
            work = engine.in_order(lambda _: limits(), range(4))
            during += [caller.submit(limits).result(), *caller.submit(list, work).result()]
            caller.submit(stack.close).result()
        return set(during), {
            limits(),
            *(caller.submit(limits).result() for caller, _ in callers),
        }


def test_overlapping_fits_restore_the_real_blas():
    def limits():
        return max(lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas")

    if not any(lib.get("threading_layer") == "pthreads" for lib in threadpool_info()):
        pytest.skip("needs a BLAS with one limit for the process")
    with threadpool_limits(2, "blas"):
        with engine.threads():  # a fit also gives up this thread's control of OpenBLAS
            pass
        assert overlap(limits) == ({1}, {2})


class FakeBlas:
    internal_api = "mkl"

    def __init__(self, state):
        self.state = state

    @property
    def num_threads(self):
        return getattr(self.state, "count", 4)

    def set_num_threads(self, count):
        self.state.count = count


def install(monkeypatch, *libraries):
    found = SimpleNamespace(lib_controllers=libraries)
    controller = SimpleNamespace(select=lambda user_api: found)
    monkeypatch.setattr(engine, "ThreadpoolController", lambda: controller)
    monkeypatch.setattr(engine, "_blas", cache(engine._blas.__wrapped__))


@pytest.mark.parametrize("state", [threading.local, SimpleNamespace])
def test_either_scope_of_limit_reaches_the_workers_and_is_lifted(monkeypatch, state):
    install(monkeypatch, blas := FakeBlas(state()))
    assert overlap(lambda: blas.num_threads) == ({1}, {4})


@pytest.mark.parametrize(
    ("variables", "n_jobs", "expected"),
    [
        ({}, None, 3),
        ({}, -1, 3),
        ({"OMP_NUM_THREADS": "1"}, None, 1),
        ({"OMP_NUM_THREADS": "1"}, 5, 5),
        ({"OMP_NUM_THREADS": "2,1"}, None, 2),
        ({"OMP_NUM_THREADS": "64"}, None, 3),
        ({"VECLIB_MAXIMUM_THREADS": "1", "OMP_NUM_THREADS": "2"}, None, 1),
        ({"OMP_NUM_THREADS": "0", "MKL_NUM_THREADS": "many"}, None, 3),
    ],
)
def test_an_undetected_blas(monkeypatch, variables, n_jobs, expected):
    install(monkeypatch)
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    with engine.threads(n_jobs):
        assert engine._CURRENT.pool.size == expected


@pytest.mark.parametrize("size", [1e10, FILL, -FILL])
def test_l1_scores_ignore_the_size_of_a_gross_cell(size):
    X, _ = planted()
    model = L1PCA(3, projection="l1").fit(X)
    mild, gross = X[:20].copy(), X[:20].copy()
    mild[:, 4], gross[:, 4] = np.sign(size) * 1e6, size
    assert_allclose(model.transform(gross), model.transform(mild), atol=1e-8)


@pytest.mark.parametrize(
    "cells", [[FILL], [FILL, -FILL, FILL], [1e3, 1e6, -1e9, 1e12, 1e140], [FILL, np.nan]]
)
@pytest.mark.parametrize("noise", [1, 0])
def test_l1_regression_with_gross_cells_matches_brute_force(cells, noise):
    rng = np.random.default_rng(0)
    design, target = rng.normal(size=(20, 2)), noise * rng.normal(size=20)
    target[: len(cells)] = cells
    seen = ~np.isnan(target)
    D, y = design[seen], np.clip(target[seen], -1e3, 1e3)
    fits = [np.linalg.solve(D[[*pair]], y[[*pair]]) for pair in combinations(range(len(y)), 2)]
    best = min(fits, key=lambda c: np.abs(y - D @ c).sum())
    assert_allclose(l1_regression(design, target[:, None])[:, 0], best, atol=1e-8)


def test_l1_regression_follows_huge_cells_when_that_is_best():
    targets = np.array([[1, 2, 1e10, 2e10, FILL], [1, 2, FILL, FILL, FILL], [np.nan] * 5]).T
    assert_allclose(l1_regression(np.ones((5, 1)), targets), [[1e10, FILL, 0]])


PAGE_FAULTS = """
import resource, dask, dask.array, numpy as np
from l1pca_nb import L1PCA
X = dask.array.from_array(np.random.default_rng(0).normal(size=(900_000, 20)), (150_000, -1))
with dask.config.set(scheduler="threads", num_workers=1):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    L1PCA(3, max_iter=3).fit(X)
print((resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before) * 4096 / X.nbytes)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="concerns glibc's allocator")
@pytest.mark.slow
def test_blocks_reuse_memory_under_the_setting_of_dasks_workers():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", PAGE_FAULTS], env=environment)
    assert float(printed) < 2  # fresh memory for every block comes to over ten tables


def blas_threads() -> set[int]:
    return {blas["num_threads"] for blas in threadpool_info() if blas["user_api"] == "blas"}


@contextmanager
def in_another_thread(context: AbstractContextManager[object]) -> Iterator[None]:
    with ThreadPoolExecutor(1) as other:
        other.submit(context.__enter__).result()
        try:
            yield
        finally:
            other.submit(context.__exit__, None, None, None).result()


def holds_in_a_child(check: Callable[[], bool]) -> bool:
    pid = os.fork()
    if not pid:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(10)  # ends a deadlock
            os._exit(0 if check() else 1)
        finally:
            os._exit(2)
    return os.waitpid(pid, 0)[1] == 0


def limits_and_lifts() -> bool:
    before = blas_threads()
    with engine.threads(2):
        during = blas_threads()
        results = list(engine.in_order(abs, range(9)))
    return before == blas_threads() == {2} and during == {1} and results == list(range(9))


@pytest.fixture
def forkable() -> Iterator[None]:
    if not hasattr(os, "fork") or not blas_threads():
        pytest.skip("needs fork, and a BLAS that can be limited")
    with threadpool_limits(2), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking among threads
        yield


def test_a_fork_during_another_threads_fit(forkable: None) -> None:
    with in_another_thread(engine.threads()):
        assert holds_in_a_child(limits_and_lifts)
    assert blas_threads() == {2}


def test_a_fork_from_inside_a_fit(forkable: None) -> None:
    def leaves_the_fit() -> bool:
        fit.close()
        return limits_and_lifts()

    with ExitStack() as fit:
        fit.enter_context(engine.threads(2))
        list(engine.in_order(abs, range(9)))  # starts workers, which the child lacks
        assert holds_in_a_child(limits_and_lifts)
        assert holds_in_a_child(leaves_the_fit)
        assert blas_threads() == {1}
    assert blas_threads() == {2}


def test_a_fork_while_the_limit_is_being_set(
    forkable: None, monkeypatch: pytest.MonkeyPatch
) -> None:
    begun, limit = threading.Event(), engine._limit

    def slowly(libraries: list[object]) -> list[int]:
        counts = limit(libraries)
        if not begun.is_set():
            begun.set()
            time.sleep(0.2)
        return counts

    monkeypatch.setattr(engine, "_limit", slowly)
    with ThreadPoolExecutor(1) as other:
        fit = other.submit(L1PCA(2).fit, planted(40, 4)[0])
        assert begun.wait(10) and holds_in_a_child(limits_and_lifts)
        fit.result()


@pytest.fixture
def usual_pool() -> Iterator[str]:
    pool = pa.default_memory_pool()
    if pool.backend_name == "system":
        pytest.skip("pyarrow already uses the system's allocator")
    yield pool.backend_name
    pa.set_memory_pool(pool)


def test_overlapping_reads_restore_pyarrows_pool(usual_pool: str) -> None:
    with ExitStack() as second:
        with in_another_thread(reading()):
            second.enter_context(reading())
        during = pa.default_memory_pool().backend_name
    assert (during, pa.default_memory_pool().backend_name) == ("system", usual_pool)


def test_a_fork_during_another_threads_read(forkable: None, usual_pool: str) -> None:
    with in_another_thread(reading()):
        assert holds_in_a_child(lambda: pa.default_memory_pool().backend_name == usual_pool)


def test_workers_that_inherit_their_context_see_no_pool(monkeypatch):
    start = threading.Thread.start

    def start_in_context(thread):  # as under -X thread_inherit_context=1
        thread.run = partial(contextvars.copy_context().run, thread.run)
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_in_context)

    def inner_threads(_):
        return set(
            engine.in_order(lambda _: threading.get_ident(), range(2))
        ), threading.get_ident()

    with engine.threads(4):  # with two workers to spare, so that a fault cannot hang the test
        for inner, outer in engine.in_order(inner_threads, range(2)):
            assert inner == {outer}
