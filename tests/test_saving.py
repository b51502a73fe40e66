"""Files are replaced safely, and a saved model is checked and can be read by others."""

import errno
import json
import os
import pickle
import signal
import stat
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from l1pca_nb import L1PCA, planted
from l1pca_nb._commands import cli, fit_and_apply, report
from l1pca_nb._model.model import Model
from l1pca_nb._model.released import ClippedModel, FirstCellModel, TiedCellModel
from l1pca_nb._model.saving import NUMBERS, VERSION, entries_of, from_json
from l1pca_nb._storage import load_records, write_whole

RELEASED = ROOT / "tests" / "released"
TABLE = pd.DataFrame(planted(60, 6, rows=0.1)[0], columns=list("abcdef"))
FIT, APPLY = "fit t.csv -k 2 --out out --force", "apply m.json t.csv --out out --force"

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, modes and links")
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle", "ignore:The fit leaves")


@pytest.fixture(scope="module")
def model():
    return L1PCA(2).fit(TABLE)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fit_and_apply, "_pictures", lambda *_: {})  # they are slow to draw
    TABLE.to_csv("t.csv", index=False)
    model.save("m.json")
    Path("out").mkdir()


def run(line):
    return cli.main(line.split())


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


# Signals


@pytest.fixture(params=["SIGTERM", "SIGHUP"])
def number(request):
    """A signal at its default, even if the tests run under nohup."""
    number = signal.Signals[request.param]
    previous = signal.signal(number, signal.SIG_DFL)
    yield number
    signal.signal(number, previous)


def signal_before(monkeypatch, owner, name, number):
    original = getattr(owner, name)

    def signalled(*args):
        assert signal.getsignal(number) != signal.SIG_DFL, "this would kill the tests"
        signal.raise_signal(number)
        return original(*args)

    monkeypatch.setattr(owner, name, signalled)


@posix
@pytest.mark.parametrize("line", [FIT, APPLY, "reproduce --quick --out out/r.csv"])
def test_a_signal_leaves_the_earlier_results(monkeypatch, capsys, number, line):
    Path("out/scores.csv").write_text("old")
    signal_before(monkeypatch, os, "fsync", number)
    signal_before(monkeypatch, Path, "unlink", number)  # and again, during the clean-up
    assert run(line) == 128 + number
    assert contents() == {"scores.csv": b"old"}
    assert f"stopped: got {number.name}" in capsys.readouterr().err
    assert signal.getsignal(number) == signal.SIG_DFL


@posix
def test_a_signal_among_the_renames_leaves_one_set_of_results(monkeypatch, number):
    assert run(APPLY) == 0
    new = contents()
    write_whole({Path("out", name): b"old" for name in new})
    signal_before(monkeypatch, Path, "replace", number)
    assert run(APPLY) == 128 + number
    assert contents() == new


@posix
@pytest.mark.parametrize("handler", [signal.SIG_IGN, lambda *_: None], ids=["nohup", "own"])
def test_the_callers_handler_is_respected(monkeypatch, number, handler):
    signal.signal(number, handler)
    signal_before(monkeypatch, os, "fsync", number)
    assert run(APPLY) == 0
    assert signal.getsignal(number) == handler


def test_neither_a_thread_nor_the_library_sets_a_handler(monkeypatch):
    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.delattr(signal, "signal")
        assert pool.submit(run, APPLY).result() == 0
        L1PCA(2).fit(TABLE).save("m.json")


@posix
def test_the_status_survives_a_closed_terminal():
    script = """if True:
        import os, signal, sys
        from l1pca_nb._commands import cli
        terminal, line = os.openpty()
        os.dup2(line, 2)
        os.close(terminal)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        cli._COMMANDS["reproduce"] = lambda _: signal.raise_signal(signal.SIGHUP)
        sys.exit(cli.main(["reproduce"]))
    """
    assert subprocess.run([sys.executable, "-c", script]).returncode == 129


# Modes, links and special files


