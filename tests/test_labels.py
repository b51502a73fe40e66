"""Labels on both sides of the numbers are read alike, and columns never match by accident."""

import csv
import io
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from l1pca_nb import planted, read_table
from l1pca_nb._commands import fit_and_apply
from l1pca_nb._commands.cli import main

VALUES = (planted(12, 8)[0] + 50).round(3)
FRAME = pd.DataFrame(VALUES, [f"s{i}" for i in range(12)], list("abcdefgh"))


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(io.BytesIO(content), **options)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fit_and_apply, "_pictures", lambda *_: {})  # slow, and tested elsewhere

    def run(*arguments):
        status, (out, err) = main(list(map(str, arguments))), capsys.readouterr()
        assert status == 0, err
        return out

    return run


def results(folder, name="scores"):
    return pd.read_csv(f"{folder}/{name}.csv", index_col=0)


def levels(kinds, sizes, stem):
    """Nested labels: for each position, one label of each kind."""
    make = {
        "words": lambda level, i: f"{stem}{'xyz'[level]}{'ABCDEFGHIJKLMNOP'[i]}",
        "years": lambda level, i: str(2001 + i),
        "quarters": lambda level, i: f"20{10 + level}Q{i + 1}",
        "axis": lambda level, i: f"{400.5 + 2.5 * i}",
    }
    nested = itertools.product(*map(range, sizes))
    return [[make[kinds[k]](k, i) for k, i in enumerate(place)] for place in nested]


def grid(top, left, values):
    """Rows of cells. The corner names the rows of labels, down its first column."""
    blanks = [""] * (len(left[0]) - 1)
    above = [[f"level {k}", *blanks, *line] for k, line in enumerate(zip(*top, strict=True))]
    return above + [[*label, *row] for label, row in zip(left, values.tolist(), strict=True)]


