"""Find the delimiter and the header among the first lines of a file."""

from __future__ import annotations

import csv
import re
from collections import Counter
from typing import NamedTuple

from cnblocks._common import log
from cnblocks._parse.calls.formats import HEADERLESS, ROW_LABELS, column_key

_DELIMITERS = ("\t", ";", ",", " ")
_VALUE = re.compile(r"[-+]?\d+([.,|]\d+)?([eE][-+]?\d+)?|NA|NaN", re.IGNORECASE)
_LOCATION = re.compile(r"(?:^| )(?:chr\w+|\d\d?|[XY]|MT?|[IVX]+) (\d+) (\d{3,})(?: |$)", re.IGNORECASE)
_FEW_NAMES = 5  # fewer copy numbers could rise one by one by chance
_MORE_THAN_COPIES = 50  # a line with a higher number is hardly one of copy numbers


class Header(NamedTuple):
    names: list[str]
    line: int  # counted from 1; the rows begin after it
    delimiter: str
    known: bool = True  # False if the names are only the columns' numbers


def split(line: str, delimiter: str) -> list[str]:
    """The fields of a line, without spaces and quotes around them."""
    if '"' not in line:
        return line.split() if delimiter == " " else list(map(str.strip, line.split(delimiter)))
    line = line.strip() if delimiter == " " else line
    return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;"\xa0')


