"""The form that every layout is read into: one row for each call of a cell on an interval."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cnblocks._genome.names import bare_name, natural_order
from cnblocks._model.arrays import Array
from cnblocks._parse.tables import fields
from cnblocks._parse.tables.table import Batch

INTERVAL = ["chr", "start", "end"]


@dataclass(frozen=True)
class Calls:
    cells: pd.DataFrame  # indexed by name
    intervals: pd.DataFrame  # INTERVAL, and any columns that describe them
    cell: Array  # (calls,)
    interval: Array  # (calls,)
    values: dict[str, Array]  # integers with -1 for missing, or floats with NaN
    place: Callable[[int], str] = field(repr=False)  # where a call was read

    def describe(self, call: int) -> str:
        chromosome, start, end = self.intervals[INTERVAL].iloc[self.interval[call]]
        return f"{self.cells.index[self.cell[call]]!r} at {chromosome}:{start}-{end}"

    def keep_cells(self, keep: Array) -> Calls:
        rows = np.flatnonzero(keep[self.cell])
        used, interval = np.unique(self.interval[rows], return_inverse=True)
        values = {name: column[rows] for name, column in self.values.items()}
        cell = (np.cumsum(keep) - 1)[self.cell[rows]]
        place = self.place
        return Calls(
            self.cells[keep], self.intervals.iloc[used], cell, interval, values, lambda call: place(rows[call])
        )


def read_intervals(batch: Batch, roles: dict[str, int]) -> tuple[pd.DataFrame, Array]:
    """The distinct intervals in a batch's columns, and each row's. Without a column of ends, they end as they start."""
    _refuse_row_of_totals(batch)
    chromosome, key = fields.parse(batch, [roles["chr"]], fields.chromosomes)
    start, start_code = fields.parse(batch, [roles["start"]], fields.positions)
    end, end_code = fields.parse(batch, [roles["end"]], fields.positions) if "end" in roles else (start, start_code)
    code, distinct = pd.factorize((key.astype(np.int64) * len(start) + start_code) * len(end) + end_code)
    index = np.unravel_index(distinct, (len(chromosome), len(start), len(end)))
    table = pd.DataFrame(
        {"chr": np.array(chromosome, dtype=object)[index[0]], "start": start[index[1]], "end": end[index[2]]}
    )
    return table, code.astype(np.int32)


def _refuse_row_of_totals(batch: Batch) -> None:
    """Its label may stand in a column of row numbers, and its sums pass for a chromosome and positions."""
    texts, codes = batch.column(0)
    if np.count_nonzero(codes == codes[-1]) == 1 < len(codes):
        try:
            fields.refuse_summaries(texts.take(codes[-1:]))
        except fields.FieldError as error:
            raise ValueError(f"{batch.place(len(codes) - 1, 0)}: {texts[codes[-1]].as_py()!r} {error}") from None


def per_group(values: Array, group: Array, n_groups: int) -> Array | None:
    """The one value of each group, or None if a group has several."""
    result = np.empty(n_groups, dtype=values.dtype)
    result[group] = values
    return result if np.array_equal(result[group], values, equal_nan=values.dtype.kind == "f") else None


def combine(parts: Sequence[Calls]) -> Calls:
    """Join calls, giving equal cells and equal intervals one code. Intervals come out in genome order."""
    cells = pd.concat([part.cells for part in parts])
    cell_code, _ = pd.factorize(cells.index)
    intervals = pd.concat([part.intervals for part in parts], ignore_index=True)
    spelling = {bare_name(name): name for name in natural_order(intervals["chr"].unique())}
    rank = {name: place for place, name in enumerate(spelling)}
    chromosome = intervals["chr"].map({name: rank[bare_name(name)] for name in intervals["chr"].unique()})
    intervals["chr"] = np.array(list(spelling.values()), dtype=object)[chromosome]
    interval_code = intervals.groupby([chromosome, "start", "end"]).ngroup().to_numpy()

    def recode(codes: Array, sizes: list[int], rows: list[Array]) -> Array:
        tables = np.split(codes.astype(np.int32), np.cumsum(sizes)[:-1])
        return np.concatenate([table[row] for table, row in zip(tables, rows, strict=True)])

    values = {}
    for name in dict.fromkeys(name for part in parts for name in part.values):
        example = next(part.values[name] for part in parts if name in part.values)
        gap = example.dtype.type(np.nan if example.dtype.kind == "f" else -1)
        values[name] = np.concatenate([part.values.get(name, np.broadcast_to(gap, len(part.cell))) for part in parts])
    firsts = np.cumsum([0, *(len(part.cell) for part in parts)])
    places = [part.place for part in parts]

    def place(call: int) -> str:
        part = int(np.searchsorted(firsts, call, side="right")) - 1
        return places[part](call - firsts[part])

    return Calls(
        _distinct(cells, cell_code),
        _distinct(intervals, interval_code).reset_index(drop=True),
        recode(cell_code, [len(part.cells) for part in parts], [part.cell for part in parts]),
        recode(interval_code, [len(part.intervals) for part in parts], [part.interval for part in parts]),
        values,
        place,
    )


def _distinct(table: pd.DataFrame, code: Array) -> pd.DataFrame:
    """One row a code, without the columns that differ among its rows."""
    grouped = table.groupby(code)
    constant = [name for name in table.columns if name in INTERVAL or grouped[name].nunique().max() <= 1]
    index = table.index[np.unique(code, return_index=True)[1]]
    return grouped[constant].first().set_axis(index) if constant else pd.DataFrame(index=index)