def as_csv(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


SIDES = st.sampled_from(
    [([kind], [12]) for kind in ("words", "years", "axis", "quarters")]
    + [(["words", kind], [3, 4]) for kind in ("words", "years", "quarters")]
    + [(["years", "words"], [4, 3])]
    + [(["words"] * 3, [2, 2, 3]), (["words", "words", "years"], [2, 2, 3])]
    + [(["words", "years", "words"], [2, 3, 2])]
)


@settings(max_examples=40)
@given(SIDES, SIDES, st.integers(0, 2**32))
@pytest.mark.slow
def test_a_table_and_its_transpose(tmp_path_factory, across, down, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("sides")
    top, left = levels(*across, "v"), levels(*down, "s")
    values = (rng.normal(size=(12, 2)) @ rng.normal(size=(2, 12))).round(3) + 0.0005
    values = (values + rng.normal(0, 0.1, values.shape).round(3)).round(4)
    order = rng.permutation(12)
    tables = grid(top, left, values), grid([top[j] for j in order], left, values[:, order])

    for name, flags in (("upright", []), ("transposed", ["--transpose"])):
        for stem, rows in zip(("fit", "new"), tables, strict=True):
            rows = zip(*rows, strict=True) if flags else rows
            (folder / f"{stem}.csv").write_text(as_csv(rows))
        table = read_table(folder / "fit.csv", transpose=bool(flags))
        assert_array_equal(table, values)
        assert list(table.columns) == list(map(" ".join, top))
        assert list(table.index) == list(map(" ".join, left))

        out = folder / name
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(fit_and_apply, "_pictures", lambda *_: {})
            assert not main(["fit", f"{folder}/fit.csv", "-k", "2", "--out", f"{out}", *flags])
        assert not main(["apply", f"{out}/model.json", f"{folder}/new.csv", "--out", f"{out}2"])
        assert_allclose(results(f"{out}2"), results(out), atol=1e-9)


@pytest.mark.parametrize(
    "name, options, shape, first",
    [
        ("head3.csv", {}, (50, 8), "net1 nose x"),
        ("two_row_years.csv", {}, (7, 8), "Imports 2020"),
        ("axis.csv", {}, (40, 10), "leaf0"),
        ("axis.csv", {"transpose": True}, (10, 40), "400.3"),
        ("annot.gct", {"transpose": True, "drop": ["plate", "dose", "tissue"]}, (8, 25), "g0"),
        (
            "annot.gct",
            {"transpose": True, "id_column": "symbol", "drop": "dose"},
            (8, 25),
            "SYM0",
        ),
        ("annot.gct", {"transpose": True, "id_column": "plate"}, (8, 26), "dose"),
        ("annot.gct", {}, (25, 8), "s0"),
        ("hash_labels.csv", {}, (30, 2), "x"),
        ("total_row.csv", {}, (9, 4), "coal"),
    ],
)
def test_shared_inputs(shared, name, options, shape, first):
    table = read_table(shared / "inputs" / name, **options)
    assert (table.shape, table.columns[0]) == (shape, first)


@pytest.mark.parametrize(
    "name, message",
    [
        ("flags.tsv", "Row 3, column '2021': '83.4 p'.*Remove such qualifiers.*--drop"),
        ("stacked.csv", r"second table .* row 34 \('Yearly returns'\).*--skip-rows 33"),
    ],
)
def test_shared_refusals(shared, name, message):
    with pytest.raises(ValueError, match=message):
        read_table(shared / "inputs" / name)


@pytest.mark.parametrize(
    "first, second, flags",
    [
        ("head3.csv", "head3_new.csv", []),
        ("axis.csv", "axis.csv", ["--transpose", "--id", "Wavelength (nm)"]),
        ("annot.gct", "annot.gct", ["--transpose", "--drop", "dose,s3"]),
    ],
)
def test_shared_models(shared, run, first, second, flags):
    run("fit", shared / "inputs" / first, "-k", 2, "--out", "fit", *flags)
    out = run("apply", "fit/model.json", shared / "inputs" / second, "--out", "new")
    assert "position" not in out and "afresh" not in out
    for name in ("scores", "outliers"):
        pd.testing.assert_frame_equal(results("new", name), results("fit", name))


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("index", [None, "frame", "Date"])
@pytest.mark.parametrize("names", [False, True])
@pytest.mark.parametrize(
    "product",
    [
        [["Close", "Open"], ["AA", "BB", "CC", "DD"]],
        [["net"], ["nose", "ear", "hip", "tail"], ["x", "y"]],
        [["in", "out"], [10, 20, 50, 100]],
        [[2020, 2021], [1, 2, 3, 4]],
    ],
)
def test_what_pandas_writes(kind, index, names, product):
    columns = pd.MultiIndex.from_product(
        product, names=list("pqr")[: len(product)] if names else None
    )
    rows = pd.date_range("2026-01-01", periods=12) if index == "Date" else pd.RangeIndex(12)
    frame, file = pd.DataFrame(VALUES, rows.rename(index), columns), io.BytesIO()
    frame.to_csv(file) if kind == "csv" else frame.to_excel(file)
    table = read(file.getvalue())
    assert_array_equal(table, VALUES)
    # In a sheet, one label that is merged over all the columns looks like a title.
    names = [" ".join(map(str, name)).removeprefix("net ") for name in columns]
    assert [name.removeprefix("net ") for name in table] == names
    assert index is None or index in table.attrs["set_aside"]


@pytest.mark.parametrize("between", ["", "\n", "# by hand\n"])
@pytest.mark.parametrize("year", ["2020", "2 020", "２０２０"])
def test_years_under_spanning_names(between, year):
    header = f"port;in;;;;out;;;\n{between};{year};2021;2022;2023;2020;2021;2022;2023\n"
    table = read(header + FRAME.to_csv(sep=";", decimal=",", header=False))
    assert_array_equal(table, VALUES)
    assert table.columns[-1] == "out 2023"


def test_names_that_stand_for_positions(run):
    FRAME.set_axis(list("aabcdefg"), axis=1).to_csv("twice.csv")
    FRAME.to_csv("bare.csv", header=False)
    FRAME.rename(columns={"b": "a"}).T.to_csv("side.csv")
    FRAME.rename(columns={"b": "a.1"}).to_csv("named.csv")
    for name, flags in {"twice": [], "bare": [], "side": ["--transpose"], "named": []}.items():
        run("fit", f"{name}.csv", "-k", 2, "--out", name, *flags)
        out = run("apply", f"{name}/model.json", f"{name}.csv")
        assert ("by position" in out) == (name != "named")


def test_a_second_axis_is_known_again_in_any_order(run):
    axes = [np.arange(8) * 50.5 + 4000, 1e7 / (np.arange(8) * 50.5 + 4000)]
    frame = FRAME.set_axis(pd.MultiIndex.from_arrays(axes, names=["cm-1", "nm"]), axis=1)
    shuffled = frame.iloc[:, [3, 0, 7, 1, 6, 2, 5, 4]]
    for flags, write in (([], pd.DataFrame.to_csv), (["--transpose"], lambda f: f.T.to_csv())):
        Path("fit.csv").write_text(write(frame))
        Path("new.csv").write_text(write(shuffled))
        run("fit", "fit.csv", "-k", 2, "--out", "fit", "--force", *flags)
        run("apply", "fit/model.json", "new.csv", "--out", "new", "--force")
        assert list(results("new").index) == list(FRAME.index)
        assert_allclose(results("new"), results("fit"))


@pytest.mark.parametrize(
    "levels, last",
    [
        ([[2001] * 4 + [2002] * 4, [9, 10, 11, 12, 1, 2, 3, 4]], "2002 4"),
        ([list("abcdefgh"), [443, 490, 560, 665, 705, 740, 783, 842]], "h"),
    ],
)
def test_uneven_numbers_as_a_second_row(levels, last):
    frame = FRAME.set_axis(pd.MultiIndex.from_arrays(levels, names=["p", "q"]), axis=1)
    for table in (read(frame.to_csv()), read(frame.T.to_csv(), transpose=True)):
        assert_array_equal(table, VALUES)
        assert table.columns[-1] == last


def test_a_rounded_axis():
    frame = FRAME.set_axis((4000 - 1.9285 * np.arange(12)).round(1)).rename_axis("cm-1")
    assert read(frame.to_csv()).attrs["set_aside"] == {"cm-1": "axis"}


def test_a_sorted_measurement_is_no_axis():
    frame = FRAME.assign(a=FRAME.a * 100 + 1e5).sort_values("a")
    assert_array_equal(read(frame.to_csv()), frame)
    assert_array_equal(read(frame.to_csv(index=False)), frame)


@pytest.mark.parametrize("n", [9, 9000])
@pytest.mark.parametrize("label", ["Whole country", "Σύνολο", ""])
@pytest.mark.parametrize("summaries", [["sum"], ["mean"], ["mean", "std"]])
def test_a_summary_is_known_by_its_values(n, label, summaries):
    frame = pd.DataFrame(np.random.default_rng(n).gamma(3, 20, (n, 4)), columns=list("abcd"))
    whole = pd.concat([frame, frame.agg(summaries)]).round(2)
    whole.index = [f"r{i}" for i in range(n)] + [label] * len(summaries)
    table = read(whole.to_csv())
    assert_array_equal(table, frame.round(2))
    assert "sum, mean or SD" in table.attrs["notes"][0]


def test_a_total_has_no_row_number():
    frame = FRAME.set_axis(range(1, 13))
    table = read(pd.concat([frame, frame.sum().to_frame("all").T]).rename_axis("n").to_csv())
    assert_array_equal(table, VALUES)


@pytest.mark.parametrize("label", ["#7", "#ff00aa", "# of cars"])
def test_a_hash_before_numbers_is_a_row(label):
    frame = FRAME[["a", "b"]].assign(x="p", y="q", z="r").rename(index={"s3": label})
    assert list(read(frame.to_csv()).index) == list(frame.index)
    assert len(read(frame.to_csv(), comment="#")) == 11


@pytest.mark.parametrize("form", ["{} p", "<{}", "{}*", "{} (e)", "{}b"])
@pytest.mark.parametrize("n_plain", [0, 2])
def test_numbers_with_qualifiers_are_not_text(form, n_plain):
    cells = [*FRAME.c[:n_plain], *map(form.format, FRAME.c[n_plain:])]
    with pytest.raises(ValueError, match=f"Row {n_plain + 2}, column 'c'.*qualifiers"):
        read(FRAME.assign(c=cells).to_csv())


@pytest.mark.parametrize("cells", [["<=50K", ">50K"], ["10 mg", "20 mg"], ["12A", "3", "7C"]])
def test_groups_and_codes_are_text(cells):
    table = read(FRAME.assign(c=np.resize(cells, 12)).to_csv())
    assert table.attrs["set_aside"]["c"] == "text"


@pytest.mark.parametrize(
    "between, names", [("\nYearly\n", "abc"), ("\nYearly,,,\n", "abc"), ("\n", "xyz")]
)
def test_a_second_table(between, names):
    first = FRAME.iloc[:, :3]
    text = first.to_csv() + between + first.set_axis(list(names), axis=1).to_csv()
    with pytest.raises(ValueError, match="second table .* row 15 .*--skip-rows 14"):
        read(text)
    assert_array_equal(read(text, skip_rows=14), first)


def test_notes_and_errors_are_short(run):
    long = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 2)), columns=["a", "b"])
    text = long.assign(address="1, High St,\nEly, Cambs").to_csv(index=False)
    [note] = read(text).attrs["notes"]
    assert "600 such in all" in note

    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 2000))).add_prefix("gene ")
    wide.to_csv("wide.csv")
    run("fit", "wide.csv", "-k", 1, "--out", "fit")
    for options in ({"drop": list(wide)}, {"drop": "x"}):
        with pytest.raises(ValueError, match=r"and 1,9\d\d more") as error:
            read_table("wide.csv", **options)
        assert len(str(error.value)) < 1500


@pytest.mark.parametrize("row", [0, 11])
@pytest.mark.parametrize("piece", ["x", "x,y ", "x\n"])
def test_a_very_long_cell(row, piece):
    frame, limit = FRAME.assign(shape="p"), csv.field_size_limit()
    frame.iloc[row, -1] = piece * 150_000
    assert_array_equal(read(frame.to_csv()), VALUES)
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize(
    "model",
    sorted(Path(__file__).parent.glob("released/*/readings/*.json")),
    ids=lambda p: p.stem,
)
def test_released_readings_are_followed(run, model):
    out = run("apply", model, model.with_suffix(".csv"), "--out", "new")
    assert "afresh" not in out and json.loads(model.read_text())["reading"]
    has_lost_names = model.stem == "three_rows" and "0.2.0" in model.parts
    assert ("by position" in out) == (has_lost_names or model.stem == "no_header")
    assert_allclose(results("new"), pd.read_csv(model.with_suffix(".scores"), index_col=0))
