"""A table as people save it gives the same numbers as a clean one, or a clear error."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from l1pca_nb import read_table
from l1pca_nb._tables import files

VALUES = [[1.5, 1200.25, -3], [2.25, 980.5, 7], [0.5, 15000, 4], [4, 2100.75, -1]]
FRAME = pd.DataFrame(VALUES, columns=["größe", "b", "c"], dtype=float)
CLEAN = "größe,b,c\n1.5,1200.25,-3\n2.25,980.5,7\n0.5,15000,4\n4,2100.75,-1\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, **options):
    return read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def with_column(name, *cells):
    lines = zip([name, *cells], CLEAN.splitlines(), strict=True)
    return "\n".join(f"{cell},{line}" for cell, line in lines)


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": FRAME.to_string(index=False),
    "semicolons": EUROPEAN,
    "sep hint": "sep=;\n" + EUROPEAN,
    "point thousands": EUROPEAN.replace("1200", "1.200").replace("15000", "15.000"),
    "space thousands": EUROPEAN.replace("1200", "1\u00a0200").replace("15000", "15 000"),
    "comma thousands": CLEAN.replace("1200.25", '"1,200.25"').replace("15000", '"15,000"'),
    "title": "Survey, spring 2026\n\n" + CLEAN,
    "padded title": "Survey,,\nExported,2026,\n,,\n" + CLEAN,
    "comments": "# made by a logger\n# v2\n" + CLEAN,
    "units": CLEAN.replace("c\n", "c\ncm,[m2],-\n"),
    "trailing minus": CLEAN.replace("-3", "3-"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "stray byte": b"Survey \xff\n" + CLEAN.encode(),
    "footer": CLEAN + "\nSource: our own survey\n",
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "repeated header": CLEAN.replace("\n0.5", "\ngröße,b,c\n0.5"),
    "units and kinds": CLEAN.replace("c\n", "c\ncm,m,s\nlength,length,time\n"),
    "header in a comment": "# A survey\n#" + CLEAN,
    "full-width digits": CLEAN.replace("980.5", "９８０．５").replace("-3", "－３"),
    "padded": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "quoted": FRAME.to_csv(index=False, quoting=1),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": CLEAN.replace("\n", ",\n").replace("c,", "c"),
    "empty first column": with_column("", "", "", "", ""),
    "pandas index": FRAME.to_csv(),
    "pandas index twice": with_column("Unnamed: 0", 0, 1, 2, 3),
    "R write.csv": with_column('""', '"1"', '"2"', '"3"', '"4"'),
    "R write.table": FRAME.rename(index=lambda i: i + 1).to_csv(sep=" ", index_label=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_as_clean(form):
    pd.testing.assert_frame_equal(read(FORMS[form]), FRAME)


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "npy"])
def test_binary_formats_whatever_the_name(tmp_path, kind):
    with (path := tmp_path / "table.csv").open("wb") as file:
        if kind == "xlsx":
            with pd.ExcelWriter(file, engine="openpyxl") as book:
                pd.DataFrame([["Read me"]]).to_excel(
                    book, sheet_name="cover", index=False, header=False
                )
                FRAME.assign(day=pd.Timestamp(2026, 1, 2)).to_excel(
                    book, startrow=2, startcol=1
                )
        elif kind == "parquet":
            FRAME.assign(day=pd.Timestamp(2026, 1, 2), ok=True).to_parquet(file)
        else:
            np.save(file, VALUES)
    assert_array_equal(read_table(path), VALUES)
    with pytest.raises(ValueError, match="cannot be read"):
        read(path.read_bytes()[:150])


def test_headers_that_are_absent_or_numbers():
    assert_array_equal(read(CLEAN.partition("\n")[2]), VALUES)
    assert read("1,2,3\n4,5,6\n7,8,10\n").shape == (3, 3)
    values = np.random.default_rng(0).normal(size=(6, 4))
    for names in (range(4), range(2020, 2024), [400.5, 402.5, 404.5, 406.5]):
        for index in (False, True):
            assert_array_equal(
                read(pd.DataFrame(values, columns=names).to_csv(index=index)), values
            )
    assert list(read("5,3\n1,2\n4,9\n", header=True)) == ["5", "3"]


@pytest.mark.parametrize("code", ["", "NA", "?", "n/a", "NaN", "-", "NULL", "#N/A"])
def test_missing(code):
    assert np.argwhere(read(CLEAN.replace("980.5", code)).isna()).tolist() == [[1, 1]]


@pytest.mark.parametrize(
    "name, cells, reason",
    [
        ("x", "a b c d", "text"),
        ("x", "2026-01-05 2026-01-06 2026-01-07 2026-01-09", "dates"),
        ("x", "05.01.2026 06.01.2026 07.01.2026 09.01.2026", "dates"),
        ("x", "20260105 20260106 20260107 20260109", "dates"),
        ("visit date", "46027 46028 46031 46040", "dates"),
        ("x", "202511 202512 202601 202602", "dates"),
        ("Year", "2019 2019 2021 2024", "dates"),
        ("timestamp", "1767225600 1767225660 1767225900 1767226000", "dates"),
        ("Patient No.", "17 17 230 41", "identifiers"),
        ("x", "1 2 3 4", "row numbers"),
        ("patient_id", "17 5 230 41", "identifiers"),
        ("x", "01234 55210 00871 99999", "identifiers"),
        ("x", "NA NA NA NA", "empty"),
    ],
)
def test_set_aside(name, cells, reason):
    table = read(with_column(name, *cells.split()))
    assert table.attrs["set_aside"] == {name: reason}
    assert_array_equal(table, VALUES)


def test_options():
    text = with_column("n", 1, 2, 3, 4)
    assert list(read(text, columns=["c", "n"])) == ["c", "n"]
    assert list(read(text, drop=["b"], id_column="c").index) == ["-3", "7", "4", "-1"]
    assert read(CLEAN, na=["15000"]).b.isna().sum() == 1
    assert read("a;b\n1,234;2,345\n", decimal=",").a[0] == 1.234
    assert list(read("łódź,b\n1.5,2\n".encode("cp1250"), encoding="cp1250")) == ["łódź", "b"]
    assert list(read("a,a,\n1.5,2,3\n2,1,5\n")) == ["a", "a.1", "column_3"]


@pytest.mark.parametrize(
    "content, message",
    [
        (CLEAN.replace("980.5", "98O.5"), "Row 3, column 'b': '98O.5' is not a number"),
        (CLEAN.replace("1200.25", "12OO"), "Row 2, column 'b': '12OO' is not a number"),
        (CLEAN.replace("4,2100", "four,2100"), "Row 5, column 'größe': 'four'"),
        (CLEAN.replace("980.5", '"980,5"'), "Row 3, column 'b'.*--decimal"),
        (CLEAN.replace("2.25", "#DIV/0!"), "Row 3, column 'größe': '#DIV/0!' is not a number"),
        (CLEAN.replace("980.5", "inf"), "Row 3, column 'b': inf is not a finite"),
        (CLEAN.replace("980.5", "980,5"), "Row 3 has 4 cells"),
        (CLEAN.replace("980.5,", ""), "Row 3 has 2 cells"),
        (CLEAN[:-9], "Row 5 has 2 cells"),
        ("a;b\n1.234;2.345\n3.456;4.567\n", "--decimal"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "unquoted commas"),
        ("", "empty"),
        ("a,b,c\n", "no column of numbers"),
        ("a,b\nx,y\nz,w\n", "no column of numbers"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 99)), "not a table"),
    ],
)
def test_errors(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("source", [FRAME, pl.LazyFrame({"a": [1]}), b"a,b", None])
def test_what_is_not_a_file(source):
    with pytest.raises(TypeError, match=f"a path or an open file .* {type(source).__name__}"):
        read_table(source)


@pytest.mark.parametrize(
    "name, shape",
    {
        "years_header.csv": (12, 6),
        "two_axis_rows.csv": (12, 5),
        "id_number.csv": (12, 3),
        "yyyymm.csv": (24, 3),
        "comments.txt": (12, 3),
        "comments_noheader.txt": (12, 3),
        "hash_header.txt": (12, 3),
        "comments_long.csv": (8, 3),
        "two_label_rows.csv": (12, 3),
        "pandas_spectra.csv": (12, 7),
        "plain.csv.zip": (12, 3),
    }.items(),
)
def test_public_forms(shared, name, shape):
    table = read_table(path := shared / "files" / name)
    assert table.shape == shape
    if path.suffix != ".zip":
        last_cells = path.read_text().replace(",", " ").replace(";", " ").split()[-shape[1] :]
        assert table.iloc[-1].tolist() == list(map(float, last_cells))


def workbook(**sheets):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False)
            book.sheets[name].sheet_state = "hidden" if name == "hidden" else "visible"
    return file.getvalue()


def test_typed_cells_stay_typed():
    frame = pd.DataFrame({"a": [1.125, 2.375, 3.625], "b": ["1,5", "2,5", "1.000"]})
    for content in (workbook(data=frame), frame.to_parquet()):
        assert read(content).to_numpy().tolist() == [[1.125, 1.5], [2.375, 2.5], [3.625, 1000]]
    mixed = pd.DataFrame({"a": [1.125, "2,5", 1e-7], "b": [1, 5, 2]})
    assert read(workbook(data=mixed))["a"].tolist() == [1.125, 2.5, 1e-7]


def test_the_first_visible_sheet():
    content = workbook(hidden=FRAME + 1, data=FRAME)
    assert_array_equal(read(content), VALUES)
    assert_array_equal(read(content, sheet="hidden"), FRAME + 1)


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return file.getvalue()


def test_zip(monkeypatch):
    assert_array_equal(read(zipped(data=CLEAN, README="Hello")), VALUES)
    with pytest.raises(ValueError, match="must hold one table.*'a', 'b'"):
        read(zipped(a=CLEAN, b=CLEAN))
    monkeypatch.setattr(files, "SIZE_LIMIT", 1000)
    with pytest.raises(ValueError, match="over the limit"):
        read(zipped(data=CLEAN * 100))


def test_comments():
    labelled = with_column("name", "#1", "#2", "x", "#4").replace(
        "\nx", "\n# a note, 1, 2, 3\nx"
    )
    assert list(read(labelled).index) == ["#1", "#2", "x", "#4"]
    assert len(read(with_column("name", "#1", "#2", "#3", "#4"))) == 4
    assert_array_equal(read(CLEAN.replace("\n0.5", "\n#9.5,1,1\n0.5")), VALUES)
    pd.testing.assert_frame_equal(read(with_column("#", 1, 2, 3, 4)), FRAME)
    percent = "% a logger\n" + CLEAN.replace(",7\n", ",7 % checked\n%1,2,3\n")
    pd.testing.assert_frame_equal(read(percent, comment="%"), FRAME)


@pytest.mark.parametrize(
    "names",
    [
        [2010, 2015, 2016],
        [1990, 2020],
        [3999.6, 3997.7, 3995.8, 3993.9],
        [1, 2, 4, 8, 16, 32, 64, 128],
    ],
)
def test_ordered_names_above_whole_numbers(names):
    frame = pd.DataFrame(
        np.random.default_rng(0).integers(0, 200, (9, len(names))), columns=names
    )
    assert_array_equal(read(frame.to_csv(index=False)), frame)


def test_a_first_row_that_could_be_either():
    text = "10,20,30,40\n" + pd.DataFrame(
        np.random.default_rng(0).integers(0, 50, (9, 4))
    ).to_csv(index=False, header=False)
    with pytest.raises(ValueError, match="Row 1 may be .* --header or --no-header"):
        read(text)
    assert (len(read(text, header=True)), len(read(text, header=False))) == (9, 10)


@pytest.mark.slow
def test_wide_and_transposed():
    values = np.random.default_rng(0).normal(size=(8, 20_000)).round(5)
    frame = pd.DataFrame(values, list("abcdefgh")).add_prefix("gene ")
    assert_array_equal(read(frame.to_csv()), values)
    by_gene = frame.T.assign(length=100).to_csv()
    turned = read(by_gene, transpose=True, drop=["length", "gene 1"])
    pd.testing.assert_frame_equal(turned, frame.drop(columns="gene 1"))


LONG = pd.DataFrame(np.random.default_rng(0).normal(0, 2000, (6000, 4)), columns=list("abcd"))
LONG.index = pd.Index([f"r{i}" for i in range(6000)], name="name")


def long_file(row, change, **options):
    """A file beyond the sample, with one line changed."""
    lines = LONG.to_csv(lineterminator="\n", **options).splitlines()
    lines[row - 1] = change(lines[row - 1])
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("row", [3000, 6001])
@pytest.mark.parametrize(
    "change, message",
    [
        (lambda line: line + "x", "Row {}, column 'd'.* is not a number"),
        (lambda line: line + ",5", "Row {} has 6 cells"),
        (lambda line: line.rpartition(",")[0], "Row {} has 4 cells"),
        (lambda line: line.rpartition(",")[0] + ",1e999", "Row {}, column 'd': inf"),
        (lambda line: line.rpartition(",")[0] + ',"1,5"', "Row {}, column 'd'.*--decimal"),
        (lambda line: line[0] + "\x00" + line[1:], "Line {} has the control character"),
        (lambda line: '"' + line, "unclosed quote"),
    ],
)
def test_a_fault_far_down_is_caught(row, change, message):
    with pytest.raises(ValueError, match=message.format(row)):
        read(long_file(row, change))


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ","}, {"sep": " "}, {"quoting": 2}, {"quoting": 1}]
)
@pytest.mark.parametrize("extra", ["", "\n", "\n# a remark", "\n # 1,2,3,4,5", "\nHEADER"])
@pytest.mark.slow
def test_a_long_file_reads_back_exactly(options, extra):
    extra = extra.replace("HEADER", LONG.head(1).to_csv(**options).splitlines()[0])
    text = long_file(3000, lambda line: line + extra, **options)
    for ending in ("\n", "\r\n"):
        pd.testing.assert_frame_equal(read(text.replace("\n", ending)), LONG, check_exact=True)


@pytest.mark.parametrize("label", ["{}, Jr", 'the "{}"', "no. #{}", "{}\nand more", "é{}"])
def test_long_files_with_awkward_labels(label):
    frame = LONG.rename(index=label.format)
    pd.testing.assert_frame_equal(read(frame.to_csv()), frame, check_exact=True)


def test_a_mark_or_a_gap_that_first_shows_far_down():
    lines = ["a;b", *(f"{i % 7};{i % 5}" for i in range(40_000))]
    lines[20_000:20_003] = "1.234;2", "0,5;NA", ";"
    table = read("\n".join(lines))
    assert len(table) == 39_999 and table["a"][19_999:20_001].tolist() == [1234, 0.5]
    assert table["b"].isna().sum() == 1


def test_a_code_with_a_comma_is_read_as_the_file_writes_numbers():
    points = read('a,b\n9.999,2\n"9,999",3\n9999,4\n1.5,7\n', na=["9,999"])
    commas = read("a;b\n9,999;2\n9,9990;3\n9999;4\n1,5;7\n", na=["9,999"])
    assert points["a"].isna().tolist() == [False, True, True, False]
    assert commas["a"].isna().tolist() == [True, True, False, False]
