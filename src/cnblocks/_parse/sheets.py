"""A small table that people made or edited, as rows of text: delimited text, or an Excel workbook."""

from __future__ import annotations

import csv
import datetime
import io
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from cnblocks._parse.text import is_zip, text_chunks

_DELIMITERS = ("\t", ";", ",", " ")  # each is rarer within a field than the next
_ROWS_TO_JUDGE = 400  # their later half is past any titles


class Row(NamedTuple):
    number: int  # of the line that it ends on, counted from 1
    fields: list[str]  # without quotes and outer spaces


class Sheet(NamedTuple):
    label: str  # for messages
    rows: list[Row]  # without the empty ones
    delimiter: str | None  # None in a workbook


def readings(path: Path, encoding: str | None = None) -> Iterator[Sheet]:
    """Each table that the file could hold, the likeliest first: its worksheets, or its text by each delimiter."""
    if is_zip(path):
        yield from _worksheets(path)
        return
    text = b"".join(text_chunks(path, encoding)).decode()
    in_most_rows = [delimiter for delimiter in _DELIMITERS if _cuts_into_columns(text, delimiter)]
    # A quoted remark with line breaks gives lines without a delimiter.
    in_some_rows = [delimiter for delimiter in _DELIMITERS[:-1] if '"' in text and delimiter in text]
    delimiters = sorted(dict.fromkeys(in_most_rows + in_some_rows), key=lambda delimiter: delimiter == " ")
    for delimiter in delimiters or _DELIMITERS[:1]:
        yield Sheet(str(path), _rows(text, delimiter), delimiter)


def _cuts_into_columns(text: str, delimiter: str) -> bool:
    """Whether the delimiter occurs in most rows. Titles and comments above them do not count."""
    rows = (row for row in _split(text, delimiter, csv.QUOTE_NONE) if not row.fields[0].startswith("#"))
    head = list(islice(rows, _ROWS_TO_JUDGE))
    has_columns = Counter(len(row.fields) > 1 for row in head[len(head) // 2 :])
    return has_columns[True] >= max(has_columns[False], 1)


def _rows(text: str, delimiter: str) -> list[Row]:
    try:
        return list(_split(text, delimiter, csv.QUOTE_MINIMAL, strict=True))
    except csv.Error as error:
        # A quote that is never closed is a plain character, and must not swallow the rows below it.
        is_unclosed = "expected after" not in str(error)
        return list(_split(text, delimiter, csv.QUOTE_NONE if is_unclosed else csv.QUOTE_MINIMAL))


def _split(text: str, delimiter: str, quoting: int, *, strict: bool = False) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, quoting=quoting, skipinitialspace=True, strict=strict)  # type: ignore[arg-type]
    for fields in reader:
        fields = [field.strip().strip('"') if quoting == csv.QUOTE_NONE else field.strip() for field in fields]
        if any(fields):
            yield Row(reader.line_num, fields)


def _worksheets(path: Path) -> Iterator[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and the like, which are not needed
            workbook = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), data_only=True)
    except (KeyError, OSError, ValueError, SyntaxError, zipfile.BadZipFile):
        raise ValueError(f"{path}: this archive is not an xlsx workbook. Save the table as xlsx, CSV or TSV.") from None
    for worksheet in sorted(workbook.worksheets, key=lambda worksheet: worksheet.sheet_state != "visible"):
        values = worksheet.iter_rows(values_only=True)
        rows = [Row(number, list(map(_as_text, row))) for number, row in enumerate(values, start=1)]
        label = f"{path}, sheet {worksheet.title!r}" if len(workbook.worksheets) > 1 else str(path)
        yield Sheet(label, [row for row in rows if any(row.fields)], None)


def _as_text(value: object) -> str:
    """A cell of a workbook, with dates as 2024-01-31."""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).strip()
