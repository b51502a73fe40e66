"""What the reader refuses before it can fill the memory, and the formats that it only names."""

import bz2
import gzip
import io
import lzma
import pickle
import signal
import sqlite3
import struct
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal
from pyarrow import feather

from l1pca_nb import _memory, read_table
from l1pca_nb._tables import files, typed_formats, workbook

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)).round(3), columns=[*"abc"])
CELLS = {(i, j): float(value) for (i, j), value in np.ndenumerate(FRAME.to_numpy())}


def read(content, **options):
    return read_table(io.BytesIO(content), **options)


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


# Workbooks, written from the formats' specifications. A sheet maps (row, column) to a number.


def by_row(cells):
    for i in sorted({i for i, _ in cells}):
        yield i, sorted((j, value) for (row, j), value in cells.items() if row == i)


def ods_row(cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'


def ods_cell(value=None, repeats=1):
    filled = "" if value is None else f'office:value-type="float" office:value="{value}"'
    return f'<table:table-cell table:number-columns-repeated="{repeats}" {filled}/>'


def ods_of(*sheets):
    tables = (f'<table:table table:name="S{k}">{x}</table:table>' for k, x in enumerate(sheets))
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:spreadsheet>{''.join(tables)}</office:spreadsheet>",
        }
    )


def ods(*sheets):
    """As LibreOffice does, this pads each sheet to its full size with empty cells."""
    tables = []
    for cells in sheets:
        xml, top = "", 0
        for i, row in by_row(cells):
            xml += ods_row(ods_cell(None, 2**14), i - top) if i > top else ""
            line = ods_cell(None, row[0][0]) + "".join(ods_cell(value) for _, value in row)
            xml, top = xml + ods_row(line + ods_cell(None, 2**14 - row[-1][0] - 1)), i + 1
        tables.append(xml + ods_row(ods_cell(None, 2**14), 2**20 - top))
    return ods_of(*tables)


def package(ending, book, sheets):
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationship Id="{}" Type="' + kind + '/{}" Target="{}"/>'
    targets = [f"worksheets/{k}.{ending}" for k in range(len(sheets))]
    links = "".join(link.format(f"r{k}", "worksheet", x) for k, x in enumerate(targets))
    root = link.format("r", "officeDocument", f"xl/workbook.{ending}")
    members = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": f"<Relationships>{root}</Relationships>",
        f"xl/workbook.{ending}": book,
        f"xl/_rels/workbook.{ending}.rels": f"<Relationships>{links}</Relationships>",
    }
    return zipped(
        members | {f"xl/{x}": sheet for x, sheet in zip(targets, sheets, strict=True)}
    )


def xlsx_without_addresses(*sheets):
    def sheet(cells):
        xml = ""
        for i, row in by_row(cells):
            line = "<c/>" * row[0][0] + "".join(f"<c><v>{value}</v></c>" for _, value in row)
            xml += f'<row r="{i + 1}">{line}</row>'
        return f"<worksheet><sheetData>{xml}</sheetData></worksheet>"

    listed = "".join(f'<sheet name="S{k}" r:id="r{k}"/>' for k in range(len(sheets)))
    book = f'<workbook xmlns:r="r"><sheets>{listed}</sheets></workbook>'
    return package("xml", book, list(map(sheet, sheets)))


