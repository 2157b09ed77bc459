"""Annotations of cells, joined from a second table."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._parse.calls.formats import column_key
from cnblocks._parse.obs.column_types import typed_columns
from cnblocks._parse.obs.header import as_frame
from cnblocks._parse.obs.keys import HEADINGS_OF_CELLS, Match, by_library, match_cells
from cnblocks._parse.obs.storable import storable
from cnblocks._parse.sheets import Sheet, readings


def with_annotations(obs: pd.DataFrame, source: Path | pd.DataFrame, encoding: str | None) -> pd.DataFrame:
    """`obs` with the columns of a table that has a row for each cell, sample or library."""
    sheet = None
    if isinstance(source, pd.DataFrame):
        label, table = "the `obs` DataFrame", source.rename(columns=str)
        if not isinstance(table.index, pd.RangeIndex):
            table = table.reset_index(names=[""] * table.index.nlevels, allow_duplicates=True)
    else:
        sheet, table = _read_sheet(obs, source, encoding)
        label = sheet.label
    if table.columns.has_duplicates:
        repeated = listing(table.columns[table.columns.duplicated()])
        raise ValueError(f"{label}: more than one column is named {repeated}. Rename or remove one.")
    if (match := match_cells(obs, table)) is None:
        raise _no_match(obs, label)
    if match.has_repeats:
        if not HEADINGS_OF_CELLS.isdisjoint(map(column_key, table.columns)):
            raise _no_match(obs, label)  # the rows are of cells, but not of these
        match = by_library(match, table.drop_duplicates()) or match
    table = _row_of_each_cell(table, match, label)
    if replaced := [name for name in table.columns if name in obs.columns]:
        log.warning(f"{label} replaces the columns {listing(replaced)}")
    columns = {name: storable(table[name]) for name in table.columns} if sheet is None else typed_columns(table, sheet)
    # h5ad reads a slash as a path.
    return obs.assign(**{name.replace("/", "_"): values for name, values in columns.items()})


def _read_sheet(obs: pd.DataFrame, path: Path, encoding: str | None) -> tuple[Sheet, pd.DataFrame]:
    """The reading of the file that names most cells, and its table of text."""
    found = []
    for sheet in readings(path, encoding):
        if match := match_cells(obs, pd.DataFrame([row.fields for row in sheet.rows], dtype=object).fillna("")):
            found.append((sheet, match))
            if sheet.delimiter is not None:
                break  # a later delimiter would only cut the same fields further
    if not found:
        raise _no_match(obs, str(path))
    sheet, match = max(found, key=lambda each: each[1].strength)
    if len(found) > 1:
        log.caution(f"{len(found)} sheets of {path} name cells, and only {sheet.label} is read. Join them to read all.")
    return sheet, as_frame(sheet, int(match.column), set(match.keys.dropna()))


def _row_of_each_cell(table: pd.DataFrame, match: Match, label: str) -> pd.DataFrame:
    """The table's other columns in the order of the cells, with missing values for a cell that has no row."""
    keys = table[match.column].astype(str).str.strip()
    # An unnamed first column holds row numbers.
    unwanted = {""} if match.by == "part of name" else {"", match.column}
    table = table.drop(columns=list(unwanted & set(table.columns)))
    is_used = keys.isin(match.keys).to_numpy()
    table, keys = table[is_used], keys[is_used]
    is_repeat = table.assign(**{"": keys.to_numpy()}).duplicated().to_numpy()
    table = table[~is_repeat].set_axis(pd.Index(keys[~is_repeat], dtype=object))
    if match.has_repeats:
        table = _shared_by_rows(table, label)
    elif table.index.has_duplicates:
        repeated = listing(table.index[table.index.duplicated()], 3)
        raise ValueError(
            f"{label}: conflicting duplicates for {repeated} in column {match.column!r}. Keep one row for each."
        )
    cells = match.keys.index
    if match.by == "part of name":
        log.warning(f"{label} names no cell, so each cell gets the row whose {match.column!r} is part of its name")
    if (unmatched := match.keys.isna()).any():
        examples = listing(cells[unmatched], 3)
        log.warning(f"{unmatched.sum():,} of {len(cells):,} cells found no match in {label}: {examples}")
    return table.reindex(match.keys.to_numpy()).set_axis(cells)


def _shared_by_rows(table: pd.DataFrame, label: str) -> pd.DataFrame:
    """One row for each sample in the index, with missing values where its rows disagree."""
    stated = table.mask(table.isin([""])).groupby(level=0, sort=False)
    disagrees = stated.nunique() > 1
    if disagrees.any(axis=None):
        samples, columns = disagrees.index[disagrees.any(axis=1)], disagrees.columns[disagrees.any()]
        log.caution(
            f"{label} has several rows for {listing(samples, 3)}, which differ in {listing(columns)}. Those values are "
            "missing for their cells. To fill them, give a table with a row for each cell."
        )
    return stated.first().mask(disagrees)


def _no_match(obs: pd.DataFrame, label: str) -> ValueError:
    return ValueError(
        f"{label}: no column holds the names of the cells ({listing(obs.index, 2)}) or of their samples. "
        "Add one, spelled the same way."
    )
