"""The `l1pca` command, as a user runs it."""

import argparse
import inspect
import json
import pickle
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from l1pca_nb import L1PCA, _memory, planted, read_table
from l1pca_nb._bench.breakdown import IN_R, OURS
from l1pca_nb._bench.speed import ALIASES, SECTIONS
from l1pca_nb._commands import fit_and_apply, inputs
from l1pca_nb._commands.arguments import make_parser
from l1pca_nb._commands.cli import main
from l1pca_nb._methods.table import METHODS
from l1pca_nb._tables import batches, roles
from l1pca_nb._tables import table as tables
from l1pca_nb._tables.recipe import Options

COMMAND = [sys.executable, "-c", "import sys, l1pca_nb._commands.cli as c; sys.exit(c.main())"]
TABLE = pd.DataFrame(planted(40, 5, rows=0.1)[0], columns=["=a", "$b^$", "c", "-d", "温度"])
TABLE.index = pd.Index(["=1+1", "+x", "-x", "@x", *map("r{}".format, range(36))], name="@id")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("t.csv")


@pytest.fixture
def run(capsys):
    def call(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def test_json_matches_the_estimator(run, method):
    status, out, err = run(f"fit t.csv -k 2 --json --scale mad --center mean --method {method}")
    model, summary = (
        L1PCA(2, method=method, scale="mad", center="mean").fit(TABLE),
        json.loads(out),
    )
    assert (status, err) == (0, "")
    assert_allclose(summary["l1_error"], model.l1_error_)
    assert_allclose(summary["loadings"]["c"], model.components_[:, 2])
    assert summary["n_outliers"] == model.outliers(TABLE).outlier.sum()


def test_only_a_fit_that_lowers_the_l1_error_is_compared_with_pca(run):
    plain, trimmed = run("fit t.csv")[1], run("fit t.csv --method trimmed")[1]
    assert "k = 2" in plain and "ordinary PCA" in plain
    assert "ordinary PCA" not in trimmed and "%" not in trimmed.splitlines()[-1]
    assert json.loads(run("fit t.csv --method trimmed --json")[1])["pca_l1_error"] > 0


@pytest.mark.parametrize("flags", ["", "--weights column_1", "--drop column_3"])
def test_apply_maps_a_large_npy_for_a_model_with_names(run, monkeypatch, flags):
    np.save("t.npy", TABLE.abs())
    monkeypatch.setattr(fit_and_apply, "_pictures", lambda *_: {})
    assert run(f"fit t.npy {flags} --out out")[0] == 0
    monkeypatch.setattr(inputs, "_STREAM_ABOVE", 0)
    monkeypatch.delattr(inputs, "locate")
    monkeypatch.delattr(tables.Table, "frame")
    assert run("apply out/model.json t.npy --out new")[::2] == (0, "")
    for name in ("scores.csv", "repaired.csv"):
        assert_allclose(pd.read_csv(f"new/{name}"), pd.read_csv(f"out/{name}"))


def test_a_steered_fit_gets_a_note(run):
    np.save("cluster.npy", planted(cluster=0.2)[0])
    assert "Note: a trimmed fit lies" in run("fit cluster.npy -k 3")[1]
    assert "Note" not in run("fit cluster.npy -k 3 --method trimmed --support-fraction 0.7")[1]


def test_rows_left_out_are_reported(run):
    np.save("cluster.npy", planted(cluster=0.3)[0])
    status, out, err = run("fit cluster.npy -k 3 --method trimmed")
    assert status == 0 and "left out 30.0% of the rows" in out
    assert "leaves out 30%" in err and "raise --support-fraction" in err
    summary = json.loads(run("fit cluster.npy -k 3 --method trimmed --json")[1])
    assert summary["support_fraction"] == 0.7


def test_standard_input():
    done = subprocess.run(
        [*COMMAND, "fit", "-k", "2"], input=TABLE.to_csv().encode("utf-16"), capture_output=True
    )
    assert b"40 rows, 5 columns" in done.stdout and not done.stderr


def test_files(run):
    assert run("fit t.csv -k 2 --out a/b")[::2] == (0, "")
    assert {path.name for path in Path("a/b").iterdir()} == set(fit_and_apply._OUTPUTS)
    scores = pd.read_csv("a/b/scores.csv", index_col=0)
    assert_allclose(scores, L1PCA(2).fit_transform(TABLE))
    assert [scores.index.name, *scores.index[:5]] == [
        "'@id",
        "'=1+1",
        "'+x",
        "'-x",
        "'@x",
        "r0",
    ]
    assert list(pd.read_csv("a/b/loadings.csv").column) == ["'=a", "$b^$", "c", "'-d", "温度"]

    assert "--force" in run("fit t.csv -k 1 --out a/b")[2]
    assert pd.read_csv("a/b/scores.csv").shape == (40, 3)
    assert run("fit t.csv -k 1 --out a/b --force")[0] == 0
    assert pd.read_csv("a/b/scores.csv").shape == (40, 2)


def test_interrupted_write_leaves_nothing(run, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupt)
    assert run("fit t.csv -k 2 --out out")[0] == 130
    assert not list(Path("out").iterdir())


def test_large_npy_is_streamed(run, monkeypatch):
    np.save("t.npy", TABLE)
    loaded = json.loads(run("fit t.npy -k 2 --json")[1])
    monkeypatch.setattr(inputs, "_STREAM_ABOVE", 0)
    monkeypatch.delattr(inputs, "open_table")
    streamed = json.loads(run("fit t.npy -k 2 --json --out out")[1])
    assert_allclose(streamed["l1_error"], loaded["l1_error"])
    assert streamed["most_outlying"][0]["row"] == loaded["most_outlying"][0]["row"]


@pytest.mark.parametrize(
    "line, cause",
    [
        ("", "COMMAND"),
        ("fit t.csv -k", "-k"),
        ("fit t.csv -k 9", "from 1 to 5; got 9"),
        ("fit t.csv -k 2 --method best", "trimmed"),
        ("fit t.csv -k 2 --columns c,z", "'z'"),
        ("fit t.csv -k 2 --encoding nonsense", "--encoding"),
        ("fit t.csv -k 2 --n-jobs 0", "n_jobs"),
        ("fit t.csv -k 2 --out t.csv/x", "is a file"),
        ("fit absent.csv -k 2", "absent.csv: No such file"),
        ("fit gaps.csv -k 1", "data row 2, column 'b'. Use --method trimmed"),
        ("fit --dataset cancer -k 2", "cancer_2"),
        ("reproduce --quick --out t.csv", "does not hold these results"),
    ],
)
def test_errors_are_one_line(run, line, cause):
    Path("gaps.csv").write_text("a,b\n1.5,2\n2.5,?\n3,1\n")
    status, out, err = run(line)
    assert status and not out and err.count("\n") == 1 and cause in err


def test_a_fit_too_large_for_memory_is_refused(monkeypatch):
    scarce = _memory.psutil.virtual_memory()._replace(available=10**9)
    monkeypatch.setattr(_memory.psutil, "virtual_memory", lambda: scarce)
    with pytest.raises(MemoryError, match="This fit needs about 12.0 GB"):
        L1PCA(method="direct").fit(np.broadcast_to(1.0, (10**7, 100)))


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.slow
def test_reproduce_resumes_after_ctrl_c(run):
    command, pipe = [*COMMAND, "reproduce", "--quick"], subprocess.PIPE
    # A shell's background job would inherit "ignore Ctrl-C".
    listening = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stderr=pipe, preexec_fn=listening) as process:
        while not Path("l1pca-quick.csv").exists():
            assert process.stderr.read1()
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.communicate()[1] and process.returncode == 130
    partial = pd.read_csv("l1pca-quick.csv")

    assert run("reproduce --quick")[0] == 0
    whole = pd.read_csv("l1pca-quick.csv")
    assert len(partial) < len(whole) == 28 * 8 + 7 * 6
    pd.testing.assert_frame_equal(whole.head(len(partial)), partial)
    assert not list(Path().glob(".*"))


