"""The scale, the variances and the alarms, which are statistics of the rows that count."""

import pickle
import runpy
import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA

from l1pca_nb import L1PCA, planted
from l1pca_nb._commands.cli import main
from l1pca_nb._textbook.problem import angle_between

pytestmark = pytest.mark.filterwarnings("error", "ignore:The fit", "ignore:Values far beyond")
BOTH = pytest.mark.parametrize("method", ["wpca", "trimmed"])


def skewed(n, seed=0):
    return np.exp(planted(n, 8, (1, 0.7), noise=0.3, seed=seed)[0])


@pytest.fixture(scope="module")
def corpus(shared):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(shared / "robustness")
        module = runpy.run_path(shared / "robustness" / "corpus.py")
    return module, module["tables"]()


@pytest.mark.slow
@pytest.mark.xdist_group("corpus")
@pytest.mark.parametrize(
    "method, kinds", [("wpca", ["clean", "rows10"]), ("trimmed", ["mixed"])]
)
def test_shares_and_alarms_on_the_corpus(corpus, method, kinds):
    module, tables = corpus
    missed = module["variance_misses"](lambda k: L1PCA(k, method=method), tables)
    assert (missed.groupby("kind").mean()[["clean", "rows10"]] <= [0.10, 0.15]).all()
    rates = module["alarm_rates"](
        lambda k: L1PCA(k, method=method, false_alarm_rate=0.02), tables, kinds
    )
    assert rates.false.between(0.005, 0.05).mean() >= 0.85 and rates.found.mean() >= 0.95


def test_auto_is_the_standard_deviation_of_a_clean_table(method):
    X = planted(400, 6, noise=1)[0] * [1e-8, 1, 1e8, 1, 1, 0]
    model = L1PCA(2, method=method, scale="auto").fit(X)
    assert_allclose(model.scale_, [*X.std(axis=0)[:5], 1], rtol=0.01)


