"""Record what the installed release stores and offers, for tests/test_released.py.

Run it once, at the release's commit: python tools/record_release.py tests/released/VERSION
"""

import inspect
import json
import pickle
import re
import shutil
import subprocess
import sys
from collections import ChainMap
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from l1pca_nb import L1PCA, load_instance, wpca
from l1pca_nb.experiment import Instance, compare

MODULES = ["", ".baselines", ".plots", ".widgets", ".experiment"]
ESTIMATORS = {
    "wpca": {"scale": "mad"},
    "awpca": {"method": "awpca", "center": "mean", "scale": "std"},
    "direct": {"method": "direct", "center": None},
    "trimmed": {"method": "trimmed", "scale": "mad"},
    "l1_projection": {"projection": "l1"},
    "whitened": {"method": "trimmed", "center": None, "whiten": True},
}


def parameters(thing: object) -> list[list[str | None]]:
    """Each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(thing).parameters.values()
    ]


def signatures() -> dict[str, list[list[str | None]]]:
    found = {}
    for module in (import_module(f"l1pca_nb{suffix}") for suffix in MODULES):
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                found[f"{module.__name__}:{name}"] = parameters(thing)
    ours = [base for base in L1PCA.__mro__ if base.__module__.startswith("l1pca_nb")]
    for name, member in ChainMap(*map(vars, ours)).items():
        if callable(member) and not name.startswith("_"):
            found[f"l1pca_nb:L1PCA.{name}"] = parameters(member)
    return found


def flags(command: list[str]) -> list[str]:
    """The flags and listed choices that a command's help names."""
    text = subprocess.check_output(["l1pca", *command, "--help"], text=True)
    choices = re.findall(r"\w+", " ".join(re.findall(r"\{.*?\}", text)))
    return sorted({*re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text), *choices})


def store_estimator(options: dict[str, object], stem: Path) -> dict[str, object]:
    """Store a fitted estimator in each format. Return new rows, and all that it says of them."""
    table = load_instance("cancer_4")
    model = L1PCA(3, **options).fit(table[:150])
    rows = table[150:180].copy()
    rows.iloc[0, 2] = 40
    rows.iloc[5, :3], rows.iloc[6, :6], rows.iloc[7] = -9, 12, 4 * rows.iloc[7]
    if model.method == "trimmed":
        rows.iloc[1:4, 5] = np.nan
    stem.with_suffix(".pickle").write_bytes(pickle.dumps(model))
    model.save(stem.with_suffix(".json"))
    actions = ("transform", "residuals", "outliers", "score", "impute")
    fitted = [name for name in dir(model) if re.fullmatch(r"[a-z]\w*_", name)]
    fitted.remove("history_")
    return {
        "rows": rows.to_dict("list"),
        "outputs": {a: np.asarray(getattr(model, a)(rows), float).tolist() for a in actions},
        "attributes": {name: np.asarray(getattr(model, name)).tolist() for name in fitted},
    }


def store_readings(folder: Path) -> None:
    """Store files of several layouts, the model that `l1pca fit` makes of each, and its scores."""
    table = load_instance("cancer_4").iloc[:12, :4].round(3).rename(index="s{}".format)
    levels = [["net"], ["nose", "ear"], ["x", "y"]]
    three = table.set_axis(pd.MultiIndex.from_product(levels), axis=1)
    two = table.set_axis(pd.MultiIndex.from_product([["in", "out"], [2001, 2002]]), axis=1)
    units = table.set_axis(pd.MultiIndex.from_arrays([list("abcd"), list("mmgg")]), axis=1)
    spectra = table.set_axis([400.5, 410.5, 420.5, 430.5], axis=1).T
    files = {
        "three_rows": (three.to_csv(), []),
        "two_rows": (two.to_csv(), []),
        "units": (units.to_csv(sep=";", decimal=","), []),
        "no_header": (table.to_csv(header=False), []),
        "axis": (table.set_axis(np.arange(12) / 4).rename_axis("t").to_csv(), []),
        "transposed": (table.T.assign(kind="x").to_csv(), ["--transpose"]),
        "transposed_axis": (spectra.to_csv(index_label="nm"), ["--transpose", "--id", "nm"]),
    }
    folder.mkdir(exist_ok=True)
    for name, (text, options) in files.items():
        path = folder / f"{name}.csv"
        path.write_text(text)
        with TemporaryDirectory() as out:
            subprocess.check_output(["l1pca", "fit", path, "-k", "2", "--out", out, *options])
            shutil.copy(f"{out}/model.json", path.with_suffix(".json"))
            shutil.copy(f"{out}/scores.csv", path.with_suffix(".scores"))


def record(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    store_readings(folder / "readings")
    fit, expected = wpca(load_instance("cancer_4"), 3), {}
    (folder / "fit.pickle").write_bytes(pickle.dumps(fit))
    expected["fit"] = {
        "basis": fit.basis.tolist(),
        "error": fit.error,
        "errors": pd.DataFrame(fit.history)["error"].tolist(),
    }
    for name, options in ESTIMATORS.items():
        expected[name] = store_estimator(options, folder / name)
    (folder / "outputs.json").write_text(json.dumps(expected) + "\n")

    case = Instance("cancer_4", load_instance("cancer_4"), [2])
    compare({"wpca": wpca}, [case], save_to=folder / "results.csv")
    commands = {c: flags(c.split()) for c in ("", "fit", "apply", "reproduce", "bench")}
    surface = {"signatures": signatures(), "flags": commands}
    (folder / "surface.json").write_text(json.dumps(surface) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
