"""State counts of groups of cells along the genome, and regions made of neighbouring bins."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import genome_order
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.source import Encoded, Source, read_runs
from cnblocks._adata.store.slots import spread
from cnblocks._common.memory import require_memory
from cnblocks._model.alleles import UNKNOWN, Alphabet, likeliest_pair
from cnblocks._model.arrays import Array
from cnblocks._model.runs.counts import column_counts, state_frequencies
from cnblocks._model.runs.encoding import Runs

if TYPE_CHECKING:
    from anndata import AnnData


_HIGHEST = 2**15 - 1


class GroupCounts(NamedTuple):
    """Counts of the model's states, whose highest stands for all higher ones, and of the levels within that one."""

    counts: Array  # (groups, states, columns); the last column is empty
    column: Array  # (bins,) in genome order
    states: Array
    high: Array  # (groups, levels, columns)
    levels: Array
    capped: bool

    def per_bin(self, values: Array) -> Array:
        return values[..., self.column]

    def combined(self, weights: Array) -> GroupCounts:
        """Other groups, each the sum of these with a row of `weights`."""
        return self._replace(counts=np.tensordot(weights, self.counts, 1), high=np.tensordot(weights, self.high, 1))

    def level(self) -> Array:
        """The median copy number of the cells in the highest state: (groups, columns)."""
        below = self.high.cumsum(axis=1)
        return self.levels[(2 * below >= below[:, -1:]).argmax(axis=1)]

    def consensus(self) -> tuple[Array, Array]:
        """The commonest state and its share (groups, bins), or NaN where no cell is observed.

        Cells seldom agree on the level of an amplification, so without the cap its median is given.
        """
        share = ratio(self.counts.max(axis=1), self.counts.sum(axis=1))
        state = np.where(np.isnan(share), np.nan, self.states[self.counts.argmax(axis=1)])
        if not self.capped:
            state = np.where(state == self.states[-1], self.level(), state)
        return self.per_bin(state), self.per_bin(share)

    def is_capped(self) -> Array:
        """Where the consensus is lower than it would be without the cap: (groups, bins)."""
        at_cap = self.counts.argmax(axis=1) == len(self.states) - 1
        return self.per_bin(at_cap & (self.level() > self.states[-1]) & self.capped)


def group_counts(adata: AnnData, source: Source, codes: Array, n_groups: int, *, capped: bool = True) -> GroupCounts:
    coding = source.coding
    if coding.signed and not capped:
        coding = Coding(max(coding.max_state, np.iinfo(np.int8).max), signed=True)
    ceiling = None if coding.signed else coding.max_state + 1 if capped else _HIGHEST
    encoded = read_runs(adata, source._replace(coding=coding), cell_mask=codes >= 0, ceiling=ceiling)
    top = len(coding.states) - 1
    levels = np.unique(np.maximum(np.append(encoded.shards.stack(_states_used), top), top))
    recode = np.concatenate([np.arange(top), top + np.searchsorted(levels, np.arange(top, levels[-1] + 1))])
    shards = encoded.shards.recode(recode, top + len(levels))
    runs = shards.head
    require_memory(32 * n_groups * runs.n_states * runs.n_columns, f"Summing {n_groups:,} groups", "Use fewer groups.")
    fine = np.pad(shards.sum(column_counts, codes[encoded.cells], shared=[n_groups]), [(0, 0), (0, 0), (0, 1)])
    counts = np.concatenate([fine[:, :top], fine[:, top:].sum(axis=1, keepdims=True)], axis=1)
    return GroupCounts(
        counts, _columns_along_genome(adata, encoded), coding.states, fine[:, top:], levels + coding.states[0], capped
    )


def _states_used(runs: Runs) -> Array:
    return np.flatnonzero(np.bincount(np.maximum(runs.state, 0)))


class PairCounts(NamedTuple):
    counts: Array  # (groups, bins in genome order, pairs)
    pairs: Array

    def consensus(self, totals: GroupCounts) -> Array:
        """The commonest split of each consensus total: (groups, bins, 2), with -1 where there is none."""
        state = np.where(totals.is_capped(), np.nan, totals.consensus()[0])
        return likeliest_pair(state, self.pairs, self.counts)


def pair_counts(adata: AnnData, source: Source, layers: tuple[str, str], codes: Array, n_groups: int) -> PairCounts:
    encoded = read_runs(adata, source, cell_mask=codes >= 0, alleles=layers)
    complete = Alphabet.complete(len(source.coding.states))
    seen = complete.take(np.flatnonzero((encoded.shards.sum(state_frequencies) > 0.5) & (complete.allele_b != UNKNOWN)))
    counts = np.zeros((n_groups, 0, encoded.shards.head.n_columns))
    if len(seen):
        shards = encoded.shards.recode(complete.places_in(seen), len(seen))
        counts = shards.sum(column_counts, codes[encoded.cells], shared=[n_groups])
    by_bin = np.pad(counts.astype(np.float32), [(0, 0), (0, 0), (0, 1)])[..., _columns_along_genome(adata, encoded)]
    return PairCounts(by_bin.transpose(0, 2, 1), seen.pairs)


def _columns_along_genome(adata: AnnData, encoded: Encoded) -> Array:
    """Each bin's column, or -1."""
    columns = np.repeat(np.arange(encoded.shards.head.n_columns), encoded.shards.head.width)
    return spread(columns, encoded.bins, adata.n_vars, -1)[genome_order(adata)]


def ratio(part: Array, whole: Array) -> Array:
    return part / np.where(whole > 0, whole, np.nan)


def regions(bins: pd.DataFrame, keep: Array, same: dict[str, Array], summed: dict[str, Array]) -> pd.DataFrame:
    """Merge the kept bins of `coordinates` that are neighbours on a chromosome and agree in all of `same`."""
    begins = np.zeros(len(bins), dtype=bool)
    for values in (bins["chrom"].cat.codes.to_numpy(), keep, *same.values()):
        begins[1:] |= values[1:] != values[:-1]
    table = bins.assign(length=bins["end"] - bins["start"] + 1, n_bins=1, **same, **summed)
    how = {
        **{"chrom": "first", "start": "min", "end": "max", "length": "sum", "n_bins": "sum"},
        **dict.fromkeys(same, "first"),
        **dict.fromkeys(summed, "sum"),
    }
    merged = table[keep].astype({"chrom": object}).groupby(np.cumsum(begins)[keep]).agg(how)
    return merged.reset_index(drop=True)