@posix
@pytest.mark.parametrize("old", [0o600, 0o640, 0o666, 0o444], ids=oct)
def test_a_file_keeps_its_mode_and_its_draft_is_never_wider(monkeypatch, old):
    (path := Path("out/file")).touch()
    path.chmod(old)
    seen, fchmod = [], os.fchmod
    monkeypatch.setattr(os, "fchmod", lambda fd, new: (seen.append(mode(fd)), fchmod(fd, new)))
    write_whole({path: b"new"})
    assert mode(path) == old and not seen[0] & ~old


@posix
def test_a_new_file_gets_the_usual_mode():
    assert mode("m.json") == mode("t.csv")


@posix
def test_the_owner_and_group_are_kept_or_the_group_loses_its_rights(monkeypatch, model):
    if os.geteuid() != 0:
        pytest.skip("only root can give a file away")
    os.chown("m.json", 1234, 5678)
    os.chmod("m.json", 0o664)
    model.save("m.json")
    assert (os.stat("m.json").st_uid, os.stat("m.json").st_gid) == (1234, 5678)
    monkeypatch.setattr(os, "fchown", lambda *_: None)
    model.save("m.json")
    assert mode("m.json") == 0o644


@posix
@pytest.mark.parametrize("dangling", [False, True])
def test_links_are_written_through(model, dangling):
    Path("store").mkdir()
    if not dangling:
        Path("store/v1").touch(0o600)
    Path("store/latest").symlink_to("v1")
    Path("out/link").symlink_to("../store/latest")
    model.save("out/link")
    assert Path("out/link").is_symlink() and Path("store/latest").is_symlink()
    assert contents("store") == dict.fromkeys(["v1", "latest"], Path("m.json").read_bytes())
    assert dangling or mode("store/v1") == 0o600


@posix
@pytest.mark.parametrize("target", ["absent/file", "link", "out", "first"])
def test_a_link_that_cannot_be_written_changes_nothing(target):
    Path("first").write_text("old")
    Path("link").symlink_to(target)
    before = set(os.listdir())
    with pytest.raises((OSError, ValueError), match=r"(absent/file|link)('| and)"):
        write_whole({Path("first"): b"new", Path("link"): b"new"})
    assert set(os.listdir()) == before and Path("first").read_text() == "old"


@posix
def test_force_keeps_modes_and_links(capsys):
    Path("out/scores.csv").symlink_to("../kept.csv")
    assert run(APPLY.removesuffix("--force")) == 1
    assert "is a link; add --force" in capsys.readouterr().err
    Path("out/outliers.csv").touch(0o600)
    assert run(APPLY) == 0
    assert len(pd.read_csv("kept.csv")) == len(TABLE) and mode("out/outliers.csv") == 0o600

    Path("nowhere").symlink_to("absent")
    assert run("apply m.json t.csv --out nowhere") == 1
    assert "nowhere is a broken link" in capsys.readouterr().err


@posix
def test_a_pipe_is_written_and_not_replaced():
    os.mkfifo(pipe := Path("pipe"))
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_whole({pipe: iter([b"ne", b"w"])})
        assert reader.read() == b"new" and pipe.is_fifo()
    with pytest.raises(ValueError, match="not an ordinary file"):
        load_records(pipe, ["error"])


@posix
def test_an_open_file_is_continued():
    """As with `save("/dev/stdout")` in a script whose output goes to a log."""
    with open("log", "wb", buffering=0) as log:
        Path("stdout").symlink_to(f"/dev/fd/{log.fileno()}")
        log.write(b"before ")
        write_whole({Path("stdout"): b"model"})
        log.write(b" after")
    assert Path("log").read_bytes() == b"before model after"


# All or none