def find_header(lines: list[str], source: str) -> Header:
    """The header among the first lines of a file.

    Titles and comments may stand above it, and it may itself begin with `#` or lack its first name.
    """
    filled = [(number, line) for number, line in enumerate(lines, start=1) if not is_blank(line)]
    is_one_row = len(filled) == 1 and _is_located(re.split(r"[\s,;]+", filled[0][1]))
    if len(filled) < 2 and not is_one_row:
        raise ValueError(f"{source}: there are no rows of data below a header. Check that the file is complete.")

    # The later half of the lines is surely rows, and shows their shape.
    body = [line for _, line in filled if not line.startswith("#")] or [filled[-1][1]]
    body = body[len(body) // 2 :]
    delimiter, n_fields = _delimiter(body, source)
    rows = [row for line in body if len(row := split(line, delimiter)) == n_fields]

    header = _choose(_shaped_like(rows, filled, delimiter), n_fields)
    if header is None:
        raise ValueError(f"{source}: no header line has the {n_fields} fields of the rows. Add the column names.")
    if len(header.names) == n_fields and not header.names[0].startswith("#") and _is_a_row(header, rows, source):
        return _without_header(header, rows)
    return _with_a_name_for_each_field(header, rows, source)


def _is_a_row(first: Header, rows: list[list[str]], source: str) -> bool:
    """Whether the first line is data. Numbers may name cells or bins too, so a warning says where that is unclear."""
    fields = first.names
    if _is_located(fields) and any(map(_is_located, rows)):
        return True
    numbers = [field for field in fields if _VALUE.fullmatch(field)]
    words = [position for position, field in enumerate(fields) if field and not _VALUE.fullmatch(field)]
    heads_numbers = (any(_VALUE.fullmatch(row[position]) for row in rows) for position in words)
    has_heading = bool(fields[0]) and column_key(fields[0]) in ROW_LABELS
    if not numbers or has_heading or any(heads_numbers):
        return False
    # Names are distinct, and do not occur again in their own column.
    recurs = any(row[position] == fields[position] for position in words for row in rows)
    if recurs or len(set(numbers)) < len(numbers):
        return True
    if fields[0] and _could_be_copy_numbers(numbers):
        log.caution(
            f"{source}, line {first.line}: this line of numbers is taken for the header. If it holds copy numbers, add "
            "a line of names above it."
        )
    return False


def _could_be_copy_numbers(numbers: list[str]) -> bool:
    """Whether these distinct numbers are low, and do not just count the columns."""
    whole = [int(number) for number in numbers if number.isdecimal()]
    counts_columns = len(whole) >= _FEW_NAMES and whole == list(range(whole[0], whole[0] + len(whole)))
    return max(whole, default=0) <= _MORE_THAN_COPIES and not counts_columns


def _shaped_like(rows: list[list[str]], lines: list[tuple[int, str]], delimiter: str) -> list[Header]:
    """The numbered lines that have about as many fields as the rows. A title has most of its fields empty."""
    n_fields = len(rows[0])
    n_used = 1 + next((i for i in reversed(range(n_fields)) if any(row[i] for row in rows)), 0)
    fewest_filled = max(n_used / 2, min(n_used - 1, 2))
    candidates = []
    for number, line in lines:
        fields = split(line, delimiter)
        if abs(len(fields) - n_fields) <= 1 and sum(map(bool, fields)) >= fewest_filled:
            candidates.append(Header(fields, number, delimiter))
    return candidates


def _with_a_name_for_each_field(header: Header, rows: list[list[str]], source: str) -> Header:
    """The header without any `#`, and with an empty name added or dropped where it is one field off."""
    n_fields = len(rows[0])
    names = [header.names[0].lstrip("#").strip(), *header.names[1:]]
    if len(names) == n_fields - 1:
        # Either R left out the name of the row names, or only the rows end in a delimiter.
        rows_end_empty = not any(row[-1] for row in rows)
        if not rows_end_empty or not names[-1]:
            names = ["", *names]
        elif _surely_names_columns(names):
            names = [*names, ""]
        else:
            raise ValueError(
                f"{source}, line {header.line}: the header is one field short and every row ends in an empty one, "
                "so the names could belong to either of two columns. Give the header a field for each column."
            )
    elif len(names) == n_fields + 1 and not names[-1]:
        names.pop()
    if len(names) != n_fields:
        raise ValueError(f"{source}, line {header.line}: the header has {len(names)} fields and the rows {n_fields}.")
    return header._replace(names=names)


def is_all_values(fields: list[str]) -> bool:
    """Whether a line could as well be a row of numbers."""
    return all(map(_VALUE.fullmatch, fields))


def _surely_names_columns(fields: list[str]) -> bool:
    """Whether a line begins with the empty corner of a matrix, or names a start and an end."""
    return not fields[0] or {"start", "end"} <= {name.lower() for name in fields}


def _is_located(fields: list[str]) -> bool:
    """Whether a line begins like a row, with a chromosome and two positions."""
    match = _LOCATION.search(" ".join(map(_as_whole, fields[:5])))
    return bool(fields[0]) and match is not None and int(match[1]) <= int(match[2])


def _as_whole(field: str) -> str:
    """The field as one word: `1e+05` written out, and `-` for an empty one."""
    return f"{float(field):.0f}" if re.fullmatch(r"\d(\.\d+)?[eE]\+?\d\d?", field) else field or "-"


def _without_header(first: Header, rows: list[list[str]]) -> Header:
    """The names that a known format without a header has for such rows, or else the columns' numbers."""
    numbers = [str(number) for number in range(1, len(first.names) + 1)]
    for pattern, text in HEADERLESS.items():
        if all(re.fullmatch(pattern, " ".join(map(_as_whole, row)).rstrip(" -")) for row in [first.names, *rows]):
            return Header([*text.split(), *numbers[len(text.split()) :]], first.line - 1, first.delimiter)
    return Header(numbers, first.line - 1, first.delimiter, known=False)


def _choose(lines: list[Header], n_fields: int) -> Header | None:
    """The first line that is no comment, unless it is a title above the header or a row below a `#` header."""
    plain = [line for line in lines if not line.names[0].startswith("#")]
    comments = [line for line in lines if (not plain or line.line < plain[0].line) and len(line.names) == n_fields]
    if not plain:
        return comments[0] if comments else None
    # Cells may be named by numbers, so a line with values can still be the header.
    if _surely_names_columns(plain[0].names):
        return plain[0]
    has_values = [any(_VALUE.fullmatch(field) for field in line.names) for line in plain]
    if comments and has_values[0]:
        return comments[-1]
    second_is_header = len(plain) > 2 and not has_values[1] and all(plain[1].names[1:]) and all(has_values[2:])
    return plain[1] if second_is_header else plain[0]


def _delimiter(body: list[str], source: str) -> tuple[str, int]:
    """The first delimiter that cuts most lines into the same number of fields."""
    for least_share in (0.5, 0):
        for delimiter in _DELIMITERS:
            n_fields, n_lines = Counter(len(split(line, delimiter)) for line in body).most_common(1)[0]
            if n_fields > 1 and n_lines >= least_share * len(body):
                return delimiter, n_fields
    raise ValueError(f"{source}: found no columns. Separate them with commas, tabs or semicolons.")
