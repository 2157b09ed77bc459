"""Which column of a table names the cells or their samples, and which of its values is each cell's."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, Literal, NamedTuple

import pandas as pd

from cnblocks._parse.calls.formats import ALIASES, column_key
from cnblocks._parse.spelling import spelled_as_in

HEADINGS_OF_CELLS = {"cell", "cellid", "cellname", "barcode", "cellbarcode"}
_SEPARATOR = re.compile(r"[-_.:#/ ]")
_NUMBER = r"[-\d.,]+"


class Match(NamedTuple):
    column: Any
    keys: pd.Series  # for each cell, the text in that column that marks its row, or NaN
    by: Literal["name", "sample", "part of name"]
    has_repeats: bool = False  # whether a sample has several rows

    @property
    def strength(self) -> tuple[int, ...]:
        """Greater for the better of two matches. Of columns with repeats, such as patient and sample, the finer."""
        fineness = self.keys.nunique() if self.has_repeats else 0
        n_cells, heads_cells = int(self.keys.notna().sum()), column_key(str(self.column)) in ALIASES["cell"]
        return self.by == "name", not self.has_repeats, fineness, self.by == "sample", n_cells, heads_cells


def match_cells(obs: pd.DataFrame, table: pd.DataFrame) -> Match | None:
    """The best match by the cells' names, or else by a column of `obs` or by how their names begin."""
    texts = {name: table[name].dropna().astype(str).str.strip() for name in table.columns}
    texts = {name: values[values != ""] for name, values in texts.items()}
    return _best(_by_name(obs, texts)) or _best(chain(_by_sample(obs, texts), _by_prefix(obs, texts)))


def by_library(match: Match, table: pd.DataFrame) -> Match | None:
    """A match of the same cells by a column that tells a sample's rows apart, if each cell's name holds its value."""
    table = table.astype(str).apply(lambda column: column.str.strip())
    matched = match.keys.dropna()
    for column in table.columns:
        values = table[column]
        if values.duplicated().any() or values.str.fullmatch(_NUMBER).any():
            continue
        options = values.groupby(table[match.column]).agg(list)
        found = [[value for value in options[key] if _holds(str(name), value)] for name, key in matched.items()]
        if all(len(each) == 1 for each in found):
            keys = match.keys.astype(object)
            keys[keys.notna()] = [each[0] for each in found]
            return Match(column, keys, "part of name")
    return None


def _holds(name: str, part: str) -> bool:
    """Whether the part stands in the name between separators."""
    return bool(part) and f"-{_SEPARATOR.sub('-', part)}-" in f"-{_SEPARATOR.sub('-', name)}-"


def _best(matches: Iterator[Match]) -> Match | None:
    return max((match for match in matches if match.keys.notna().any()), key=lambda match: match.strength, default=None)


def _by_name(obs: pd.DataFrame, texts: dict[Any, pd.Series]) -> Iterator[Match]:
    """Exact matches come first, so that they win a tie."""
    names = obs.index.to_series().astype(str)
    exact = [Match(column, names.where(names.isin(values)), "name") for column, values in texts.items()]
    yield from exact
    if not any(match.keys.notna().all() for match in exact):
        yield from (Match(column, spelled_as_in(names, values), "name") for column, values in texts.items())


def _by_sample(obs: pd.DataFrame, texts: dict[Any, pd.Series]) -> Iterator[Match]:
    for own_name in obs.columns:
        if obs[own_name].dtype.kind in "bf":
            continue
        own = obs[own_name].astype(str).where(obs[own_name].notna())
        for column, values in texts.items():
            shared = values[values.isin(own.dropna())]
            # Small numbers match by chance, so they count only below the same heading.
            is_alike = column_key(str(own_name)) in map(column_key, (str(column), *values[~values.isin(shared)]))
            if is_alike or not shared.str.fullmatch(_NUMBER).all():
                yield Match(column, own.where(own.isin(shared)), "sample", has_repeats=not shared.is_unique)


def _by_prefix(obs: pd.DataFrame, texts: dict[Any, pd.Series]) -> Iterator[Match]:
    """For cells such as `SA1035X4-A95623A-R03-C08`. The longest beginning that ends before a separator counts."""
    for column, values in texts.items():
        samples = set(values[~values.str.fullmatch(_NUMBER)])
        # A lone value is as likely a heading, unless it has one itself. Below that of cells it is no sample.
        may_head_samples = isinstance(column, str) and column_key(column) not in HEADINGS_OF_CELLS
        if len(samples) > 1 or (samples and may_head_samples):
            keys = pd.Series([_longest_prefix(str(name), samples) for name in obs.index], obs.index, dtype=object)
            yield Match(column, keys, "part of name", has_repeats=not values[values.isin(keys)].is_unique)


def _longest_prefix(name: str, samples: set[str]) -> str | None:
    prefixes = [name[: separator.start()] for separator in _SEPARATOR.finditer(name)]
    return next((prefix for prefix in reversed(prefixes) if prefix in samples), None)