@pytest.mark.slow
def test_bench_runs_every_section(run):
    assert run("bench --quick --out b.csv")[0] == 0
    figures = pd.read_csv("b.csv")
    assert set(figures.section) == set(SECTIONS) and np.isfinite(figures.ratio).all()


@pytest.mark.parametrize("k", ["auto", 0.8])
def test_chosen_count_whitening_and_saved_model(run, k):
    summary = json.loads(run(f"fit t.csv -k {k} --whiten --json --out out")[1])
    model = L1PCA(k, whiten=True).fit(TABLE)
    assert summary["n_components"] == model.n_components_
    assert_allclose(summary["explained_variance_ratio"], model.explained_variance_ratio_)
    assert f"{model.explained_variance_ratio_[0]:.1%}" in run(f"fit t.csv -k {k}")[1]
    TABLE.iloc[:, ::-1].assign(extra=["oops", *range(39)]).to_csv("new.csv")
    assert run("apply out/model.json new.csv --out new")[::2] == (0, "")
    scores = pd.read_csv("new/scores.csv", index_col=0)
    assert_allclose(scores, model.transform(TABLE))
    assert scores.index[4] == "r0"
    assert "--force" in run("apply out/model.json new.csv --out new")[2]


@pytest.mark.parametrize(
    "labels, text, rows",
    [
        (list("abc"), "lot,c,a,b\nx,7,1,5", [[1, 5, 7]]),
        (list("abc"), "a,b,c\n1,0,1\n2,1,2\n3,2,3", [[1, 0, 1], [2, 1, 2], [3, 2, 3]]),
        ([400.0, 401.0, 402.0], "402,400,401\n7,1,5", [[1, 5, 7]]),
        ([0, 1, 2], "1,5,7", [[1, 5, 7]]),
        ([0, 1, 2], ",0,1,2\n1,1.5,5,7", [[1.5, 5, 7]]),
        (None, "1,5,7\n2,4,9\n3,8,1", [[1, 5, 7], [2, 4, 9], [3, 8, 1]]),
        (None, "lot,a,b,c\nx,1,5,7", [[1, 5, 7]]),
    ],
)
def test_apply_finds_the_columns(run, labels, text, rows):
    def labelled(A):
        return pd.DataFrame(A, columns=labels) if labels else A

    (model := L1PCA(2).fit(labelled(TABLE.to_numpy()[:, :3]))).save("m.json")
    Path("new.csv").write_text(text)
    assert run("apply m.json new.csv --out out")[::2] == (0, "")
    scores = pd.read_csv("out/scores.csv", index_col=0)
    assert_allclose(scores, model.transform(labelled(rows)))
    assert scores.index[0] == ("x" if "lot" in text else 1)


