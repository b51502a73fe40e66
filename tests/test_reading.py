"""One way in: every format gives one result, nothing goes unannounced, and models remember."""

import bz2
import io
import json
import lzma
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import parquet

from l1pca_nb import L1PCA, planted, read_table
from l1pca_nb._commands import fit_and_apply, inputs
from l1pca_nb._commands.cli import main
from l1pca_nb._model import saving
from l1pca_nb._tables import batches, typed_formats
from l1pca_nb._tables.read_table import open_table
from l1pca_nb._tables.recipe import as_options

FRAME = pd.DataFrame(planted(40, 4)[0].round(3) + 50, columns=["Flow rate", "b", "c", "d"])


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(io.BytesIO(content), **options)


def notes(table):
    return "\n".join(table.attrs["notes"])


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fit_and_apply, "_pictures", lambda *_: {})  # slow, and tested elsewhere

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


@pytest.fixture(params=["loaded", "streamed"])
def either_way(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(inputs, "_STREAM_ABOVE", 0)


def scores(folder):
    return pd.read_csv(f"{folder}/scores.csv", index_col=0)


@given(st.integers(0, 2**32), st.integers(12, 60), st.sampled_from([-999, -999.9, 9999.5]))
def test_every_format_gives_the_same_table(tmp_path_factory, seed, n, code):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("formats")
    values = pd.DataFrame(rng.normal(0, 900, (n, 3)).round(4), columns=["NO", "größe", "x y"])
    values["count"] = rng.integers(0, 500, n).astype(float)
    values["single"] = rng.integers(0, 4000, n) / 8
    coded, gaps = rng.random((2, *values.shape)) < 0.08
    stored = values.mask(coded, code).mask(gaps)
    stored.insert(0, "lot", [f"L{i}" for i in range(n)])
    stored["n"], stored["day"] = range(1, n + 1), pd.Timestamp(2026, 1, 2)
    typed = stored.astype({"single": "float32"})
    stored.to_csv(folder / "csv", index=False)
    stored.to_csv(folder / "semicolons", index=False, sep=";", decimal=",")
    stored.to_excel(folder / "t.xlsx", index=False)
    typed.to_feather(folder / "feather")
    typed.to_parquet(folder / "parquet", row_group_size=7)
    (folder / "parts").mkdir()
    typed[:5].to_parquet(folder / "parts/0.parquet", index=False)
    stored[5:].to_parquet(folder / "parts/1.parquet", index=False)

    expected = values.mask(coded | gaps).set_axis(pd.Index(stored.lot))
    for path in folder.iterdir():
        table = read_table(path, na=[str(code)])
        pd.testing.assert_frame_equal(table, expected, check_exact=True)
        assert table.attrs["set_aside"] == {"lot": "text", "n": "row numbers", "day": "dates"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "BATCH_CELLS", 16 * 4)
        for name in ("parquet", "parts"):
            streamed = open_table(folder / name, as_options(na=[str(code)]))
            pd.testing.assert_frame_equal(
                pd.concat(streamed.pieces()), expected, check_exact=True
            )
            for rows in (slice(9, None), slice(2, 11), slice(None)):
                assert_array_equal(streamed[rows], expected[rows])


@pytest.mark.parametrize(
    "name, options, shape, gaps",
    [
        ("quoted_hash.csv", {}, (12, 3), 0),
        ("na_code.csv", {"na": ["-999"]}, (5, 3), 2),
        ("float32_code.parquet", {"na": ["-999.9"]}, (12, 3), 2),
        ("stored_index.parquet", {}, (12, 3), 0),
        ("two_row_header.csv", {}, (5, 4), 0),
        ("summary_rows.csv", {}, (4, 3), 0),
        ("measurement_dropped.csv", {}, (5, 4), 0),
        ("first_row_lost.csv", {"na": ["n.d."]}, (5, 3), 2),
        ("wide_title.dat", {}, (4, 3), 0),
        ("counter.csv", {}, (5, 2), 0),
    ],
)
def test_shared_shapes(shared, name, options, shape, gaps):
    table = read_table(shared / "cases" / name, **options)
    assert table.shape == shape and table.isna().sum().sum() == gaps


def test_shared_values_and_commands(shared, run):
    cases = shared / "cases"
    assert read_table(cases / "stored_index.parquet").index.name == "station"
    assert read_table(cases / "decimal_beside_text.parquet").iloc[0, 3:].tolist() == [
        1.046,
        8.5,
    ]
    with pytest.raises(ValueError, match="--decimal"):
        read_table(cases / "thousands.tsv")
    assert read_table(cases / "thousands.tsv", decimal=",").iloc[0, 0] == 1242
    assert "XFD6000" in run(f"fit {cases}/stray_cell.xlsx -k 1")[2]
    run(f"fit {cases}/na_fit.csv -k 2 --method trimmed --na -999 --out na")
    assert "(0 flagged)" in run(f"apply na/model.json {cases}/na_new.csv")[1]
    run(f"fit {cases}/one_row_fit.csv -k 2 --out one")
    assert run(f"apply one/model.json {cases}/one_row_new.csv")[1].startswith("1 row,")


@pytest.mark.parametrize("n", [4, 9000])
@pytest.mark.parametrize("mark, comment", [("#", None), ("%", "%")])
def test_a_comment_mark_inside_quotes_is_text(n, mark, comment):
    frame = pd.DataFrame({"a": np.arange(n) / 7, "b": np.arange(n) % 3 + 0.5, "note": "ok"})
    frame.loc[1::3, "note"] = f"see ticket\n{mark}4521"
    assert_array_equal(read(frame.to_csv(index=False), comment=comment), frame[["a", "b"]])


def test_ditto_marks_get_a_note():
    table = read('site\ta\tb\nAue\t1.5\t2\n"\t2.5\t3\nBonn\t3.5\t1\n"\t4.5\t9\nCelle\t1.5\t4\n')
    assert "quote in row 3 is closed only in row 5" in notes(table)


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_other_compression(pack):
    assert_array_equal(read(pack(FRAME.to_csv().encode())), FRAME)


@pytest.mark.parametrize(
    "name, cells",
    [
        ("NO", [12, 7, 15, 31, 48]),
        ("no", [7, 12, 15, 31, 48]),
        ("Iodine No.", [82, 130, 104, 56, 188]),
        ("index", [82, 130, 104, 56, 188]),
        ("Vehicles per day", [23500, 30150, 41200, 55020, 67800]),
        ("time", [1810, 1750, 2100, 1990, 1900]),
        ("setting", [20, 21, 22, 23, 24]),
        ("dose", [0.0, 1.0, 2.0, 3.0, 4.0]),
    ],
)
def test_a_name_alone_removes_no_measurement(name, cells):
    assert name in read(FRAME[:5].assign(**{name: cells}).to_csv(index=False))


@pytest.mark.parametrize(
    "labels, rows",
    [("Min Max", 5), ("Total", 5), ("Mean: Std.Dev. N", 5), ("SD", 6), ("SD Total", 6)],
)
def test_summary_rows(labels, rows):
    names = [*"ABCDE", *labels.split()]
    table = read(FRAME[: len(names)].set_axis(names).to_csv())
    assert len(table) == rows and notes(table).count("skipped row") == len(names) - rows


def test_a_header_of_two_rows():
    columns = pd.MultiIndex.from_product([["in", "out"], [2001, 2002]])
    table = read(FRAME.set_axis(columns, axis=1).rename(index="r{}".format).to_csv())
    assert list(table) == ["in 2001", "in 2002", "out 2001", "out 2002"] and len(table) == 40


def test_a_column_that_fills_late_is_used():
    frame = pd.DataFrame({"a": np.arange(20_000) % 7 + 0.5, "late": np.nan, "never": np.nan})
    frame.loc[19_000, "late"] = 2.5
    for content in (frame.to_csv(index=False), frame.to_parquet()):
        assert read(content).attrs["set_aside"] == {"never": "empty"}


def book(cells):
    workbook = openpyxl.Workbook()
    for row in [list(FRAME), *FRAME.to_numpy().tolist()]:
        workbook.active.append(row)
    for place, value in cells.items():
        workbook.active[place] = value
    workbook.save(file := io.BytesIO())
    return file.getvalue()


def test_errors_and_uncomputed_formulas_are_counted():
    table = read(book({"A3": "#DIV/0!", "B4": "#VALUE!", "C5": "=A2+1"}))
    assert table.isna().sum().sum() == 3
    assert "2 cells with errors" in notes(table) and "1 formulas with no saved" in notes(table)


@pytest.mark.parametrize("cells", [["XFD6000"], ["E1048576"], ["ZZ1", "A90000"]])
def test_a_stray_far_cell_is_refused(cells):
    with pytest.raises(ValueError, match=f"reaches to .*{cells[0]}.*limit is 2,000,000 cells"):
        read(book(dict.fromkeys(cells, "x")))


def test_stored_indexes_and_partition_keys_are_not_fitted(run, either_way):
    FRAME.assign(station=np.arange(40) * 37.5 % 11, depth=2.5).set_index(
        ["station", "depth"]
    ).to_parquet("indexed.parquet")
    pl.from_pandas(FRAME.assign(site=[3, 70] * 20)).write_parquet("parts", partition_by="site")
    for name in ("indexed.parquet", "parts"):
        assert list(json.loads(run(f"fit {name} -k 2 --json")[1])["loadings"]) == list(FRAME)
    Path("parts/_delta_log").mkdir()
    assert "Delta table" in run("fit parts -k 2")[2]


def test_parts_need_not_agree_on_types(run, either_way):
    Path("parts").mkdir()
    whole = FRAME.assign(b=FRAME.b.round())
    lots = [f"r{i}" for i in range(40)]
    first = pa.Table.from_pandas(whole[:20].astype({"b": int}).assign(note="x"))
    second = pa.Table.from_pandas(
        whole[20:].assign(b=[Decimal(f"{b:.2f}") for b in whole.b[20:]], note=[[1]] * 20),
        preserve_index=False,
    )
    for j, part in enumerate([first, second]):
        names = pa.array(lots[20 * j : 20 * j + 20], pa.string_view())
        parquet.write_table(part.append_column("lot", names), f"parts/{j}.parquet")
    assert run("fit parts -k 2 --out out")[::2] == (0, "")
    assert_allclose(scores("out"), L1PCA(2).fit_transform(whole), atol=1e-2)
    assert scores("out").index.tolist() == lots


THOUSANDS = FRAME.assign(b=1000 + 3 * np.arange(40) ** 2 % 997, d=np.arange(40) % 9 + 1000)
GERMAN = THOUSANDS.map(lambda v: f"{v:,}".replace(",", "!").replace(".", ",").replace("!", "."))


@pytest.mark.parametrize("rows", [slice(1), slice(3), slice(None)])
@pytest.mark.parametrize(
    "write, flags",
    [
        (lambda f: GERMAN.loc[f.index].to_csv(sep=";", index=False), ""),
        (
            lambda f: GERMAN.loc[f.index, ["b", "d"]].to_csv(sep="\t", index=False),
            "--decimal ,",
        ),
        (lambda f: f.to_csv(index=False, header=False), ""),
        (lambda f: f.set_axis([400, 401, 402, 403], axis=1).to_csv(index=False), "--header"),
        (lambda f: "Log 7\n" + f.to_csv(index=False).replace("d\n", "d\nl/s,m,m,m\n"), ""),
        (lambda f: "1,2,3,4\n" + f.to_csv(index=False), "--skip-rows 1"),
        (lambda f: "% by hand\n" + f.to_csv(sep="|", index=False), "--comment %"),
        (lambda f: f.rename(index="r{}".format).to_csv(), "--drop c"),
        (lambda f: f.rename(index="s{}".format).T.to_csv(), "--transpose"),
    ],
)
def test_apply_reads_training_rows_as_the_fit_did(run, write, flags, rows):
    Path("fit.csv").write_text(write(THOUSANDS))
    Path("new.csv").write_text(write(THOUSANDS[rows]))
    status, out, _ = run(f"fit fit.csv -k 1 {flags} --out fit")
    assert status == 0 and "Read as text, separator" in out
    status, out, err = run("apply fit/model.json new.csv --out new")
    assert (status, err) == (0, "") and "afresh" not in out
    pd.testing.assert_frame_equal(scores("new"), scores("fit")[rows])


def test_codes_are_remembered_and_flags_override(run):
    coded = FRAME.mask(np.eye(40, 4, dtype=bool), -999)
    coded.to_csv("fit.csv", sep=";", decimal=",", index=False)
    run("fit fit.csv -k 2 --method trimmed --na -999 --out fit")
    L1PCA.load("fit/model.json").save("again.json")
    coded.iloc[:, ::-1].to_csv("other.csv", index=False)
    coded.astype("float32").to_parquet("other.parquet")
    for name in ("other.csv", "other.parquet"):
        status, out, _ = run(f"apply again.json {name} --out new --force")
        assert status == 0 and ("looked at afresh" in out) == (name == "other.csv")
        assert_allclose(scores("new"), scores("fit"), atol=1e-4)
    assert "missing codes 7" in run("apply again.json fit.csv --na 7")[1]


def test_apply_scores_booleans_and_padded_names(run):
    frame = FRAME.assign(on=np.arange(40) % 3 == 0).rename(columns={"b": "b "})
    (model := L1PCA(2).fit(frame)).save("m.json")
    frame.to_parquet("new.parquet")
    frame.to_csv("new.csv")
    frame.to_excel("new.xlsx")
    for name in ("new.parquet", "new.csv", "new.xlsx"):
        assert run(f"apply m.json {name} --out out --force")[::2] == (0, "")
        assert_allclose(scores("out"), model.transform(frame))


def test_damaged_models_are_refused(run, monkeypatch):
    FRAME.to_csv("t.csv")
    run("fit t.csv -k 2 --out fit")
    good = json.loads(Path("fit/model.json").read_text())
    for part, name, value in [
        ("model", "score_cutoff", float("nan")),
        ("model", "orthogonal_cutoff", "NaN"),
        ("reading", "na", 5),
    ]:
        Path("m.json").write_text(json.dumps(good | {part: good[part] | {name: value}}))
        assert "damaged" in run("apply m.json t.csv")[2]
    monkeypatch.setattr(saving, "LARGEST_FILE", 100)
    assert "damaged: it is over the limit" in run("apply fit/model.json t.csv")[2]


@pytest.mark.parametrize(
    "labels, text, rows",
    [
        ([0, 1, 2], "5,3,9\n2,0,1\n4,4,1", 3),
        (list("abc"), "who,town,land,shop,a,b,c\nx,y,z,w,1,5,7\nv,y,z,w,2,3,9", 2),
        (list("abc"), "a,b,c\nTrue,False,7\nFalse,False,3\nTrue,True,2", 3),
        (list("abc"), "a,b,c\nkg,m,s\n1,5,7", 1),
    ],
)
def test_apply_takes_no_row_for_a_header(run, labels, text, rows):
    L1PCA(2).fit(FRAME.iloc[:, :3].set_axis(labels, axis=1)).save("m.json")
    Path("new.csv").write_text(text)
    assert json.loads(run("apply m.json new.csv --json")[1])["rows"] == rows


# A RangeIndex, which pandas keeps in the metadata

NORMAL = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)).round(3), columns=[*"abc"])


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CELLS", 16 * 7)


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(11, 41),
        pd.RangeIndex(1, 31),
        pd.RangeIndex(10, 70, 2),
        pd.RangeIndex(9, -21, -1),
        pd.RangeIndex(30, name="run"),
        pd.RangeIndex(5, 35, name="a"),
    ],
    ids=repr,
)
def test_a_range_labels_the_rows(write, index, small_batches):
    table = read(saved(lambda file: write(NORMAL.set_axis(index), file)))
    assert table.index.tolist() == list(map(str, index))
    assert list(table) == list(NORMAL)
    assert_array_equal(table, NORMAL)


