"""A categorical matrix as runs of equal state along each row."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers

GAP = -1  # the state of a missing call
_RUNS_PER_BATCH = 500_000  # keeps each temporary at a few megabytes
_JOINS_PER_ROUND = 8  # one border in this many, as the costs are outdated after a round


@dataclass(frozen=True)
class Runs:
    """Each cell's runs tile the columns from 0. A column stands for `width` identical bins.

    An entry's weight is `run_weight * (cell_factor @ column_factor.T)`.
    """

    offsets: Annotated[Integers, "cells+1"]  # cell i owns runs offsets[i]:offsets[i + 1]
    start: Annotated[Integers, "runs"]  # first column
    state: Annotated[Integers, "runs"]  # category, or GAP
    width: Annotated[Array, "columns"]  # in bins, or as shares of the genome
    n_states: int
    cell_factor: Annotated[Floats, "cells rank"]
    column_factor: Annotated[Floats, "columns rank"]
    run_weight: Annotated[Floats, "runs"] | None = None

    @property
    def n_cells(self) -> int:
        return len(self.offsets) - 1

    @property
    def n_columns(self) -> int:
        return len(self.width)

    @property
    def n_bins(self) -> int:
        return int(self.width.sum())

    @property
    def edges(self) -> Array:
        """The first bin of each column, and the number of bins."""
        return np.concatenate([[0], np.cumsum(self.width)])

    def cell(self) -> Array:
        """The cell of each run."""
        return np.repeat(np.arange(self.n_cells, dtype=np.int32), np.diff(self.offsets))

    def stop(self) -> Array:
        """One past the last column of each run."""
        stop = np.roll(self.start, -1)
        stop[self.offsets[1:] - 1] = self.n_columns
        return stop

    def observed(self) -> tuple[Array, Array, Array, Array, Array]:
        """Cell, start, stop, state and weight of the runs that are not gaps."""
        keep = self.state != GAP if (self.state == GAP).any() else slice(None)
        state = self.state[keep].astype(np.int32)
        weight = np.broadcast_to(1.0, len(state)) if self.run_weight is None else self.run_weight[keep]
        return self.cell()[keep], self.start[keep], self.stop()[keep], state, weight

    def unweighted(self) -> Runs:
        return replace(
            self, cell_factor=np.ones((self.n_cells, 1)), column_factor=np.ones((self.n_columns, 1)), run_weight=None
        )

    def recode(self, categories: Array, n_states: int) -> Runs:
        """Replace each state by its entry of `categories`. Neighbouring runs may then be equal."""
        if np.array_equal(categories, np.arange(len(categories))):
            return replace(self, n_states=n_states)
        return replace(self, state=np.append(categories, GAP).astype(np.int16)[self.state], n_states=n_states)

    def take_cells(self, cells: Array) -> Runs:
        """The runs of these cells, in that order."""
        lengths = self.offsets[cells + 1] - self.offsets[cells]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        index = np.arange(offsets[-1]) + np.repeat(self.offsets[cells] - offsets[:-1], lengths)
        return replace(self._take_runs(index, offsets), cell_factor=self.cell_factor[cells])

    def take_columns(self, columns: Array, width: Array | None = None) -> Runs:
        """Keep the given ascending columns, which may then stand for other widths."""
        rank = np.searchsorted(columns, np.arange(self.n_columns + 1)).astype(np.int32)
        keep = rank[self.start] < rank[self.stop()]
        kept = self._take_runs(keep, _offsets_after(self.offsets, keep))
        return replace(
            kept,
            start=rank[kept.start],
            width=self.width[columns] if width is None else width,
            column_factor=self.column_factor[columns],
        )

    def batches(self) -> Iterator[tuple[slice, Runs]]:
        """Consecutive groups of cells, small enough for temporaries of one value a run."""
        cuts = np.searchsorted(self.offsets, np.arange(0, self.offsets[-1], _RUNS_PER_BATCH))
        for first, last in pairwise(np.unique(np.append(cuts, self.n_cells))):
            offsets = self.offsets[first : last + 1]
            batch = self._take_runs(slice(offsets[0], offsets[-1]), offsets - offsets[0])
            yield slice(first, last), replace(batch, cell_factor=self.cell_factor[first:last])

    def expand(self, per_run: Array) -> Array:
        """Spread one value a run over a dense cells x columns matrix."""
        return np.repeat(per_run, self.stop() - self.start).reshape(self.n_cells, self.n_columns)

    def _take_runs(self, index: Array | slice, offsets: Array) -> Runs:
        weight = None if self.run_weight is None else self.run_weight[index]
        return replace(self, offsets=offsets, start=self.start[index], state=self.state[index], run_weight=weight)


def run_starts(matrix: Array) -> Array:
    """Mark the entries that differ from their left neighbour. NaN equals NaN."""
    if matrix.dtype.kind == "f":
        matrix = matrix.view(f"i{matrix.itemsize}")
    starts = np.empty(matrix.shape, dtype=bool)
    starts[:, :1] = True
    np.not_equal(matrix[:, 1:], matrix[:, :-1], out=starts[:, 1:])
    return starts


def from_starts(shape: tuple[int, ...], flat: Array, state: Array, n_states: int, weight: Array | None = None) -> Runs:
    """Build runs from the flat positions at which they begin, joining equal neighbours."""
    n_cells, n_bins = shape
    per_cell = np.diff(np.searchsorted(flat, np.arange(n_cells + 1) * n_bins))
    start = (flat - np.repeat(np.arange(n_cells) * n_bins, per_cell)).astype(np.int32)
    keep = start == 0
    keep[1:] |= state[1:] != state[:-1]
    if weight is not None:
        keep[1:] |= weight[1:] != weight[:-1]
    return Runs(
        offsets=np.append(np.flatnonzero(start[keep] == 0), keep.sum()),
        start=start[keep],
        state=state[keep].astype(np.int16),
        width=np.ones(n_bins, dtype=np.int64),
        n_states=n_states,
        cell_factor=np.ones((n_cells, 1)),
        column_factor=np.ones((n_bins, 1)),
        run_weight=None if weight is None else weight[keep].astype(np.float64),
    )


def capped(runs: Runs, top: int) -> Runs:
    """The unweighted runs with no state above `top`. Neighbours that have become equal are joined."""
    runs = replace(runs, n_states=top + 1)
    if runs.state.max() <= top:
        return runs
    state = np.minimum(runs.state, top)
    keep = runs.start == 0
    keep[1:] |= state[1:] != state[:-1]
    return replace(runs, offsets=_offsets_after(runs.offsets, keep), start=runs.start[keep], state=state[keep])


def concatenate(*parts: Runs) -> Runs:
    """The cells of several encodings over the same columns, end to end."""
    if len(parts) == 1:
        return parts[0]
    weights = [part.run_weight for part in parts if part.run_weight is not None]
    return replace(
        parts[0],
        offsets=np.cumsum(np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])),
        start=np.concatenate([part.start for part in parts]),
        state=np.concatenate([part.state for part in parts]),
        cell_factor=np.concatenate([part.cell_factor for part in parts]),
        run_weight=np.concatenate(weights) if weights else None,
    )


def breaks_per_column(runs: Runs) -> Array:
    """The number of cells in which a run begins at each column."""
    return np.bincount(runs.start, minlength=runs.n_columns)


def merge_columns(runs: Runs, begins: Array | None = None) -> Runs:
    """The runs on fewer columns. One begins wherever `begins` marks, by default where any cell has a breakpoint."""
    begins = breaks_per_column(runs) > 0 if begins is None else begins
    if begins.all():
        return runs
    first = np.flatnonzero(begins)
    rank = (np.cumsum(begins) - 1).astype(np.int32)
    return replace(
        runs, start=rank[runs.start], width=np.add.reduceat(runs.width, first), column_factor=runs.column_factor[first]
    )


def split_columns(runs: Runs, per_bin: Array) -> tuple[Runs, Array]:
    """Cut columns wherever the rows of `per_bin` change, and return its one row for each new column."""
    differs = (per_bin[1:] != per_bin[:-1]).reshape(len(per_bin) - 1, per_bin[0].size)
    edges = np.union1d(runs.edges, np.flatnonzero(differs.any(axis=1)) + 1)
    rank = np.searchsorted(edges, runs.edges).astype(np.int32)
    factor = np.repeat(runs.column_factor, np.diff(rank), axis=0)
    return replace(runs, start=rank[runs.start], width=np.diff(edges), column_factor=factor), per_bin[edges[:-1]]


def column_means(runs: Runs, per_bin: Array) -> Array:
    """Average the rows of `per_bin` over the bins of each column."""
    return np.add.reduceat(per_bin, runs.edges[:-1]) / runs.width[:, None]


def join_columns(runs: Runs, n: int) -> tuple[Array, Array]:
    """Join neighbours into at most `n` stretches, first where that hides the fewest differences.

    Returns the column in the middle of each stretch, and each column's stretch.
    """
    first, edges = np.arange(runs.n_columns), runs.edges
    n_breaks = breaks_per_column(runs) + 0.5  # so that the width also counts at a border without any
    while len(first) > n:
        width = np.diff(edges[first], append=edges[-1])
        cost = n_breaks[first[1:]] * width[1:] * width[:-1] / (width[1:] + width[:-1])
        n_joins = min(len(first) - n, 1 + len(first) // _JOINS_PER_ROUND)
        first = np.delete(first, _cheapest_borders(cost)[:n_joins] + 1)
    ends = edges[np.append(first, runs.n_columns)]
    middle = np.searchsorted(edges, (ends[:-1] + ends[1:]) / 2, side="right") - 1
    return middle, np.searchsorted(first, np.arange(runs.n_columns), side="right") - 1


def _cheapest_borders(cost: Array) -> Array:
    """The borders that cost less than both their neighbours, the cheapest first. No two of them are adjacent."""
    padded, border = np.pad(cost, 1, constant_values=np.inf), np.arange(len(cost))
    of_neighbours = np.minimum(padded[:-2], padded[2:])
    wins_tie = (cost == of_neighbours) & (border % 2 == 1)
    candidates = np.flatnonzero((cost < of_neighbours) | wins_tie | (border == cost.argmin()))
    return candidates[np.argsort(cost[candidates], kind="stable")]


def _offsets_after(offsets: Array, keep: Array) -> Array:
    """The cells' offsets once only the marked runs are kept."""
    return np.concatenate([[0], np.cumsum(np.add.reduceat(keep, offsets[:-1], dtype=np.int64))])
