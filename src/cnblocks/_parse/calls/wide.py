"""Matrices, with bins down the side or along the top."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextvars import copy_context
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from cnblocks._common.threads import in_background
from cnblocks._model.arrays import Array
from cnblocks._parse.calls.allele_columns import allele_names, with_alleles_joined
from cnblocks._parse.calls.calls import INTERVAL, Calls, distinct_cells, distinct_intervals, named_rows, read_intervals
from cnblocks._parse.calls.formats import ORIENTED_FORMATS, PER_BIN_IN_A_MATRIX, ROW_LABELS, column_key
from cnblocks._parse.calls.matrix_columns import (
    MatrixColumns,
    check_distinct,
    has_coordinate_columns,
    label_column,
    matrix_columns,
)
from cnblocks._parse.calls.not_cells import flag_columns
from cnblocks._parse.calls.plan import Plan
from cnblocks._parse.tables import evidence, fields
from cnblocks._parse.tables.table import Batch, Table, head_of


class _Rows(NamedTuple):
    """All that is below the header."""

    side: pd.DataFrame  # the cells or bins that the rows name, distinct within each batch
    side_code: Array  # each row's place in `side`
    lines: Array  # each row's line in the file
    values: dict[str, Array]  # (columns of the body, rows), by layer


def read_wide(table: Table, plan: Plan) -> tuple[Calls, bool]:
    """The calls, and whether the cells were the columns."""
    columns = matrix_columns(table, plan)
    body, cells_are_columns = columns.body, columns.cells_are_columns
    heads = [table.names[position] for position in body]
    top = named_rows(heads) if cells_are_columns else _header_bins(table, heads)
    rows = _read_rows(table, plan, columns)

    may_have_flags = plan.guessed and cells_are_columns and not allele_names(heads)
    if may_have_flags and (is_flag := flag_columns(heads, rows.values["state"], table.source)).any():
        top, body = top[~is_flag], np.array(body)[~is_flag].tolist()
        rows = rows._replace(values={name: matrix[~is_flag] for name, matrix in rows.values.items()})
    calls = _as_calls(top, rows, partial(_place, table, rows.lines, body), cells_are_columns=cells_are_columns)
    if plan.guessed or plan.format.name == "wide_alleles":
        calls = with_alleles_joined(calls, table.source, is_certain=not plan.guessed)
    return calls, cells_are_columns


def _read_rows(table: Table, plan: Plan, columns: MatrixColumns) -> _Rows:
    """The labels and values of all rows, read batch by batch."""
    sides: list[pd.DataFrame] = []
    side_codes, lines, blocks = [], [], []
    for batch in _one_ahead(table.batches(range(len(table.names)))):
        if columns.unnamed:
            fields.parse(batch, columns.unnamed, _refuse_any_text)
        side, side_code = _read_side(batch, plan, columns)
        side_codes.append(side_code + sum(map(len, sides)))
        sides.append(side)
        lines.append(batch.lines)
        blocks.append(_read_values(batch, columns.body, plan))
    if not sides:
        raise ValueError(
            f"{table.source}: there are no rows of data below the header. Check that the file is complete."
        )

    # A batch without alleles has them missing, if another has any.
    values = {}
    for name in max(blocks, key=len):
        parts = [block.get(name, np.broadcast_to(np.int8(-1), block["state"].shape)) for block in blocks]
        values[name] = np.hstack(parts)
    side = pd.concat(sides, ignore_index=columns.cells_are_columns)
    return _Rows(side, np.concatenate(side_codes), np.concatenate(lines), values)


def _one_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Yield the batches, unpacking the next one while this one is parsed."""
    fetch = partial(copy_context().run, next, batches, None)
    batch = fetch()
    while batch is not None:
        with in_background(fetch) as coming:
            yield batch
            batch = coming.result()


def _as_calls(top: pd.DataFrame, rows: _Rows, place: Callable[[int], str], *, cells_are_columns: bool) -> Calls:
    """A call for each entry, column after column. `top` has the cell or bin of each column."""
    n_columns, n_rows = len(top), len(rows.side_code)
    values = {name: matrix.ravel() for name, matrix in rows.values.items()}
    # The margins are put in order before their codes are repeated for every entry, which is far quicker.
    if cells_are_columns:
        cells, cell_of_column = distinct_cells(top)
        bins, code_in_side = distinct_intervals(rows.side)
        cell = np.repeat(fields.compact(cell_of_column), n_rows)
        bin_ = np.tile(fields.compact(code_in_side[rows.side_code]), n_columns)
    else:
        bins, bin_of_column = distinct_intervals(top)
        cells, code_in_side = distinct_cells(rows.side)
        bin_ = np.repeat(fields.compact(bin_of_column), n_rows)
        cell = np.tile(fields.compact(code_in_side[rows.side_code]), n_columns)
    return Calls(cells, bins, cell, bin_, values, place)


