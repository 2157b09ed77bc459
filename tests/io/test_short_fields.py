"""Wide matrices are cut up as bytes, which must give what the parser of CSV gives."""

import numpy as np
import pandas as pd
import pytest
from helpers import integers

import cnblocks as cnb
from cnblocks._parse import text
from cnblocks._parse.tables import table

FIELDS = {"0": 0, "2": 2, "11": 11, "-1": -1, "NA": -1, "": -1, " 3": 3}


def written(path, delimiter, labels, fields=FIELDS):
    texts = np.random.default_rng(0).choice(list(fields), (70, 60))
    frame = pd.DataFrame(texts, columns=[f"cell{i}" for i in range(60)])
    start = np.arange(70)[::-1] * 1000 + 1
    frame.index = pd.MultiIndex.from_arrays([np.full(70, 1), start, start + 999], names=["chr", "start", "end"])
    if labels != "columns":
        frame.index = [f"1_{first}_{first + 999}" for first in start]
    (frame.T if labels == "cells" else frame).to_csv(path, sep=delimiter)
    return np.vectorize(fields.get)(texts)[::-1].T


@pytest.mark.parametrize("delimiter", ",\t;")
@pytest.mark.parametrize("labels", ["bins", "columns", "cells"])
def test_short_fields_are_read_as_written(tmp_path, monkeypatch, delimiter, labels):
    expected, parts, cut, chunks = written(tmp_path / "a", delimiter, labels), [], table.cut, text.text_chunks
    monkeypatch.setattr(table, "cut", lambda *given: parts.append(cut(*given)) or parts[-1])
    monkeypatch.setattr(table, "text_chunks", lambda path, encoding, size=3000: chunks(path, encoding, size))
    np.testing.assert_array_equal(integers(cnb.io.read(tmp_path / "a").X), expected)
    assert len(parts) > 1
    assert all(parts)


def test_longer_fields_are_not_cut_short(tmp_path):
    for fields in (FIELDS | {"102": 102}, {"2": 2, "3.0": 3}):
        expected = written(tmp_path / "a", ",", "bins", fields)
        np.testing.assert_array_equal(integers(cnb.io.read(tmp_path / "a").X), expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({50: ",2,2,x"}, "line 51, column 'cell59': 'x'"), ({50: ",2,2", 60: ",2,2,2,2"}, "line 51: found 60 fields")],
)
def test_a_wrong_field_is_named(tmp_path, changes, message):
    written(tmp_path / "a", ",", "bins", {"2": 2})
    lines = (tmp_path / "a").read_text().splitlines()
    (tmp_path / "a").write_text("\n".join(line[:-6] + changes.get(i, line[-6:]) for i, line in enumerate(lines)))
    with pytest.raises(ValueError, match=message):
        cnb.io.read(tmp_path / "a")
