"""Find the header of a sheet of annotations, given the rows that name cells."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection

import pandas as pd

from cnblocks._common import log
from cnblocks._parse.calls.formats import ALIASES, column_key
from cnblocks._parse.sheets import Row, Sheet
from cnblocks._parse.tables import evidence
from cnblocks._parse.tables.fields import NUMERIC

_ROWS_TO_COMPARE = 1000  # enough to tell each column's kind of values


def as_frame(sheet: Sheet, key: int, keys: Collection[str]) -> pd.DataFrame:
    """The rows that have one of the `keys` in field `key`, as text under the header's names.

    A column without a name is called after its number, but for a first one below a header, which is called "".
    """
    rows = [row for row in sheet.rows if _field(row, key) in keys]
    if _names_the_key(_field(rows[0], key)) and any(_field(row, key) == _field(rows[0], key) for row in rows[1:]):
        rows = rows[1:]  # a cell may be called `sample`, like its column
    width = Counter(len(row.fields) for row in rows).most_common(1)[0][0]
    above = [row for row in sheet.rows if row.number < rows[0].number]
    names = _header(above, rows[:_ROWS_TO_COMPARE], key, width)
    if names is None:
        names = [f"column_{position + 1}" for position in range(width)]
        if width > 1:
            log.warning(f"{sheet.label} has no header, so its columns are named {names[0]!r}, {names[1]!r} and so on")
    _check_widths(sheet, rows, names)

    table = pd.DataFrame([[_field(row, i) for i in range(len(names))] for row in rows], dtype=object)
    is_kept = [bool(name) or bool((table[i] != "").any()) for i, name in enumerate(names)]
    names = [name or (f"column_{i + 1}" if i else "") for i, name in enumerate(names)]
    return table.set_axis(names, axis=1).loc[:, is_kept]


def _header(above: list[Row], rows: list[Row], key: int, width: int) -> list[str] | None:
    """The column names, from among the titles, comments and other cells' rows above the first matched row."""
    ends_empty = not any(_field(row, width - 1) for row in rows)
    first_used = min(next(i for i, field in enumerate(row.fields) if field) for row in rows)
    candidates = []
    for row in above:
        names = [row.fields[0].lstrip("#").strip(), *row.fields[1:]]
        is_title = width > 1 and not any(names[first_used + 1 :]) and not _names_the_key(names[0])
        heads_the_key = key < len(names) and _names_the_key(names[key])
        if len(names) == width - 1 and not ends_empty and not heads_the_key:
            # R writes no name above the row names. With one other column, only that tells the header from a title.
            is_title = is_title and (width > 2 or row is not above[-1] or row.fields[0].startswith("#"))
            names = ["", *names]
        is_wide_enough = heads_the_key or len(names) >= width - ends_empty
        if not is_title and is_wide_enough and not _is_like_the_rows(names, rows, key):
            candidates.append((names, row.fields[0].startswith("#")))
    if not candidates:
        return None

    def rank(candidate: tuple[list[str], bool]) -> tuple[bool, bool, int]:
        names, is_comment = candidate
        return _names_the_key(names[key]), not is_comment, sum(map(bool, names[:width])) + (not names[key])

    return max(candidates, key=rank)[0]


def _is_like_the_rows(fields: list[str], rows: list[Row], key: int) -> bool:
    """Whether a line is the row of a cell that the calls lack: its name is built alike, or a value is of the kind."""
    if _names_the_key(fields[key]) or not fields[key]:
        return False
    shape = _shape(fields[key])
    if shape != "word" and shape in {_shape(_field(row, key)) for row in rows}:
        return True
    for position, text in enumerate(fields):
        below = {_field(row, position) for row in rows} - {""}
        is_number = NUMERIC.fullmatch(text) and below and not evidence.is_text(below)
        if position != key and (text in below or is_number):
            return True
    return False


def _shape(name: str) -> str:
    """What the names of one experiment share: `AACG-1` and `TTGA-2` both give `bases-0`."""
    if name.isalpha() and not re.fullmatch("[ACGT]{4,}", name):
        return "word"
    return re.sub(r"\d+", "0", re.sub("[ACGT]{4,}", "bases", name))


def _names_the_key(text: str) -> bool:
    return column_key(text) in ALIASES["cell"] or evidence.names_samples(column_key(text))


def _check_widths(sheet: Sheet, rows: list[Row], names: list[str]) -> None:
    n_named = max((i + 1 for i, name in enumerate(names) if name), default=0)
    for row in rows:
        if len(row.fields) < n_named or any(row.fields[len(names) :]):
            raise ValueError(
                f"{sheet.label}, line {row.number}: found {len(row.fields)} fields where there are {len(names)} "
                "columns. Check whether the file was cut short, or a field holds an unquoted delimiter."
            )


def _field(row: Row, position: int) -> str:
    return row.fields[position] if position < len(row.fields) else ""
