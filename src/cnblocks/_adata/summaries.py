"""State counts of groups of cells along the genome, and regions made of neighbouring bins."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import genome_order
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.remembered import runs_including
from cnblocks._adata.reading.source import Encoded, Source
from cnblocks._adata.store.slots import spread
from cnblocks._common.memory import require_memory
from cnblocks._common.remembering import once
from cnblocks._model.alleles import UNKNOWN, Alphabet, likeliest_pair
from cnblocks._model.arrays import Array
from cnblocks._model.runs.counts import column_counts, state_frequencies
from cnblocks._model.runs.encoding import GAP, Runs
from cnblocks._model.runs.shards import Shards

if TYPE_CHECKING:
    from anndata import AnnData

_BYTES_PER_COUNT = 32  # a float64, of which summing holds four copies


class GroupCounts(NamedTuple):
    """Counts of the model's states, whose highest stands for all higher ones, and of the levels within that one.

    Only the *typical* cells decide a consensus, and all cells count in its share.
    """

    counts: Array  # (groups, states, columns); the last column is empty
    column: Array  # (bins,) in genome order
    states: Array  # the copy number of each state
    high: Array  # (groups, levels, columns): the counts of the highest state, by level
    levels: Array  # the copy number of each level
    capped: bool  # whether a consensus stops at the highest state
    typical: Array  # as `counts`
    typical_high: Array  # as `high`

    def per_bin(self, values: Array) -> Array:
        """Values (..., columns) as (..., bins in genome order)."""
        return values[..., self.column]

    def combined(self, weights: Array) -> GroupCounts:
        """Other groups, each the sum of these with a row of `weights`."""
        counts, high, typical, typical_high = (
            _weighted_sums(weights, each) for each in (self.counts, self.high, self.typical, self.typical_high)
        )
        return self._replace(counts=counts, high=high, typical=typical, typical_high=typical_high)

    def commonest(self) -> Array:
        """The place in `states` of each group's consensus: (groups, columns)."""
        return self.typical.argmax(axis=1)

    def level(self) -> Array:
        """The median copy number of the cells in the highest state: (groups, columns)."""
        cumulative = self.typical_high.cumsum(axis=1)
        reaches_half = 2 * cumulative >= cumulative[:, -1:]
        return self.levels[reaches_half.argmax(axis=1)]

    def consensus(self) -> tuple[Array, Array]:
        """The commonest state and its share (groups, bins), or NaN where no typical cell is observed.

        Cells seldom agree on the level of an amplification, so without the cap its median is given.
        """
        commonest, is_known = self.commonest(), self.typical.any(axis=1)
        n_alike = np.take_along_axis(self.counts, commonest[:, None], axis=1)[:, 0]
        share = ratio(n_alike, self.counts.sum(axis=1) * is_known)
        state = np.where(is_known, self.states[commonest], np.nan)
        if not self.capped:
            is_amplified, level = state == self.states[-1], self.level()
            n_at_level = (self.high * (self.levels[:, None] == level[:, None])).sum(axis=1)
            state = np.where(is_amplified, level, state)
            share = np.where(is_amplified, ratio(n_at_level, self.counts.sum(axis=1)), share)
        return self.per_bin(state), self.per_bin(share)

    def distribution(self) -> tuple[Array, Array]:
        """The copy numbers without the cap, and the counts of all cells at each (groups, copy numbers, columns)."""
        return np.append(self.states[:-1], self.levels), np.concatenate([self.counts[:, :-1], self.high], axis=1)

    def is_capped(self) -> Array:
        """Where the consensus is lower than it would be without the cap: (groups, bins)."""
        at_cap = self.commonest() == len(self.states) - 1
        return self.per_bin(at_cap & (self.level() > self.states[-1]) & self.capped)


def _weighted_sums(weights: Array, counts: Array) -> Array:
    """The sums of the groups' counts with each row of `weights`. Groups without any weight are not read."""
    is_used = weights.any(axis=0)
    return np.tensordot(weights[:, is_used], counts if is_used.all() else counts[is_used], 1)


def counts_of(grouping: Grouping, *, capped: bool = True) -> GroupCounts:
    """The counts of each group's cells that are not flagged. Every table, plot and page takes its consensus here."""
    adata, source, codes, typical = grouping.adata, grouping.source, grouping.ok_codes, grouping.typical_codes
    count = partial(group_counts, adata, source, codes, len(grouping.labels.categories), capped=capped, typical=typical)
    return once(adata, (source, capped, grouping.membership), count)


