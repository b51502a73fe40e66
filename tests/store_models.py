"""Fit and store models with the release on the path: `python store_models.py FOLDER`.

test_released_models.py runs this, so it may use only what every release has.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

import l1pca_nb
from l1pca_nb import L1PCA

ACTIONS = ("transform", "outliers", "residuals", "impute", "outlying_cells")


def left_out(model, rows):
    """The flags of the row rule alone, most of which the two cutoffs would hide."""
    cutoffs = model.score_cutoff_, model.orthogonal_cutoff_
    model.score_cutoff_ = model.orthogonal_cutoff_ = np.inf
    flags = model.outliers(rows)[["outlier"]]
    model.score_cutoff_, model.orthogonal_cutoff_ = cutoffs
    return flags


def answers(model, rows, actions):
    """What the model says of `rows`. Only a trimmed model can score those with gaps."""
    whole = rows[~np.isnan(np.asarray(rows)).any(axis=1)]

    def answer(action):
        given = rows if action == "impute" or model.method == "trimmed" else whole
        return left_out(model, given) if action == "left_out" else getattr(model, action)(given)

    return {action: np.asarray(answer(action), float) for action in actions}


def record(model):
    """The parameters and fitted attributes, as text with every digit, in which NaN equals NaN."""
    names = """components_ center_ scale_ spread_ l1_error_ score_cutoff_ orthogonal_cutoff_
        n_iter_ converged_ support_fraction_ explained_variance_ explained_variance_ratio_
        n_features_in_ feature_names_in_""".split()  # noqa: SIM905
    found = {name: getattr(model, name) for name in names if hasattr(model, name)}
    found = {name: np.asarray(value).tolist() for name, value in found.items()}
    found |= model.get_params() | {"history_": model.history_}
    return {name: json.dumps(value, default=np.generic.item) for name, value in found.items()}


def store(folder, name, X, rows, options):
    options = dict(options)
    calibrates = options.pop("calibrate", False)
    try:
        model = L1PCA(**options).fit(X)
    except np.linalg.LinAlgError:  # the release's own fault, which left nothing to store
        return None
    if calibrates:
        model.calibrate(X)
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
    if hasattr(model, "save"):
        model.save(folder / f"{name}.json")
    actions = [action for action in ACTIONS if hasattr(model, action)]
    if model.method == "trimmed" and hasattr(model, "support_fraction_"):  # from 0.2.0
        actions.append("left_out")
    return record(model), answers(model, rows, actions)


def main(folder):
    assert Path(l1pca_nb.__file__).is_relative_to(folder), "this is not the release's code"
    warnings.simplefilter("ignore")
    cases, tables = pickle.loads((folder / "cases").read_bytes())
    said = {name: store(folder, name, *case) for name, case in cases.items()}
    fits = {}
    for name, X in tables.items():
        for solver in ("wpca", "awpca", "direct"):
            fit = getattr(l1pca_nb, solver)(X, 2)
            parts = fit.basis, fit.error, fit.converged, [tuple(step) for step in fit.history]
            fits[name, solver] = pickle.dumps(fit), parts
    (folder / "said").write_bytes(pickle.dumps((said, fits)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
