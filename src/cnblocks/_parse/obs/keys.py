"""Which column of a table names the cells or their samples, and which of its values is each cell's."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import pandas as pd

from cnblocks._parse.calls.formats import ALIASES, column_key

_SEPARATOR = re.compile(r"[-_.:#/ ]")


class Match(NamedTuple):
    column: Any
    keys: pd.Series  # for each cell, the text in that column that marks its row, or NaN
    by: Literal["name", "sample", "prefix"]

    @property
    def strength(self) -> tuple[bool, int, bool]:
        """Greater for the better of two matches."""
        return self.by == "name", int(self.keys.notna().sum()), column_key(str(self.column)) in ALIASES["cell"]


def match_cells(obs: pd.DataFrame, table: pd.DataFrame) -> Match | None:
    """The best match by the cells' names, or else by a column of `obs`, or else by how their names begin."""
    texts = {name: table[name].dropna().astype(str).str.strip() for name in table.columns}
    texts = {name: values[values != ""] for name, values in texts.items()}
    for find in (_by_name, _by_sample, _by_prefix):
        if matches := [match for match in find(obs, texts) if match.keys.notna().any()]:
            return max(matches, key=lambda match: match.strength)
    return None


def _by_name(obs: pd.DataFrame, texts: dict[Any, pd.Series]) -> Iterator[Match]:
    """Exact matches come first, so that they win a tie."""
    names = obs.index.to_series().astype(str)
    is_complete = False
    for column, values in texts.items():
        keys = names.where(names.isin(values))
        is_complete |= bool(keys.notna().all())
        yield Match(column, keys, "name")
    if is_complete:
        return
    # Among cells of several runs, a barcode without its number could be any run's.
    has_one_run = not names.str.contains(r"[A-Za-z][-._](?!1$)\d+$").any()
    respelled = _respelled(names, drop_run=has_one_run)
    if respelled.duplicated().any():
        return
    for column, values in texts.items():
        values = values.drop_duplicates()
        theirs = _respelled(values, drop_run=has_one_run)
        is_unique = ~theirs.duplicated(keep=False).to_numpy()
        written = dict(zip(theirs[is_unique], values[is_unique], strict=True))
        yield Match(column, names.where(names.isin(values), respelled.map(written)), "name")


def _respelled(names: pd.Series, *, drop_run: bool) -> pd.Series:
    """Names as R's `make.names` spells them, and with `drop_run` without the `-1` that 10x adds to a barcode."""
    # R turns punctuation into dots, and puts an X before a digit. Seurat and others write underscores.
    names = names.str.replace(r"[\W_]", ".", regex=True).str.replace(r"^(?=\d.*[^\d.])", "X", regex=True)
    return names.str.replace(r"(?<=[A-Za-z])\.1$", "", regex=True) if drop_run else names


def _by_sample(obs: pd.DataFrame, texts: dict[Any, pd.Series]) -> Iterator[Match]:
    for own_name in obs.columns:
        if obs[own_name].dtype.kind in "bf":
            continue
        own = obs[own_name].astype(str).where(obs[own_name].notna())
        for column, values in texts.items():
            shared = values[values.isin(own.dropna())]
            # Small numbers match by chance, so they count only below the same heading.
            is_alike = column_key(str(own_name)) in map(column_key, (str(column), *values[~values.isin(shared)]))
            if shared.is_unique and (is_alike or not shared.str.fullmatch(r"[-\d.,]+").all()):
                yield Match(column, own.where(own.isin(shared)), "sample")


def _by_prefix(obs: pd.DataFrame, texts: dict[Any, pd.Series]) -> Iterator[Match]:
    """For cells such as `SA1035X4-A95623A-R03-C08`. The longest beginning that ends before a separator counts."""
    for column, values in texts.items():
        samples = set(values.drop_duplicates(keep=False)) - set(values[values.str.fullmatch(r"[-\d.,]+")])
        if len(samples) > 1:  # a lone value is as likely a heading
            keys = [_longest_prefix(str(name), samples) for name in obs.index]
            yield Match(column, pd.Series(keys, obs.index, dtype=object), "prefix")


def _longest_prefix(name: str, samples: set[str]) -> str | None:
    prefixes = [name[: separator.start()] for separator in _SEPARATOR.finditer(name)]
    return next((prefix for prefix in reversed(prefixes) if prefix in samples), None)