def refuse(*_):
    raise PermissionError(errno.EACCES, "In use", ".draft")


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("name", ["scores.csv", "loadings.csv", "model.json"])
def test_a_file_in_use_leaves_all_as_they_were(monkeypatch, capsys, name, has_links):
    assert run(f"{FIT} -k 1") == 0
    Path("out/outliers.csv").unlink()
    before, replace = contents(), Path.replace
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    with monkeypatch.context() as patch:
        patch.setattr(
            Path,
            "replace",
            lambda a, b: (refuse if name in (a.name, b.name) else replace)(a, b),
        )
        assert run(FIT) == 1
    assert f"{Path('out', name)}: In use" in capsys.readouterr().err
    assert contents() == before
    assert run(FIT) == 0 and set(contents()) == {*before, "outliers.csv"}


@posix
def test_a_write_that_finds_no_room_names_its_file(capsys):
    import resource

    assert run(APPLY) == 0
    before, limits = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        status = run(APPLY)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1 and contents() == before
    assert f"out/scores.csv: {os.strerror(errno.EFBIG)}" in capsys.readouterr().err


# Results of an earlier run


def test_results_left_from_an_earlier_run_are_named_and_kept(capsys):
    assert run(f"{FIT} --method trimmed") == run(f"{FIT} --method trimmed") == 0
    assert not capsys.readouterr().err
    model = contents()["model.json"]
    assert run("apply out/model.json t.csv --out out --force") == 0
    assert not capsys.readouterr().err
    assert run(f"{APPLY} --json") == 0
    out, err = capsys.readouterr()
    warning = "out still holds model.json, loadings.csv from an earlier run"
    assert warning in err and warning in json.loads(out)["notes"][-1]
    assert contents()["model.json"] == model


def test_every_result_that_can_be_left_is_looked_for():
    always_written = {"scores.csv", "outliers.csv"}
    assert {*report._OF_ROWS, *report._OF_MODEL} == set(fit_and_apply._OUTPUTS) - always_written


# There and back

EIGHT_COLUMNS = pd.DataFrame(planted(120, 8, rows=0.05)[0], columns=list("abcdefgh"))
strict = pytest.mark.usefixtures("no_warnings")


@pytest.fixture
def no_warnings():
    """Unlike a mark, this overrides the filters of the module."""
    with warnings.catch_warnings(action="error"):
        yield


def assert_same_model(loaded, model, rows):
    assert repr(loaded.history_) == repr(
        tuple(
            type(s)(*(v.item() if isinstance(v, np.generic) else v for v in s))
            for s in model.history_
        )
    )
    assert_array_equal(loaded.explained_variance_ratio_, model.explained_variance_ratio_)
    for action in ("transform", "outliers", "impute", "residuals"):
        assert_array_equal(getattr(loaded, action)(rows), getattr(model, action)(rows))


@pytest.mark.parametrize(
    "labels",
    [
        None,
        list("abcdefg温"),
        np.linspace(400, 401, 8),
        pd.date_range("2026-01-01", periods=8),
        pd.MultiIndex.from_product([["x", "y"], range(4)]),
    ],
    ids=["none", "text", "floats", "dates", "tuples"],
)
@strict
def test_save_and_load(tmp_path, method, labels):
    X = 1e-7 * (
        EIGHT_COLUMNS.to_numpy() if labels is None else EIGHT_COLUMNS.set_axis(labels, axis=1)
    )
    model = L1PCA(3, method=method, scale="mad", whiten=True, n_init=1).fit(X)
    model.save(tmp_path / "model.json")
    loaded = L1PCA.load(tmp_path / "model.json")
    assert loaded.get_params() == model.get_params()
    assert_same_model(loaded, model, X)


