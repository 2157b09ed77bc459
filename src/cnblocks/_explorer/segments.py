"""The cells of a page as segments: stretches of a row in which nothing that the page shows changes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cnblocks._adata.annotations import genome_order
from cnblocks._adata.derived import Primary, primary_and_residual
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.matrix import ENTRIES_PER_CHUNK
from cnblocks._adata.reading.remembered import values_of
from cnblocks._adata.reading.source import Source, naming_the_layer
from cnblocks._explorer.groups import Tracks
from cnblocks._model.arrays import Array
from cnblocks._model.runs.encoding import run_starts

if TYPE_CHECKING:
    from anndata import AnnData


class Segments(NamedTuple):
    """Each field has an entry for every segment. Values are not capped, and are NaN where they are missing."""

    row: Array
    is_cell: Array  # False in the rows of the consensus profiles
    start: Array  # the first bin, in genome order
    total: Array
    allele_a: Array
    allele_b: Array
    primary: Array
    residual: Array
    total_differs: Array  # from the consensus of the cell's group
    alleles_differ: Array


class _Rows(NamedTuple):
    """Some rows of the page, before they are cut into segments."""

    places: Array  # on the page
    are_cells: bool
    calls: Tracks
    consensus: Array  # each one's place among the consensus profiles
    primary: Array  # each one's row in the table of the primary variation, or -1


def segments_of(
    adata: AnnData,
    source: Source,
    alleles: tuple[str, str] | None,
    cells: Array,
    profiles: Tracks,
    profile_of_cell: Array,
    primary: Primary | None,
) -> Segments:
    """The segments of the `cells` and then of the `profiles`, by row and along the genome."""
    bins = genome_order(adata)
    table = np.full((1, len(bins)), np.nan, dtype=np.float32) if primary is None else primary.totals[:, bins]
    primary_of_cell = np.full(adata.n_obs, -1) if primary is None else primary.codes

    parts = []
    with naming_the_layer(adata, source):
        for places, calls in _calls_in_batches(adata, [source.layer, *(alleles or ())], cells, bins):
            rows = _Rows(places, True, calls, profile_of_cell[cells[places]], primary_of_cell[cells[places]])
            parts.append(_cut(rows, source.coding, profiles, table))
    itself = np.arange(len(profiles[0]))
    rows = _Rows(len(cells) + itself, False, profiles, consensus=itself, primary=np.full_like(itself, -1))
    parts.append(_cut(rows, source.coding, profiles, table))

    joined = Segments(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(joined.row, kind="stable")
    return Segments(*(field[order] for field in joined))


def _calls_in_batches(
    adata: AnnData, layers: list[str | None], cells: Array, bins: Array
) -> Iterator[tuple[Array, Tracks]]:
    """Yield some places among the `cells`, and their calls. They come in the order of `obs`, which is quick to read."""
    n_batches = min(len(cells) * len(bins) // ENTRIES_PER_CHUNK + 1, len(cells))
    for places in np.array_split(np.argsort(cells), n_batches):
        yield places, [values_of(adata, layer, cells[places], bins) for layer in layers]


def _cut(rows: _Rows, coding: Coding, profiles: Tracks, primary_table: Array) -> Segments:
    """The rows' segments. One begins wherever the calls, the group's consensus or the primary state change."""
    begins = _any_change(rows.calls) | _any_change(profiles)[rows.consensus] | run_starts(primary_table)[rows.primary]
    row, start = np.divmod(np.flatnonzero(begins), begins.shape[1])
    called, *called_alleles = (track[row, start] for track in rows.calls)
    usual, *usual_alleles = (track[rows.consensus[row], start] for track in profiles)

    coding.check(called)
    total = np.where(coding.is_missing(called), np.nan, called)
    total_differs = _differs(total, usual)
    primary, residual = primary_and_residual(primary_table[rows.primary[row], start], coding, called)

    allele_a = allele_b = np.full_like(total, np.nan)
    alleles_differ = np.zeros(len(total), dtype=bool)
    if called_alleles:
        allele_a, allele_b = coding.alleles(total, *called_alleles, beyond_cap=True)
        alleles_differ = _differs(allele_a, usual_alleles[0]) | _differs(allele_b, usual_alleles[1])
    return Segments(
        rows.places[row],
        np.full(len(row), rows.are_cells),
        start,
        total,
        allele_a,
        allele_b,
        primary,
        residual,
        total_differs,
        alleles_differ,
    )


def _any_change(tracks: Tracks) -> Array:
    """Whether the total or an allele differs from that of the bin before, or the row begins."""
    return reduce(np.logical_or, map(run_starts, tracks))


def _differs(values: Array, usual: Array) -> Array:
    """Where both are known, and unequal."""
    return np.abs(values - usual) > 0
