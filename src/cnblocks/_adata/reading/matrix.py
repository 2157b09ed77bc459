"""A layer of any storage, read as dense rows a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Either, Message
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

ENTRIES_PER_CHUNK = 2**23  # 32 MB as float32, so that the temporary copies of a chunk stay small
_MOST_CHUNKS_AT_ONCE = 8  # a larger chunk of the storage is read in several slices
ALLELE_LAYERS = ("allele_a", "allele_b")
_scheduler: ContextVar[str | None] = ContextVar("scheduler", default=None)


def layer_names(adata: AnnData) -> list[str]:
    # Newer anndata lists X among the layers, under None.
    return [name for name in adata.layers if name is not None]


def describe(layer: str | None) -> str:
    """The layer's name as the subject of a sentence."""
    return "`X`" if layer is None else f"Layer {layer!r}"


def check_anndata(adata: object) -> None:
    from anndata import AnnData

    if not isinstance(adata, AnnData):
        raise TypeError(f"Expected an AnnData, not a {type(adata).__name__}. `cnblocks.io.read` makes one.")


def get_matrix(adata: AnnData, layer: str | None) -> Any:
    """The layer, or `X` for None, after a check that it is there and holds numbers."""
    check_anndata(adata)
    if 0 in adata.shape:
        missing = "cells" if adata.n_obs == 0 else "bins"
        raise ValueError(f"The AnnData has no {missing}. Check the filters that were applied to it.")
    available = f"Available layers: {listing(layer_names(adata))}."
    if layer is not None and layer not in layer_names(adata):
        raise KeyError(
            Message(f"There is no layer {layer!r}. {available} Leave ", Argument("layer"), " out to use `X`.")
        )
    matrix = adata.X if layer is None else adata.layers[layer]
    if matrix is None:
        raise ValueError(
            Message("`X` is None. Pass the ", Argument("layer"), f" that holds the copy numbers. {available}")
        )
    if np.dtype(matrix.dtype).kind not in "biuf":
        raise TypeError(f"{describe(layer)} holds {matrix.dtype} values. Convert it to numbers.")
    return matrix


def allele_layers(adata: AnnData, alleles: bool | Sequence[str] | None) -> tuple[str, str] | None:
    """The two layers that an `alleles` argument stands for."""
    if alleles is None or isinstance(alleles, bool | np.bool_):
        if not alleles:
            return None
        alleles = ALLELE_LAYERS
    if isinstance(alleles, str) or not isinstance(alleles, Sequence) or len(alleles) != 2 or alleles[0] == alleles[1]:
        raise ValueError(
            Message(Argument("alleles"), f" must be True, False or the names of two layers, not {alleles!r}.")
        )
    if absent := [name for name in alleles if name not in layer_names(adata)]:
        raise KeyError(
            Message(
                f"There is no layer {listing(absent)} for the alleles. ",
                f"Available layers: {listing(layer_names(adata))}. ",
                Either("Name two of them as `alleles`, read", "Read"),
                " a file that has allele-specific calls, or leave the alleles out.",
            )
        )
    return alleles[0], alleles[1]


def is_dask(matrix: Any) -> bool:
    return hasattr(matrix, "__dask_graph__")


@contextmanager
def in_this_process() -> Iterator[None]:
    """Compute Dask arrays here within the block. A task on a worker would else wait for the other, busy workers."""
    token = _scheduler.set("synchronous")
    try:
        yield
    finally:
        _scheduler.reset(token)


def own_scheduler() -> str | None:
    """The scheduler that Dask must use, or None for the user's."""
    return _scheduler.get()


def dense(chunk: Any) -> Array:
    """A Dask, sparse or masked array as a plain one, with NaN for what is masked."""
    if is_dask(chunk):
        chunk = chunk.compute(scheduler=own_scheduler())
    if hasattr(chunk, "toarray"):
        chunk = chunk.toarray()
    if isinstance(chunk, np.ma.MaskedArray):
        chunk = np.ma.filled(chunk.astype(np.float64), np.nan)
    return np.ascontiguousarray(chunk)


def row_slices(matrix: Any) -> list[slice]:
    """Slices of bounded size that follow the storage's own chunks, so none is decompressed often."""
    n_rows, n_columns = matrix.shape
    step = max(1, ENTRIES_PER_CHUNK // n_columns)
    stored_rows = _rows_per_stored_chunk(matrix)
    if stored_rows <= step:
        step -= step % stored_rows
    else:
        step = min(stored_rows, _MOST_CHUNKS_AT_ONCE * step)
    return [slice(first, min(first + step, n_rows)) for first in range(0, n_rows, step)]


def _rows_per_stored_chunk(matrix: Any) -> int:
    # Dask calls the shape of a chunk `chunksize`, and HDF5 and zarr call it `chunks`.
    shape = getattr(matrix, "chunksize", None) or getattr(matrix, "chunks", None)
    return int(shape[0]) if shape else 1


def by_rows(matrix: Any) -> Any:
    """The matrix in a form whose rows are cheap to slice."""
    return matrix.tocsr() if hasattr(matrix, "tocsr") else matrix


def pick(matrix: Any, rows: Array, columns: Array) -> Array:
    """`matrix[rows][:, columns]` as float32, reading only the chunks that hold those rows."""
    matrix = by_rows(matrix)
    picked = np.empty((len(rows), len(columns)), dtype=np.float32)
    if is_dask(matrix):
        order = np.argsort(rows, kind="stable")
        # Each block is cut down where it is read.
        blocks = matrix.map_blocks(dense, meta=np.empty((0, 0), matrix.dtype))
        picked[order] = dense(blocks[rows[order]])[:, columns]
        return picked
    for chunk in row_slices(matrix):
        inside = np.flatnonzero((rows >= chunk.start) & (rows < chunk.stop))
        if len(inside):
            picked[inside] = dense(matrix[chunk])[rows[inside] - chunk.start].take(columns, axis=1)
    return picked


def row_chunks(matrix: Any) -> Iterator[tuple[slice, Array]]:
    """Yield each slice of rows with its dense values."""
    matrix = by_rows(matrix)
    for rows in row_slices(matrix):
        yield rows, dense(matrix[rows])


def empty_rows(matrix: Any, rows: Array) -> Array:
    """Those of the ascending `rows` in which every value is missing."""
    if len(rows) == 0:
        return rows
    matrix, columns = by_rows(matrix), np.arange(matrix.shape[1])  # once, and not for each batch
    n_batches = min(len(rows) * len(columns) // ENTRIES_PER_CHUNK + 1, len(rows))
    has_call = [(pick(matrix, batch, columns) >= 0).any(axis=1) for batch in np.array_split(rows, n_batches)]
    return rows[~np.concatenate(has_call)]
