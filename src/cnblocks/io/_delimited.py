"""Tables as delimited text, in which no field is a formula to a spreadsheet.

The text is that of pandas' `to_csv`, which is five times slower. Arrow's own writer would quote every name, and write
1.0 as 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_ROWS_AT_ONCE = 200_000  # their text takes some tens of megabytes
_FORMULA_START = r"^([=+\-@\t\r])"  # a spreadsheet would run a field that begins so


def delimited_text(table: pd.DataFrame, delimiter: str) -> Iterator[Any]:
    """Yield the heading and then batches of lines, as buffers of UTF-8."""
    headings = _texts(table.columns, delimiter)
    yield _lines([headings[place : place + 1] for place in range(len(headings))], delimiter)
    for first in range(0, len(table), _ROWS_AT_ONCE):
        rows = table.iloc[first : first + _ROWS_AT_ONCE]
        yield _lines([_fields(values, delimiter) for _, values in rows.items()], delimiter)


def _lines(columns: Sequence[pa.Array], delimiter: str) -> pa.Buffer:
    """The rows of these fields as lines. A missing field is empty."""
    lines = pc.binary_join_element_wise(*columns, delimiter, null_handling="replace")
    ended = pc.binary_join_element_wise(lines, "", "\n")
    return pc.binary_join(pa.ListArray.from_arrays([0, len(ended)], ended), "")[0].as_buffer()


def _fields(values: pd.Series, delimiter: str) -> pa.Array:
    """A column's fields. Each distinct value is put in words once."""
    if values.dtype.kind in "iu":
        return pa.array(values).cast(pa.string())
    codes, distinct = pd.factorize(values)
    if values.dtype.kind in "bf":
        words = pa.array(distinct.to_numpy().astype(str).tolist(), pa.string())
    else:
        words = _texts(distinct, delimiter)
    return words.take(pa.array(codes, mask=codes < 0))


def _texts(values: pd.Index, delimiter: str) -> pa.Array:
    """The values as text, with an apostrophe before a formula, and in quotes where they need them."""
    texts = pa.array([text.encode(errors="replace") for text in values.astype(str).tolist()], pa.string())
    if not pc.any(pc.match_substring_regex(texts, f'{_FORMULA_START}|["\r\n{delimiter}]')).as_py():
        return texts
    texts = pc.replace_substring_regex(texts, _FORMULA_START, r"'\1")
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(texts, f'["\r\n{delimiter}]'), quoted, texts)
