"""From a layer to runs, without the dense matrix in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cnblocks import _log
from cnblocks._adata.annotations import genome_order
from cnblocks._adata.reading.coding import Coding, NotCopyNumbersError
from cnblocks._adata.reading.encoder import Encoder, HoldOut, Layers, Piece, Tally
from cnblocks._adata.reading.matrix import by_rows, describe, get_matrix, is_dask, layer_names, row_slices
from cnblocks._adata.reading.workers import belongs_on_dask, encode_on_dask
from cnblocks._checks import listing
from cnblocks._memory import require_memory
from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array
from cnblocks._model.runs.counts import observed_per_cell, observed_per_column
from cnblocks._model.runs.encoding import Runs, concatenate, merge_columns

if TYPE_CHECKING:
    from anndata import AnnData

_BYTES_PER_RUN, _BYTES_PER_FITTED_RUN = 20, 80  # at the peak
_ROWS_TO_JUDGE = 20


class Source(NamedTuple):
    """Where the values are, and how they are read."""

    layer: str | None
    coding: Coding
    fitted: bool = False  # whether a stored fit chose the layer, and not the caller


class Encoded(NamedTuple):
    """The cells and bins that have an observed entry, with the bins in genome order."""

    runs: Runs
    cells: Array  # indices into obs
    bins: Array  # indices into var
    alphabet: Alphabet | None = None  # if the states are allele-specific

    def totals(self) -> Runs:
        return self.runs if self.alphabet is None else self.alphabet.totals(self.runs)


def read_runs(
    adata: AnnData,
    source: Source,
    *,
    cell_mask: Array | None = None,
    bin_mask: Array | None = None,
    weight_layer: str | None = None,
    hold_out: HoldOut | None = None,
    ceiling: int | None = None,
    alleles: Sequence[str] | None = None,
    to_fit: bool = False,
    exact_bins: Array | None = None,
) -> Encoded:
    """With a `ceiling`, copy numbers are capped there in place of the source's own cap.

    With two layers of `alleles`, the categories are those of `Alphabet.complete`.
    `exact_bins` are read as they stand, with -1 for a bin of gaps, and then no bin or cell is dropped.
    """
    others = (weight_layer, *(alleles or (None, None)))
    layers = Layers(get_matrix(adata, source.layer), *(name and get_matrix(adata, name) for name in others))
    wanted = np.ones(adata.n_obs, dtype=bool) if cell_mask is None else cell_mask
    cells, bins = np.flatnonzero(wanted), genome_order(adata)
    bins = bins if bin_mask is None else bins[bin_mask[bins]]
    bins = bins if exact_bins is None else exact_bins
    nothing = ValueError(
        f"{describe(source.layer)} has nothing observed: every value used is missing. Check the input."
    )
    if len(cells) == 0 or len(bins) == 0:
        raise nothing
    encode = encode_on_dask if belongs_on_dask(layers.total) or any(map(is_dask, layers)) else _encode_here
    pieces: list[Piece] = []
    n_runs = n_read = 0
    with naming_the_layer(adata, source), _log.progress("reading", total=len(cells), unit=" cells") as bar:
        for piece in encode(Encoder(source.coding, bins, hold_out, ceiling), layers, wanted):
            pieces.append(piece)
            n_runs, n_read = n_runs + len(piece.runs.start), n_read + piece.runs.n_cells
            require_memory(
                n_runs / n_read * len(cells) * (_BYTES_PER_FITTED_RUN if to_fit else _BYTES_PER_RUN),
                f"Working on {len(cells):,} cells of about {n_runs / n_read:,.0f} runs each",
                "Fit fewer cells with `mask_obs` and assign the rest in parts with `tl.ingest`."
                if to_fit
                else "Work on a subset of the cells at a time, as in `adata[:100_000]`.",
            )
            bar.update(piece.runs.n_cells)
        Tally(*np.sum([piece.tally for piece in pieces], axis=0)).check()
    runs = merge_columns(concatenate([piece.runs for piece in pieces]))
    del pieces

    alphabet = Alphabet.complete(len(source.coding.states)) if alleles else None
    if exact_bins is not None:
        return Encoded(runs, cells, bins, alphabet)
    seen_cells, seen_columns = observed_per_cell(runs) > 0, observed_per_column(runs) > 0
    if not seen_cells.any():
        raise nothing
    bins = bins[np.repeat(seen_columns, runs.width)]
    if not seen_cells.all():
        runs = runs.take_cells(np.flatnonzero(seen_cells))
    if not seen_columns.all():
        runs = runs.take_columns(np.flatnonzero(seen_columns))
    return Encoded(runs, cells[seen_cells], bins, alphabet)


@contextmanager
def naming_the_layer(adata: AnnData, source: Source) -> Iterator[None]:
    """Turn a complaint about values into an error that names their layer, and the layers that would do."""
    try:
        yield
    except NotCopyNumbersError as error:
        layer = source.layer
        suitable = [name for name in layer_names(adata) if name != layer and _holds_copy_numbers(adata.layers[name])]
        hint = f" These layers look like copy numbers: {listing(suitable)}." if suitable else ""
        if not source.fitted:
            raise ValueError(f"{describe(layer)} {error}{hint}{' Pass one as `layer`.' if suitable else ''}") from None
        place = "adata.X" if layer is None else f"adata.layers[{layer!r}]"
        example = f", as in `{place} = adata.layers[{suitable[0]!r}].copy()`" if suitable else ""
        raise ValueError(
            f"{describe(layer)} has changed since the fit, and now {error.finding}.{hint} "
            f"Put the fitted values back{example}, or run `cnblocks.tl.cnsbm` again on a layer that holds them."
        ) from None


def _encode_here(encoder: Encoder, layers: Layers, wanted: Array) -> Iterator[Piece]:
    layers = layers.map(by_rows)
    for rows in row_slices(layers.total):
        if wanted[rows].any():
            yield from encoder(layers.rows(rows), rows.start, wanted[rows])


def _holds_copy_numbers(matrix: Any) -> bool:
    rows = by_rows(matrix)[:_ROWS_TO_JUDGE]
    try:
        tally = Encoder(Coding(), np.arange(rows.shape[1]))(Layers(rows), 0, np.ones(rows.shape[0], dtype=bool))[
            0
        ].tally
        tally.check()
    except (NotCopyNumbersError, TypeError):
        return False
    return tally.observed > 0
