"""What release 0.1.0 stored still opens, and what it offered is still there."""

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

from l1pca_nb import Fit, load_instance, wpca
from l1pca_nb._faces.cli import main
from l1pca_nb.experiment import Instance, compare

RELEASE = ROOT / "tests" / "released" / "0.1.0"
OUTPUTS = json.loads((RELEASE / "outputs.json").read_text())
SURFACE = json.loads((RELEASE / "surface.json").read_text())
# The upgrade page explains each.
CORRECTED_DEFAULTS = {("l1pca_nb:L1PCA", "center"): "'auto'"}

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def stored(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", sorted(set(OUTPUTS) - {"fit"}))
def test_pickled_estimator(name):
    rows = pd.DataFrame(OUTPUTS[name]["rows"])
    for model in (stored(name), pickle.loads(pickle.dumps(stored(name)))):
        for attribute, value in OUTPUTS[name]["attributes"].items():
            assert_array_equal(getattr(model, attribute), value)
        for action, value in OUTPUTS[name]["outputs"].items():
            assert_allclose(np.asarray(getattr(model, action)(rows), float), value, atol=1e-9)
        assert len(model.history_) == model.n_iter_


def test_pickled_fit():
    fit, expected = stored("fit"), OUTPUTS["fit"]
    assert isinstance(fit, Fit) and fit.error == expected["error"]
    assert_array_equal(fit.basis, expected["basis"])
    assert [step.error for step in fit.history] == expected["errors"]
    assert_allclose(wpca(load_instance("cancer_4"), 3).error, fit.error, rtol=1e-9)


def test_fitted_attributes_can_still_be_changed():
    model, rows = stored("wpca"), pd.DataFrame(OUTPUTS["wpca"]["rows"])
    scores = model.transform(rows)
    model.components_[0] *= -1
    assert_allclose(model.transform(rows), scores * [-1, 1, 1])
    model.score_cutoff_ = model.orthogonal_cutoff_ = np.inf
    assert not model.outliers(rows).outlier.any()


def test_saved_results_resume(tmp_path):
    path = shutil.copy(RELEASE / "results.csv", tmp_path)
    case = Instance("cancer_4", load_instance("cancer_4"), [2, 4])
    resumed = compare({"wpca": wpca}, [case], save_to=path)
    pd.testing.assert_frame_equal(resumed.head(1), pd.read_csv(RELEASE / "results.csv"))
    assert resumed.p.tolist() == [2, 4]


@pytest.mark.parametrize("name", SURFACE["signatures"])
def test_signature(name):
    now = inspect.signature(resolve_name(name)).parameters
    for position, (parameter, kind, default) in enumerate(SURFACE["signatures"][name]):
        assert now[parameter].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[position] == parameter
        default = CORRECTED_DEFAULTS.get((name, parameter), default)
        assert default in (None, repr(now[parameter].default))
    added = set(now) - {parameter for parameter, *_ in SURFACE["signatures"][name]}
    assert all(now[parameter].default is not inspect.Parameter.empty for parameter in added)


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    assert set(SURFACE["flags"][command]) <= set(re.findall(r"[\w-]+", capsys.readouterr().out))
