"""The command's bad cells, repaired table, trusted columns and weights."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from l1pca_nb import L1PCA, planted
from l1pca_nb._commands import fit_and_apply, inputs
from l1pca_nb._commands.cli import main
from l1pca_nb._tables import batches

RELEASED = Path(__file__).parent / "released"
CLEAN = pd.DataFrame(planted(120, 6, (5, 3), noise=0.1)[0].round(3), columns=list("abcdef"))
CLEAN.index = pd.Index([f"r{i}" for i in range(120)], name="name")
DIRTY = CLEAN.copy()
DIRTY.loc["r7", "c"] = 90
TRIMMED = "-k 2 --method trimmed"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fit_and_apply, "_pictures", lambda *_: {})  # they are slow to draw
    DIRTY.to_csv("t.csv")

    def call(line, status=0):
        assert main(line.split()) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in line else out

    return call


def grid(path, sep=","):
    text = Path(path).read_bytes().decode("utf-8-sig")
    return np.array(list(csv.reader(io.StringIO(text, newline=""), delimiter=sep)), object)


def named(summary):
    return [(cell["row"], cell["column"]) for cell in summary["bad_cells"]]


def stream(monkeypatch):
    monkeypatch.setattr(inputs, "_STREAM_ABOVE", 0)
    monkeypatch.setattr(batches, "BATCH_CELLS", 16 * 50)


def test_a_slip_is_named_with_digits_enough_and_repaired_as_named(run, method):
    X = CLEAN.assign(a=1013 + CLEAN.a / 20)
    truth = X.loc["r9", "a"]
    X.loc["r9", "a"] += 0.1
    X.to_csv("t.csv")
    line = f"fit t.csv -k 2 --scale auto --method {method}"
    printed = run(line).split("Bad cells")[1].splitlines()[2]
    row, column, value, expected, _ = printed.split()
    assert (row, column) == ("r9", "a")
    assert_allclose([float(value), float(expected)], [truth + 0.1, truth], rtol=0, atol=0.025)
    run(f"{line} --cell-limit 4 --out out")
    repaired = pd.read_csv("out/repaired.csv", index_col=0).loc["r9", "a"]
    assert repaired == pytest.approx(float(expected), abs=0.005)
    listed = pd.read_csv("out/bad_cells.csv", index_col=[0, 1])
    assert listed.loc[("r9", "a"), "expected"] == pytest.approx(repaired, rel=1e-12)


def test_a_glaring_cell_is_named_in_a_row_that_is_not_flagged(run):
    X = pd.DataFrame(planted(400, 12, (5, 3), noise=0.01)[0]).add_prefix("x")
    X["loud"] = np.random.default_rng(0).normal(0, 1, 400)
    X.to_csv("t.csv", index=False)
    run(f"fit t.csv {TRIMMED} --out out")
    X.loc[0, ["x3", "loud"]] = X.loc[0, "x3"] + 0.2, 0
    X[:1].to_csv("new.csv", index=False)
    summary = run("apply out/model.json new.csv --json")
    assert summary["n_outliers"] == 0 and named(summary) == [(1, "x3")]


def test_a_wild_row_does_not_crowd_out_a_slip(run):
    X = pd.DataFrame(planted(200, 60, (5, 3), noise=0.1)[0]).add_prefix("x")
    X.iloc[3] = np.random.default_rng(0).normal(0, 100, 60)
    X.iloc[9, 5] += 1.5
    X.to_csv("t.csv", index=False)
    summary = run(f"fit t.csv {TRIMMED} --json")
    assert summary["n_bad_cells"] > len(named(summary)) and (10, "x5") in named(summary)


def test_good_rows_with_gaps_are_seldom_flagged(run):
    X = pd.DataFrame(planted(1000, 12, (5, 3), noise=0.5)[0]).add_prefix("x")
    X[:500].to_csv("t.csv", index=False)
    X.iloc[500:, :8] = np.nan
    X[500:].to_csv("new.csv", index=False)
    run(f"fit t.csv {TRIMMED} --out out")
    assert run("apply out/model.json new.csv --json")["n_outliers"] <= 25


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_constant_column_that_moves_is_flagged_and_named(run, unit):
    CLEAN.assign(gap=2 * unit).to_csv("t.csv")
    CLEAN[:20].assign(gap=5 * unit).to_csv("new.csv")
    run(f"fit t.csv {TRIMMED} --scale auto --out out")
    summary = run("apply out/model.json new.csv --json")
    assert summary["n_outliers"] == 20
    assert {column for _, column in named(summary)} == {"gap"}
    assert summary["bad_cells"][0]["expected"] == pytest.approx(2 * unit)


@pytest.mark.parametrize("sep, decimal", [(",", "."), (";", ",")])
@pytest.mark.parametrize("transpose", [False, True])
def test_the_repaired_table_differs_only_where_it_was_repaired(run, sep, decimal, transpose):
    X = DIRTY.copy()
    X.loc["r8", "e"] = np.nan
    X = X.T if transpose else X
    X.insert(2, "note", ['größe, "x"; y', "=1+1", *["ok"] * (len(X) - 2)])
    X.insert(4, "code", "007")
    X.to_csv("t.csv", sep=sep, decimal=decimal, float_format="%.4f")
    run(f"fit t.csv {TRIMMED} --drop code --out out" + " --transpose" * transpose)
    before, after = grid("t.csv", sep), grid("out/repaired.csv", sep)
    assert Path("out/repaired.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert after[2, 3] == "'=1+1"
    after[2, 3] = "=1+1"
    mended = [float(cell.replace(decimal, ".")) for cell in after[before != after]]
    assert_allclose(mended, [CLEAN.loc["r7", "c"], CLEAN.loc["r8", "e"]], atol=0.5)


def test_a_streamed_table_is_repaired_in_the_files_own_order(run, monkeypatch):
    run(f"fit t.csv {TRIMMED} --out out")
    new = DIRTY[list("fedcba")].assign(serial=2**60 + np.arange(120), site="x").reset_index()
    new.to_parquet("new.parquet")
    stream(monkeypatch)
    run("apply out/model.json new.parquet --out new")
    repaired = pd.read_csv("new/repaired.csv")
    assert repaired.loc[7, "c"] == pytest.approx(CLEAN.loc["r7", "c"], abs=0.5)
    repaired.loc[7, "c"] = 90
    pd.testing.assert_frame_equal(repaired, new, check_exact=True)


def test_trusted_columns_are_neither_named_nor_repaired(run):
    assert ("r7", "c") in named(run(f"fit t.csv {TRIMMED} --json"))
    summary = run(f"fit t.csv {TRIMMED} --trust c,d --json --out out")
    assert not {"c", "d"} & {column for _, column in named(summary)}
    assert pd.read_csv("out/repaired.csv").loc[7, "c"] == 90
    assert run(f"fit t.csv {TRIMMED} --trust all --json")["n_bad_cells"] == 0
    assert "--trust names 'z'" in run("fit t.csv -k 2 --trust z", status=1)


@pytest.mark.parametrize("file", ["t.csv", "t.parquet", "t.npy"])
def test_whole_weights_are_repeated_rows(run, monkeypatch, file):
    counts = np.random.default_rng(0).integers(0, 4, 120)
    X = CLEAN.assign(column_7=counts)
    X.to_csv("t.csv"), X.to_parquet("t.parquet"), np.save("t.npy", X)
    stream(monkeypatch)
    summary = run(f"fit {file} -k 2 --weights column_7 --json --out out")
    repeated = L1PCA(2).fit(CLEAN.to_numpy().repeat(counts, axis=0))
    assert_allclose(list(summary["loadings"].values()), repeated.components_.T, atol=1e-3)
    assert summary["set_aside"]["column_7"] == "weights"
    CLEAN.to_csv("t.csv"), CLEAN.to_parquet("t.parquet"), np.save("t.npy", CLEAN)
    assert run(f"apply out/model.json {file} --json")["rows"] == 120


@pytest.mark.parametrize(
    "weights, flag, cause",
    [
        (1, "z", "--weights names 'z'"),
        (1, "name", "column 'name' is text"),
        (0, "w", "Every weight in column 'w' is 0"),
        ([1, -2, 1] * 40, "w", "data row 2, column 'w', is negative"),
        ([1, 2, None] * 40, "w", "data row 3, column 'w', is missing"),
    ],
)
def test_bad_weights_are_refused(run, weights, flag, cause):
    CLEAN.assign(w=weights).to_csv("t.csv")
    assert cause in run(f"fit t.csv -k 2 --weights {flag}", status=1)


def test_an_old_model_is_applied_without_its_cells(run):
    old = RELEASED / "model-format-1"
    line = f"apply {old / 'wpca.json'} {old / 'rows.csv'}"
    assert "fit it again to name and repair cells" in run(f"{line} --out out")
    assert {path.name for path in Path("out").iterdir()} == {"scores.csv", "outliers.csv"}
    assert "earlier release" in run(f"{line} --cell-limit 4", status=1)
