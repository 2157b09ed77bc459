"""Files as people save them, in each layout."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from helpers import integers
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cnblocks as cnb
from cnblocks._parse import text

CELLS = ["001", "NA", "Zoë"]
BINS = [("2", 1, 1_000_000), ("2", 1_000_001, 2_000_000), ("10", 1, 1_000_000), ("X", 1, 1_000_000)]
STATES = np.array([[2, 2, 200, 1], [3, -1, 0, 2], [2, 4, 2, 2]])


def rows_of(layout, states=STATES, cells=CELLS, bins=BINS):
    """The header and the rows, with each copy number as an int and each gap as None."""
    values = [[None if value < 0 else int(value) for value in row] for row in states]
    names = [f"{chromosome}_{start}_{end}" for chromosome, start, end in bins]
    places = [[chromosome, str(start), str(end)] for chromosome, start, end in bins]
    columns = list(zip(*values, strict=True))
    if layout == "bins by cells":
        return [["", *cells], *([name, *column] for name, column in zip(names, columns, strict=True))]
    if layout == "cells by bins":
        return [["cell", *names], *([cell, *row] for cell, row in zip(cells, values, strict=True))]
    if layout == "coordinates":
        return [["chr", "start", "end", *cells], *([*at, *column] for at, column in zip(places, columns, strict=True))]
    rows = [
        [cell, *at, value]
        for cell, row in zip(cells, values, strict=True)
        for at, value in zip(places, row, strict=True)
    ]
    if layout == "long":
        return [["cell_id", "chr", "start", "end", "state"], *rows]
    segments = []
    for row in rows:
        if segments and segments[-1][:2] == row[:2] and segments[-1][4] == row[4]:
            segments[-1][3] = row[3]
        else:
            segments.append(row)
    return [["sample", "chrom", "start", "end", "copy_number"], *segments]


def text_of(rows, delimiter=",", number="{}", gap="NA", field="{}"):
    def spell(value):
        return field.format(gap if value is None else number.format(value) if isinstance(value, int) else value)

    return "".join(delimiter.join(map(spell, row)) + "\n" for row in rows)


def with_header_case(rows):
    return text_of([[name.upper() if re.fullmatch("[a-z_]+", name) else name for name in rows[0]], *rows[1:]])


FORMS = {
    "clean": text_of,
    "mark": lambda rows: text_of(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text_of(rows, "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text_of(rows).encode("utf-16-be"),
    "windows": lambda rows: text_of(rows).encode("cp1252"),
    "gzip": lambda rows: gzip.compress(text_of(rows).encode()),
    "crlf": lambda rows: text_of(rows).replace("\n", "\r\n"),
    "cr": lambda rows: text_of(rows).replace("\n", "\r"),
    "no last newline": lambda rows: text_of(rows).rstrip(),
    "tabs": lambda rows: text_of(rows, "\t", gap=""),
    "decimal commas": lambda rows: text_of(rows, ";", "{},0"),
    "quoted decimal commas": lambda rows: text_of(rows, ",", "{},0", field='"{}"'),
    "decimal points": lambda rows: text_of(rows, number="{}.0", gap="NaN"),
    "empty gaps": lambda rows: text_of(rows, gap=""),
    "failed calls": lambda rows: text_of(rows, gap="-1"),
    "quoted with spaces": lambda rows: text_of(rows, " ", field='"{}"'),
    "stray spaces": lambda rows: text_of(rows, field=" {} "),
    "header case": with_header_case,
    "blank lines": lambda rows: "\n" + text_of(rows).replace("\n", "\n\n") + "," * (len(rows[0]) - 1) + "\n  \n",
    "comments": lambda rows: "# made by a caller, version 2\n#\n" + text_of(rows) + "# end\n",
    "title": lambda rows: "Copy numbers of run 7\n\n" + text_of(rows),
    "padded title": lambda rows: "Run 7" + "," * (len(rows[0]) - 1) + "\n" + text_of(rows),
    "trailing delimiter": lambda rows: text_of(rows).replace("\n", ",\n"),
    "r positions": lambda rows: text_of(rows).replace("1000000", "1e+06").replace("2000000", "2e+06"),
    "reversed": lambda rows: text_of([rows[0], *rows[:0:-1]]),
    "concatenated": lambda rows: text_of([*rows[:3], rows[0], *rows[2:]]),
}
LAYOUTS = ["long", "bins by cells", "cells by bins", "coordinates", "segments"]


def read(folder, content, **options):
    path = folder / "calls.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return cnb.io.read(path, **options)


def assert_holds(adata, states=STATES, cells=CELLS, bins=BINS):
    assert list(adata.obs_names) == list(cells)
    assert list(adata.var[["chr", "start", "end"]].itertuples(index=False, name=None)) == bins
    np.testing.assert_array_equal(integers(adata.X), states)
    np.testing.assert_array_equal(adata.layers["state"], adata.X)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_form_gives_the_same_anndata(layout, form, tmp_path):
    options = {"bin_size": 1_000_000} if layout == "segments" else {}
    assert_holds(read(tmp_path, FORMS[form](rows_of(layout)), **options))


@pytest.mark.parametrize("form", ["utf-16", "windows", "crlf", "blank lines", "comments", "clean"])
@pytest.mark.parametrize("layout", ["long", "bins by cells"])
def test_chunk_borders_change_nothing(layout, form, tmp_path, monkeypatch):
    chunks = text.text_chunks
    monkeypatch.setattr(
        "cnblocks._parse.tables.table.text_chunks", lambda path, encoding, size=None: chunks(path, encoding, 23)
    )
    assert_holds(read(tmp_path, FORMS[form](rows_of(layout))))


@given(arrays(np.int16, st.tuples(st.integers(1, 5), st.integers(1, 6)), elements=st.sampled_from([-1, 0, 2, 3, 300])))
def test_random_matrices_round_trip_through_every_layout(tmp_path_factory, states):
    cells = [f"c{i}" for i in range(len(states))]
    bins = [(f"chr{j // 3 + 1}", j % 3 * 1000 + 1, j % 3 * 1000 + 1000) for j in range(states.shape[1])]
    for layout in LAYOUTS:
        options = {"bin_size": 1000} if layout == "segments" else {}
        content = text_of(rows_of(layout, states, cells, bins))
        assert_holds(read(tmp_path_factory.mktemp("trip"), content, **options), states, cells, bins)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_dataframes_read_like_files(layout):
    header, *rows = rows_of(layout)
    frame = pd.DataFrame(rows, columns=header)
    options = {"bin_size": 1_000_000} if layout == "segments" else {}
    assert_holds(cnb.io.read(frame, **options))
    assert_holds(cnb.io.read(frame.set_index(header[0]), **options))


def test_row_numbers_and_short_headers_from_r(tmp_path):
    for layout in ("long", "coordinates", "bins by cells"):
        header, *rows = rows_of(layout)
        numbered = [[str(i), *row] for i, row in enumerate(rows, start=1)]
        assert_holds(read(tmp_path, text_of([["", *header], *numbered])))
    assert_holds(read(tmp_path, text_of([header[1:], *rows], " ")))
    assert_holds(read(tmp_path, text_of([header[1:], *rows]).replace("\n", ",\n")))


def test_a_square_matrix_is_oriented_by_its_names(tmp_path):
    cells = [f"plate_{i}_{i + 1}" for i in range(1, 4)]
    for layout in ("bins by cells", "cells by bins"):
        content = text_of(rows_of(layout, STATES[:, :3], cells, BINS[:3]))
        assert_holds(read(tmp_path, content), STATES[:, :3], cells, BINS[:3])


LONG = "cell_id,chr,start,end,state\na,1,1,100,2\n\n"
SEGMENTS = "sample\tchr\tstartpos\tendpos\tnMajor\tnMinor\ns\t1\t1\t900\t1\t1\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LONG + "a,1,1,100,3\n", {}, r"line 4: conflicting duplicates for 'a' at 1:1-100: 3 here and 2 at .*line 2"),
        (LONG + "a,1,300,201,3\n", {}, "line 4.*end is before the start"),
        (LONG + "a,1,101,200,1.37\n", {}, r"line 4, column 'state': '1.37'.*look like ratios"),
        (LONG + "a,1,101,200,-3\n", {}, "line 4.*not a whole copy number"),
        (LONG + "a,1,101,200,gain\n", {}, "line 4.*'gain' is not a copy number"),
        (LONG + "a,1,101,200,inf\n", {}, "line 4.*not a copy number"),
        (LONG + "a,1,NA,200,2\n", {}, "line 4, column 'start'.*not a position"),
        (LONG + "a,,101,200,2\n", {}, "line 4, column 'chr'"),
        (LONG + ",1,101,200,2\n", {}, "line 4, column 'cell_id'"),
        (LONG + "a,1,101,200,2\n" * 3 + "a,1,20", {}, "line 7: found 3 fields"),
        (LONG, {"columns": {"state": "cn"}}, "no column 'cn'"),
        (SEGMENTS + "s\t1\t800\t950\t2\t1\n", {}, "line 3: overlapping segments in one sample.*line 2"),
        (SEGMENTS + "s\t1\t1\t900\t2\t1\n", {}, "line 3: conflicting duplicates"),
        (SEGMENTS + "s\tscaffold9\t1\t900\t2\t1\n", {"genome": "hg19"}, "line 3.*no chromosome 'scaffold9'"),
        (SEGMENTS + "s\t1\t901\t249224388\t2\t1\n", {"genome": "hg38"}, "line 3.*beyond the chromosome's end"),
        (gzip.compress((LONG * 999).encode())[:-20], {}, "truncated"),
        (",a,b\nx,1,2\ny,2,2\n", {}, "orientation cannot be told"),
        (",1_1_500\n1_1_500,2\n", {}, "orientation cannot be told"),
        ("a,b\n1_1_500,2,\n1_501_1000,3,\n", {}, "line 1: the header is one field short"),
        ((LONG + "é,1,1,100,2\n").encode() + "é,1,101,200,2\n".encode("cp1252"), {}, "not all utf-8"),
        (",a,a\n1_1_500,2,3\n", {}, "more than one column is named 'a'"),
        ("1_1_500,2,3\n1_501_1000,2,3\n", {}, "no header"),
        (",a,b\n1_1_500,2,3\n1_501_1000,2,2\ntotal,4,5\n", {}, "line 4.*'total' is not a bin"),
        ("ID,chrom,loc.start,loc.end,seg.mean\ns,1,1,100,0.3\n", {}, "no column for 'state'.*ratios"),
        ("chr,start,end,cn,other\n1,1,100,2,3\n", {}, "one sample's table, or a matrix"),
        ("cell_id,chr,start,end,state,state\na,1,1,100,2,3\n", {}, "two columns are named"),
        ("cell_id,chr,start,end,state\n", {}, "no rows"),
        (b"", {}, "no rows"),
        (b"PK\x03\x04", {}, "workbook"),
        (bytes(range(256)), {}, "text"),
    ],
)
def test_a_wrong_file_is_named_with_its_line_and_cause(content, options, message, tmp_path):
    with pytest.raises(ValueError, match=rf"calls\.txt.*{message}"):
        read(tmp_path, content, **options)


def test_a_result_too_large_is_refused_with_the_limit(tmp_path, monkeypatch):
    monkeypatch.setenv("CNBLOCKS_MEMORY_GB", "8")
    with pytest.raises(MemoryError, match=r"249,250,621 bins.*limit is 8\.00 GB.*bin_size"):
        read(tmp_path, SEGMENTS, bin_size=1, genome="hg19")
