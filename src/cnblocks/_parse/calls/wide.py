"""Matrices, with bins down the side or along the top."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache, partial
from itertools import zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array
from cnblocks._parse.calls.allele_columns import allele_names, with_alleles_joined
from cnblocks._parse.calls.calls import INTERVAL, Calls, combine, read_intervals
from cnblocks._parse.calls.formats import ALIASES, NOT_CELLS_IN_A_MATRIX, PER_BIN, column_key
from cnblocks._parse.calls.not_cells import flag_columns
from cnblocks._parse.calls.plan import Plan
from cnblocks._parse.tables import evidence, fields
from cnblocks._parse.tables.table import Batch, Table, head_of

_ORIENTED = ("bins_by_cells", "cells_by_bins")
_ROW_LABELS = ("", "bin", "bins", "binid", "region", "gene", "name", "index", "x", *ALIASES["cell"])


def read_wide(table: Table, plan: Plan) -> tuple[Calls, bool]:
    """The calls, and whether the cells were the columns."""
    has_columns, label = _has_coordinate_columns(plan), _label_column(table)
    labels = {plan.roles[role] for role in INTERVAL if role in plan.roles} if has_columns else {label}
    cells_are_columns = has_columns or _bins_are_rows(table, plan, label)
    others = [i for i in range(len(table.names)) if i not in labels and (i > 0 or table.names[0])]
    about_bins = [i for i in others if cells_are_columns and column_key(table.names[i]) in NOT_CELLS_IN_A_MATRIX]
    unnamed = [i for i in others if not table.names[i]]
    body = sorted(set(others) - {*about_bins, *unnamed})
    if cells_are_columns:
        body = _cells_among(table, plan, body, max(labels))
    if not body:
        raise ValueError(f"{table.source}: found no copy numbers among the columns {listing(table.names)}.")
    heads = [table.names[i] for i in body]
    if cells_are_columns:
        _check_distinct(table, heads)
    top = pd.DataFrame(index=pd.Index(heads, dtype=object)) if cells_are_columns else _header_bins(table, heads)

    sides: list[pd.DataFrame] = []
    side_codes, lines, blocks = [], [], []
    for batch in _one_ahead(table.batches(range(len(table.names)))):
        if unnamed:
            fields.parse(batch, unnamed, _nothing)
        side, side_code = _read_side(batch, plan.roles if has_columns else None, label, bins=cells_are_columns)
        for position in about_bins:
            if (name := column_key(table.names[position])) in PER_BIN:
                parsed, codes = fields.parse(batch, [position], fields.numbers)
                side[name] = pd.Series(parsed[codes]).groupby(side_code).first()
        side_codes.append(side_code + sum(map(len, sides)))
        sides.append(side)
        lines.append(batch.lines)
        blocks.append(_read_values(batch, body, plan))
    if not sides:
        raise ValueError(
            f"{table.source}: there are no rows of data below the header. Check that the file is complete."
        )
    values = {
        name: np.hstack([block.get(name, np.broadcast_to(np.int8(-1), block["state"].shape)) for block in blocks])
        for name in max(blocks, key=len)
    }
    may_have_flags = plan.guessed and cells_are_columns and not allele_names(heads)
    if may_have_flags and (is_flag := flag_columns(heads, values["state"], table.source)).any():
        top, body = top[~is_flag], np.array(body)[~is_flag].tolist()
        values = {name: matrix[~is_flag] for name, matrix in values.items()}
    values = {name: matrix.ravel() for name, matrix in values.items()}
    place = partial(_place, table, np.concatenate(lines), body)
    side = pd.concat(sides, ignore_index=cells_are_columns)
    calls = _as_calls(top, side, np.concatenate(side_codes), values, place, cells_are_columns)
    if plan.guessed or plan.format.name == "wide_alleles":
        calls = with_alleles_joined(calls, table.source, is_certain=not plan.guessed)
    return calls, cells_are_columns


def _one_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """The next batch is unpacked while this one is parsed."""
    fetch = partial(copy_context().run, next, batches, None)
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(fetch)
        while (batch := coming.result()) is not None:
            coming = thread.submit(fetch)
            yield batch


def _as_calls(
    top: pd.DataFrame,
    side: pd.DataFrame,
    side_code: Array,
    values: dict[str, Array],
    place: Callable[[int], str],
    cells_are_columns: bool,
) -> Calls:
    """The margins alone are put in order, before their codes are repeated for every entry."""
    n = len(top)
    tables, codes = (top, side), (np.append(np.arange(n), 0 * side_code), np.append(np.zeros(n, dtype=int), side_code))
    turn = slice(None, None, 1 if cells_are_columns else -1)
    (cells, bins), (cell, bin_) = tables[turn], codes[turn]
    margins = combine([Calls(cells, bins, cell, bin_, {}, place)])
    across, down = (margins.cell, margins.interval)[turn]
    cell, bin_ = (np.repeat(fields.compact(across[:n]), len(side_code)), np.tile(fields.compact(down[n:]), n))[turn]
    return Calls(margins.cells, margins.intervals, cell, bin_, values, place)


def lacks_coordinates(table: Table, plan: Plan) -> bool:
    """Whether this is a matrix of a given orientation whose bins have other names than coordinates, or none."""
    if plan.format.name not in _ORIENTED or _has_coordinate_columns(plan):
        return False
    label = _label_column(table)
    bins = head_of(table, label) if plan.format.name == "bins_by_cells" else table.names[label + 1 :]
    return not any(map(fields.is_bin_name, bins))


def read_bare_matrix(table: Table, plan: Plan) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Array]]:
    """The cells, the bins and the matrices, all in the order of the file."""
    label, first = _label_column(table), head_of(table, 0)
    labelled = (
        label > 0 or column_key(table.names[0]) in _ROW_LABELS or evidence.is_text(first) or evidence.counts_rows(first)
    )
    body = list(range(label + labelled, len(table.names) - (table.names[-1] == "")))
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
    axes = [[table.names[i] for i in body], side or list(map(str, range(matrices["state"].shape[1])))]
    if plan.format.name == "cells_by_bins":
        axes, matrices = axes[::-1], {name: np.ascontiguousarray(matrix.T) for name, matrix in matrices.items()}
    _check_distinct(table, axes[0], "column" if plan.format.name == "bins_by_cells" else "row")
    cells, bins = (pd.DataFrame(index=pd.Index(names, dtype=object)) for names in axes)
    return cells, bins, matrices


def _has_coordinate_columns(plan: Plan) -> bool:
    return {"chr", "start"} <= set(plan.roles) and plan.format.name != "cells_by_bins"


def _label_column(table: Table) -> int:
    """R and pandas put row numbers in an unnamed first column."""
    return int(table.names[0] == "" and len(table.names) > 2 and _names_rows(table, 1))


def _cells_among(table: Table, plan: Plan, columns: list[int], last_label: int) -> list[int]:
    """The columns that are cells. Text is none, and where the format is a guess, nor is what describes the rows."""
    every = list(zip_longest(*table.head))
    heads = {i: [text for text in every[i] if text is not None] if i < len(every) else [] for i in columns}
    is_text = cache(evidence.is_text)
    text = [i for i in columns if is_text(frozenset(heads[i]))]
    if len(text) == len(columns):
        return columns
    of_alleles = {name for pair in allele_names(table.names).values() for name in pair}
    doubtful = [
        i
        for i in columns
        if plan.guessed
        and i not in text
        and table.names[i] not in of_alleles
        and (
            evidence.describes_rows(column_key(table.names[i]))
            or evidence.counts_rows(heads[i], 2 if i < last_label else evidence.FEW_ROWS)
            or evidence.are_counts(heads[i])
        )
    ]
    cells = [i for i in columns if i not in text and i not in doubtful]
    names = [table.names[i] for i in (*doubtful, *text)]
    if names and plan.guessed and len(cells) < 2 + 2 * len(doubtful):
        raise ValueError(
            Message(
                f"{table.source}: the columns {listing(names)} do not look like cells, so this may be no matrix. "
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


def _check_distinct(table: Table, cells: list[str], place: str = "column") -> None:
    if repeated := [name for name, count in Counter(cells).items() if count > 1]:
        raise ValueError(
            f"{table.source}: more than one {place} is named {listing(repeated, 3)}. "
            "Give each cell its own name, or add a header if there is none."
        )


def _names_rows(table: Table, position: int) -> bool:
    names_cells = column_key(table.names[position]) in ALIASES["cell"]
    return names_cells or all(fields.is_bin_name(row[position]) for row in table.head if len(row) > position)


def _bins_are_rows(table: Table, plan: Plan, label: int) -> bool:
    """Orientation rests on which side's names are bins, never on the shape."""
    if plan.format.name in _ORIENTED:
        return plan.format.name == "bins_by_cells"
    side, top = [row[label] for row in table.head], [name for name in table.names[label + 1 :] if name]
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
    """Cells such as `plate_3_12` are spelled like bins, but no bin is so short."""
    spelled = [name for name in names if fields.is_bin_name(name)]
    if 2 * len(spelled) <= len(names):
        return False
    try:
        _, start, end = fields.bin_names(pa.array(spelled))
    except fields.FieldError:
        return False
    return bool(np.median(np.abs(end - start)) >= 49 or all(":" in name or name.startswith("chr") for name in spelled))


