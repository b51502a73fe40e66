"""The centre, the trimmed fit, the flags and the rank, on data that we did not design."""

import runpy
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import subspace_angles
from sklearn.datasets import load_breast_cancer
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import roc_auc_score

from l1pca_nb import L1PCA, choose_n_components, load_instance, planted
from l1pca_nb._textbook.trimmed import trimmed_pca

pytestmark = pytest.mark.filterwarnings("error", "ignore:The fit leaves out")


@pytest.fixture(scope="module")
def designs(shared):
    return runpy.run_path(shared / "robustness" / "designs.py")["DESIGNS"]


def angle(model, basis):
    return np.degrees(subspace_angles(model.components_.T, basis).max())


def test_skewed_data_keeps_its_plane(method):
    ours, plain = [], []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        frame = np.linalg.qr(rng.normal(size=(6, 3))).Q
        X = rng.exponential([10, 6], (1000, 2)) @ frame[:, :2].T + rng.normal(
            0, 0.05, (1000, 6)
        )
        ours.append(angle(L1PCA(2, method=method).fit(X), frame[:, :2]))
        plain.append(angle(PCA(2).fit(X), frame[:, :2]))
        X[0] += frame[:, 2]
        assert L1PCA(2, method=method).fit(X).outliers(X).orthogonal_distance.argmax() == 0
    assert np.all(np.divide(ours, plain) <= 1.5)


@pytest.mark.slow
def test_breakdown(shared, designs):
    peers = pd.read_csv(shared / "robustness" / "angles.csv", index_col=0)

    def median_angle(name):
        # By default a group this large is kept unless it is more remote than these.
        support = 0.5 if name.endswith(("/30/far8", "/40/far8")) else None
        model = partial(L1PCA, method="trimmed", support_fraction=support)
        cases = map(designs[name], range(3))
        return np.median([angle(model(c["k"]).fit(c["X"]), c["P"]) for c in cases])

    ours = pd.Series({name: median_angle(name) for name in peers.index})
    best = peers[["MacroPCA", "ROBPCA", "trimmed_0.1.0"]].min(axis=1)
    assert len(ours) == 75 and (ours > 45).sum() <= 3 and (ours > 1.25 * best + 1).sum() <= 3
    assert ours.filter(like="far8").max() < 20


@pytest.mark.slow
def test_the_textbook_program_is_the_oracle(designs):
    apart = []
    for name in [name for name in designs if not name.startswith(("flags", "pcp", "ALYZ"))]:
        case = designs[name](0)
        model = L1PCA(case["k"], method="trimmed").fit(case["X"])
        if case["k"] <= case["P"].shape[1]:  # spare components are arbitrary
            apart.append(angle(model, trimmed_pca(case["X"], case["k"]).basis))
    assert np.median(apart) < 0.1 and np.sum(np.array(apart) > 10) <= 3


