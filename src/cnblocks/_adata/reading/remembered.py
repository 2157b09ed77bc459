"""Runs and counts that many tables share, so that a report reads each matrix once, and sums its groups once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from cnblocks._adata.reading.source import Encoded, Source, read_runs
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

T = TypeVar("T")


class _Memory(NamedTuple):
    adata: AnnData
    read: dict[object, tuple[Array, Encoded]]  # the cells that were asked for and their runs, by how they were read
    computed: dict[Hashable, Any]


_memory: ContextVar[_Memory | None] = ContextVar("memory", default=None)


@contextmanager
def reading_once(adata: AnnData) -> Iterator[None]:
    """Remember the runs of this AnnData within the block, which must change neither its matrices nor its bins."""
    outer = _memory.get()
    token = _memory.set(outer if outer is not None and outer.adata is adata else _Memory(adata, {}, {}))
    try:
        yield
    finally:
        _memory.reset(token)


def once(adata: AnnData, what: Hashable, compute: Callable[[], T]) -> T:
    """What `compute` returns, or returned for the same `what` earlier in the block. It must not be changed."""
    memory = _memory.get()
    known: dict[Hashable, T] = memory.computed if memory is not None and memory.adata is adata else {}
    if what not in known:
        known[what] = compute()
    return known[what]


def runs_including(
    adata: AnnData, source: Source, cells: Array, *, ceiling: int | None = None, alleles: Sequence[str] | None = None
) -> Encoded:
    """The runs of the marked cells, and perhaps of others that were read before."""
    memory = _memory.get()
    if memory is None or memory.adata is not adata:
        return read_runs(adata, source, cell_mask=cells, ceiling=ceiling, alleles=alleles)
    how = source.layer, source.coding, ceiling, tuple(alleles or ())
    known, encoded = memory.read.get(how, (np.zeros_like(cells), None))
    if encoded is None or (cells & ~known).any():
        encoded = read_runs(adata, source, cell_mask=cells | known, ceiling=ceiling, alleles=alleles)
        memory.read[how] = cells | known, encoded
    return encoded
