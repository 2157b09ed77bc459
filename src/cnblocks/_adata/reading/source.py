"""From a layer to runs, without the dense matrix in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cnblocks._adata.annotations import genome_order
from cnblocks._adata.reading.coding import Coding, NotCopyNumbersError
from cnblocks._adata.reading.encoder import Encoder, HoldOut, Layers, Piece, join_pieces, total_tally
from cnblocks._adata.reading.matrix import by_rows, describe, get_matrix, is_dask, layer_names, row_slices
from cnblocks._adata.reading.workers import encode_on_dask, pool_for, size_of
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.memory import require_memory
from cnblocks._common.messages import Argument, Either, Message
from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array
from cnblocks._model.runs.counts import observed_per_cell, observed_per_column
from cnblocks._model.runs.encoding import Runs, breaks_per_column, merge_columns
from cnblocks._model.runs.shards import RUNS_PER_PART, Shards, first_cell

if TYPE_CHECKING:
    from anndata import AnnData

_BYTES_PER_RUN = 20  # at the peak of reading
BYTES_PER_LAID_OUT_RUN = 80  # at the peak of a fit, which lays out at most two parts at a time
_ROWS_TO_JUDGE = 20  # enough to tell whether another layer is worth a hint


class Source(NamedTuple):
    """Where the values are, and how they are read."""

    layer: str | None
    coding: Coding
    fitted: bool = False  # whether a stored result chose the layer, and not the caller


class Encoded(NamedTuple):
    """The cells and bins that have an observed entry, with the bins in genome order."""

    shards: Shards
    cells: Array  # indices into obs
    bins: Array  # indices into var
    alphabet: Alphabet | None = None  # if the states are allele-specific

    def totals(self) -> Shards:
        """The runs in total copy numbers."""
        return self.shards if self.alphabet is None else self.shards.recode(self.alphabet.total, self.alphabet.n_totals)

    def where(self, is_kept: Array) -> Encoded:
        """The marked cells, without the bins in which none of them has a call."""
        shards = self.shards if is_kept.all() else self.shards.where(is_kept)
        is_seen = shards.sum(observed_per_column) > 0
        bins = self.bins[np.repeat(is_seen, shards.head.width)]
        if not is_seen.all():
            shards = shards.apply(partial(Runs.take_columns, columns=np.flatnonzero(is_seen)))
        return Encoded(shards, self.cells[is_kept], bins, self.alphabet)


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
    """The values of `source` as runs, without the cells and bins in which nothing is observed.

    With a `ceiling`, copy numbers are capped there in place of the source's own cap.
    With two layers of `alleles`, the categories are those of `Alphabet.complete`.
    With `to_fit`, the check of the memory counts what a fit will need.
    `exact_bins` are read as they stand, with -1 for a bin of gaps, and then no bin or cell is dropped.
    """
    others = (weight_layer, *(alleles or (None, None)))
    layers = Layers(get_matrix(adata, source.layer), *(name and get_matrix(adata, name) for name in others))
    wanted = np.ones(adata.n_obs, dtype=bool) if cell_mask is None else cell_mask
    cells, bins = np.flatnonzero(wanted), genome_order(adata)
    if exact_bins is not None:
        bins = exact_bins
    elif bin_mask is not None:
        bins = bins[bin_mask[bins]]
    nothing = ValueError(
        f"{describe(source.layer)} has nothing observed: every value used is missing. Check the input."
    )
    if len(cells) == 0 or len(bins) == 0:
        raise nothing
    with naming_the_layer(adata, source):
        shards = _encode(Encoder(source.coding, bins, hold_out, ceiling), layers, wanted, to_fit=to_fit)
    alphabet = Alphabet.complete(len(source.coding.states)) if alleles else None
    encoded = Encoded(with_merged_columns(shards), cells, bins, alphabet)
    if exact_bins is not None:
        return encoded
    has_call = encoded.shards.stack(observed_per_cell) > 0
    if not has_call.any():
        raise nothing
    return encoded.where(has_call)


def with_merged_columns(shards: Shards) -> Shards:
    """The runs with one column for each stretch of bins in which no cell has a breakpoint."""
    return shards.apply(partial(merge_columns, begins=shards.sum(breaks_per_column) > 0))


def _encode(encoder: Encoder, layers: Layers, wanted: Array, *, to_fit: bool) -> Shards:
    """The wanted rows as runs. The memory is checked after each part, by the runs per cell so far."""
    pool, n_cells = pool_for(layers), int(wanted.sum())
    if pool.is_remote or any(map(is_dask, layers)):
        pieces = encode_on_dask(encoder, layers, wanted, pool)
    else:
        pieces = _encode_here(encoder, layers, wanted)

    parts, sizes = [], []
    n_read = n_runs = 0
    with log.progress("reading", total=n_cells, unit=" cells") as bar:
        for piece in pieces:
            parts.append(pool.submit(attrgetter("runs"), piece))
            size = pool.result(pool.submit(size_of, piece))
            sizes.append(size)
            n_read += size.n_cells
            n_runs += size.n_runs
            if not pool.is_remote:
                _require_memory_for(n_cells, n_runs / n_read, to_fit=to_fit)
            bar.update(size.n_cells)
    total_tally([size.tally for size in sizes]).check()
    head = pool.result(pool.submit(first_cell, parts[0]))
    return Shards(pool, parts, np.array([size.n_cells for size in sizes]), head, n_runs)


def _require_memory_for(n_cells: int, runs_per_cell: float, *, to_fit: bool) -> None:
    n_runs = n_cells * runs_per_cell
    n_bytes = n_runs * _BYTES_PER_RUN
    remedy = "Work on a subset of the cells at a time, as in `adata[:100_000]`."
    if to_fit:
        n_bytes += min(n_runs, 2 * RUNS_PER_PART) * BYTES_PER_LAID_OUT_RUN
        in_python = "Fit fewer cells with `mask_obs` and assign the rest in parts with `tl.ingest`."
        remedy = Message(Either(in_python, "Give fewer cells, or wider bins."))
    require_memory(n_bytes, f"Working on {n_cells:,} cells of about {runs_per_cell:,.0f} runs each", remedy)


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
            advice = Message(" Pass one as ", Argument("layer"), ".") if suitable else ""
            raise ValueError(Message(f"{describe(layer)} ", error, hint, advice)) from None
        place = "adata.X" if layer is None else f"adata.layers[{layer!r}]"
        example = f", as in `{place} = adata.layers[{suitable[0]!r}].copy()`" if suitable else ""
        raise ValueError(
            f"{describe(layer)} has changed since the fit, and now {error.finding}.{hint} "
            f"Put the fitted values back{example}, or run the analysis again on a layer that holds them."
        ) from None


def _encode_here(encoder: Encoder, layers: Layers, wanted: Array) -> Iterator[Piece]:
    """Yield the first chunk alone, by which a job too large is refused, and then parts of the usual size."""
    layers = layers.map(by_rows)
    waiting, least = [], 0
    for rows in row_slices(layers.total):
        if wanted[rows].any():
            waiting.append(encoder(layers.rows(rows), rows.start, wanted[rows]))
        if sum(len(piece.runs.start) for piece in waiting) > least:
            yield join_pieces(*waiting)
            waiting, least = [], RUNS_PER_PART
    if waiting:
        yield join_pieces(*waiting)


def _holds_copy_numbers(matrix: Any) -> bool:
    """Whether the first rows of a matrix could be read as copy numbers."""
    rows = by_rows(matrix)[:_ROWS_TO_JUDGE]
    try:
        tally = Encoder(Coding(), np.arange(rows.shape[1]))(Layers(rows), 0, np.ones(rows.shape[0], dtype=bool)).tally
        tally.check()
    except (NotCopyNumbersError, TypeError):
        return False
    return tally.observed > 0
