"""Layers computed entry by entry from the fitted values and their block states."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.matrix import allele_layers, by_rows, dense, get_matrix, is_dask, row_slices
from cnblocks._adata.reading.source import naming_the_layer
from cnblocks._adata.reading.workers import whole_rows
from cnblocks._adata.store.fit import StoredFit
from cnblocks._common.memory import require_memory
from cnblocks._common.messages import Either, Message
from cnblocks._model.arrays import Array

# A formula gives rows of a new layer from the primary variation, the coding, and the values of one or more layers.
Formula = Callable[..., Array]
_META = np.empty((0, 0), dtype=np.float32)  # tells Dask the type of a block without computing one


def decomposition(fit: StoredFit) -> dict[str, Any]:
    """The primary and residual layers by name, for the totals and for any alleles."""
    layers = {fit.slots["primary"]: _primary(fit), fit.slots["residual"]: _derive(fit, _residual)}
    if fit.block_alleles is not None:
        names = zip(fit.slots.of_alleles("primary"), fit.slots.of_alleles("residual"), strict=True)
        for allele, (primary, residual) in enumerate(names):
            layers[primary] = _primary(fit, allele)
            if (given := allele_layers(fit.adata, fit.alleles)) is not None:
                layers[residual] = _derive(fit, partial(_allele_residual, allele), allele, given)
    return layers


def imputation(fit: StoredFit) -> dict[str, Any]:
    """The layer in which block states fill the missing values, by name."""
    return {fit.slots["imputed"]: _derive(fit, _imputed)}


def _residual(primary: Array, coding: Coding, values: Array) -> Array:
    unfitted = np.isnan(primary)
    if unfitted.any():
        # Entries that were masked out of the fit may hold anything, and must not be checked.
        values = np.where(unfitted, 0, values)
    return coding.capped(values) - primary


def _allele_residual(allele: int, primary: Array, coding: Coding, *values: Array) -> Array:
    total, a, b = (np.where(np.isnan(primary), 0, each) for each in values)
    return coding.alleles(total, a, b)[allele] - primary


def _imputed(primary: Array, coding: Coding, values: Array) -> Array:
    return np.where(coding.is_missing(values), primary, values).astype(np.float32)


def _primary(fit: StoredFit, allele: int | None = None) -> Any:
    """The layer of each entry's block state. It follows from the labels, so the matrix is not read."""
    matrix, by_cluster = get_matrix(fit.adata, fit.source.layer), fit.primary_by_cluster(allele)
    if is_dask(matrix):
        chunks = whole_rows(matrix).chunks
        return _lazy_codes(fit, chunks).map_blocks(partial(_rows_of, by_cluster), chunks=chunks, meta=_META)
    return _in_memory(matrix.shape, ((rows, by_cluster[fit.cell_codes[rows]]) for rows in row_slices(matrix)))


def _derive(fit: StoredFit, formula: Formula, allele: int | None = None, others: Sequence[str] = ()) -> Any:
    """The layer that `formula` gives from the fitted layer and the `others`. It is lazy for a Dask input."""
    matrices = [by_rows(get_matrix(fit.adata, layer)) for layer in (fit.source.layer, *others)]
    apply = partial(_apply, formula, fit.primary_by_cluster(allele), fit.source.coding)
    if is_dask(matrices[0]):
        import dask.array as da

        chunks = whole_rows(matrices[0]).chunks
        blocks = (whole_rows(matrix).rechunk(chunks) for matrix in matrices)
        return da.map_blocks(apply, _lazy_codes(fit, chunks), *blocks, chunks=chunks, meta=_META)
    with naming_the_layer(fit.adata, fit.source):
        parts = (
            (rows, apply(fit.cell_codes[rows, None], *(matrix[rows] for matrix in matrices)))
            for rows in row_slices(matrices[0])
        )
        return _in_memory(matrices[0].shape, parts)


def _in_memory(shape: tuple[int, int], chunks: Iterable[tuple[slice, Array]]) -> Array:
    """The chunks of rows as one matrix: int8 if that holds the values, and float32 if not."""

    def allocate(dtype: type) -> Array:
        remedy = Message(
            "Open the file with ", Either("`io.read(path, lazy=True)`", "`--lazy`"), " to get lazy layers."
        )
        require_memory(2.0 * np.prod(shape) * np.dtype(dtype).itemsize, "Holding the new layers", remedy)
        return np.empty(shape, dtype=dtype)

    layer = allocate(np.int8)
    for rows, chunk in chunks:
        if layer.dtype == np.int8 and not _fits_int8(chunk):
            done = layer[: rows.start]
            layer = allocate(np.float32)
            layer[: rows.start] = done
        layer[rows] = chunk
    return layer


def _fits_int8(values: Array) -> bool:
    """False also if any value is NaN."""
    return bool(np.iinfo(np.int8).min < values.min() and values.max() <= np.iinfo(np.int8).max)


def _lazy_codes(fit: StoredFit, chunks: tuple[tuple[int, ...], ...]) -> Any:
    """Each cell's cluster as a Dask column (cells, 1), in the row chunks of the matrix."""
    import dask.array as da

    return da.from_array(fit.cell_codes[:, None], chunks=(chunks[0], 1))


def _rows_of(by_cluster: Array, codes: Array) -> Array:
    return by_cluster[codes[:, 0]]


def _apply(formula: Formula, by_cluster: Array, coding: Coding, codes: Array, *values: Any) -> Array:
    return formula(_rows_of(by_cluster, codes), coding, *map(dense, values))
