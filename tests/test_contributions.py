"""Why a row was flagged: in Python, and in the command's summary and files."""

import json
import pickle
import runpy

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

from l1pca_nb import L1PCA, planted, plots
from l1pca_nb._commands.cli import main
from l1pca_nb._diagnostics import leading_columns

DISTANCES = pytest.mark.parametrize("distance", ["orthogonal", "score"])


def assert_sums(model, X, distance):
    parts = model.contributions(X, distance)
    assert parts.index.equals(X.index) and parts.columns.equals(X.columns)
    assert not (parts < 0).any(axis=None)
    squared = model.outliers(X)[f"{distance}_distance"] ** 2
    assert_allclose(parts.sum(axis=1, skipna=False), squared, rtol=1e-9)


@DISTANCES
@pytest.mark.parametrize("options", [{}, {"whiten": True, "scale": "auto"}, {"center": None}])
def test_a_row_sums_to_its_squared_distance(method, distance, options):
    X = pd.DataFrame(planted(200, 8, rows=0.05)[0] + 3).add_prefix("c").rename(index=str)
    if method == "trimmed":
        X.iloc[20:60, 2] = X.iloc[50:70, 5] = X.iloc[99] = np.nan
    model = L1PCA(3, method=method, n_init=1, **options).fit(X)
    assert_sums(model, X, distance)
    with pytest.warns(UserWarning, match="feature names"):
        lazy = model.contributions(da.from_array(X.to_numpy(), (70, 8)), distance)
    assert_allclose(lazy.compute(), model.contributions(X, distance), atol=1e-9)


@DISTANCES
@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("release", ["0.1.0", "9b7c616", "0.2.0"])
@pytest.mark.parametrize("name", ["wpca", "trimmed", "l1_projection"])
def test_stored_models_explain_their_distances(release, name, distance):
    folder = ROOT / "tests" / "released" / release
    rows = pd.DataFrame(json.loads((folder / "outputs.json").read_text())[name]["rows"])
    assert_sums(pickle.loads((folder / f"{name}.pickle").read_bytes()), rows, distance)


def test_an_unknown_distance():
    with pytest.raises(ValueError, match="distance must be one of 'orthogonal', 'score'"):
        L1PCA(2).fit(planted()[0]).contributions(planted()[0], "l1")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["wpca", "trimmed"])
@pytest.mark.slow
def test_a_biased_sensor_is_named_first(shared, method):
    named = []
    for A in runpy.run_path(shared / "robustness" / "spoiled.py")["tables"]().values():
        table = pd.DataFrame(np.random.default_rng(0).permutation(A))
        model = L1PCA(2, method=method, scale="auto").fit(table[::2])
        is_sound = ~model.outliers(table[1::2]).outlier  # so that the bias is the only cause
        for j in table.columns[:: max(1, len(table.columns) // 6)]:
            new = table[1::2][is_sound].copy()
            new[j] += 4 * model.scale_[j]
            flagged = new[model.outliers(new).outlier]
            named += [names[0] == j for names in leading_columns(model, flagged)]
    assert np.mean(named) >= 0.9


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(planted(120, 24)[0]).add_prefix("c").rename(index="r{}".format)
    truth, table.loc["r7", "c4"] = table.loc["r7", "c4"], 50
    table["site"] = np.tile(["=north", "south", ""], 40)
    table.rename(columns={"c4": "=c4"}).to_csv("t.csv", index_label="name")
    return truth


def test_the_command_names_and_writes_a_bad_cell(file, capsys):
    assert main(["fit", "t.csv", "-k", "3", "--method", "trimmed", "--out", "out"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert any(line.startswith("r7 ") and line.endswith("True  =c4") for line in lines)
    assert sum(line.startswith("PC") for line in lines) == 3 and "L1 error" in lines[-1]

    [(row, column, value, expected)] = pd.read_csv("out/bad_cells.csv").to_numpy()
    assert (row, column, value) == ("r7", "'=c4", 50) and abs(expected - file) < 0.4


@pytest.mark.parametrize("column", ["site", "c1", "c2"])
def test_the_command_colours_by_any_column(file, monkeypatch, column):
    real, seen = plots.outlier_map, []
    monkeypatch.setattr(
        plots, "outlier_map", lambda *a, **k: seen.append(k["color"]) or real(*a, **k)
    )
    assert (
        main(["fit", "t.csv", "-k", "2", "--drop", "c2", "--color", column, "--out", "o"]) == 0
    )
    expected = pd.read_csv("t.csv", index_col=0)[column]
    pd.testing.assert_series_equal(seen[0], expected, check_dtype=False, check_index_type=False)


def test_colouring_needs_a_column_and_a_folder(file, capsys):
    assert main(["fit", "t.csv", "-k", "2", "--color", "site"]) == 1
    assert "add --out" in capsys.readouterr().err
    assert main(["fit", "t.csv", "-k", "2", "--color", "sight", "--out", "o"]) == 1
    assert "sight" in capsys.readouterr().err
