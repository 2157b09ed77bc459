"""The order in which people expect labels: numbers by their value, and dates by the calendar."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import datetime

import pandas as pd

_SIGNED_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
# Patterns for `strptime`, in which a space stands for any separator. Where several fit, the first is taken.
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%m %Y"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%Y %b %d", "%b %Y", "%b %y", "%Y %b", "%d %b", "%b %d", "%b"),
)
_DATE_LIKE = re.compile(r"\d+ [\d: ]+|(\d+ )?[a-z]{3}( [\d: ]+)?")  # spares other labels the trial of each format
_TIME_FORMATS = ("", " %H:%M", " %H:%M:%S")
_MONTH = re.compile(
    r"(jan)uary|(feb)ruary|(mar)ch|(apr)il|(jun)e|(jul)y|(aug)ust|(sep)t(?:ember)?|(oct)ober|(nov)ember|(dec)ember"
)


def natural_key(name: str) -> list[str | int]:
    """A key that sorts `cell2` before `cell10`."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))]


def naturally_sorted(labels: Iterable[str]) -> list[str]:
    """The labels by date if all are dates, by value if they differ in one number only, or else by `natural_key`."""
    labels = sorted(labels, key=lambda label: (natural_key(label), label))
    if orders := date_orders(labels):
        return orders[0]
    return _by_their_number(labels) or labels


def natural_categories(texts: pd.Series) -> pd.Series:
    """Text as categories in natural order."""
    return texts.astype(pd.CategoricalDtype(pd.Index(naturally_sorted(texts.dropna().unique()), dtype=object)))


def date_orders(labels: list[str]) -> list[list[str]]:
    """The orders that the labels have as dates: none, one, or two if day and month could be either way round."""
    if not labels or not _DATE_LIKE.fullmatch(_as_plain_date(labels[0])):
        return []
    texts = [_as_plain_date(label) for label in labels]
    orders = []
    for pattern in (date + time for date in _DATE_FORMATS for time in _TIME_FORMATS):
        # Labels such as 1.2.10 are more often versions or places than dates.
        if pattern.startswith(("%d %m %y", "%m %d %y")) and not all(map(_is_short_date, labels)):
            continue
        try:
            dates = [_parsed(text, pattern) for text in texts]
        except ValueError:
            continue
        order = [label for _, label in sorted(zip(dates, labels, strict=True))]
        if order not in orders:
            orders.append(order)
    return orders


def _parsed(text: str, pattern: str) -> datetime:
    if "%y" in pattern.lower():
        return datetime.strptime(text, pattern)
    return datetime.strptime(f"2000 {text}", f"%Y {pattern}")  # a leap year has every day


def _as_plain_date(label: str) -> str:
    """`1-March-2021` and `01MAR2021` as day, short month and year with spaces between."""
    text = _MONTH.sub(lambda match: match[match.lastindex or 0], label.lower())
    return " ".join(re.findall(r"[a-z]+|[\d:]+|[^\s/.,-]", text))


def _is_short_date(label: str) -> bool:
    return "/" in label or bool(re.match(r"\d\d[.-]\d\d[.-]\d\d", label))


def _by_their_number(labels: list[str]) -> list[str] | None:
    """For `d-7`, `d0`, `d1.25` and `d1.5`. None unless the labels differ in one number only."""
    numbers = [_SIGNED_NUMBER.findall(label) for label in labels]
    if any(len(found) != 1 for found in numbers) or len({_SIGNED_NUMBER.sub("0", label) for label in labels}) != 1:
        return None
    texts = [found[0] for found in numbers]
    values = [float(text) for text in texts]
    # In P-1 and P-2 the hyphen is no sign, and beside 1.1 the label 1.10 is no decimal number.
    has_hyphens = all(text.startswith("-") for text in texts) and not labels[0].startswith("-")
    if has_hyphens or len(set(values)) < len(values):
        return None
    return [label for _, label in sorted(zip(values, labels, strict=True))]
