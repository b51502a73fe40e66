"""The README's code runs, and its figures are the committed measurements."""

import json
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from sklearn.datasets import load_wine

from l1pca_nb import L1PCA, planted
from l1pca_nb._commands.cli import main
from l1pca_nb._methods.table import METHODS
from l1pca_nb._textbook.problem import angle_between

README = (ROOT / "README.md").read_text(encoding="utf-8")


SPOILED = {
    (9, "total_phenols"),
    (20, "flavanoids"),
    (40, "alcohol"),
    (79, "hue"),
    (149, "color_intensity"),
}


def test_python_example(monkeypatch):
    monkeypatch.chdir(ROOT)
    [code] = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    exec(code, namespace := {})
    assert namespace["scores"].shape == (178, 3) and namespace["flags"].outlier.any()

    given, true = namespace["wine"], load_wine().data
    rows, columns = np.nonzero(given.to_numpy() != true)
    assert set(zip(rows, given.columns[columns], strict=True)) == SPOILED
    misses = np.abs(namespace["repaired"].to_numpy() - true) / true.std(axis=0)
    assert np.count_nonzero(misses) == len(SPOILED) and misses.max() < 1.1


def shown_code(page):
    cells = json.loads((ROOT / "nbs" / page).read_text(encoding="utf-8"))["cells"]
    sources = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    return [source for source in sources if not source.startswith("#|")]


@pytest.mark.parametrize("labels", ["sample {}", "the same"])
@pytest.mark.parametrize("is_dirty", [True, False])
def test_the_pages_code_runs_on_a_readers_table(tmp_path, monkeypatch, labels, is_dirty):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(planted(200, 8)[0], [labels.format(i) for i in range(200)])
    table = table.add_prefix("reading ")
    model = L1PCA(3, method="trimmed").fit(table)
    if is_dirty:
        table.iloc[5, 2], table.iloc[6, 1], table.iloc[7] = 99, np.nan, np.nan
    else:
        table = table[~model.outliers(table).outlier]

    _, *steps = shown_code("01_quickstart.ipynb")
    [guide] = [code for code in shown_code("guide/02_outliers.ipynb") if "reasons =" in code]
    for code in ("\n".join(steps), guide):
        exec(
            code,
            names := {"np": np, "pd": pd, "table": table, "model": model, "careful": model},
        )
        worst = names["reasons"].sort_values(names["reasons"].columns[1]).tail(1)
        assert list(worst["leading column"]) == ["reading 2"] * is_dirty
    assert pd.read_csv("repaired.csv", index_col=0).abs().max(axis=None, skipna=False) < 20


def test_the_method_in_contributing(monkeypatch):
    text = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    [code] = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    monkeypatch.setitem(METHODS, "shortest", None)  # so that it is removed afterwards
    exec(code, namespace := {})
    X, truth = planted(rows=0.1)
    assert angle_between(namespace["model"].components_.T, truth) < 2
    assert namespace["model"].outliers(X).outlier[:50].all()

    large = planted(110_000, 20, rows=0.1)[0] + 7
    model = L1PCA(3, method="shortest").fit(large)
    assert model.l1_error_ == pytest.approx(abs(model.residuals(large)).sum())


def test_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    [shown] = re.findall(r"```text\n(.*?)```", README, re.DOTALL)
    commands = re.findall(r"(?:^|&& )l1pca (fit [^#\n]*)", README, re.MULTILINE)
    assert len(commands) == 2
    for command in commands:
        assert main(shlex.split(command)) == 0
        printed = capsys.readouterr()
        assert re.search("Explained variance.*Loadings.*L1 error", printed.out, re.DOTALL)
        assert shown in printed.out and not ("Note" in printed.out or printed.err)


def test_links():
    targets = re.findall(r"\]\((?!https?:)(.*?)\)", README)
    assert targets and all((ROOT / target).exists() for target in targets)


def test_headline_figures():
    bench = (
        pd.read_csv(ROOT / "nbs" / "results" / "bench.csv")
        .set_index(["work", "ours", "peer"])
        .ratio
    )
    results = pd.read_csv(ROOT / "nbs" / "results" / "experiment.csv")
    errors = results[~results.instance.str.startswith("synthetic")].pivot(
        index=["instance", "p"], columns="method", values="error"
    )
    grid = pd.read_csv(ROOT / "nbs" / "results" / "bench.csv").query("section == 'grid'")
    *default, default_mean = grid.ratio[grid.ours == "wpca"]
    *trimmed, trimmed_mean = grid.ratio[grid.ours == "trimmed"]
    for figure in (
        f"{min(default):.1f} to {max(default):.1f} times",
        f"(geometric mean {default_mean:.1f})",
        f"{min(trimmed):.0f} to {max(trimmed):.0f} times (geometric mean {trimmed_mean:.0f})",
        f"{1 / bench['78 UCI cases', 'L1PCA', 'pcaL1 wl1pca']:.0f} times as fast",
        f"{1 - (errors.wpca / errors.pca).mean():.0%} below",
        f"{1 - (errors.direct / errors.wpca).mean():.0%} below",
    ):
        assert figure in README
