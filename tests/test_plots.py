"""Every plot works with one component, with many rows, with gaps and with odd labels."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from l1pca_nb import L1PCA, planted, plots

DRAW = {
    "scores": plots.scores,
    "biplot": plots.biplot,
    "outlier_map": plots.outlier_map,
    "residual_map": plots.residual_map,
    "loadings": lambda model, X, **options: plots.loadings(model, **options),
    "scree": lambda model, X, **options: plots.scree(model, **options),
    "convergence": lambda model, X, **options: plots.convergence(model, **options),
    "error_curve": lambda *args, **options: plots.error_curve(
        *args, max_components=2, **options
    ),
}
CASES = {
    "one component": (planted(80, 5, rows=0.1)[0], L1PCA(1)),
    "many rows": (planted(100_000, 5, rows=0.01)[0], L1PCA(2)),
    "many columns": (planted(30, 900, rows=0.1)[0], L1PCA(2)),
    "gaps": (planted(80, 9, rows=0.1, missing=0.1)[0], L1PCA(3, method="trimmed")),
    "all equal": (np.ones((5, 3)), L1PCA(2)),
}


@pytest.mark.filterwarnings("error", "ignore:Values far beyond")
@pytest.mark.parametrize("case", CASES)
def test_every_plot(case):
    A, model = CASES[case]
    X = pd.DataFrame(A).add_prefix("$c^$").rename(index="r{}".format)
    model.fit(X)
    for name, draw in DRAW.items():
        figure, ax = plt.subplots()
        assert draw(model, X, ax=ax) is ax and plt.get_fignums() == [figure.number]
        figure.canvas.draw()
        words = [
            text.get_text()
            for text in [*ax.texts, *ax.get_xticklabels(), *ax.get_yticklabels()]
        ]
        assert len(words) < 100
        if name in ("biplot", "loadings", "residual_map"):
            assert any(word.startswith(r"\$c^\$") for word in words)
        if name == "outlier_map" and case != "all equal":
            assert any(word.startswith("r") for word in words)
        plt.close(figure)


def test_makes_its_own_axes_and_checks_components():
    A, model = CASES["gaps"]
    title = plots.scores(model.fit(A), A, components=(2, 0)).get_xlabel()
    assert title == f"component 3 ({100 * model.explained_variance_ratio_[2]:.1f}%)"
    with pytest.raises(ValueError, match="from 0 to 2; got 3"):
        plots.scores(model, A, components=(0, 3))
    plt.close("all")


def test_scree_with_and_without_the_total_variance():
    A = planted(80, 5)[0]
    model = L1PCA(3).fit(A)
    bars = [bar.get_height() for bar in plots.scree(model).patches]
    assert np.allclose(bars, model.explained_variance_ratio_)
    model._model = replace(model._model, residual_spread=np.nan)  # as from a 0.1.0 pickle
    bars = [bar.get_height() for bar in plots.scree(model).patches]
    assert np.allclose(bars, model.explained_variance_)
    assert plots.scores(model, A).get_xlabel() == "component 1"
    plt.close("all")


@pytest.mark.parametrize("whiten", [False, True])
def test_arrows_are_the_slopes_of_the_columns_on_the_scores(whiten):
    A = 1000 * planted(200, 5)[0]
    model = L1PCA(2, whiten=whiten).fit(A)
    Z = model.transform(A)
    slopes = np.linalg.lstsq(Z, A - model.center_, rcond=None)[0].T
    tips = {text.get_text(): text.xy for text in plots.biplot(model, A).texts}
    tips = np.array([tips[str(j)] for j in range(5)])
    assert np.allclose(tips / abs(tips).max(), slopes / abs(slopes).max(), atol=0.1)
    assert 1 < abs(tips).max() / Z.std() < 4
    plt.close("all")
