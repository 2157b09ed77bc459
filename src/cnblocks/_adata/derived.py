"""Layers computed entry by entry from the fitted values and their block states."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cnblocks._adata.coding import Coding
from cnblocks._adata.matrix import dense, get_matrix, is_dask, row_chunks
from cnblocks._adata.reading import naming_the_layer
from cnblocks._adata.stored_fit import StoredFit
from cnblocks._adata.workers import whole_rows
from cnblocks._memory import require_memory
from cnblocks._model.runs import Array

Formula = Callable[[Array, Array, Coding], Array]


def primary(_values: Array, block_state: Array, _coding: Coding) -> Array:
    return block_state


def residual(values: Array, block_state: Array, coding: Coding) -> Array:
    # Entries that were masked out of the fit may hold anything.
    return coding.capped(np.where(np.isnan(block_state), 0, values)) - block_state


def imputed(values: Array, block_state: Array, coding: Coding) -> Array:
    return np.where(coding.is_missing(values), block_state, values).astype(np.float32)


def derive(fit: StoredFit, formula: Formula) -> Any:
    """A lazy layer for a Dask input. Otherwise int8 where that holds the values, and float32 where not."""
    matrix = get_matrix(fit.adata, fit.source.layer)
    apply = partial(_apply, formula, fit.primary_by_cluster(), fit.source.coding)
    if is_dask(matrix):
        import dask.array as da

        matrix = whole_rows(matrix)
        codes = da.from_array(fit.cell_codes[:, None], chunks=(matrix.chunks[0], 1))
        return da.map_blocks(apply, matrix, codes, meta=np.empty((0, 0), dtype=np.float32))

    def allocate(dtype: type) -> Array:
        remedy = "Open the file with `io.read(path, lazy=True)` to get lazy layers."
        require_memory(2.0 * np.prod(matrix.shape) * np.dtype(dtype).itemsize, "Holding the new layers", remedy)
        return np.empty(matrix.shape, dtype=dtype)

    layer = allocate(np.int8)
    with naming_the_layer(fit.adata, fit.source):
        for rows, values in row_chunks(matrix):
            chunk = apply(values, fit.cell_codes[rows, None])
            if layer.dtype == np.int8 and not (np.abs(chunk) <= np.iinfo(np.int8).max).all():
                done, layer = layer[: rows.start], allocate(np.float32)
                layer[: rows.start] = done
            layer[rows] = chunk
    return layer


def _apply(formula: Formula, by_cluster: Array, coding: Coding, values: Any, codes: Array) -> Array:
    return formula(dense(values), by_cluster[codes[:, 0]], coding)