def test_apply_with_missing_columns_gaps_and_standard_input(run):
    L1PCA(2).fit(TABLE).save("m.json")
    L1PCA(2, method="trimmed").fit(TABLE).save("trimmed.json")
    TABLE.iloc[:, 3:].to_csv("few.csv")
    assert "'=a', '$b^$', 'c'." in run("apply m.json few.csv")[2]
    TABLE[:1].assign(c=np.nan).to_csv("gap.csv")
    assert "column 'c'. This model takes no gaps" in run("apply m.json gap.csv")[2]
    done = subprocess.run(
        [*COMMAND, "apply", "trimmed.json", "-", "--json"],
        input=Path("gap.csv").read_bytes(),
        capture_output=True,
    )
    assert json.loads(done.stdout)["most_outlying"][0]["row"] == "=1+1"


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("can't start new thread")])
def test_lack_of_memory_gets_advice(run, monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(L1PCA, "fit", fail)
    assert "Memory ran out. Allow the command more" in run("fit t.csv -k 2")[2]


def run_python(program: str, *arguments: str) -> str:
    """What a program prints when it runs in a fresh interpreter."""
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.check_output(command, text=True, errors="replace")


def flags(command):
    [commands] = [
        a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction)
    ]
    return {action.dest: action for action in commands.choices[command]._actions}


def test_the_parser_agrees_with_the_library():
    fit, bench = flags("fit"), flags("bench")
    for name, default in L1PCA().get_params().items():
        flag = fit["components" if name == "n_components" else name]
        assert (None if flag.default == "none" else flag.default) == default, name
    assert set(fit["method"].choices) == set(METHODS)
    assert bench["only"].default == list(SECTIONS)
    assert list(bench["only"].choices) == [*SECTIONS, *ALIASES]
    assert set(ALIASES.values()) <= set(SECTIONS)
    assert list(bench["breakdown"].choices) == [*OURS, *IN_R]


@pytest.mark.parametrize("name", ["center", "scale", "projection"])
def test_the_parser_offers_the_estimators_choices(monkeypatch, name):
    allowed = {}
    monkeypatch.setattr(
        "l1pca_nb._estimator.base.check_choice",
        lambda key, _, among: allowed.update({key: among}),
    )
    L1PCA()._task()
    assert set(flags("fit")[name].choices) == {choice or "none" for choice in allowed[name]}


@pytest.mark.parametrize("command", ["fit", "apply"])
def test_reading_flags_are_read_tables_keywords(command):
    offered = {n for n, flag in flags(command).items() if flag.default == argparse.SUPPRESS}
    keywords = set(list(inspect.signature(read_table).parameters)[1:])
    assert offered - {"help"} == set(Options._fields) == keywords


@pytest.mark.parametrize(
    "line",
    [
        "--help",
        "--version",
        "fit -k",
        *(f"{c} --help" for c in ("fit", "apply", "reproduce", "bench")),
    ],
)
def test_help_imports_only_the_standard_library(line):
    program = """import sys
before = set(sys.modules)
from l1pca_nb._commands.cli import main
try:
    main()
except SystemExit as stop:
    added = {name.partition(".")[0] for name in set(sys.modules) - before}
    print(stop.code, *added - sys.stdlib_module_names)"""
    last = run_python(program, *line.split()).splitlines()[-1]
    assert last == f"{2 if line == 'fit -k' else 0} l1pca_nb"