def group_counts(
    adata: AnnData, source: Source, codes: Array, n_groups: int, *, capped: bool = True, typical: Array | None = None
) -> GroupCounts:
    """The counts of the states in each group. `codes` has each cell's group or -1, and `typical` only some cells'."""
    coding = source.coding
    if coding.signed and not capped:
        coding = Coding(max(coding.max_state, np.iinfo(np.int8).max), signed=True)
    encoded = runs_including(adata, source._replace(coding=coding), codes >= 0)

    # Of the categories from the highest state upwards, only those that occur get a place.
    top = len(coding.states) - 1
    of_runs = source.layer, coding, len(encoded.cells)  # what is remembered of a layer can only grow
    used = np.concatenate([*once(adata, ("states", of_runs), partial(encoded.shards.each, _states_used)), [top]])
    highest = top + 1 if capped else used.max()  # one more level is enough to tell where the cap lowered a value
    levels = np.unique(np.minimum(used[used >= top], highest))
    places_of_levels = top + np.searchsorted(levels, np.minimum(np.arange(top, used.max() + 1), highest))
    shards = encoded.shards.recode(np.concatenate([np.arange(top), places_of_levels]), top + len(levels))

    n_counts = n_groups * shards.head.n_states * shards.head.n_columns
    require_memory(_BYTES_PER_COUNT * n_counts, f"Summing {n_groups:,} groups", "Use fewer groups.")
    # Unless a copy number is above the cap, the sums with and without it are the same.
    typical = codes if typical is None else typical
    what = "sums", of_runs, levels.tobytes(), n_groups, codes.tobytes(), typical.tobytes()
    sums = once(adata, what, partial(_all_and_typical, shards, encoded.cells, codes, typical, n_groups))
    of_all, of_typical = map(_with_empty_column, sums)

    def by_state(by_level: Array) -> Array:
        return np.concatenate([by_level[:, :top], by_level[:, top:].sum(axis=1, keepdims=True)], axis=1)

    return GroupCounts(
        counts=by_state(of_all),
        column=_columns_along_genome(adata, encoded),
        states=coding.states,
        high=of_all[:, top:],
        levels=levels + coding.states[0],
        capped=capped,
        typical=by_state(of_typical),
        typical_high=of_typical[:, top:],
    )


def _all_and_typical(shards: Shards, cells: Array, codes: Array, typical: Array, n_groups: int) -> tuple[Array, Array]:
    """The counts (groups, states, columns) of all these `cells`, and of the typical ones, in one pass."""
    if np.array_equal(typical, codes):
        counts = shards.sum(column_counts, codes[cells], shared=[n_groups])
        return counts, counts
    is_atypical = (typical < 0) & (codes >= 0)
    labels = np.where(is_atypical, codes.astype(np.intp) + n_groups, typical)[cells]
    of_typical, of_others = np.split(shards.sum(column_counts, labels, shared=[2 * n_groups]), 2)
    return of_typical + of_others, of_typical


def _states_used(runs: Runs) -> Array:
    return np.flatnonzero(np.bincount(np.maximum(runs.state, 0)))


def runs_as_counted(grouping: Grouping, layers: tuple[str, str] | None, wanted: Array) -> Encoded:
    """The runs of the marked cells, from the same reading as the counts. Totals without `layers` are not capped."""
    encoded = runs_including(grouping.adata, grouping.source, wanted | (grouping.ok_codes >= 0), layers)
    is_kept = wanted[encoded.cells]
    if not is_kept.any():
        raise ValueError("None of these cells has a call. Choose others.")
    return encoded.where(is_kept)


def runs_of_cells(grouping: Grouping, layers: tuple[str, str] | None, wanted: Array) -> tuple[Runs, Array, Array]:
    """The runs of the marked cells from the same reading as the counts, with their places in `obs` and `var`.

    The categories are the capped totals, or with `layers` those of `Alphabet.complete`. A total alone is then a gap.
    """
    n_totals, is_counted = len(grouping.source.coding.states), grouping.ok_codes >= 0
    encoded = runs_including(grouping.adata, grouping.source, is_counted, layers)
    chosen = np.flatnonzero(wanted[encoded.cells])
    runs, categories = encoded.shards.take_cells(chosen), np.arange(encoded.shards.head.n_states)
    if encoded.alphabet is None:
        runs = runs.recode(np.minimum(categories, n_totals - 1), n_totals)
    else:
        runs = runs.recode(np.where(encoded.alphabet.allele_b == UNKNOWN, GAP, categories), runs.n_states)
    return runs, encoded.cells[chosen], encoded.bins


