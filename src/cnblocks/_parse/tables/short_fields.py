"""Matrices of fields with two characters at most, cut up as bytes. A parser of CSV takes several times as long."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from cnblocks._model.arrays import Array

_NEWLINE = ord("\n")
_LONG = 0xFFFF  # stands for a field of more than two characters; no pair of ASCII bytes has this value
_MOST_LABELS = 10  # columns at the left that may be long, such as names and coordinates
_PADDING = 3  # line breaks before a block of text, so that its first field has three bytes before its end
_BYTES_AT_ONCE = 2**17  # so that the temporaries stay in the cache


class ShortFields(NamedTuple):
    """The columns from `first` on. A field is the two bytes before its end, so a short one has a delimiter too."""

    pairs: Array  # (rows, columns)
    first: int
    delimiter: str

    def distinct(self, positions: list[int]) -> tuple[list[str], Array]:
        """The distinct texts of these columns, and each field's place among them, column after column."""
        columns = np.array(positions) - self.first
        are_adjacent = (np.diff(columns) == 1).all()  # then a slice spares a copy
        pairs = self.pairs[:, columns[0] : columns[-1] + 1] if are_adjacent else self.pairs[:, columns]
        step = 1 + _BYTES_AT_ONCE // pairs.shape[1]
        blocks = [slice(first, first + step) for first in range(0, len(pairs), step)]

        place = np.full(2**16, -1, dtype=np.int16)  # of each pair of bytes in `present`, once it has been seen
        codes = np.empty(pairs.shape[::-1], dtype=np.int16)
        present: list[int] = []
        for rows in blocks:
            if (found := place.take(pairs[rows])).min() < 0:
                new = pd.unique(pairs[rows][found < 0])
                place[new] = len(present) + np.arange(len(new))
                present += new.tolist()
                found = place.take(pairs[rows])
            codes[:, rows] = found.T
        texts = [pair.to_bytes(2, "little").decode().rpartition(self.delimiter)[2] for pair in present]
        return texts, codes.ravel()


def cut(body: bytes, n_rows: int, n_columns: int, delimiter: str) -> tuple[bytes, ShortFields] | None:
    """The first columns as lines of their own, and all the others. None unless those are short in every row."""
    if len(delimiter) != 1 or b'"' in body or not body.isascii():
        return None
    lines = body.split(b"\n")[:-1]
    pairs = np.empty((n_rows, n_columns), dtype=np.uint16)
    step = 1 + _BYTES_AT_ONCE * n_rows // len(body)
    for first_row in range(0, n_rows, step):
        rows = slice(first_row, first_row + step)
        block = _last_two_bytes(lines[rows], n_columns, delimiter)
        if block is None or block[:, _MOST_LABELS:].max() == _LONG:
            return None
        pairs[rows] = block

    long_columns = np.flatnonzero(pairs[:, :_MOST_LABELS].max(axis=0) == _LONG)
    n_labels = 1 + int(long_columns.max(initial=0))
    mark = delimiter.encode()
    labels = b"".join(mark.join(line.split(mark, n_labels)[:n_labels]) + b"\n" for line in lines)
    return labels, ShortFields(pairs[:, n_labels:], n_labels, delimiter)


def _last_two_bytes(lines: list[bytes], n_columns: int, delimiter: str) -> Array | None:
    """For each field (rows, columns) the two bytes before its end, or `_LONG`. None if a line has other columns."""
    text = np.frombuffer(b"\n".join([*[b""] * _PADDING, *lines, b""]), np.uint8)
    is_end = (text == ord(delimiter)) | (text == _NEWLINE)
    line_starts = _PADDING + np.cumsum([0, *(len(line) + 1 for line in lines)])
    if any(np.count_nonzero(is_end[start:stop]) != n_columns for start, stop in pairwise(line_starts)):
        return None

    # These have an entry for each byte after the padding, about the bytes before it.
    two_before = text[1:-2] | (text[2:-1].astype(np.uint16) << 8)
    has_end_within_three = is_end[:-3] | is_end[1:-2] | is_end[2:-1]
    two_before[~has_end_within_three] = _LONG
    return two_before.take(np.flatnonzero(is_end[_PADDING:])).reshape(-1, n_columns)