def test_a_default_or_stale_range_is_ignored():
    filtered = pa.Table.from_pandas(NORMAL.set_axis(pd.RangeIndex(11, 41)))[5:]
    for content in (NORMAL.to_parquet(), saved(lambda f: parquet.write_table(filtered, f))):
        table = read(content)
        assert table.index.equals(pd.RangeIndex(len(table))) and not table.attrs["set_aside"]


@pytest.mark.parametrize("stream_above", [0, 2**28])
def test_the_ranges_of_parts_label_the_scores(
    stream_above, small_batches, tmp_path, monkeypatch
):
    monkeypatch.setattr(inputs, "_STREAM_ABOVE", stream_above)
    monkeypatch.setattr(fit_and_apply, "_pictures", lambda *_: {})  # slow, and tested elsewhere
    indexes = [
        pd.RangeIndex(30),
        pd.RangeIndex(100, 160, 2),
        pd.Index(np.arange(30) ** 2 + 500),
    ]
    (tmp_path / "parts").mkdir()
    for k, index in enumerate(indexes):
        NORMAL.set_axis(index).to_parquet(tmp_path / f"parts/{k}.parquet", row_group_size=8)
    expected = np.concatenate(indexes)

    assert main(["fit", f"{tmp_path}/parts", "-k", "2", "--out", f"{tmp_path}/out"]) == 0
    assert_array_equal(pd.read_csv(tmp_path / "out/scores.csv", index_col=0).index, expected)
    for start in (7, 8, 30, 47, 89):
        batch = next(typed_formats.open_parquet(tmp_path / "parts").batches([0], start))
        assert start - 8 < batch.rows[0] - 1 <= start
        assert_array_equal(batch.numbers[:, 0], expected[batch.rows - 1])


