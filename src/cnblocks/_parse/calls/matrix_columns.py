"""What the columns of a matrix are: labels of the rows, facts about the bins, or copy numbers."""

from __future__ import annotations

from collections import Counter
from functools import cache
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._parse.calls.allele_columns import allele_names
from cnblocks._parse.calls.calls import INTERVAL
from cnblocks._parse.calls.formats import ALIASES, NOT_CELLS_IN_A_MATRIX, ORIENTED_FORMATS, column_key
from cnblocks._parse.calls.plan import Plan
from cnblocks._parse.tables import evidence, fields
from cnblocks._parse.tables.table import Table

_SHORTEST_BIN = 50  # bases; the rows and columns of a plate's wells differ by less


class MatrixColumns(NamedTuple):
    """Positions in the header."""

    label: int  # of the names of the rows, unless columns of coordinates name them
    body: list[int]  # of the copy numbers
    about_bins: list[int]  # such as their GC content
    unnamed: list[int]  # these must be empty
    cells_are_columns: bool


def matrix_columns(table: Table, plan: Plan) -> MatrixColumns:
    """The role of each column, after a check that the matrix has cells with distinct names."""
    label = label_column(table)
    if has_coordinate_columns(plan):
        labels = {plan.roles[role] for role in INTERVAL if role in plan.roles}
        cells_are_columns = True
    else:
        labels = {label}
        cells_are_columns = _bins_are_rows(table, plan, label)

    body, about_bins, unnamed = [], [], []
    for position, name in enumerate(table.names):
        holds_row_numbers = position == 0 and not name
        if position in labels or holds_row_numbers:
            continue
        if not name:
            unnamed.append(position)
        elif cells_are_columns and column_key(name) in NOT_CELLS_IN_A_MATRIX:
            about_bins.append(position)
        else:
            body.append(position)

    if cells_are_columns:
        body = _cells_among(table, plan, body, max(labels))
        check_distinct(table, [table.names[position] for position in body])
    if not body:
        raise ValueError(f"{table.source}: found no copy numbers among the columns {listing(table.names)}.")
    return MatrixColumns(label, body, about_bins, unnamed, cells_are_columns)


def has_coordinate_columns(plan: Plan) -> bool:
    return {"chr", "start"} <= set(plan.roles) and plan.format.name != "cells_by_bins"


def label_column(table: Table) -> int:
    """The position of the rows' names: the first, unless R or pandas has put row numbers in an unnamed one before."""
    follows_row_numbers = table.names[0] == "" and len(table.names) > 2 and _names_rows(table, 1)
    return 1 if follows_row_numbers else 0


def _cells_among(table: Table, plan: Plan, columns: list[int], last_label: int) -> list[int]:
    """The columns that are cells. Text is none, and where the format is a guess, nor is what describes the rows."""
    every = list(zip_longest(*table.head))
    heads = {i: [text for text in every[i] if text is not None] if i < len(every) else [] for i in columns}
    is_text = cache(evidence.is_text)
    text = [i for i in columns if is_text(frozenset(heads[i]))]
    if len(text) == len(columns):
        return columns
    of_alleles = {name for pair in allele_names(table.names).values() for name in pair}
    measured = _measurements({i: heads[i] for i in columns if i not in text}) if plan.guessed else set()

    def describes_rows(position: int) -> bool:
        name, values = table.names[position], heads[position]
        if position in measured:
            return True
        if position in text or name in of_alleles:
            return False
        # No cell stands before the coordinates, so two rising values are enough there.
        fewest_rows = 2 if position < last_label else evidence.FEW_ROWS
        has_such_a_name = evidence.describes_rows(column_key(name))
        return has_such_a_name or evidence.counts_rows(values, fewest_rows) or evidence.are_counts(values)

    doubtful = list(filter(describes_rows, columns)) if plan.guessed else []
    cells = [i for i in columns if i not in text and i not in doubtful]
    names = [table.names[i] for i in (*doubtful, *text)]
    # A table of one sample has about as many columns that describe its rows as columns of copy numbers.
    has_few_cells = len(cells) < 2 + 2 * len(doubtful)
    if names and plan.guessed and has_few_cells:
        raise ValueError(
            Message(
                f"{table.source}: the columns {listing(names)} do not look like cells, so this may not be a matrix. "
                "Name the column of total copy numbers with ",
                Argument("columns", {"state": ...}),
                ", and any column of samples with ",
                Argument("columns", {"cell": ...}),
                ". Pass ",
                Argument("format", "wide"),
                " if every column of numbers is a cell.",
            )
        )
    if names:
        remedy = (
            Message(" Pass ", Argument("format", "wide"), " if every column of numbers is a cell.") if doubtful else ""
        )
        log.caution(
            Message(f"{table.source}: the columns {listing(names)} do not look like cells, and were left out.", remedy)
        )
    return cells


