"""A table as people save it gives the same numbers as a clean one, or a clear error."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from l1pca_nb import _checks, read_table
from l1pca_nb._faces import grids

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


def test_limits(tmp_path, monkeypatch):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(grids.SIZE_LIMIT + 1)
    with pytest.raises(ValueError, match="over the limit of 2 GB"):
        read_table(path)

    scarce = _checks.psutil.virtual_memory()._replace(available=10**8)
    monkeypatch.setattr(_checks.psutil, "virtual_memory", lambda: scarce)
    with pytest.raises(MemoryError, match="0.1 GB is free"):
        read(CLEAN * 200_000)
    monkeypatch.setattr(grids, "SIZE_LIMIT", 1000)
    with pytest.raises(ValueError, match="over the limit"):
        read(gzip.compress(CLEAN.encode() * 100))
