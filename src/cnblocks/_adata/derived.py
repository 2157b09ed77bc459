"""Layers computed entry by entry from the copy numbers and their primary variation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cnblocks._adata.annotations import genome_order
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.matrix import (
    ALLELE_LAYERS,
    allele_layers,
    by_rows,
    dense,
    get_matrix,
    is_dask,
    layer_names,
    row_slices,
)
from cnblocks._adata.reading.remembered import is_known_complete, remember_formula, values_of
from cnblocks._adata.reading.source import Source, naming_the_layer
from cnblocks._adata.reading.workers import whole_rows
from cnblocks._adata.store import slots
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.slots import Slots
from cnblocks._adata.summaries import counts_of, pairs_of
from cnblocks._common.memory import require_memory
from cnblocks._common.messages import Either, Message
from cnblocks._model.arrays import Array
from cnblocks._model.clones.scales import scaled

if TYPE_CHECKING:
    from anndata import AnnData

# A formula gives rows of a new layer from the expected and the called copy numbers.
Formula = Callable[[Array, Array], Array]
# A reader gives the calls of the totals, or of one allele, from the coding and the rows of one or more layers.
Reader = Callable[..., Array]
_ENTRIES_IN_CACHE = 2**17  # a formula passes over its rows many times, several times faster if they stay in the cache


class Primary(NamedTuple):
    """What is expected of each cell: its row of a table (rows + 1, bins). The last row, for the code -1, is NaN.

    A table may hold halves, for cells that were called at another ploidy.
    """

    adata: AnnData
    source: Source
    codes: Array
    totals: Array
    by_allele: Sequence[Array] = ()
    alleles: tuple[str, str] | None = None  # the layers of the calls


def alleles_at_hand(grouping: Grouping, wanted: bool | Sequence[str] | None) -> tuple[str, str] | None:
    """As `Grouping.alleles`, but by default also the caller's alleles, unless the totals are a derived layer."""
    adata, found = grouping.adata, grouping.alleles(wanted)
    owned = [Slots(key).of(record["kind"]) for key, record in slots.results(adata).items()]
    is_derived = any(grouping.source.layer in each.get("layers", ()) for each in owned)
    has_callers = not is_derived and set(ALLELE_LAYERS) <= set(layer_names(adata))
    return ALLELE_LAYERS if found is None and wanted is None and has_callers else found


def primary_of_fit(fit: StoredFit) -> Primary:
    """The states of a fit's blocks."""
    by_allele = [] if fit.block_alleles is None else [fit.primary_by_cluster(allele) for allele in (0, 1)]
    return Primary(fit.adata, fit.source, fit.cell_codes, fit.primary_by_cluster(), by_allele, fit.alleles)


def primary_of_groups(grouping: Grouping, alleles: tuple[str, str] | None) -> Primary:
    """The consensus of each cell's group, times the cell's scale."""
    adata, source, counts = grouping.adata, grouping.source, counts_of(grouping)
    consensus = [counts.consensus()[0]]
    if (pairs := pairs_of(grouping, alleles)) is not None:
        split = pairs.consensus(counts)
        consensus += [np.where(split[..., allele] < 0, np.nan, split[..., allele]) for allele in (0, 1)]

    # Each group gets a row for each scale at which it has cells.
    has_group = grouping.labels.codes >= 0
    kinds = np.column_stack([grouping.labels.codes, grouping.scale])[has_group]
    kinds, row_of_cell = np.unique(kinds, axis=0, return_inverse=True)
    codes = np.full(adata.n_obs, -1)
    codes[has_group] = row_of_cell.ravel()
    group, scale = kinds[:, 0].astype(int), kinds[:, [1]]
    place_in_genome = np.argsort(genome_order(adata))
    tables = [scaled(states[group][:, place_in_genome], scale, source.coding.max_state) for states in consensus]
    totals, *by_allele = (np.pad(table, [(0, 1), (0, 0)], constant_values=np.nan) for table in tables)
    return Primary(adata, source, codes, totals, by_allele, alleles)


def decomposition(primary: Primary, names: Slots) -> dict[str, Any]:
    """The primary and residual layers by name, for the totals and for any alleles."""
    layers = {
        names["primary"]: _primary(primary, primary.totals, _totals),
        names["residual"]: _residual_of_totals(primary),
    }
    for allele, table in enumerate(primary.by_allele):
        read, given = partial(_allele, allele), allele_layers(primary.adata, primary.alleles) or ()
        layers[names.of_alleles("primary")[allele]] = _primary(primary, table, read, given)
        if given:
            layers[names.of_alleles("residual")[allele]] = _derive(primary, table, _residual, read, given)
    return layers


def imputation(primary: Primary, names: Slots) -> dict[str, Any]:
    """The layer in which the primary variation fills the missing values, by name."""
    return {names["imputed"]: _derive(primary, primary.totals, _imputed, _as_they_are)}


def primary_and_residual(expected: Array, coding: Coding, values: Array) -> tuple[Array, Array]:
    """What the two layers of `decomposition` hold where these `values` were called and those were `expected`."""
    called = _totals(expected, coding, values)
    return _nearest_whole(expected, called), _residual(expected, called)


def _nearest_whole(expected: Array, called: Array) -> Array:
    """The expected copy numbers, with each half rounded towards the call, or down where there is none."""
    return np.where(called > expected, np.ceil(expected), np.floor(expected))


