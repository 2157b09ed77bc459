"""From a sheet's columns of text to numbers, booleans or categories."""

from __future__ import annotations

import re
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from cnblocks._common import log
from cnblocks._common.ordering import natural_categories
from cnblocks._parse.sheets import Sheet
from cnblocks._parse.tables.fields import MISSING_TEXTS

DecimalMark: TypeAlias = Literal[".", ","]

_MARKS: tuple[DecimalMark, ...] = (".", ",")
_LARGEST_EXACT = 2**53  # whole numbers beyond this lose digits as floats, so they are identifiers


def typed_columns(table: pd.DataFrame, sheet: Sheet) -> dict[str, pd.Series]:
    """Each column as numbers or booleans if every value is one, and otherwise as categories. `007` stays text."""
    present = {name: _present(table[name]) for name in table.columns}
    marks = {name: _possible_marks(texts) for name, texts in present.items()}
    shown = {its_marks[0] for its_marks in marks.values() if len(its_marks) == 1}
    columns = {}
    for name, texts in present.items():
        if marks[name]:
            mark = _decimal_mark(texts, marks[name], shown, sheet)
            columns[name] = _as_numbers(texts, mark, table[name])
        else:
            columns[name] = _as_labels(table[name])
    return columns


def _present(texts: pd.Series) -> pd.Series:
    """The distinct values that are not marks of a missing one."""
    distinct = texts.dropna().drop_duplicates().astype(object)
    return distinct[[text.lower() not in MISSING_TEXTS for text in distinct]]


def _possible_marks(texts: pd.Series) -> list[DecimalMark]:
    """The decimal marks with which all the texts are numbers. Labels have none."""
    marks = [mark for mark in _MARKS if all(map(_number_pattern(mark).fullmatch, texts))]
    if not marks:
        return []
    if _are_numbered_labels(texts):
        log.warning(f"the column {texts.name!r} is kept as text, as a last zero matters in labels like 1.1 and 1.10")
        return []
    numbers = np.abs([_value(text, marks[0]) for text in texts])
    are_identifiers = any(text.isdecimal() and int(text) > _LARGEST_EXACT for text in texts)
    return [] if are_identifiers or not np.isfinite(numbers).all() else marks


def _number_pattern(mark: DecimalMark) -> re.Pattern[str]:
    separator = r"[,' \xa0\u202f\u2019]" if mark == "." else r"[.' \xa0\u202f\u2019]"
    whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}(?:{separator}\d{{3}})+"
    return re.compile(rf"[-+\u2212]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


def _are_numbered_labels(texts: pd.Series) -> bool:
    """Whether these are like `1.1`, `1.2` and `1.10`: programs write numbers with equal decimals or no last zero."""
    parts = [match for text in texts if (match := re.fullmatch(r"([1-9]\d*)[.,]([1-9]\d?)", text))]
    if len({(match[1], match[2].rstrip("0")) for match in parts}) < len(parts):
        return True
    n_decimals = {len(match[2]) for match in parts}
    return len(parts) == len(texts) and len(n_decimals) > 1 and any(match[2].endswith("0") for match in parts)


def _decimal_mark(texts: pd.Series, marks: list[DecimalMark], shown: set[DecimalMark], sheet: Sheet) -> DecimalMark:
    """The column's own mark, or else that `shown` by the other columns, or else the one usual for the delimiter."""
    if len(marks) == 1:
        return marks[0]
    unclear = [text for text in texts if _value(text, ".") != _value(text, ",")]
    if not unclear:
        return "."
    if len(shown) == 1:
        return next(iter(shown))
    has_comma = "," in unclear[0]
    mark: DecimalMark = "," if has_comma and sheet.delimiter == ";" else "."
    if sheet.delimiter == ";" or (has_comma and sheet.delimiter != ","):
        log.caution(
            f"{sheet.label}: {unclear[0]!r} in the column {texts.name!r} is read as {_value(unclear[0], mark):g}, and "
            f"could mean {_value(unclear[0], ',' if mark == '.' else '.'):g}. If it does, save the sheet as xlsx, or "
            "with decimal points and no thousands separators."
        )
    return mark


def _value(text: str, mark: DecimalMark) -> float:
    plain = re.sub(rf"[^-+\deE{mark}]", "", text.replace("\N{MINUS SIGN}", "-"))
    return float(plain.replace(",", "."))


def _as_numbers(present: pd.Series, mark: DecimalMark, texts: pd.Series) -> pd.Series:
    """Integers if all are whole and none is missing, and otherwise floats."""
    numbers = texts.map({text: _value(text, mark) for text in present}).astype(np.float64)
    are_whole = ((numbers % 1 == 0) & (numbers.abs() < _LARGEST_EXACT)).all()
    return numbers.astype(np.int64) if are_whole else numbers


def _as_labels(texts: pd.Series) -> pd.Series:
    lower = texts.astype(object).str.lower()
    is_missing = texts.isna() | lower.isin(MISSING_TEXTS)
    if lower[~is_missing].isin(["true", "false"]).all():
        return (lower == "true").astype("boolean").mask(is_missing) if is_missing.any() else lower == "true"
    # "None" is a fair name for a treatment.
    return natural_categories(texts.where(~is_missing | (lower == "none")))