@pytest.mark.filterwarnings("error", "ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("name", ["wpca", "trimmed"])
def test_an_old_pickle_can_be_saved(tmp_path, name):
    release = RELEASED / "0.1.0"
    model = pickle.loads((release / f"{name}.pickle").read_bytes())
    rows = pd.DataFrame(json.loads((release / "outputs.json").read_text())[name]["rows"])
    model.save(tmp_path / "model.json")
    assert_same_model(L1PCA.load(tmp_path / "model.json"), model, rows)


@pytest.mark.parametrize("name", ["wpca", "trimmed"])
@strict
def test_format_version_1(name):
    folder = RELEASED / "model-format-1"
    model, rows = L1PCA.load(folder / f"{name}.json"), pd.read_csv(folder / "rows.csv")
    expected = pd.read_csv(folder / f"{name}.csv")
    assert_allclose(
        np.c_[model.transform(rows), model.outliers(rows).astype(float)], expected, atol=1e-9
    )


@pytest.mark.parametrize(
    "old, new, message",
    [
        (
            f'"version": {VERSION}',
            f'"version": {VERSION + 1}',
            f"version {VERSION + 1}.*Upgrade",
        ),
        (f'"version": {VERSION}', f'"version": "{VERSION}"', "damaged: its version"),
        ('"format"', '"kind"', "not a saved model"),
        ("null}\n", "", "not JSON"),
        ('"spread"', '"spred"', "damaged: the entry 'spread' is missing"),
        ('"center": [', '"center": [1.5, ', r"center should hold numbers of shape \(8,\)"),
        ('"scale": [1.0', '"scale": [0.0', "scale holds a value that is out of range"),
        ('"scale": [1.0', '"scale": [NaN', "scale holds a value that is out of range"),
        ('"scale": [1.0', '"scale": ["1"', "scale should hold numbers"),
        ('"components": [[', '"components": [[0, 0, 0, 0, 0, 0, 0, 1], [', "not orthonormal"),
        ('"columns": ["a", ', '"columns": [', "columns should list 8"),
        ('"method": "wpca"', '"method": "os.system"', "damaged: method must be one of"),
        ('"method"', '"mood"', "damaged.*mood"),
    ],
)
@strict
def test_a_damaged_file(tmp_path, old, new, message):
    L1PCA(3).fit(EIGHT_COLUMNS).save(path := tmp_path / "model.json")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        L1PCA.load(path)


@strict
def test_a_failed_save_keeps_the_old_file(tmp_path):
    (path := tmp_path / "model.json").write_text("old")
    with pytest.raises(ValueError, match="cannot be saved"):
        L1PCA(3).fit(EIGHT_COLUMNS.set_axis(pd.interval_range(0, 8), axis=1)).save(path)
    assert path.read_text() == "old"


def test_every_field_comes_back(method):
    model = L1PCA(3, method=method, n_init=1, false_alarm_rate=0.1).fit(EIGHT_COLUMNS)
    model.save("m.json")
    for again in (L1PCA.load("m.json"), pickle.loads(pickle.dumps(model))):
        assert type(again._model) is Model
        assert type(again._model.cells) is type(model._model.cells)
        assert_equal(entries_of(again._model), entries_of(model._model))


# Ranges

# Stated apart from the package's table, so that a slip in either shows.
SIGNED = """bounds center score_center history.objective history.eigenvalues cells.mean
    cells.loadings cells.ties row_rule.normals row_rule.offsets imputer.mean n_jobs""".split()  # noqa: SIM905
MAY_BE_INFINITE = """score_cutoff orthogonal_cutoff left_out_weight l1_error cells.limit
    row_rule.limit history.error history.objective history.weight_change history.turn
    history.eigenvalues""".split()  # noqa: SIM905
MAY_BE_UNKNOWN = ["residual_spread", "support_fraction", "history.turn"]


def document_of(model):
    model.save("m.json")
    return json.loads(Path("m.json").read_text())


def numbers_in(value, place=()):
    """The place of each number in a document, but only of the ends of a list."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from numbers_in(item, (*place, key))
    elif isinstance(value, list):
        for index in (0, -1) if value else ():
            yield from numbers_in(value[index], (*place, index))
    elif type(value) in (int, float) or value in ("inf", "nan"):
        yield place


def loads_with(document, place, value):
    changed = json.loads(json.dumps(document))
    reduce(getitem, place[:-1], changed)[place[-1]] = value
    Path("changed.json").write_text(json.dumps(changed))
    try:
        L1PCA.load("changed.json")
    except ValueError as error:
        assert "damaged" in str(error)
        return False
    return True


def test_every_number_has_its_range():
    Path("blank.csv").write_text(Path("t.csv").read_text().replace(",", ",,"))
    assert run("fit blank.csv -k 2 --out out --n-jobs 1 --false-alarm-rate 0.1") == 0
    grouped = L1PCA(3, method="trimmed", support_fraction=0.5)
    documents = [
        json.loads(Path("out/model.json").read_text()),
        document_of(grouped.fit(planted(200, 10, cluster=0.3)[0])),
        document_of(L1PCA(2).fit(np.c_[planted(50, 5)[0], np.ones(50)])),
        document_of(L1PCA.load(RELEASED / "0.2.0" / "trimmed.json")),
        document_of(pickle.loads((RELEASED / "0.1.0" / "trimmed.pickle").read_bytes())),
    ]
    tried = set()
    for document in documents:
        for place in numbers_in(document):
            keys = [key for key in place if isinstance(key, str)]
            if keys[-1] == "cell_limits":
                keys.append(["noise", "bound"][place[2]])
            name = ".".join(keys).removeprefix("model.")
            if name in tried:
                continue
            tried.add(name)
            allowed = {
                -1000: name.removeprefix("parameters.") in SIGNED,
                np.inf: name in MAY_BE_INFINITE,
                -np.inf: name in ("history.objective", "history.eigenvalues"),
                np.nan: name in MAY_BE_UNKNOWN,
                "7": False,
            }
            for value, expected in allowed.items():
                assert loads_with(document, place, value) == expected, (name, value)
    assert tried >= set(NUMBERS)


@pytest.mark.parametrize(
    "name, value",
    [
        ("support_fraction", 7),
        ("support_fraction", 0),
        ("n_samples", 60.5),
        ("n_samples", True),
        ("n_counted", 61),
        ("left_out_weight", 0.5),
        ("converged", "false"),
    ],
)
def test_other_impossible_values(model, name, value):
    assert not loads_with(document_of(model), ("model", name), value)


@pytest.fixture(scope="module")
def with_a_constant():
    return L1PCA(2, method="trimmed").fit(TABLE.assign(g=7.0))


@pytest.mark.parametrize(
    "name, value",
    [
        *(("varies", flags) for flags in ([], [True] * 6, [False] * 7, [1] * 7, [[True] * 7])),
        *(("varies", other) for other in (True, "true", [True] * 6 + [None], {})),
        *(("fades", other) for other in (None, 2, "false", [True])),
    ],
    ids=str,
)
def test_damaged_flags_of_the_cell_model(with_a_constant, name, value):
    document = document_of(with_a_constant)
    assert loads_with(document, ("model", "cells", "varies"), [True] * 6 + [False])
    assert not loads_with(document, ("model", "cells", name), value)


@pytest.mark.parametrize("name", ["varies", "fades"])
def test_only_an_earlier_version_may_lack_those_flags(with_a_constant, name):
    document = document_of(with_a_constant)
    del document["model"]["cells"][name]
    assert not loads_with(document, ("version",), 4)
    assert loads_with(document, ("version",), 3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "X",
    [np.ones((1, 3)), np.zeros((9, 3)), np.eye(3), 1e-300 * TABLE, 1e148 * TABLE, TABLE > 1],
    ids=["one row", "zeros", "exact", "tiny", "huge", "binary"],
)
def test_odd_models_load(method, X):
    for p in (1, None):
        from_json(L1PCA(p, method=method, n_init=1).fit(X)._as_json(), "the model")


def test_a_model_that_would_not_load_is_not_saved():
    model, before = L1PCA.load("m.json"), Path("m.json").read_bytes()
    model.support_fraction_ = 7
    with pytest.raises(ValueError, match="cannot be saved.*7.0 is not above 0 and at most 1"):
        model.save("m.json")
    assert Path("m.json").read_bytes() == before
    model.support_fraction_, model.score_cutoff_ = 1, np.inf
    model.save("m.json")


# The format page, whose own cells check its code on new models


@pytest.fixture(scope="module")
def score_rows():
    page = json.loads((ROOT / "nbs/reference/08_model_format.ipynb").read_text("utf-8"))
    sources, names = ("".join(cell["source"]) for cell in page["cells"]), {}
    exec(next(source for source in sources if "def score_rows" in source), names)
    return names["score_rows"]


STORED = sorted(path for path in RELEASED.glob("*/*.pickle") if path.stem != "fit")


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_the_page_scores_released_models(score_rows, path):
    model = pickle.loads(path.read_bytes())
    rows = pd.DataFrame(
        json.loads((path.parent / "outputs.json").read_text())[path.stem]["rows"]
    )
    if isinstance(model._model, ClippedModel):
        with pytest.raises(ValueError, match="release 0.1.0"):
            score_rows(document_of(model), rows.to_numpy(float))
        return
    ours = score_rows(document_of(model), rows.to_numpy(float))
    covered = ~np.isnan(ours[:, 0])
    theirs = np.c_[model.transform(rows), model.outliers(rows).astype(float)]
    has_own_review = isinstance(model._model.cells, (FirstCellModel, TiedCellModel))
    assert covered.any() if has_own_review else (covered == rows.notna().any(axis=1)).all()
    assert_allclose(ours[covered], theirs[covered], atol=1e-6)


@pytest.mark.parametrize("rate", [None, 0.02])
def test_the_page_follows_the_row_rule(score_rows, rate):
    X, _ = planted(200, 10, cluster=0.3)
    document = document_of(L1PCA(3, method="trimmed", false_alarm_rate=rate).fit(X))
    # A stricter rule than a fit would learn, so that it decides many flags.
    document["model"]["row_rule"] = {"limit": 1, "normals": [[1] * 10], "offsets": [1]}
    Path("m.json").write_text(json.dumps(document))
    model = L1PCA.load("m.json")
    rng = np.random.default_rng(0)
    rows = X[rng.integers(200, size=3000)] + rng.normal(0, 0.1, (3000, 10))
    rows = model.center_ + (rows - model.center_) * rng.uniform(0, 2.5, (3000, 1))
    rows[0, 0] = np.nan
    *_, along, away, flags = score_rows(document, rows).T
    assert (flags == model.outliers(rows).outlier).all()
    assert flags[(along < model.score_cutoff_) & (away < model.orthogonal_cutoff_)].any()


@pytest.mark.parametrize("constants", [0, 1, 12])
@pytest.mark.parametrize("fades", [True, False])
def test_the_page_follows_the_review_and_the_repair(score_rows, constants, fades):
    X = np.c_[planted(300, 14)[0], np.full((300, constants), 7.0)]
    document = document_of(L1PCA(2, method="trimmed").fit(X))
    cells = document["model"]["cells"]
    assert cells["fades"]
    assert cells["varies"] == ([True] * 14 + [False] * constants if constants else None)
    cells["fades"] = fades
    Path("m.json").write_text(json.dumps(document))
    model = L1PCA.load("m.json")

    rng = np.random.default_rng(0)
    is_bad = rng.random(X.shape) < np.linspace(0, 1, 300)[:, None]  # from no cell to all
    rows = X + is_bad * rng.normal(size=X.shape) * rng.choice([3, 100], (300, 1))
    rows[::3][rng.random(rows[::3].shape) < 0.2] = np.nan
    rows[1::30] = 8 * X[1::30]  # far along the subspace, with cells that agree
    assert (model.outlying_cells(rows)[:, :14].sum(axis=1) > 7).sum() > 20
    theirs = np.c_[model.transform(rows), model.outliers(rows).astype(float)]
    assert_allclose(score_rows(document, rows), theirs, rtol=1e-6, atol=1e-6)
    assert np.isnan(score_rows(document, np.nan * rows[:1])).all()
