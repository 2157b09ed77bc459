"""The form that every layout is read into: one row for each call of a cell on an interval."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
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

    @property
    def are_mostly_shared(self) -> bool:
        """Whether more than half of the cells have a call on an average interval, as on bins."""
        return len(self.cell) > len(self.cells) * len(self.intervals) / 2

    def describe(self, call: int) -> str:
        """The call's cell and place, for a message."""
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


def named_rows(names: Iterable[str]) -> pd.DataFrame:
    """A table of cells or bins that has their names and no columns yet."""
    return pd.DataFrame(index=pd.Index(list(names), dtype=object))


def read_intervals(batch: Batch, roles: dict[str, int]) -> tuple[pd.DataFrame, Array]:
    """The distinct intervals in a batch's columns, and each row's. Without a column of ends, they end as they start."""
    _refuse_row_of_totals(batch)
    chromosome, chromosome_code = fields.parse(batch, [roles["chr"]], fields.chromosomes)
    start, start_code = fields.parse(batch, [roles["start"]], fields.positions)
    end, end_code = fields.parse(batch, [roles["end"]], fields.positions) if "end" in roles else (start, start_code)
    # One number stands for the three codes, as an index into an array of all their combinations.
    combined = (chromosome_code.astype(np.int64) * len(start) + start_code) * len(end) + end_code
    code, distinct = pd.factorize(combined)
    index = np.unravel_index(distinct, (len(chromosome), len(start), len(end)))
    table = pd.DataFrame(
        {"chr": np.array(chromosome, dtype=object)[index[0]], "start": start[index[1]], "end": end[index[2]]}
    )
    return table, code.astype(np.int32)


def _refuse_row_of_totals(batch: Batch) -> None:
    """Raise if the last row is one of totals, whose sums could pass for a chromosome and positions."""
    texts, codes = batch.column(0)
    last_label_is_unique = np.count_nonzero(codes == codes[-1]) == 1
    if len(codes) > 1 and last_label_is_unique:
        try:
            fields.refuse_summaries(texts.take(codes[-1:]))
        except fields.FieldError as error:
            raise ValueError(f"{batch.place(len(codes) - 1, 0)}: {texts[codes[-1]].as_py()!r} {error}") from None


def per_group(values: Array, group: Array, n_groups: int) -> Array | None:
    """The one value of each group, or None if a group has several."""
    result = np.empty(n_groups, dtype=values.dtype)
    result[group] = values
    return result if np.array_equal(result[group], values, equal_nan=values.dtype.kind == "f") else None


def distinct_cells(cells: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """Each cell once, in the order of first mention, and the place among those of each given row."""
    code, _ = pd.factorize(cells.index)
    return _distinct(cells, code), code


def distinct_intervals(intervals: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """Each interval once, in genome order, and the place among those of each given row. `chr1` and `1` are one."""
    names = intervals["chr"].unique()
    spelling = {bare_name(name): name for name in natural_order(names)}
    rank = {bare: place for place, bare in enumerate(spelling)}
    chromosome = intervals["chr"].map({name: rank[bare_name(name)] for name in names})
    intervals = intervals.assign(chr=np.array(list(spelling.values()), dtype=object)[chromosome])
    code = intervals.groupby([chromosome, "start", "end"]).ngroup().to_numpy()
    return _distinct(intervals, code).reset_index(drop=True), code


def combine(parts: Sequence[Calls]) -> Calls:
    """The calls of all parts, with one code for equal cells and for equal intervals, which come in genome order."""
    cells, cell_code = distinct_cells(pd.concat([part.cells for part in parts]))
    intervals, interval_code = distinct_intervals(pd.concat([part.intervals for part in parts], ignore_index=True))
    cell = _recoded(cell_code, [len(part.cells) for part in parts], [part.cell for part in parts])
    interval = _recoded(interval_code, [len(part.intervals) for part in parts], [part.interval for part in parts])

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

    return Calls(cells, intervals, cell, interval, values, place)


def _recoded(new_code: Array, sizes: list[int], old_codes: list[Array]) -> Array:
    """The new code of every call. `new_code` covers the parts' tables, which have these `sizes`, end to end."""
    by_part = np.split(new_code.astype(np.int32), np.cumsum(sizes)[:-1])
    return np.concatenate([new[old] for new, old in zip(by_part, old_codes, strict=True)])


def _distinct(table: pd.DataFrame, code: Array) -> pd.DataFrame:
    """One row a code, without the columns that differ among its rows."""
    grouped = table.groupby(code)
    constant = [name for name in table.columns if name in INTERVAL or grouped[name].nunique().max() <= 1]
    index = table.index[np.unique(code, return_index=True)[1]]
    return grouped[constant].first().set_axis(index) if constant else pd.DataFrame(index=index)