def lacks_coordinates(table: Table, plan: Plan) -> bool:
    """Whether this is a matrix of a given orientation whose bins have other names than coordinates, or none."""
    if plan.format.name not in ORIENTED_FORMATS or has_coordinate_columns(plan):
        return False
    label = label_column(table)
    bins = head_of(table, label) if plan.format.name == "bins_by_cells" else table.names[label + 1 :]
    return not any(map(fields.is_bin_name, bins))


def read_bare_matrix(table: Table, plan: Plan) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Array]]:
    """The cells, the bins and the matrices, all in the order of the file."""
    label, first_column = label_column(table), head_of(table, 0)
    looks_like_labels = evidence.is_text(first_column) or evidence.counts_rows(first_column)
    labelled = label > 0 or column_key(table.names[0]) in ROW_LABELS or looks_like_labels
    first = label + 1 if labelled else 0
    stop = len(table.names) if table.names[-1] else len(table.names) - 1  # lines may end in a delimiter
    body = list(range(first, stop))

    side: list[str] = []
    blocks: dict[str, list[Array]] = {}
    for batch in table.batches(range(len(table.names))):
        if labelled:
            names, codes = fields.parse(batch, [label], fields.names)
            side += [names[code] for code in codes]
        for name, values in _read_values(batch, body, plan).items():
            blocks.setdefault(name, []).append(values)
    if len({len(parts) for parts in blocks.values()}) != 1:
        raise ValueError(f"{table.source}: it has no rows, or only some have alleles. Check that the file is complete.")
    matrices = {name: np.concatenate(parts, axis=1) for name, parts in blocks.items()}

    top = [table.names[position] for position in body]
    side = side or [str(row) for row in range(matrices["state"].shape[1])]
    if plan.format.name == "cells_by_bins":
        check_distinct(table, side, "row")
        transposed = {name: np.ascontiguousarray(matrix.T) for name, matrix in matrices.items()}
        return named_rows(side), named_rows(top), transposed
    check_distinct(table, top, "column")
    return named_rows(top), named_rows(side), matrices


def _header_bins(table: Table, heads: list[str]) -> pd.DataFrame:
    try:
        return _bins_named(pa.array(heads))
    except fields.FieldError as error:
        raise ValueError(f"{table.source}, header: the column {heads[error.index]!r} {error}") from None


def _bins_named(texts: pa.Array) -> pd.DataFrame:
    return pd.DataFrame(dict(zip(INTERVAL, fields.bin_names(texts), strict=True)))


def _read_side(batch: Batch, plan: Plan, columns: MatrixColumns) -> tuple[pd.DataFrame, Array]:
    """The distinct cells or bins that a batch's rows name, and each row's place among them."""
    if not columns.cells_are_columns:
        names, codes = fields.parse(batch, [columns.label], fields.names)
        return named_rows(names), codes
    if has_coordinate_columns(plan):
        bins, codes = read_intervals(batch, plan.roles)
    else:
        bins, codes = fields.parse(batch, [columns.label], _bins_named)
    for position in columns.about_bins:
        if name := PER_BIN_IN_A_MATRIX.get(column_key(batch.table.names[position])):
            bins[name] = pd.Series(fields.parse_rows(batch, position, fields.numbers)).groupby(codes).first()
    return bins, codes


def _read_values(batch: Batch, body: list[int], plan: Plan) -> dict[str, Array]:
    """The totals (columns, rows), and both alleles if the batch has any, by layer."""
    parsed, codes = fields.parse(batch, body, partial(fields.allele_pairs, separators="|", rounds=plan.rounds))
    layers = ("state", "allele_a", "allele_b") if parsed[1:].max() >= 0 else ("state",)
    return {name: values.take(codes).reshape(len(body), -1) for name, values in zip(layers, parsed, strict=False)}


def _refuse_any_text(texts: pa.Array) -> None:
    for index, text in enumerate(texts.to_pylist()):
        if text:
            raise fields.FieldError(index, "is in a column without a name. Name it in the header.")


def _place(table: Table, lines: Array | range, body: list[int], call: int) -> str:
    """Where in the file a call stands."""
    column, row = divmod(int(call), len(lines))
    return f"{table.place(lines[row])}, column {table.names[body[column]]!r}"
