"""A cohort as consecutive parts that stay where they are, while functions go to them.

The parts and the order of every sum depend on the data alone, so the result is the same on any pool.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, TypeVar

import numpy as np

from cnblocks._common.memory import release_freed_memory
from cnblocks._model.arrays import Array, Integers
from cnblocks._model.runs.encoding import Runs, concatenate
from cnblocks._model.runs.pool import Handle, Pool

T = TypeVar("T")

RUNS_PER_PART = 2_000_000  # large enough to outweigh the sending of a task, and small enough to share out
_FEW_PARTS = 4  # what work on these frees is too little to give back
_FAN_IN = 4  # results that are combined at once, which bounds how many are held


@dataclass(frozen=True)
class Shards:
    """Cells in parts. A function for them gets a part, then its slice of each array `per_cell`, and then `shared`."""

    pool: Pool
    parts: Sequence[Handle]
    sizes: Annotated[Integers, "parts"]  # in cells
    head: Runs  # the first cell, for the columns and states
    n_runs: int  # as first read

    @property
    def n_cells(self) -> int:
        return int(self.sizes.sum())

    def submit(self, function: Callable[..., Any], *per_cell: Array, shared: Sequence[Any] = ()) -> Iterator[Handle]:
        """Start the function on each part, and yield the handles of its results."""
        for part, (first, stop) in zip(self.parts, self._limits(), strict=True):
            yield self.pool.submit(function, part, *(values[first:stop] for values in per_cell), *shared)

    def apply(self, function: Callable[..., Runs], *per_cell: Array) -> Shards:
        """The parts as the function changes them. It must keep the cells, and treat every part's columns alike."""
        head = function(self.head, *(values[:1] for values in per_cell))
        return replace(self, parts=list(self.submit(function, *per_cell)), head=head)

    def reduce(
        self, function: Callable[..., T], combine: Callable[..., T], *per_cell: Array, shared: Sequence[Any] = ()
    ) -> T:
        """The parts' results as one. They are combined a few at a time where they are, and only the last comes back."""
        levels: list[list[Handle]] = [[] for _ in self.parts]
        for handle in self.submit(function, *per_cell, shared=shared):
            for level in levels:
                level.append(handle)
                if len(level) < _FAN_IN:
                    break
                handle = self.pool.submit(combine, *level)
                level.clear()
        rest = [handle for level in reversed(levels) for handle in level]
        return self.pool.result(self.pool.submit(combine, *rest) if len(rest) > 1 else rest[0])

    def sum(self, function: Callable[..., Array], *per_cell: Array, shared: Sequence[Any] = ()) -> Array:
        """The sum of the parts' results."""
        return self.reduce(function, add, *per_cell, shared=shared)

    def each(self, function: Callable[..., T], *per_cell: Array, shared: Sequence[Any] = ()) -> list[T]:
        """The result for each part."""
        results = list(map(self.pool.result, list(self.submit(function, *per_cell, shared=shared))))
        self._tidy_up()
        return results

    def stack(self, function: Callable[..., Array], *per_cell: Array, shared: Sequence[Any] = ()) -> Array:
        """The results, end to end, of a function that gives a row for each cell."""
        handles = deque(self.submit(function, *per_cell, shared=shared))
        first = self.pool.result(handles[0])
        stacked = np.empty((self.n_cells, *first.shape[1:]), dtype=first.dtype)
        for start, stop in self._limits():
            stacked[start:stop] = self.pool.result(handles.popleft())  # each is let go at once, as they may be large
        self._tidy_up()
        return stacked

    def where(self, keep: Array) -> Shards:
        """The marked cells, in parts of about the usual size again."""
        sizes = np.add.reduceat(keep, np.cumsum(self.sizes) - self.sizes, dtype=np.int64)
        taken = list(self.submit(_where, keep))
        n_parts = math.ceil(len(sizes) / (self.n_cells // int(keep.sum())))
        groups = [group for group in np.array_split(np.flatnonzero(sizes), n_parts) if len(group)]
        parts = [self.pool.submit(concatenate, *(taken[i] for i in group)) for group in groups]
        n_runs = self.n_runs * int(keep.sum()) // self.n_cells
        return Shards(self.pool, parts, np.array([sizes[group].sum() for group in groups]), self.head, n_runs)

    def take_cells(self, cells: Array) -> Runs:
        """Bring these cells here, in ascending order."""
        keep = np.zeros(self.n_cells, dtype=bool)
        keep[cells] = True
        return self.gather() if keep.all() else concatenate(*self.each(_where, keep))

    def gather(self) -> Runs:
        """All the cells, brought here."""
        return concatenate(*map(self.pool.result, self.parts))

    def recode(self, categories: Array, n_states: int) -> Shards:
        return self.apply(partial(Runs.recode, categories=categories, n_states=n_states))

    def _tidy_up(self) -> None:
        """After work on a large cohort, the pool's threads hold as much freed memory as the runs take."""
        if len(self.parts) > _FEW_PARTS:
            release_freed_memory()

    def _limits(self) -> Iterator[tuple[int, int]]:
        """Yield each part's first cell, and one past its last."""
        return pairwise(np.cumsum([0, *self.sizes]).tolist())


def first_cell(runs: Runs) -> Runs:
    return runs.take_cells(np.zeros(1, dtype=np.intp))


def add(*values: Any) -> Any:
    return sum(values[1:], values[0])


def _where(runs: Runs, keep: Array) -> Runs:
    return runs.take_cells(np.flatnonzero(keep))
