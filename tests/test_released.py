"""What each release stored still opens, and what it offered is still there."""

import inspect
import json
import pickle
import re
import shutil
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose, assert_array_equal

from l1pca_nb import L1PCA, Fit, load_instance, widgets, wpca
from l1pca_nb._commands.cli import main
from l1pca_nb.experiment import Instance, compare

FOLDER = ROOT / "tests" / "released"
RELEASES = ["0.1.0", "9b7c616", "0.2.0", "0.3.0"]
OUTPUTS = {r: json.loads((FOLDER / r / "outputs.json").read_text()) for r in RELEASES}
SURFACE = {r: json.loads((FOLDER / r / "surface.json").read_text()) for r in RELEASES}
# The upgrade page explains each.
CORRECTED_DEFAULTS = {("l1pca_nb:L1PCA", "center"): "'auto'"}

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def stored(release, name):
    return pickle.loads((FOLDER / release / f"{name}.pickle").read_bytes())


def each(names_of):
    return [(release, name) for release in RELEASES for name in sorted(names_of(release))]


@pytest.mark.parametrize("release, name", each(lambda r: set(OUTPUTS[r]) - {"fit"}))
def test_stored_estimator(release, name, tmp_path):
    expected, first = OUTPUTS[release][name], stored(release, name)
    rows = pd.DataFrame(expected["rows"])
    first.save(tmp_path / "again.json")
    files = [tmp_path / "again.json", *(FOLDER / release).glob(f"{name}.json")]
    for model in (first, pickle.loads(pickle.dumps(first)), *map(L1PCA.load, files)):
        for attribute, value in expected["attributes"].items():
            assert_array_equal(getattr(model, attribute), value)
        for action, value in expected["outputs"].items():
            assert_allclose(np.asarray(getattr(model, action)(rows), float), value, atol=1e-9)
        assert len(model.history_) == model.n_iter_


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_fit(release):
    fit, expected = stored(release, "fit"), OUTPUTS[release]["fit"]
    assert isinstance(fit, Fit) and fit.error == expected["error"]
    assert_array_equal(fit.basis, expected["basis"])
    assert [step.error for step in fit.history] == expected["errors"]
    assert_allclose(wpca(load_instance("cancer_4"), 3).error, fit.error, rtol=1e-9)


def test_fitted_attributes_can_still_be_changed():
    model, rows = stored("0.1.0", "wpca"), pd.DataFrame(OUTPUTS["0.1.0"]["wpca"]["rows"])
    scores = model.transform(rows)
    model.components_[0] *= -1
    assert_allclose(model.transform(rows), scores * [-1, 1, 1])
    model.score_cutoff_ = model.orthogonal_cutoff_ = np.inf
    assert not model.outliers(rows).outlier.any()


@pytest.mark.parametrize("release", RELEASES)
def test_saved_results_resume(release, tmp_path):
    path = shutil.copy(saved := FOLDER / release / "results.csv", tmp_path)
    case = Instance("cancer_4", load_instance("cancer_4"), [2, 4])
    resumed = compare({"wpca": wpca}, [case], save_to=path)
    pd.testing.assert_frame_equal(resumed.head(1), pd.read_csv(saved))
    assert resumed.p.tolist() == [2, 4]


@pytest.mark.parametrize("release, name", each(lambda r: SURFACE[r]["signatures"]))
def test_signature(release, name):
    then = SURFACE[release]["signatures"][name]
    now = inspect.signature(resolve_name(name)).parameters
    for position, (parameter, kind, default) in enumerate(then):
        assert now[parameter].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[position] == parameter
        default = CORRECTED_DEFAULTS.get((name, parameter), default)
        assert default in (None, repr(now[parameter].default))
    added = set(now) - {parameter for parameter, *_ in then}
    assert all(now[parameter].default is not inspect.Parameter.empty for parameter in added)


@pytest.mark.parametrize("release, command", each(lambda r: SURFACE[r]["flags"]))
def test_flags(release, command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    assert set(SURFACE[release]["flags"][command]) <= set(
        re.findall(r"[\w-]+", capsys.readouterr().out)
    )


CONTROLS = {
    "outliers": {"count": 5, "angle": 90, "distance": 40},
    "iterations": {"step": 7, "beta": 0.5},
    "approximation": {"size": 0.01, "gap": 2, "gamma": 0.01},
    "generator": {"m": 30, "n": 60, "q": 3, "r": 0.5, "p": 2, "slow": True},
}


@pytest.mark.parametrize("name", CONTROLS)
def test_the_controls_of_the_first_widgets(name):
    figure = getattr(widgets, name)()
    assert list(figure.controls) == list(CONTROLS[name])
    for key, value in CONTROLS[name].items():
        before = figure.compute(**figure.state)
        figure.controls[key].value = value
        assert (figure.compute(**figure.state) != before) == (key not in ("gamma", "p", "slow"))
    assert figure.still().data.startswith(b"\x89PNG")


def test_controls_follow_the_state_and_pass_through_a_bad_setting():
    figure = widgets.generator()
    controls = figure.controls
    figure.state = figure.state | {"n": 50}
    with pytest.warns(UserWarning, match="q must be"):
        controls["m"].value = 4
    controls["q"].value = 2
    assert figure.state == {"m": 4, "n": 50, "q": 2, "r": 0.2}
    assert len(figure.result["singular"]) == 4