def test_lazy_names_behave_like_imported_ones():
    Path("m.pickle").write_bytes(pickle.dumps(L1PCA(2).fit(TABLE)))
    program = """import pathlib, pickle, sys, l1pca_nb
assert set(l1pca_nb._HOMES) == set(l1pca_nb.__all__) <= set(dir(l1pca_nb))
assert not hasattr(l1pca_nb, "absent") and "numpy" not in sys.modules
model = pickle.loads(pathlib.Path("m.pickle").read_bytes())
from l1pca_nb import *
assert type(model) is L1PCA and all(callable(globals()[n]) for n in l1pca_nb.__all__)
from l1pca_nb import experiment
print(l1pca_nb.baselines.ke.__name__, experiment.compare.__name__)"""
    assert run_python(program) == "ke compare\n"


def test_transpose_and_comment(run):
    table = TABLE.set_axis(list("abcde"), axis=1).rename(index="s{}".format)
    Path("wide.csv").write_text("! by hand\n" + table.T.to_csv())
    summary = json.loads(run("fit wide.csv -k 2 --transpose --comment ! --json")[1])
    assert_allclose(summary["l1_error"], L1PCA(2).fit(table).l1_error_)


def test_a_dominant_column_gets_a_note(run):
    table = TABLE.assign(c=1000 * TABLE.c)
    table.to_csv("big.csv")
    [note] = [n for n in json.loads(run("fit big.csv -k 2 --json")[1])["notes"] if "PC1" in n]
    assert "'c'" in note and "--drop" in note and "--scale" in note
    for remedy in ("--scale mad", "--drop c", "--columns c"):
        status, out, _ = run(f"fit big.csv -k 1 {remedy}")
        assert status == 0 and "makes up" not in out


def test_a_standardised_column_may_have_a_component_to_itself(run):
    a, b, noise = np.random.default_rng(0).normal(size=(3, 500))
    table = pd.DataFrame({"a": a, "twin": a + 0.1 * noise, "alone": b})
    (table / table.std()).to_csv("z.csv", index=False)
    summary = json.loads(run("fit z.csv -k 2 --json")[1])
    assert summary["loadings"]["alone"][1] ** 2 > 0.95
    assert not any("makes up" in note for note in summary["notes"])


def test_an_empty_row_gets_nan_and_a_note(run):
    table = TABLE.copy()
    table.loc["blank"] = np.nan
    table.to_csv("e.csv", na_rep="NA")
    for line, out in (
        ("fit e.csv -k 2 --method trimmed", "a"),
        ("apply a/model.json e.csv", "b"),
    ):
        status, text, err = run(f"{line} --json --out {out}")
        assert (status, err) == (0, "")
        summary = json.loads(text, parse_constant=pytest.fail)
        assert any("1 row has no values ('blank')" in note for note in summary["notes"])
        assert pd.read_csv(f"{out}/scores.csv", index_col=0).loc["blank"].isna().all()
        row = pd.read_csv(f"{out}/outliers.csv", index_col=0).loc["blank"]
        assert row.iloc[:2].isna().all() and not row.outlier


WIDE = pd.DataFrame(planted(300, 5, rows=0.1)[0], columns=list("abcde"))
LOTS = WIDE.assign(lot=[*map("r{}".format, range(299)), "=é"], n=range(300))