@pytest.mark.parametrize("n", [1000, 120_000])
@pytest.mark.parametrize("center", ["auto", None])
def test_trimmed_cleans_and_then_does_as_pca_does(n, center):
    units = np.geomspace(1e-3, 1e3, 20)
    clean = planted(n, 20, (9, 6, 4), noise=1)[0] * units
    X, rng = clean.copy(), np.random.default_rng(0)
    X[: n // 10] = rng.normal(0, 20, (n // 10, 20)) * units
    X[rng.random(X.shape) < 0.02] = -9e9
    model = L1PCA(3, method="trimmed", scale="auto", center=center).fit(X)

    good = clean[n // 10 :]
    expected = PCA(3).fit(good / good.std(axis=0))
    assert_allclose(model.scale_, good.std(axis=0), rtol=0.03)
    assert_allclose(model.explained_variance_, expected.explained_variance_, rtol=0.03)
    assert_allclose(
        model.explained_variance_ratio_, expected.explained_variance_ratio_, atol=0.01
    )
    assert angle_between(model.components_.T, expected.components_.T) < 2
    assert model.outlying_cells(X)[n // 10 :][(clean != X)[n // 10 :]].all()


@pytest.mark.parametrize("factor", [2, 3, 1000])
def test_rejected_cells_are_no_part_of_the_total_variance(factor):
    clean = load_wine().data
    X = clean.copy()
    X[9, 2], X[79, 10], X[149, 0] = factor * X[9, 2], 3 * X[79, 10], X[149, 0] - 8
    model = L1PCA(3, method="trimmed", scale="auto").fit(X)
    expected = PCA(3).fit(clean / clean.std(axis=0)).explained_variance_ratio_
    assert_allclose(model.explained_variance_ratio_, expected, atol=0.005)


@BOTH
@pytest.mark.parametrize("n", [2000, 300_000])
def test_variances_are_those_of_the_scores_on_heavy_tails(method, n):
    X, _ = planted(n, 8, (5, 3), noise=0.3)
    X *= np.random.default_rng(0).lognormal(0, 0.3, (n, 1))
    model = L1PCA(2, method=method, whiten=True).fit(X)
    assert_allclose(np.cov(model.transform(X).T), np.eye(2), atol=0.05)


def test_the_fits_of_the_shared_inputs(shared, capsys):
    groups = pd.read_csv(shared / "inputs" / "groups.csv", index_col=0)
    assert_allclose(L1PCA(2).fit(groups).explained_variance_ratio_[0], 0.82, atol=0.02)
    assert L1PCA(0.8).fit(groups).n_components_ == 1

    rare = pd.read_csv(shared / "inputs" / "rare_flag.csv")
    assert (
        L1PCA(3, method="trimmed", scale="auto").fit(rare).components_[:, -1] ** 2 < 0.1
    ).all()
    with pytest.warns(UserWarning, match="'additive' takes PC.*auto"):
        L1PCA(3, method="trimmed", scale="mad").fit(rare)

    with warnings.catch_warnings(action="default"):
        assert main(["fit", str(shared / "inputs" / "sentinel.csv"), "-k", "2"]) == 0
    out, err = capsys.readouterr()
    assert "--na=-99.99" in err and "--method trimmed" in err and "--scale" not in out


@pytest.mark.parametrize("idle_noise", [0, 0.05, 1])
@pytest.mark.parametrize("scale", [None, "auto"])
def test_a_machine_is_not_flagged_for_running(method, idle_noise, scale):
    rng = np.random.default_rng(0)
    running = np.arange(1600) % 4 == 0
    level, noise = np.array([1450, 30, 400, 60, 5]), np.array([8, 1, 10, 2, 0.2])
    spread = np.where(running[:, None], noise, idle_noise * noise)
    X = np.c_[np.outer(running, level) + rng.normal(0, spread), rng.normal(20, 3, 1600)]
    # To the trimmed method a distant quarter is a cluster, unless the rest are tied. It warns.
    support = 0.9 if idle_noise else None
    model = L1PCA(2, method=method, scale=scale, n_init=2, support_fraction=support)
    usual_and_faulty = [[*level, 20], [1450, 30, 0, 60, 5, 20]]
    assert model.fit(X[:800]).outliers(usual_and_faulty).outlier.tolist() == [False, True]
    model.set_params(false_alarm_rate=0.01).fit(X[:800])
    assert model.outliers(X[800:]).outlier[running[800:]].mean() < 0.1
    assert model.outliers(usual_and_faulty).outlier.tolist() == [False, True]


@BOTH
def test_a_chosen_rate_holds_on_skewed_rows(method):
    X = skewed(12_000)
    model = L1PCA(2, method=method, false_alarm_rate=0.05).fit(X[:2000])
    assert 0.035 < model.outliers(X[2000:]).outlier.mean() < 0.075


@BOTH
def test_calibration_flags_exactly_its_share(method, tmp_path):
    X = skewed(1399)
    X[::5] += 30 * np.eye(8)[0]  # a group that a trimmed fit leaves out, though we call it good
    model = L1PCA(2, method=method, false_alarm_rate=0.01).fit(X[:400])
    scores, held = model.transform(X), X[400:]
    assert model.calibrate(held) is model
    assert model.outliers(held).outlier.sum() == 9  # above the 990th of 999
    assert_array_equal(model.transform(X), scores)

    flags = model.outliers(X).outlier
    model.save(tmp_path / "model.json")
    for other in (L1PCA.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(other.outliers(X).outlier, flags)
        assert_array_equal(other.calibrate(held).outliers(X).outlier, flags)


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("release", ["0.1.0", "9b7c616", "0.2.0"])
def test_a_stored_model_can_be_calibrated(release):
    model = pickle.loads((ROOT / "tests/released" / release / "trimmed.pickle").read_bytes())
    rows = np.random.default_rng(0).normal(size=(199, 9))
    rows = pd.DataFrame(rows, columns=model.feature_names_in_)
    assert model.calibrate(rows).outliers(rows).outlier.sum() == 3


def test_too_few_rows_and_bad_rates(capsys):
    X = planted(200)[0]
    with pytest.raises(ValueError, match="at least 999 good rows, and there are 200"):
        L1PCA(3, false_alarm_rate=0.001).fit(X)
    model = L1PCA(3).fit(X)
    cutoff = model.score_cutoff_
    with pytest.raises(ValueError, match="at least 49 good rows, and there are 48"):
        model.calibrate(X[:48])
    assert model.score_cutoff_ == cutoff
    for rate in (0, 1, 5, "1%", np.nan):
        with pytest.raises(ValueError, match="false_alarm_rate must be above 0 and below 1"):
            L1PCA(false_alarm_rate=rate).fit(X)
    assert main(["fit", "--dataset", "cancer_2", "-k", "2", "--false-alarm-rate", "1e-4"]) == 1
    assert "higher --false-alarm-rate" in capsys.readouterr().err


@pytest.mark.parametrize("n", [300, 250_000])
@pytest.mark.parametrize("scale", [None, "auto", "mad"])
def test_a_code_is_named_once(n, scale):
    answers = (planted(n, 10, (3, 2), noise=0.7)[0] + 3).round().clip(1, 5)
    answers[::12, 2] = answers[5::20, 7] = 99
    survey = pd.DataFrame(answers).add_prefix("q")
    with pytest.warns(
        UserWarning, match="columns 'q2', 'q7' hold.*are 99\\. .*trimmed"
    ) as caught:
        L1PCA(0.5, scale=scale).fit(survey)
    assert len(caught) == 1


def test_a_clean_table_in_mixed_units_gets_no_warning(method):
    with warnings.catch_warnings(action="error"):
        model = L1PCA(2, method=method, scale="auto").fit(load_wine().data)
    assert_allclose(model.explained_variance_ratio_, [0.36, 0.19], atol=0.02)
