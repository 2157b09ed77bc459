"""Matrices of fields with two characters at most, cut up as bytes. A parser of CSV takes several times as long."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array

_NEWLINE, _LONG = ord("\n"), 0xFFFF
_MOST_LABELS = 10


class ShortFields(NamedTuple):
    """The columns from `first` on. A field is the two bytes before its end, so a short one has a delimiter too."""

    pairs: Array  # (rows, columns)
    first: int
    delimiter: str

    def distinct(self, positions: list[int]) -> tuple[list[str], Array]:
        """Their texts, and each field's place among them, column after column."""
        columns = np.array(positions) - self.first
        pairs = self.pairs[:, columns[0] : columns[-1] + 1] if (np.diff(columns) == 1).all() else self.pairs[:, columns]
        place = np.zeros(2**16, dtype=np.uint16)
        place[pairs] = 1
        present = np.flatnonzero(place)
        place[present] = np.arange(len(present))
        texts = [int(pair).to_bytes(2, "little").decode().rpartition(self.delimiter)[2] for pair in present]
        return texts, place.astype(np.min_scalar_type(len(present)))[pairs].T.ravel()


def cut(body: bytes, n_rows: int, n_columns: int, delimiter: str) -> tuple[bytes, ShortFields] | None:
    """The first columns as lines of their own, and all the others. None unless those are short in every row."""
    if len(delimiter) != 1 or b'"' in body or not body.isascii():
        return None
    text = np.frombuffer(b"\n\n\n" + body, np.uint8)
    is_end = (text == ord(delimiter)) | (text == _NEWLINE)
    if np.count_nonzero(is_end[3:]) != n_rows * n_columns:
        return None
    pairs = np.ndarray(len(body), "<u2", text, offset=1, strides=1).copy()
    pairs[~(is_end[:-3] | is_end[1:-2] | is_end[2:-1])] = _LONG
    pairs = pairs[is_end[3:]].reshape(n_rows, n_columns)
    first = 1 + int(np.flatnonzero(pairs.max(axis=0) == _LONG).max(initial=0))
    lines, mark = body.split(b"\n")[:-1], delimiter.encode()
    if first > _MOST_LABELS or any(line.count(mark) != n_columns - 1 for line in lines):
        return None
    labels = b"".join(mark.join(line.split(mark, first)[:first]) + b"\n" for line in lines)
    return labels, ShortFields(pairs[:, first:], first, delimiter)