def xlsb(*sheets):
    def record(kind, body=b""):
        head = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
        return bytes([*head, len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def sheet(cells):
        data = record(0x81) + record(0x94, bytes(16)) + record(0x91)
        for i, row in by_row(cells):
            data += record(0, struct.pack("<I", i) + bytes(13))
            data += b"".join(record(5, struct.pack("<IId", j, 0, value)) for j, value in row)
        return data + record(0x92) + record(0x82)

    listed = (
        record(0x9C, bytes(8) + wide(f"r{k}") + wide(f"S{k}")) for k in range(len(sheets))
    )
    book = b"".join(listed) + record(0x90) + record(0x84)
    return package("bin", book, list(map(sheet, sheets)))


def xls(*sheets):
    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def substream(kind, body):
        return record(0x809, struct.pack("<HH12x", 0x600, kind)) + body + record(0xA)

    def entry(name, kind, child, start, size):
        encoded = name.encode("utf-16-le")
        fields = encoded, len(encoded) + 2, kind, 1, -1, -1, child, start, size
        return struct.pack("<64sHBBiii36xiQ", *fields)

    listed, data = b"", b""
    for k, cells in enumerate(sheets):
        start = 24 + 14 * len(sheets) + len(data)
        listed += record(0x85, struct.pack("<IHBB", start, 0, 2, 0) + b"S%d" % k)
        numbers = (record(0x203, struct.pack("<HHHd", *at, 0, x)) for at, x in cells.items())
        data += substream(0x10, b"".join(numbers))
    # The container: a header, a table of sectors, a directory, and 16 sectors of data.
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x9i", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    chains = struct.pack("<18i", -3, -2, *range(3, 18), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 8192)
    container = header.ljust(512, b"\xff") + chains.ljust(512, b"\xff") + directory + bytes(256)
    return container + (substream(5, listed) + data).ljust(8192, b"\0")


every_kind = pytest.mark.parametrize("write", [ods, xls, xlsb, xlsx_without_addresses])


@pytest.fixture
def small_trial(monkeypatch):
    monkeypatch.setattr(workbook, "_TRIAL_BASE", 5e7)


@every_kind
def test_an_ordinary_workbook_is_read(write, small_trial):
    assert_array_equal(read(write(CELLS)), FRAME)
    assert_array_equal(read(write({}, CELLS)), FRAME)


@every_kind
def test_a_stray_cell_is_named_and_harms_no_other_sheet(write):
    content = write(CELLS, CELLS | {(8999, 249): 1.0})
    assert_array_equal(read(content), FRAME)
    with pytest.raises(ValueError, match="'S1' reaches to row 9000, column 250.* 91 filled"):
        read(content, sheet="S1")


@every_kind
@pytest.mark.parametrize("cover", [[], [{}]])
def test_a_sheet_that_would_fill_the_memory_is_not_loaded(write, cover, small_trial):
    with pytest.raises(ValueError, match="too many cells.*stray far cell"):
        read(write(*cover, CELLS | {(65535, 255): 1.0}))


def test_a_frozen_application_is_not_started_again(monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    monkeypatch.delattr(_memory, "Popen")
    assert_array_equal(read(ods(CELLS)), FRAME)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGCHLD")
def test_an_abort_fails_the_trial_though_its_status_is_lost():
    previous = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        assert not _memory.runs_within(1e9, "import os; os._exit(134)", b"")
        assert_array_equal(read(ods(CELLS)), FRAME)
    finally:
        signal.signal(signal.SIGCHLD, previous)


def test_a_lone_far_cell_is_refused():
    with pytest.raises(ValueError, match="row 1048576, column 16384"):
        read(xlsb({(2**20 - 1, 2**14 - 1): 1.0}))


@pytest.mark.parametrize("rows", [2100, 90_000])
def test_repeated_filled_cells_are_refused(rows):
    with pytest.raises(ValueError, match="repeated cells"):
        read(ods_of(ods_row(ods_cell(1.5, 1000), rows)))


@pytest.mark.parametrize("name", ["stray_mid.ods", "stray.xls"])
def test_stray_cells_in_shared_files(shared, name):
    with pytest.raises(ValueError, match="stray far cell"):
        read_table(shared / "inputs" / name)


def test_text_is_held_to_the_size_limit_and_the_free_memory(tmp_path, monkeypatch):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(files.SIZE_LIMIT + 1)
    with pytest.raises(ValueError, match="over the limit of 2 GB"):
        read_table(path)

    scarce = _memory.psutil.virtual_memory()._replace(available=10**8)
    monkeypatch.setattr(_memory.psutil, "virtual_memory", lambda: scarce)
    with pytest.raises(MemoryError, match="0.1 GB is free"):
        read(b"a,b,c\n" + b"1,2,3\n" * 5_000_000)
    monkeypatch.setattr(files, "SIZE_LIMIT", 1000)
    with pytest.raises(ValueError, match="over the limit"):
        read(gzip.compress(b"a,b,c\n" + b"1,2,3\n" * 1000))


def test_a_workbook_in_a_wrapper_is_held_to_the_size_limit(monkeypatch):
    content = ods(CELLS)
    monkeypatch.setattr(files, "SIZE_LIMIT", 2 * len(content))
    for wrapped in (content, gzip.compress(content), zipped({"book.ods": content})):
        with pytest.raises(ValueError, match="over the limit"):
            read(wrapped)


# Compressed files


@pytest.fixture
def scarce(monkeypatch):
    monkeypatch.setattr(_memory, "_SMALL", 0)
    monkeypatch.setattr(_memory, "free_memory", lambda: 1e5)


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda text: zipped({"t.csv": text})]
)
def test_unpacking_stops_when_memory_is_short(pack, scarce):
    with pytest.raises(MemoryError, match="Reading this file"):
        files.read_bytes(io.BytesIO(pack(b"1,2,3\n" * 50_000)))


@pytest.mark.parametrize("codec", ["lz4", "zstd"])
@pytest.mark.parametrize("rows", [1000, 50_000])
@pytest.mark.parametrize("cell", [0.5, "some words" * 5])
def test_feather_is_sized_before_it_is_unpacked(codec, rows, cell, monkeypatch):
    table = pa.table({"a": np.full(50_000, 1.5), "b": [cell] * 50_000})
    content = saved(lambda file: feather.write_feather(table, file, codec, chunksize=rows))
    monkeypatch.setattr(files, "SIZE_LIMIT", 1.01 * table.nbytes)
    assert typed_formats.open_feather(content).most_rows == 50_000

    monkeypatch.delattr(feather, "read_table")
    monkeypatch.setattr(_memory, "_SMALL", 0)
    monkeypatch.setattr(_memory, "free_memory", lambda: table.nbytes)
    with pytest.raises(MemoryError, match="Reading this file"):
        read(content)
    monkeypatch.setattr(files, "SIZE_LIMIT", 0.99 * table.nbytes)
    with pytest.raises(ValueError, match="over the limit"):
        read(content)


def test_numbers_in_feather_do_not_pass_for_lengths():
    frame = FRAME.assign(n=[10**11, 0x184D2204, 0xFD2FB528] * 10)
    content = saved(lambda file: frame.to_feather(file, compression="uncompressed"))
    assert_array_equal(read(content), frame)


# Formats that are named and not read


def hdf5(file, **options):
    with h5py.File(file, "w", **options) as opened:
        opened["X"] = FRAME.to_numpy()


def netcdf(file):
    opened = scipy.io.netcdf_file(file, "w")
    opened.createDimension("row", 30)
    opened.flush()
    opened.fp = io.BytesIO()  # which it closes in place of the file


def sqlite():
    database = sqlite3.connect(":memory:")
    FRAME.to_sql("t", database)
    content = database.serialize()
    database.close()
    return content


MAT_73 = b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\x00\x02IM"
OTHERS = [
    ("MATLAB.*scipy.io.loadmat", saved(lambda f: scipy.io.savemat(f, {"X": FRAME.to_numpy()}))),
    ("MATLAB v7.3.*h5py", MAT_73 + saved(lambda f: hdf5(f, userblock_size=512))[128:]),
    ("Stata.*read_stata", saved(lambda f: FRAME.to_stata(f, version=114))),
    ("Stata.*read_stata", saved(lambda f: FRAME.to_stata(f, version=118))),
    ("SPSS.*read_spss", b"$FL2@(#) IBM SPSS STATISTICS"),
    ("SAS.*read_sas", bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")),
    ("SAS.*read_sas", b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!"),
    ("Market.*mmread", saved(lambda f: scipy.io.mmwrite(f, scipy.sparse.coo_array(FRAME)))),
    ("HDF5.*h5py", saved(hdf5)),
    ("NetCDF.*xarray", saved(netcdf)),
    ("zstd.*read_csv", pa.compress(FRAME.to_csv().encode(), "zstd", asbytes=True)),
    ("npz.*numpy.load", saved(lambda f: np.savez(f, X=FRAME, y=FRAME.a))),
    *(("pickle.*read_pickle", pickle.dumps(FRAME, protocol)) for protocol in range(2, 6)),
    ("RDS.*read_r", b"X\n\x00\x00\x00\x03\x00\x04\x03\x01"),
    ("RData.*read_r", b"RDX3\nX\n\x00\x00\x00\x03\x00\x04\x03\x01"),
    ("SQLite.*read_sql", sqlite()),
]


@pytest.mark.parametrize("message, content", OTHERS, ids=[message for message, _ in OTHERS])
def test_another_format_is_named(message, content):
    for packed in (content, gzip.compress(content)):
        with pytest.raises(ValueError, match=message):
            read(packed, comment="%")


@pytest.mark.parametrize("name, call", [("format.mat", "loadmat"), ("counts.mtx", "mmread")])
def test_files_of_other_formats(shared, name, call):
    with pytest.raises(ValueError, match=f"scipy.io.{call}"):
        read_table(shared / "inputs" / name, comment="%")


@pytest.mark.parametrize(
    "name",
    [
        "MATLAB 5.0 MAT-file",
        "CDF",
        "CDF1",
        "$FL2",
        "SQLite format 3",
        "HEADER RECORD",
        "RDX3",
        "PK",
    ],
)
def test_text_that_begins_like_another_format_is_read(name):
    assert_array_equal(
        read(FRAME.rename(columns={"a": name}).to_csv(index=False).encode()), FRAME
    )


def test_a_npz_of_one_array_is_still_read():
    assert_array_equal(read(saved(lambda file: np.savez(file, FRAME))), FRAME)
