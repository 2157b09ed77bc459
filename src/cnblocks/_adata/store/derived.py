"""Layers computed entry by entry from the fitted values and their block states."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.matrix import dense, get_matrix, is_dask, row_chunks, row_slices
from cnblocks._adata.reading.source import naming_the_layer
from cnblocks._adata.reading.workers import whole_rows
from cnblocks._adata.store.fit import StoredFit
from cnblocks._memory import require_memory
from cnblocks._model.arrays import Array

Formula = Callable[[Array, Array, Coding], Array]
_META = np.empty((0, 0), dtype=np.float32)


def residual(values: Array, block_state: Array, coding: Coding) -> Array:
    # Entries that were masked out of the fit may hold anything.
    return coding.capped(np.where(np.isnan(block_state), 0, values)) - block_state


def imputed(values: Array, block_state: Array, coding: Coding) -> Array:
    return np.where(coding.is_missing(values), block_state, values).astype(np.float32)


def primary_layer(fit: StoredFit) -> Any:
    """It follows from the labels, so the matrix is not read."""
    matrix, by_cluster = get_matrix(fit.adata, fit.source.layer), fit.primary_by_cluster()
    if is_dask(matrix):
        chunks = whole_rows(matrix).chunks
        return _lazy_codes(fit, chunks).map_blocks(partial(_rows_of, by_cluster), chunks=chunks, meta=_META)
    return _in_memory(matrix.shape, ((rows, by_cluster[fit.cell_codes[rows]]) for rows in row_slices(matrix)))


def derive(fit: StoredFit, formula: Formula) -> Any:
    """A lazy layer for a Dask input. Otherwise int8 where that holds the values, and float32 where not."""
    matrix = get_matrix(fit.adata, fit.source.layer)
    apply = partial(_apply, formula, fit.primary_by_cluster(), fit.source.coding)
    if is_dask(matrix):
        matrix = whole_rows(matrix)
        return matrix.map_blocks(apply, _lazy_codes(fit, matrix.chunks), meta=_META)
    with naming_the_layer(fit.adata, fit.source):
        chunks = ((rows, apply(values, fit.cell_codes[rows, None])) for rows, values in row_chunks(matrix))
        return _in_memory(matrix.shape, chunks)


def _in_memory(shape: tuple[int, int], chunks: Iterable[tuple[slice, Array]]) -> Array:
    def allocate(dtype: type) -> Array:
        remedy = "Open the file with `io.read(path, lazy=True)` to get lazy layers."
        require_memory(2.0 * np.prod(shape) * np.dtype(dtype).itemsize, "Holding the new layers", remedy)
        return np.empty(shape, dtype=dtype)

    layer = allocate(np.int8)
    for rows, chunk in chunks:
        if layer.dtype == np.int8 and not (np.abs(chunk) <= np.iinfo(np.int8).max).all():
            done, layer = layer[: rows.start], allocate(np.float32)
            layer[: rows.start] = done
        layer[rows] = chunk
    return layer


def _lazy_codes(fit: StoredFit, chunks: tuple[tuple[int, ...], ...]) -> Any:
    import dask.array as da

    return da.from_array(fit.cell_codes[:, None], chunks=(chunks[0], 1))


def _rows_of(by_cluster: Array, codes: Array) -> Array:
    return by_cluster[codes[:, 0]]


def _apply(formula: Formula, by_cluster: Array, coding: Coding, values: Any, codes: Array) -> Array:
    return formula(dense(values), _rows_of(by_cluster, codes), coding)