@pytest.fixture(params=["loaded", "streamed"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CELLS", 16 * 70)
    monkeypatch.setattr(roles, "HEAD_ROWS", 50)
    if request.param == "streamed":
        monkeypatch.setattr(inputs, "_STREAM_ABOVE", 0)
        monkeypatch.delattr(tables.Table, "frame")


def write_parts(*parts):
    for site, part in zip((2, 10, 11), parts, strict=False):
        Path(f"parts/site={site}").mkdir(parents=True)
        part.to_parquet(f"parts/site={site}/0.parquet", index=False, row_group_size=110)
    for name in ("_SUCCESS", ".0.parquet.crc", "site=2/_metadata"):
        Path("parts", name).write_text("not data")


@pytest.mark.parametrize("method", ["wpca", "trimmed"])
def test_parquet_folder_matches_the_estimator(run, either_way, method):
    write_parts(LOTS[:130], LOTS[:0], LOTS.iloc[130:, ::-1])
    status, out, err = run(f"fit parts -k 2 --method {method} --json --out out")
    assert (status, err) == (0, "")
    summary, model = json.loads(out), L1PCA.load("out/model.json")
    assert summary["set_aside"] == {"lot": "text", "n": "row numbers", "site": "partition key"}
    assert_allclose(summary["l1_error"], L1PCA(2, method=method).fit(WIDE).l1_error_, rtol=1e-3)
    outliers = model.outliers(WIDE)
    assert summary["n_outliers"] == outliers.outlier.sum()
    excess = outliers.iloc[:, :2] / [model.score_cutoff_, model.orthogonal_cutoff_]
    worst = LOTS.lot[excess.max(axis=1).nlargest(5).index].tolist()
    assert [row["row"] for row in summary["most_outlying"]] == worst
    scores = pd.read_csv("out/scores.csv", index_col="lot")
    assert_allclose(scores, model.transform(WIDE))
    assert scores.index.tolist() == [*LOTS.lot[:-1], "'=é"]
    assert run("apply out/model.json parts --out new")[::2] == (0, "")
    for name in ("scores.csv", "outliers.csv"):
        assert Path("new", name).read_bytes() == Path("out", name).read_bytes()
        assert Path("new", name).read_bytes().startswith(b"\xef\xbb\xbflot,")


def test_parquet_gaps_and_reading_flags(run, either_way):
    coded = LOTS.assign(b=LOTS.b.mask(LOTS.n == 200, -999), c=LOTS.c.map(repr))
    write_parts(coded[:100].drop(columns="e"), coded[100:])
    assert "data row 1, column 'e'. Use --method trimmed" in run("fit parts -k 2")[2]
    assert "data row 201, column 'b'" in run("fit parts -k 2 --drop e --na -999")[2]
    assert "--sep does not apply" in run("fit parts -k 2 --sep ;")[2]
    assert run("fit parts -k 2 --method trimmed --na -999 --id n --out out")[::2] == (0, "")
    gappy = WIDE.assign(b=WIDE.b.mask(LOTS.n == 200), e=WIDE.e.mask(LOTS.n < 100))
    scores = pd.read_csv("out/scores.csv", index_col="n")
    assert_allclose(scores, L1PCA.load("out/model.json").transform(gappy))
    assert scores.index.tolist() == list(range(300))
    chosen = json.loads(run("fit parts -k 1 --columns d,site --json")[1])
    assert list(chosen["loadings"]) == ["d", "site"]


def test_bad_parquet_folders(run, either_way):
    Path("none").mkdir()
    assert "no rows of Parquet" in run("fit none -k 1")[2]
    write_parts(LOTS, LOTS.assign(a="x"))
    assert "Row 301, column 'a': 'x' is not a number" in run("fit parts -k 1")[2]
    Path("parts/site=10/0.parquet").write_bytes(b"PAR1 cut short")
    assert "site=10" in run("fit parts -k 1")[2]


@pytest.mark.parametrize("k", ["2 --method trimmed", "auto", "0.8"])
@pytest.mark.parametrize("name", ["t.npy", "t.parquet"])
def test_streamed_file_matches_loaded(run, monkeypatch, name, k):
    np.save("t.npy", WIDE)
    LOTS.set_index("lot").to_parquet("t.parquet")
    loaded = json.loads(run(f"fit {name} -k {k} --json")[1])
    monkeypatch.setattr(inputs, "_STREAM_ABOVE", 0)
    monkeypatch.setattr(batches, "BATCH_CELLS", 16 * 70)
    streamed = json.loads(run(f"fit {name} -k {k} --json")[1])
    for key in ("n_components", "l1_error", "pca_l1_error"):
        assert_allclose(streamed[key], loaded[key], rtol=1e-3)
    assert streamed["most_outlying"][0]["row"] == loaded["most_outlying"][0]["row"]


@pytest.mark.slow
def test_streamed_output_holds_only_a_piece(run, monkeypatch):
    table = pd.DataFrame(planted(20_000, 40)[0]).rename(columns="x{}".format)
    table.to_parquet("t.parquet")
    L1PCA(1).fit(table[:200]).save("model.json")
    monkeypatch.setattr(inputs, "_STREAM_ABOVE", 0)
    monkeypatch.setattr(batches, "BATCH_CELLS", 20_000)
    tracemalloc.start()
    try:
        assert run("apply model.json t.parquet --out out")[::2] == (0, "")
        assert tracemalloc.get_traced_memory()[1] < 8 * table.size / 2
    finally:
        tracemalloc.stop()
    assert pd.read_csv("out/scores.csv").row.tolist() == list(range(1, 20_001))