def test_a_range_in_a_shared_file(shared):
    table = read_table(shared / "inputs" / "range_index.parquet")
    assert table.index.astype(int).tolist() == list(range(11, 41))


@pytest.mark.parametrize("above", ["", "P0,1.5,0.2,1.1\n\n"], ids=["first", "after a blank"])
def test_a_row_of_missing_codes_is_not_a_second_table(above):
    rows = "".join(f"P{i},4.{i},0.{i},1.{i}\n" for i in (2, 5, 3, 9))
    text = f"plot,nitrate,nitrite,ammonium\n{above}P1,n.d.,bdl,trace\n{rows}"
    table = read(text, na=["n.d.", "bdl", "trace"])
    assert table.shape == (5 + bool(above), 3) and table.loc["P1"].isna().all()


def test_periods_are_labels_in_a_fresh_process(tmp_path):
    frame = FRAME.set_axis(pd.period_range("2020-01", periods=40, freq="M", name="month"))
    frame["year"] = frame.index.asfreq("Y").where(frame.b > 50)
    frame["band"] = pd.cut(frame.b, 3).astype("interval")
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_feather(tmp_path / "t.feather")
    program = """import sys, l1pca_nb
for table in map(l1pca_nb.read_table, sys.argv[1:]):
    print(table.index[0], *table.columns)"""
    printed = subprocess.check_output([sys.executable, "-c", program, *tmp_path.iterdir()])
    assert printed.decode().splitlines() == ["2020-01 Flow rate b c d"] * 2


def test_categories_from_polars():
    sites = [f"site {i}" for i in range(40)]
    frame = pl.from_pandas(FRAME).with_columns(site=pl.Series(sites, dtype=pl.Categorical))
    table = read(frame.write_ipc(None).getvalue(), id_column="site")
    assert_array_equal(table, FRAME)
    assert table.index.tolist() == sites


def test_a_date_outside_the_calendar_is_named():
    book = openpyxl.Workbook()
    for row in (["a", "when"], [1.5, 44000], [2.5, -1e12]):
        book.active.append(row)
    book.active["B3"].number_format = "yyyy-mm-dd"
    book.save(file := io.BytesIO())
    with pytest.raises(ValueError, match="sheet 'Sheet' seems to be formatted as a date"):
        read(file.getvalue())