def _residual(expected: Array, called: Array) -> Array:
    residual = called - expected
    np.trunc(residual, out=residual)
    residual += 0  # turns -0 into 0
    return residual


def _imputed(expected: Array, called: Array) -> Array:
    return np.where(np.isnan(called), expected, called)


def _totals(expected: Array, coding: Coding, values: Array) -> Array:
    is_left_out = np.isnan(expected)
    if is_left_out.any():
        # Entries that were masked out of a fit may hold anything, and must not be checked.
        values = np.where(is_left_out, 0, values)
    return coding.capped(values)


def _allele(allele: int, expected: Array, coding: Coding, *values: Array) -> Array:
    total, a, b = (np.where(np.isnan(expected), 0, each) for each in values)
    return coding.alleles(total, a, b)[allele]


def _as_they_are(expected: Array, coding: Coding, values: Array) -> Array:
    return np.where(coding.is_missing(values), np.nan, values).astype(np.float32)


def _primary(primary: Primary, table: Array, read: Reader, others: Sequence[str] = ()) -> Any:
    """The layer of each entry's expected state. Without halves it follows from the labels, and nothing is read."""
    if _has_halves(table):
        return _derive(primary, table, _nearest_whole, read, others)
    matrix, small = get_matrix(primary.adata, primary.source.layer), _as_int8(table, primary.codes)
    if is_dask(matrix):
        table = table if small is None else small
        return _lazily(primary, partial(_rows_of, table), [], table.dtype)
    return _in_memory(matrix.shape, ((rows, table[primary.codes[rows]]) for rows in row_slices(matrix)))


def _residual_of_totals(primary: Primary) -> Any:
    """The residual layer. A lazy one can be int8, which is much quicker to save, only if it is known to have no gap."""
    adata, source, small = primary.adata, primary.source, _as_int8(primary.totals, primary.codes)
    is_lazy = is_dask(get_matrix(adata, source.layer))
    has_low_cap = source.coding.max_state <= np.iinfo(np.int8).max
    if is_lazy and small is not None and has_low_cap and is_known_complete(adata, source.layer):
        formula = partial(_complete_residual, small, source.coding.max_state)
        return _lazily(primary, formula, [source.layer], np.int8)
    return _derive(primary, primary.totals, _residual, _totals)


def _complete_residual(table: Array, cap: int, codes: Array, values: Any) -> Array:
    return np.minimum(dense(values), cap).astype(np.int8, copy=False) - _rows_of(table, codes)


def _has_halves(table: Array) -> bool:
    return bool((table % 1 > 0).any())


def _as_int8(table: Array, codes: Array) -> Array | None:
    """The table as int8, or None unless that holds all the rows of these codes."""
    used = table[np.unique(codes)]
    return np.nan_to_num(table).astype(np.int8) if _fits_int8(used) and not _has_halves(used) else None


def _derive(primary: Primary, table: Array, formula: Formula, read: Reader, others: Sequence[str] = ()) -> Any:
    """The layer that `formula` gives from the source's layer and the `others`. It is lazy for a Dask input."""
    adata, source, codes = primary.adata, primary.source, primary.codes
    matrices = [by_rows(get_matrix(adata, layer)) for layer in (source.layer, *others)]
    apply = partial(_apply, formula, read, table, source.coding)
    if is_dask(matrices[0]):
        return _lazily(primary, apply, [source.layer, *others], np.float32)
    with naming_the_layer(adata, source):
        parts = (
            (rows, apply(codes[rows, None], *(matrix[rows] for matrix in matrices))) for rows in row_slices(matrices[0])
        )
        return _in_memory(matrices[0].shape, parts)


def _lazily(primary: Primary, of_rows: Callable[..., Array], layers: list[str | None], dtype: DTypeLike) -> Any:
    """The Dask array whose rows `of_rows` gives, from their codes (rows, 1) and their values in each of the layers."""
    import dask.array as da

    adata, codes = primary.adata, primary.codes[:, None]
    chunks = whole_rows(get_matrix(adata, primary.source.layer)).chunks
    blocks = (whole_rows(by_rows(get_matrix(adata, layer))).rechunk(chunks) for layer in layers)
    meta = np.empty((0, 0), dtype=dtype)  # tells Dask the type of a block without computing one
    lazy = da.map_blocks(of_rows, da.from_array(codes, chunks=(chunks[0], 1)), *blocks, chunks=chunks, meta=meta)

    def of_cells(cells: Array) -> Array:
        values = (values_of(adata, layer, cells, np.arange(adata.n_vars)) for layer in layers)
        return of_rows(codes[cells], *values).astype(np.float32)

    remember_formula(adata, lazy, of_cells)
    return lazy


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


def _rows_of(table: Array, codes: Array) -> Array:
    return table[codes[:, 0]]


def _apply(formula: Formula, read: Reader, table: Array, coding: Coding, codes: Array, *values: Any) -> Array:
    """The new layer's values (float32) for some rows."""
    matrices = [dense(each) for each in values]
    n_rows, n_bins = len(codes), table.shape[1]
    result = np.empty((n_rows, n_bins), dtype=np.float32)
    step = max(_ENTRIES_IN_CACHE // n_bins, 1)
    for first in range(0, n_rows, step):
        rows = slice(first, first + step)
        expected = _rows_of(table, codes[rows])
        result[rows] = formula(expected, read(expected, coding, *(matrix[rows] for matrix in matrices)))
    return result