class PairCounts(NamedTuple):
    """Counts of the allele-specific states that occur."""

    counts: Array  # (groups, bins in genome order, pairs)
    pairs: Array  # (pairs, 2): the copies of each allele
    typical: Array  # as `counts`, of the cells that decide a consensus

    def combined(self, weights: Array) -> PairCounts:
        """Other groups, each the sum of these with a row of `weights`."""
        return self._replace(counts=_weighted_sums(weights, self.counts), typical=_weighted_sums(weights, self.typical))

    def consensus(self, totals: GroupCounts) -> Array:
        """The commonest split of each consensus total: (groups, bins, 2), with -1 where there is none."""
        state = np.where(totals.is_capped(), np.nan, totals.consensus()[0])
        return likeliest_pair(state, self.pairs, self.typical)


def pairs_of(grouping: Grouping, layers: tuple[str, str] | None) -> PairCounts | None:
    """As `counts_of`, for the pairs of alleles in these layers. None without layers."""
    if layers is None:
        return None
    what = grouping.source, layers, grouping.membership
    return once(grouping.adata, what, partial(_pair_counts, grouping, layers))


def _pair_counts(grouping: Grouping, layers: tuple[str, str]) -> PairCounts:
    adata, source, codes = grouping.adata, grouping.source, grouping.ok_codes
    n_groups = len(grouping.labels.categories)
    encoded = runs_including(adata, source, codes >= 0, layers)
    complete = Alphabet.complete(len(source.coding.states))
    occurs = encoded.shards.sum(state_frequencies) > 0.5  # the counts are floats
    seen = complete.take(np.flatnonzero(occurs & (complete.allele_b != UNKNOWN)))
    of_all = of_typical = np.zeros((n_groups, 0, encoded.shards.head.n_columns))
    if len(seen):
        shards = encoded.shards.recode(complete.places_in(seen), len(seen))
        of_all, of_typical = _all_and_typical(shards, encoded.cells, codes, grouping.typical_codes, n_groups)
    columns = _columns_along_genome(adata, encoded)

    def by_bin(counts: Array) -> Array:
        return _with_empty_column(counts.astype(np.float32))[..., columns].transpose(0, 2, 1)

    return PairCounts(by_bin(of_all), seen.pairs, by_bin(of_typical))


def _with_empty_column(counts: Array) -> Array:
    """The counts with a last column of zeros, which the bins of column -1 read."""
    return np.pad(counts, [(0, 0), (0, 0), (0, 1)])


def _columns_along_genome(adata: AnnData, encoded: Encoded) -> Array:
    """The column of each bin in genome order, or -1 for a bin in which nothing is observed."""
    columns = np.repeat(np.arange(encoded.shards.head.n_columns), encoded.shards.head.width)
    return spread(columns, encoded.bins, adata.n_vars, -1)[genome_order(adata)]


def ratio(part: Array, whole: Array) -> Array:
    """`part / whole`, with NaN where the whole is zero."""
    return part / np.where(whole > 0, whole, np.nan)


def regions(bins: pd.DataFrame, keep: Array, same: dict[str, Array], summed: dict[str, Array]) -> pd.DataFrame:
    """A row for each stretch of kept bins that are neighbours on a chromosome and agree in all columns of `same`.

    `bins` is a table of `coordinates`. The columns of `summed` are added up over the bins of a stretch.
    """
    begins = np.zeros(len(bins), dtype=bool)
    begins[:1] = True
    for values in (bins["chrom"].cat.codes.to_numpy(), keep, *same.values()):
        begins[1:] |= values[1:] != values[:-1]
    first = np.flatnonzero(begins[keep])
    start, end = (bins[name].to_numpy()[keep] for name in ("start", "end"))
    summed = {name: np.asarray(values)[keep] for name, values in summed.items()}
    return pd.DataFrame(
        {
            "chrom": pd.Series(bins["chrom"].to_numpy(dtype=object)[keep][first], dtype=object),
            "start": np.minimum.reduceat(start, first),
            "end": np.maximum.reduceat(end, first),
            "length": np.add.reduceat(end - start + 1, first),
            "n_bins": np.diff(first, append=len(start)),
            **{name: values[keep][first] for name, values in same.items()},
            **{name: np.add.reduceat(np.nan_to_num(values), first) for name, values in summed.items()},
        }
    )