def _measurements(heads: dict[int, list[str]]) -> set[int]:
    """The columns of shares, ratios or depths in a matrix whose copy numbers are whole. `heads` has their values."""
    if evidence.are_whole({text for texts in heads.values() for text in texts}):
        return set()
    fractional = {position for position, texts in heads.items() if not evidence.are_whole(texts)}
    measured = {position for position in fractional if evidence.are_measurements(heads[position])}
    n_whole = len(heads) - len(fractional)
    # Among fractional copy numbers, a cell that begins with a loss looks like a ratio.
    return measured if n_whole >= max(len(fractional - measured), 1) else set()


def check_distinct(table: Table, cells: list[str], place: str = "column") -> None:
    if repeated := [name for name, count in Counter(cells).items() if count > 1]:
        raise ValueError(
            f"{table.source}: more than one {place} is named {listing(repeated, 3)}. "
            "Give each cell its own name, or add a header if there is none."
        )


def _names_rows(table: Table, position: int) -> bool:
    """Whether a column holds the names of cells or of bins."""
    names_cells = column_key(table.names[position]) in ALIASES["cell"]
    return names_cells or all(fields.is_bin_name(row[position]) for row in table.head if len(row) > position)


def _bins_are_rows(table: Table, plan: Plan, label: int) -> bool:
    """Whether the rows are the bins. That rests on which side's names are those of bins, never on the shape."""
    if plan.format.name in ORIENTED_FORMATS:
        return plan.format.name == "bins_by_cells"
    side = [row[label] for row in table.head]
    top = [name for name in table.names[label + 1 :] if name]
    if fields.is_bin_name(table.names[label]) and not any(map(fields.is_bin_name, top)):
        raise ValueError(
            f"{table.source}: the first line is a bin, so there is no header. Add one that names the cells."
        )
    in_rows, in_columns = (_are_bins(names) for names in (side, top))
    if in_rows == in_columns:
        raise ValueError(
            Message(
                f"{table.source}: the orientation cannot be told, as {'both' if in_rows else 'neither'} the rows "
                f"({listing(side, 2)}) {'and' if in_rows else 'nor'} the columns ({listing(top, 2)}) are named "
                "like bins (chr_start_end). For a matrix, name the bins so, or pass ",
                Argument("format", "bins_by_cells"),
                " or ",
                Argument("format", "cells_by_bins"),
                ". For a table with one call a row, name its ",
                Argument("columns"),
                ".",
            )
        )
    return in_rows


def _are_bins(names: list[str]) -> bool:
    """Whether most of these are names of bins. Cells such as `plate_3_12` are spelled so, but no bin is so short."""
    spelled = [name for name in names if fields.is_bin_name(name)]
    if 2 * len(spelled) <= len(names):
        return False
    try:
        _, start, end = fields.bin_names(pa.array(spelled))
    except fields.FieldError:
        return False
    are_long_enough = np.median(np.abs(end - start) + 1) >= _SHORTEST_BIN
    return bool(are_long_enough or all(":" in name or name.startswith("chr") for name in spelled))