@pytest.mark.slow
def test_real_outliers(shared):
    found = {}
    for path in (shared / "robustness" / "real").glob("*.csv.gz"):
        X, name = pd.read_csv(path), path.name.partition(".")[0]
        bad = X.pop("outlier").astype(bool)
        X = ((X - X.mean()) / X.std()).dropna(axis=1)
        model = L1PCA(
            3 if name == "philips" else min(5, X.shape[1] // 2), method="trimmed"
        ).fit(X)
        flags = model.outliers(X)
        excess = (flags.iloc[:, :2] / [model.score_cutoff_, model.orthogonal_cutoff_]).max(
            axis=1
        )
        found[name] = (
            roc_auc_score(bad, excess),
            flags.outlier[~bad].mean(),
            flags.outlier[bad].mean(),
        )
    assert found.pop("philips")[2] >= 0.9 and len(found) == 9
    auc, false_alarms, _ = np.mean(list(found.values()), axis=0)
    assert auc >= 0.87 and false_alarms <= 0.13


@pytest.mark.parametrize("method", ["wpca", "trimmed"])
@pytest.mark.parametrize("noise", ["normal", "laplace", "lognormal"])
def test_false_alarms_on_wide_data(method, noise):
    rates = []
    for seed in range(3):
        X = planted(240, 500, (30, 25, 17), noise=0, seed=seed)[0]
        X += getattr(np.random.default_rng(seed), noise)(size=X.shape)
        model = L1PCA(3, method=method).fit(X[:40])
        rates.append([model.outliers(rows).outlier.mean() for rows in (X[:40], X[40:])])
    training, fresh = np.mean(rates, axis=0)
    assert training <= 0.15 and fresh <= (0.10 if noise == "normal" else 0.15)


@pytest.mark.parametrize("method", ["wpca", "trimmed"])
def test_false_alarms_on_tall_data(method):
    X = planted(8000, 20, noise=1)[0]
    assert (
        0.012 < L1PCA(3, method=method).fit(X[:2000]).outliers(X[2000:]).outlier.mean() < 0.03
    )


@pytest.mark.parametrize("shape", [(500, 30), (40, 500)])
def test_rows_with_gross_cells_are_flagged_even_if_most_have_one(shape):
    clean, X = planted(*shape)[0], planted(*shape, cells=0.05)[0]
    spoiled = np.abs(X - clean).max(axis=1) > 5
    assert spoiled.mean() > 0.5
    assert L1PCA(3, method="trimmed").fit(X).outliers(X).outlier[spoiled].all()


def test_independent_columns_give_pca_and_keep_their_far_values():
    X = np.random.default_rng(0).normal(size=(2000, 6)) * [1, 30, 1, 8, 1, 1]
    model = L1PCA(2, method="trimmed").fit(X)
    assert angle(model, np.eye(6)[:, [1, 3]]) < 1
    assert model.transform([[0, 200, 0, 0, 0, 0]])[0, 0] == pytest.approx(200, abs=3)


def test_a_cluster_beside_strong_components(designs):
    case = designs["cluster/20/far8"](23, n=300, d=30, l=(65, 37, 17))
    assert angle(L1PCA(3, method="trimmed").fit(case["X"]), case["P"]) < 8


def test_gaps_in_columns_that_saturate():
    X = load_instance("hand_0").to_numpy()  # several columns have over 40% of one value
    gaps = np.random.default_rng(0).random(X.shape) < 0.2
    model = L1PCA(6, method="trimmed")
    filled = model.inverse_transform(model.fit_transform(np.where(gaps, np.nan, X)))
    assert np.sqrt(np.mean((filled - X)[gaps] ** 2)) < 0.495  # release 0.1.0's error


def test_support_fraction_keeps_a_second_group():
    X, basis = planted(cluster=0.3)
    with pytest.warns(UserWarning, match="leaves out 30% of the rows.*support_fraction"):
        assert angle(L1PCA(3, method="trimmed").fit(X), basis) < 1
    assert angle(L1PCA(3, method="trimmed", support_fraction=0.9).fit(X), basis) > 45
    with pytest.raises(ValueError, match="support_fraction must be .* between 0.5 and 1"):
        L1PCA(method="trimmed", support_fraction=0.2).fit(X)


@pytest.mark.parametrize("method", ["wpca", "trimmed"])
def test_converged_is_truthful(method):
    X = load_instance("cancer_2")
    assert L1PCA(4, method=method).fit(X).converged_
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert not L1PCA(4, method=method, max_iter=2).fit(X).converged_


@pytest.mark.parametrize(
    "damage", [{}, {"rows": 0.1}, {"cells": 0.05}, {"cluster": 0.2}, {"missing": 0.1}]
)
@pytest.mark.parametrize("shape", [(500, 20), (200, 60), (1000, 8)])
def test_rank_of_a_decaying_spectrum(shape, damage):
    assert choose_n_components(planted(*shape, (20, 5, 3), noise=1, **damage)[0]) == 3


def test_rank_of_real_data():
    assert 3 <= choose_n_components(load_breast_cancer().data, scale="std") <= 7


def test_rank_warnings():
    with pytest.warns(UserWarning, match="No component stands above the noise"):
        assert choose_n_components(np.random.default_rng(0).normal(size=(300, 20))) == 1
    with pytest.warns(UserWarning, match="reached max_components=4"):
        assert choose_n_components(planted(spreads=[3] * 8)[0], 4) == 4
