"""Matrices of fields with two characters at most, cut up as bytes. A parser of CSV takes several times as long."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from cnblocks._model.arrays import Array

_NEWLINE, _LONG = ord("\n"), 0xFFFF
_MOST_LABELS = 10
_BYTES_AT_ONCE = 2**17  # so that the temporaries stay in the cache


class ShortFields(NamedTuple):
    """The columns from `first` on. A field is the two bytes before its end, so a short one has a delimiter too."""

    pairs: Array  # (rows, columns)
    first: int
    delimiter: str

    def distinct(self, positions: list[int]) -> tuple[list[str], Array]:
        """Their texts, and each field's place among them, column after column."""
        columns = np.array(positions) - self.first
        pairs = self.pairs[:, columns[0] : columns[-1] + 1] if (np.diff(columns) == 1).all() else self.pairs[:, columns]
        step = 1 + _BYTES_AT_ONCE // pairs.shape[1]
        blocks = [slice(first, first + step) for first in range(0, len(pairs), step)]
        place, codes = np.full(2**16, -1, dtype=np.int16), np.empty(pairs.shape[::-1], dtype=np.int16)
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
    lines, mark = body.split(b"\n")[:-1], delimiter.encode()
    pairs, step = np.empty((n_rows, n_columns), dtype=np.uint16), 1 + _BYTES_AT_ONCE * n_rows // len(body)
    for rows in (slice(first, first + step) for first in range(0, n_rows, step)):
        text = np.frombuffer(b"\n".join([b"\n\n", *lines[rows], b""]), np.uint8)
        is_end = (text == ord(delimiter)) | (text == _NEWLINE)
        starts = 3 + np.cumsum([0, *(len(line) + 1 for line in lines[rows])])
        if any(np.count_nonzero(is_end[start:stop]) != n_columns for start, stop in pairwise(starts)):
            return None
        before = text[1:-2] | (text[2:-1].astype(np.uint16) << 8)
        before[~(is_end[:-3] | is_end[1:-2] | is_end[2:-1])] = _LONG
        pairs[rows] = before.take(np.flatnonzero(is_end[3:])).reshape(-1, n_columns)
        if pairs[rows, _MOST_LABELS:].max() == _LONG:
            return None
    first = 1 + int(np.flatnonzero(pairs[:, :_MOST_LABELS].max(axis=0) == _LONG).max(initial=0))
    labels = b"".join(mark.join(line.split(mark, first)[:first]) + b"\n" for line in lines)
    return labels, ShortFields(pairs[:, first:], first, delimiter)