def _header_bins(table: Table, heads: list[str]) -> pd.DataFrame:
    try:
        return _bins_named(pa.array(heads))
    except fields.FieldError as error:
        raise ValueError(f"{table.source}, header: the column {heads[error.index]!r} {error}") from None


def _bins_named(texts: pa.Array) -> pd.DataFrame:
    return pd.DataFrame(dict(zip(INTERVAL, fields.bin_names(texts), strict=True)))


def _read_side(batch: Batch, roles: dict[str, int] | None, label: int, *, bins: bool) -> tuple[pd.DataFrame, Array]:
    if roles is not None:
        return read_intervals(batch, roles)
    if bins:
        return fields.parse(batch, [label], _bins_named)
    names, codes = fields.parse(batch, [label], fields.names)
    return pd.DataFrame(index=pd.Index(names, dtype=object)), codes


def _read_values(batch: Batch, body: list[int], plan: Plan) -> dict[str, Array]:
    parsed, codes = fields.parse(batch, body, partial(fields.allele_pairs, separators="|", rounds=plan.rounds))
    layers = ("state", "allele_a", "allele_b") if parsed[1:].max() >= 0 else ("state",)
    return {name: values.take(codes).reshape(len(body), -1) for name, values in zip(layers, parsed, strict=False)}


def _nothing(texts: pa.Array) -> None:
    for index, text in enumerate(texts.to_pylist()):
        if text:
            raise fields.FieldError(index, "stands in a column without a name. Name it in the header.")


def _place(table: Table, lines: Array | range, body: list[int], call: int) -> str:
    column, row = divmod(int(call), len(lines))
    return f"{table.place(lines[row])}, column {table.names[body[column]]!r}"
