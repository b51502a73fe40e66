"""Each release, taken from git, stores many models, and today's code must answer as it did."""

import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
from itertools import cycle, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, unavailable
from numpy.testing import assert_equal
from sklearn import datasets
from store_models import answers, record

from l1pca_nb import L1PCA, Fit, load_instance, planted

pytestmark = pytest.mark.slow


class Release(NamedTuple):
    commit: str
    saves_json: bool
    centres: list
    scales: list
    extras: list  # other settings that bear on what is stored or answered


CENTRES, SCALES = ["median", "mean", None], [None, "std", "mad"]
FIRST = [{"projection": "l1"}, {"max_iter": 2}, {"n_components": 1, "n_jobs": -1}]
LATER = [*FIRST, {"whiten": True}, {"support_fraction": 0.9}, {"n_components": 0.6}]
ALARMS = [{"false_alarm_rate": 0.2}, {"false_alarm_rate": 0.2, "calibrate": True}]
RELEASES = {
    "0.1.0": Release("9558263", False, CENTRES, SCALES, FIRST),
    "9b7c616": Release("9b7c616", True, ["auto", *CENTRES], SCALES, LATER),
    "0.2.0": Release("eae1025", True, ["auto", *CENTRES], SCALES, LATER),
    "0.3.0": Release("c9f3d0b", True, ["auto", *CENTRES], ["auto", *SCALES], LATER + ALARMS),
}
UNITS = {
    "1": lambda m: 1.0,
    "1e-9": lambda m: 1e-9,
    "1e9": lambda m: 1e9,
    "mixed": lambda m: 10.0 ** np.resize([0, 3, -3, 1, -2], m),
}
TOLERANCE = 1e-8  # of the size of a row and its answer: room for reordered sums


