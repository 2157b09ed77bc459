"""From the text of a field to a name, a position or a copy number."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array
from cnblocks._parse.tables.table import Batch

T = TypeVar("T")

MISSING_TEXTS = ("", "na", "nan", "n/a", "#n/a", "null", "none", "<na>", ".")
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
NUMERIC = re.compile(r"(CN)?[-+\N{MINUS SIGN}]?[\d.,][\d.,|eE+-]*|[\d.NA]*\|[\d.NA]*|-?inf", re.IGNORECASE)
_SUMMARY = r"(?i)^((grand|column) )?(totals?|sum|summe|gesamt|average|mean):?$"
_NO_CHROMOSOME = r"(?i)^#|\s|^[-+]?inf(inity)?$"
_GROUPED = r"^\d{1,3}([,.' \x{a0}\x{202f}]\d{3})+$"
_POSITION = r"\d[\d,]*(?:\.\d+)?(?:[eE]\+?\d+)?"
_BIN_NAME = re.compile(rf"(.+?)[_:.-]({_POSITION})[_-]({_POSITION})|(.+?)\.(\d+)\.(\d+)")
_LARGEST_POSITION = 2**40  # bases; longer than any genome, and far from the limit of an int64
_USUAL_COPIES = (1.5, 12)  # the median of a genome's totals; ratios lie around 1, and read depths higher
_LARGEST_COPY_NUMBER = 2**24  # a float32 holds every whole number up to this


class FieldError(ValueError):
    """A problem with the distinct text number `index`."""

    def __init__(self, index: Any, problem: str):
        super().__init__(problem)
        self.index = int(index)


def parse(batch: Batch, positions: Sequence[int], parser: Callable[[Any], T]) -> tuple[T, Array]:
    """Parse the distinct texts of some columns. Returns the values and each entry's code."""
    column = batch.column(*positions)
    try:
        return parser(column.texts), column.codes
    except FieldError as error:
        place = batch.place(int(np.argmax(column.codes == error.index)), *positions)
        raise ValueError(Message(f"{place}: {column.texts[error.index].as_py()!r} ", error)) from None


def parse_rows(batch: Batch, position: int, parser: Callable[[Any], Array]) -> Array:
    """The parsed value (..., rows) of each row in one column."""
    parsed, codes = parse(batch, [position], parser)
    return parsed[..., codes]


def names(texts: Any) -> list[str]:
    _refuse(_flags(pc.equal(texts, "")), "is empty. Every row needs a name there.")
    refuse_summaries(texts)
    return list(texts.to_pylist())


def chromosomes(texts: Any) -> list[str]:
    texts = pc.utf8_normalize(texts, "NFKC")
    refuse_summaries(texts)
    has_prefix = _flags(pc.starts_with(pc.utf8_lower(texts), "chr"))
    no_name = _flags(pc.match_substring_regex(texts, _NO_CHROMOSOME)) & ~has_prefix
    _refuse(is_missing(texts) | no_name, "is not a chromosome. Every row needs one, named without spaces.")
    # A spreadsheet may write chromosome 1 as 1.0 or 1E+00.
    return [
        f"{value:.0f}" if value.is_integer() else name
        for name, value in zip(texts.to_pylist(), numbers(texts).tolist(), strict=True)
    ]


def is_missing(texts: Any) -> Array:
    return _flags(pc.is_in(pc.utf8_lower(texts), pa.array(MISSING_TEXTS)))


def numbers(texts: Any) -> Array:
    """The texts as numbers, with a decimal point or comma, and NaN for anything else."""
    try:
        return np.array(pc.cast(texts, pa.float64()))
    except pa.ArrowInvalid:
        texts = pc.replace_substring(pc.replace_substring(texts, ",", "."), "\N{MINUS SIGN}", "-")
        valid = pc.if_else(pc.match_substring_regex(texts, _NUMBER), texts, None)
        return np.array(pc.cast(valid, pa.float64()).to_numpy(zero_copy_only=False))


def positions(texts: Any) -> Array:
    # `500,000` has a thousands separator unless its neighbours, like `1500000,000`, show it to be a decimal mark.
    grouped = pc.match_substring_regex(texts, _GROUPED)
    if pc.any(grouped).as_py() and not pc.any(pc.match_substring_regex(texts, r"^\d{4,}[.,]")).as_py():
        texts = pc.if_else(grouped, pc.replace_substring_regex(texts, r"\D", ""), texts)
    values = numbers(texts)
    whole = (values >= 0) & (values < _LARGEST_POSITION) & (values == np.rint(values))
    _refuse(~whole, "is not a position. Positions are whole numbers of bases, and none may be missing.")
    return values.astype(np.int64)


