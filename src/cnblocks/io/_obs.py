"""Annotations of cells, from a second table."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from cnblocks import _log
from cnblocks._checks import listing
from cnblocks.io import _fields
from cnblocks.io._formats import ALIASES, normal
from cnblocks.io._storable import storable
from cnblocks.io._table import FileTable


def read_annotations(path: Path, encoding: str | None) -> pd.DataFrame:
    """Every column as text."""
    table = FileTable(path, encoding)
    positions = [i for i, name in enumerate(table.names) if name or i == 0]
    columns: list[list[str]] = [[] for _ in positions]
    for batch in table.batches(positions):
        for values, position in zip(columns, positions, strict=True):
            column = batch.column(position)
            values += column.texts.take(column.codes).to_pylist()
    return pd.DataFrame(dict(enumerate(columns)), dtype=object).set_axis([table.names[i] for i in positions], axis=1)


def joined(obs: pd.DataFrame, source: Path | pd.DataFrame, encoding: str | None) -> pd.DataFrame:
    """`obs` with the columns of a table, matched on whichever of its columns names most cells."""
    if isinstance(source, pd.DataFrame):
        label, table = "the `obs` DataFrame", source.rename(columns=str)
        if not isinstance(table.index, pd.RangeIndex):
            table = table.reset_index(names=[""] * table.index.nlevels, allow_duplicates=True)
    else:
        label, table = str(source), read_annotations(source, encoding)
    if table.columns.has_duplicates:
        raise ValueError(
            f"{label}: more than one column is named {listing(table.columns[table.columns.duplicated()])}."
        )
    texts = {name: table[name].astype(str).str.strip() for name in table.columns}
    key = max(texts, key=lambda name: (obs.index.isin(texts[name]).sum(), normal(name) in ALIASES["cell"]))
    matched = obs.index.isin(texts[key])
    if not matched.any():
        raise ValueError(
            f"{label}: no column holds the names of the cells ({listing(obs.index, 2)}). Add one, spelled the same way."
        )
    table = table.assign(**{key: texts[key]})[texts[key].isin(obs.index)].drop(
        columns=[""] * (key != "" and "" in texts)
    )
    table = table.drop_duplicates().set_index(key)
    if table.index.has_duplicates:
        repeated = listing(table.index[table.index.duplicated()], 3)
        raise ValueError(f"{label}: conflicting duplicates for {repeated} in column {key!r}. Keep one row a cell.")
    if not matched.all():
        _log.warning(
            f"{(~matched).sum():,} of {len(obs):,} cells found no match in {label}: {listing(obs.index[~matched], 3)}"
        )
    if replaced := [name for name in table.columns if name in obs.columns]:
        _log.warning(f"{label} replaces the columns {listing(replaced)}")
    table = table.reindex(obs.index).set_axis(obs.index)
    typed = storable if isinstance(source, pd.DataFrame) else _typed
    # h5ad reads a slash as a path.
    return obs.assign(**{name.replace("/", "_"): typed(table[name]) for name in table.columns})


def _typed(texts: pd.Series) -> pd.Series:
    """Numbers or booleans if every value is one, and otherwise categories. `007` stays text."""
    array = pa.array(texts.where(texts.notna(), ""), pa.string())
    missing, numbers = _fields.is_missing(array), _fields.numbers(array)
    present = texts[~missing].astype(str)
    if np.isfinite(numbers[~missing]).all() and not present.str.match(r"0\d").any():
        whole = not missing.any() and (numbers == np.rint(numbers)).all() and np.abs(numbers).max() < 2**53
        return pd.Series(numbers.astype(np.int64) if whole else numbers, texts.index)
    if present.str.lower().isin(["true", "false"]).all():
        flags = (present.str.lower() == "true").astype("boolean").reindex(texts.index)
        return flags if missing.any() else flags.astype(bool)
    # "None" is a fair name for a treatment.
    return texts.where(~missing | (texts.str.lower() == "none")).astype("category")
