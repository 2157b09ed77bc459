"""The runs that the fit, the tables and the pages share within `reading_once`, so that a matrix is read once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.matrix import get_matrix, is_dask, pick
from cnblocks._adata.reading.source import Encoded, Source, read_runs, with_merged_columns
from cnblocks._common.remembering import memory_of
from cnblocks._model.arrays import Array
from cnblocks._model.runs.counts import observed_per_column
from cnblocks._model.runs.encoding import GAP, capped

if TYPE_CHECKING:
    from anndata import AnnData

_HIGHEST_LEVEL = np.iinfo(np.int16).max  # copies; runs hold their states as int16


class _Reading(NamedTuple):
    """How a layer was read."""

    layer: str | None
    coding: Coding
    alleles: tuple[str, ...]


def runs_including(adata: AnnData, source: Source, cells: Array, alleles: Sequence[str] | None = None) -> Encoded:
    """The runs of the marked cells, and perhaps of others that were read before.

    Total copy numbers without `alleles` are not capped, so their states may exceed those of the coding.
    """
    known, encoded = memory_of(adata).get(_reading_of(source, alleles), (np.zeros_like(cells), None))
    if encoded is None or (cells & ~known).any():
        encoded = _read_and_remember(adata, source, cells | known, alleles)
    return encoded


def runs_to_fit(adata: AnnData, source: Source, cells: Array, alleles: Sequence[str] | None) -> Encoded:
    """The runs of just the marked cells within the cap. The tables can go on from the same reading."""
    known, encoded = memory_of(adata).get(_reading_of(source, alleles), (None, None))
    if not np.array_equal(known, cells):
        encoded = _read_and_remember(adata, source, cells, alleles, to_fit=True)
    if alleles or source.coding.signed:
        return encoded
    top = source.coding.max_state
    shards = encoded.shards.apply(partial(capped, top=top))
    return encoded._replace(shards=with_merged_columns(shards))


def _reading_of(source: Source, alleles: Sequence[str] | None) -> _Reading:
    return _Reading(source.layer, source.coding, tuple(alleles or ()))


def _read_and_remember(
    adata: AnnData, source: Source, cells: Array, alleles: Sequence[str] | None, *, to_fit: bool = False
) -> Encoded:
    ceiling = None if alleles or source.coding.signed else _HIGHEST_LEVEL
    encoded = read_runs(adata, source, cell_mask=cells, ceiling=ceiling, alleles=alleles, to_fit=to_fit)
    memory_of(adata)[_reading_of(source, alleles)] = cells, encoded
    return encoded


def remember_formula(adata: AnnData, lazy: Any, of_cells: Callable[[Array], Array]) -> None:
    """Note a function that gives a lazy matrix's rows for some cells, without computing their whole blocks."""
    memory_of(adata)["formula", lazy.name] = of_cells


def values_of(adata: AnnData, layer: str | None, cells: Array, bins: Array) -> Array:
    """The values (cells, bins) as float32. Those of a lazy layer come from what is remembered, if that has them.

    A few cells are spread over all the chunks of a file, so to pick them there is to read it all.
    """
    matrix = get_matrix(adata, layer)
    if not is_dask(matrix):
        return pick(matrix, cells, bins)
    if (of_cells := memory_of(adata).get(("formula", matrix.name))) is not None:
        return of_cells(cells)[:, bins]
    if (encoded := _totals_of(adata, layer, cells)) is not None:
        return _as_dense(encoded, cells, bins, adata.n_vars)
    return pick(matrix, cells, bins)


def is_known_complete(adata: AnnData, layer: str | None) -> bool:
    """Whether the layer has been read, and has a copy number in every entry."""
    encoded = _totals_of(adata, layer, np.arange(adata.n_obs))
    if encoded is None or (len(encoded.cells), len(encoded.bins)) != adata.shape:
        return False
    return bool((encoded.shards.sum(observed_per_column) == adata.n_obs).all())


def _totals_of(adata: AnnData, layer: str | None, cells: Array) -> Encoded | None:
    """The remembered runs of the layer's copy numbers, if these cells were among those that were read."""
    for reading, known in memory_of(adata).items():
        if not isinstance(reading, _Reading) or reading.alleles or reading.coding.signed:
            continue
        if reading.layer == layer and known[0][cells].all():
            return known[1]
    return None


def _as_dense(encoded: Encoded, cells: Array, bins: Array, n_bins: int) -> Array:
    """The copy numbers (cells, bins), with NaN for what is missing. `var` has `n_bins`."""
    place = np.searchsorted(encoded.cells, cells)
    has_calls = encoded.cells.take(place, mode="clip") == cells
    head, column_of_bin = encoded.shards.head, np.full(n_bins, -1)
    column_of_bin[encoded.bins] = np.repeat(np.arange(head.n_columns), head.width)

    states = np.full((len(cells), head.n_columns + 1), GAP, dtype=np.int16)  # the column -1 is of bins without calls
    if has_calls.any():
        distinct, row = np.unique(place[has_calls], return_inverse=True)
        runs = encoded.shards.take_cells(distinct)
        states[has_calls, :-1] = runs.expand(runs.state)[row]
    states = states.take(column_of_bin[bins], axis=1)
    return np.where(states == GAP, np.float32(np.nan), states)