def copy_numbers(texts: Any, *, rounds: bool = False, clips: bool = False, of_allele: bool = False) -> Array:
    """Whole numbers, with -1 for a missing call. With `clips`, negative estimates are 0."""
    # cn.mops writes CN2, and AneuFinder 2-somy, with zero-inflation for no copies.
    digits = pc.replace_substring_regex(texts, r"^(?:CN(\d+)|(\d+)-somy)$", r"\1\2")
    values = numbers(pc.replace_substring(digits, "zero-inflation", "0"))
    missing = is_missing(texts)
    _refuse(
        ~np.isfinite(values) & ~missing,
        Message(
            "is not a copy number. Write NA for a missing call, or name the right column with ",
            Argument("columns", {"state": ...}),
            ".",
        ),
    )
    values = np.maximum(values, 0) if clips else values
    values[missing] = -1
    highest_negative = -0.5 if rounds else -1e-9  # above it a value counts as 0
    is_negative = (values <= highest_negative) & (values != -1)
    _refuse(
        is_negative | (values > _LARGEST_COPY_NUMBER),
        Message(
            "is not a whole copy number. Log ratios, and codes for loss and gain, cannot be read: use the "
            "caller's copy numbers, and name their column with ",
            Argument("columns", {"state": ...}),
            " if the file has one.",
        ),
    )
    if not rounds and (is_fraction := values != np.rint(values)).any():
        could_be_copies = are_usual_copies(values[is_fraction] * (2 if of_allele else 1))
        _refuse(is_fraction, Message("is not a whole copy number. ", _advice_on_fractions(texts, could_be_copies)))
    return compact(np.floor(values + 0.5))


def are_usual_copies(values: Array) -> bool:
    """Whether these numbers are of the size of total copy numbers."""
    return bool(_USUAL_COPIES[0] <= np.median(values) <= _USUAL_COPIES[1])


def _advice_on_fractions(texts: Any, could_be_copies: bool) -> str:
    """What to do about fractions. Rounding is advised only where it would give copy numbers."""
    if (_flags(pc.match_substring_regex(texts, r"^\d\d?,\d$")) | is_missing(texts)).all():
        return "If these are the copies of two alleles, write them as 2|1. If they are fractions, write them as 2.1."
    other_column = Message("name the column of the caller's integer states with ", Argument("columns", {"state": ...}))
    if could_be_copies:
        rounding = Message("If these are fractional copy numbers, pass ", Argument("round", True))
        return Message(rounding, ". Otherwise ", other_column, ".")
    return Message(
        "These look like ratios or read depths, which cannot be read. If the file has one, ", other_column, "."
    )


def allele_pairs(texts: Any, separators: str = "|,", *, rounds: bool = False) -> Array:
    """The total and both alleles (3, texts) of `a|b`. A lone number is a total whose alleles are missing."""
    parts = pd.Series(texts.to_pylist(), dtype=object).str.extract(rf"^([^{separators}]*)(?:[{separators}](.*))?$")
    paired = parts[1].notna().to_numpy()
    sides = (pa.array(parts[i].where(parts[i].notna(), "").str.strip(), pa.string()) for i in (0, 1))
    a, b = (copy_numbers(side, rounds=rounds) for side in sides)
    total = np.where(paired, total_of(a, b), a)
    return compact(np.stack([total, np.where(paired, a, -1), b]))


def total_of(a: Array, b: Array) -> Array:
    """The sums of two alleles, with -1 where either is missing."""
    return compact(np.where((a < 0) | (b < 0), -1, a.astype(np.int32) + b))


def compact(values: Array) -> Array:
    """The values in the smallest signed type that holds them."""
    return values.astype(np.min_scalar_type(-1 - int(values.max(initial=0))))


def is_bin_name(text: str) -> bool:
    """Whether a name reads as `chr_start_end` or `chr:start-end`, and not as a well of a plate."""
    match = _BIN_NAME.fullmatch(text)
    if match is None:
        return False
    _, start, end = _parts_of_name(match)
    return not any(re.match(r"0\d", number) for number in (start, end))


def bin_names(texts: Any) -> tuple[list[str], Array, Array]:
    """The chromosomes, starts and ends that these names of bins give."""
    matches = [_BIN_NAME.fullmatch(text) for text in texts.to_pylist()]
    _refuse(np.array([match is None for match in matches]), "is not a bin. Name bins chr_start_end or chr:start-end.")
    parts = [_parts_of_name(match) for match in matches if match]
    chromosome, start, end = (pa.array(column) for column in zip(*parts, strict=True))
    return chromosomes(chromosome), positions(start), positions(end)


def _parts_of_name(match: re.Match[str]) -> tuple[str, str, str]:
    """The chromosome, start and end in a match of `_BIN_NAME`, the last two without thousands separators."""
    chromosome, start, end = (part for part in match.groups() if part is not None)
    return chromosome, start.replace(",", ""), end.replace(",", "")


def _flags(booleans: Any) -> Array:
    return np.asarray(booleans.to_numpy(zero_copy_only=False))


def refuse_summaries(texts: Any) -> None:
    _refuse(_flags(pc.match_substring_regex(texts, _SUMMARY)), "marks a row of totals or means. Remove that row.")


def _refuse(wrong: Array, problem: str) -> None:
    """Raise a `FieldError` for the first wrong text, if there is one."""
    if wrong.any():
        raise FieldError(wrong.argmax(), problem)