def tables():
    """Each table, with a number of components."""
    rng = np.random.default_rng(0)

    def made(n=120, m=10, **faults):
        return planted(n, m, **faults)[0]

    def thinned(X):
        return X[:: len(X) // 150 + 1]

    shipped = {"cancer_2": 2, "cancer_4": 4, "iono_b": 5, "sonar_r": 4, "spam_1": 3}
    shipped |= {"landsat_1": 3, "magic_g": 3, "hand_0": 4}
    bundled = {"iris": 2, "wine": 3, "breast_cancer": 3, "diabetes": 4, "digits": 5}
    return {
        **{name: (thinned(load_instance(name)), p) for name, p in shipped.items()},
        **{n: (thinned(getattr(datasets, f"load_{n}")().data), p) for n, p in bundled.items()},
        "clean": (made(), 3),
        "gaps": (made(missing=0.15), 3),
        "bad_cells": (made(m=30, cells=0.08), 3),
        "bad_rows": (made(rows=0.2), 3),
        "cluster": (made(200, cluster=0.25), 3),
        "all_faults": (made(200, 20, rows=0.05, cluster=0.1, cells=0.03, missing=0.05), 3),
        "ties": (made(cells=0.02).round(), 3),
        "flags": (np.c_[made(), rng.random((120, 3)) < [0.03, 0.2, 0.5]], 3),
        "counts": (rng.poisson(np.exp(made() / 2)).astype(float), 2),
        "constants": (np.c_[made(cells=0.02), np.zeros(120), np.full(120, 7.0)], 3),
        "far_off": (made() + 1000, 3),
        "exact": (made(noise=0), 3),
        "many_components": (made(150, 40, spreads=np.linspace(6, 2, 17), cells=0.01), 17),
        "wide": (made(20, 60, cells=0.02), 3),
        "too_wide_for_an_imputer": (made(30, 210, missing=0.02), 3),
        "tiny": (made(6, 3), 2),
        "full_rank": (made(40, 3), 3),
        "one_column": (made(30, 3)[:, :1], 1),
    }


def probes(X, rng):
    """Rows like those of `X`: as they are, with bad cells, and with gaps."""
    A = np.asarray(X, float)
    (n, m), centre = A.shape, np.nanmedian(A, axis=0)
    spread = np.nanstd(A, axis=0)
    spread = np.where(np.nanmax(A, axis=0) > np.nanmin(A, axis=0), spread, spread.max())

    def drawn(count):
        rows = A[rng.integers(n, size=count)]
        return np.where(np.isnan(rows), centre, rows)

    def chosen(count, cells):
        return rng.random((count, m)).argsort(axis=1) < cells

    # A ladder of sizes puts some cell or row on either side of every limit.
    sizes = np.geomspace(0.05, 50, 10)[:, None] * spread
    stretched = centre + (drawn(12) - centre) * np.geomspace(1.1, 6, 12)[:, None]
    spoilt = [
        drawn(10) + sizes * rng.normal(size=(10, m)) * chosen(10, cells)
        for cells in (1, 2, 3, m // 4, (m - 1) // 2, (m + 1) // 2, m // 2 + 1, 3 * m // 4, m)
    ]
    gappy = np.r_[drawn(6), spoilt[1], spoilt[3], spoilt[5]]
    gappy[chosen(36, np.resize([1, m // 3, m // 2, m - 1], (36, 1)).clip(0, m - 1))] = np.nan
    own = A[np.linspace(0, n - 1, min(n, 24)).astype(int)]
    rows = np.vstack([own, stretched, *spoilt, gappy])
    return pd.DataFrame(rows, columns=X.columns) if isinstance(X, pd.DataFrame) else rows


def cases_of(release):
    """Three models of each table. The full product is too slow, so the settings take turns."""
    rng, cases = np.random.default_rng(int(release.commit, 16)), {}
    grid = list(product(release.centres, release.scales))
    settings = {unit: cycle([grid[i] for i in rng.permutation(len(grid))]) for unit in UNITS}
    units, extras = cycle(rng.permutation(list(UNITS))), cycle(release.extras)
    methods = cycle(["trimmed", "wpca", "trimmed", "awpca", "direct"])
    for table, (X, p) in tables().items():
        method = "trimmed" if np.isnan(np.asarray(X)).any() else next(methods)
        plans = []
        for options in ({}, {}, {"method": method, "n_init": 1} | next(extras)):
            center, scale = next(settings[unit := next(units)])
            plans.append((unit, {"center": center, "scale": scale} | options))
        if table in ("clean", "flags", "breast_cancer"):  # here rounding decides the most
            plans.append(("mixed", {"center": "median", "scale": None}))
        if table == "sonar_r":
            plans.append(("mixed", {"center": "median", "scale": None, "projection": "l1"}))
        for count, (unit, options) in enumerate(plans):
            options = {"n_components": p, "method": "trimmed"} | options
            scaled = X * UNITS[unit](X.shape[1])
            name = "{}-{}-{method}-{center}-{scale}-{}".format(table, count, unit, **options)
            cases[name] = scaled, probes(scaled, rng), options
    return cases


def run_release(release, folder, cases):
    if shutil.which("git") is None:
        unavailable("needs git, to take the releases from its history")
    command = ["git", "-C", ROOT, "archive", release.commit, "l1pca_nb"]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        unavailable(
            f"needs commit {release.commit} in git's history: {archive.stderr.decode()}"
        )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    small = planted(40, 5, rows=0.1)[0]
    for_fits = {name: small * unit(5) for name, unit in UNITS.items()}
    (folder / "cases").write_bytes(pickle.dumps((cases, for_fits)))
    subprocess.run(
        [sys.executable, ROOT / "tests" / "store_models.py", folder],
        env=os.environ | {"PYTHONPATH": str(folder)},
        check=True,
    )
    return pickle.loads((folder / "said").read_bytes())


def reopened(paths):
    """The model in each file, and the same once today's code has stored it in both formats."""
    known = {path.read_bytes() for path in paths}
    for path in paths:
        model = L1PCA.load(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
        yield path.name, model
        pickle.loads(pickle.dumps(model)).save(again := path.with_name("again"))
        if again.read_bytes() not in known:  # the same file need not be tried twice
            known.add(again.read_bytes())
            yield f"{path.name}, stored again", L1PCA.load(again)


def known_fault(release, model, rows, action):
    """How far each row's numbers are known to differ today, as a share of their size."""
    if action in ("outlying_cells", "left_out"):
        return 0
    most = np.zeros((len(rows), 1))
    is_undetermined = (~np.isnan(rows)).sum(axis=1) < len(model.components_)
    if release == "0.1.0" and model.projection == "l1" and action == "transform":
        # Many scores fit such a row exactly, and `l1_regression` may now pick another.
        most[is_undetermined] = np.inf

    return np.where([True, True, False], most, 0) if action == "outliers" else most


def differences(release, model, rows, expected):
    """Each answer that is not the release's, and whether it is a known fault. No flag is."""
    for action, now in answers(model, rows, expected).items():
        then, A = expected[action], np.asarray(rows)
        assert now.shape == then.shape
        if len(A) != len(then):
            A = A[~np.isnan(A).any(axis=1)]
        size = np.nanmax(np.abs(A - model.center_) / model.scale_, axis=1, keepdims=True)
        size = np.maximum(size, model.spread_[0])
        size = {
            "transform": size / model._model.whitening if model.whiten else size,
            "outliers": size * [1 / model.spread_[-1], 1, 0],
            "outlying_cells": 0,
            "left_out": 0,
        }.get(action, size * model.scale_)
        miss, size = np.abs(now - then), size + np.abs(then)
        wrong = ~((miss <= TOLERANCE * size) | (np.isnan(now) & np.isnan(then)))
        if wrong.any():
            is_known = wrong & (miss <= known_fault(release, model, A, action) * size)
            for kind, cells in {"known": is_known, "new": wrong & ~is_known}.items():
                for i, j in np.argwhere(cells)[:1]:
                    example = f"[{i}, {j}] is {now[i, j]}, and was {then[i, j]}"
                    yield kind, f"{action} differs in {cells.any(axis=1).sum()} rows: {example}"


def check_newer_calls(model, rows):
    """Each gives a finite answer, or says what the model lacks."""
    rows = rows[~np.isnan(np.asarray(rows)).any(axis=1)][:8]
    try:
        found = model.cell_deviations(rows), model.repair(rows, 4), model.get_covariance()
    except ValueError as error:
        assert "earlier release" in str(error), error
    else:
        assert all(np.isfinite(np.asarray(answer)).all() for answer in found)


class Outcome(NamedTuple):
    problems: dict  # lines of text, under "new" and "known"
    fits: dict


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in RELEASES],
)
def outcome(request, tmp_path_factory):
    release, folder = RELEASES[request.param], tmp_path_factory.mktemp("release")
    cases = cases_of(release)
    said, fits = run_release(release, folder, cases)
    said = {name: each for name, each in said.items() if each}
    assert len(said) >= 0.97 * len(cases), "the release failed to fit too many tables"
    problems = {"new": [], "known": []}
    for name, (attributes, expected) in said.items():
        paths = [
            folder / f"{name}.{end}" for end in ["pickle", "json"][: 1 + release.saves_json]
        ]
        try:
            for label, model in reopened(paths):
                found = record(model)
                changed = [key for key in attributes if found.get(key) != attributes[key]]
                assert not changed, f"{label} has another {changed}"
                for kind, line in differences(request.param, model, cases[name][1], expected):
                    problems[kind].append(f"{label}: {line}")
            check_newer_calls(model, cases[name][1])
        except (ValueError, AssertionError, RuntimeWarning) as error:
            problems["new"].append(f"{name}: {error!r}")
    return Outcome(problems, fits)


def test_stored_models_open_and_answer_as_they_did(outcome):
    assert not outcome.problems["new"], "\n".join(outcome.problems["new"])


def test_the_known_faults_are_gone(outcome):
    # Not a strict mark, since whether rounding shows depends on the BLAS.
    if lines := outcome.problems["known"]:
        pytest.xfail(f"{len(lines)} answers differ as `known_fault` says, such as {lines[0]}")


def test_pickled_fits(outcome):
    for content, parts in outcome.fits.values():
        fit = pickle.loads(content)
        assert isinstance(fit, Fit)
        assert_equal(
            (fit.basis, fit.error, fit.converged, list(map(tuple, fit.history))), parts
        )
