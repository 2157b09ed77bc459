"""State counts of groups of cells along the genome, and regions made of neighbouring bins."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import genome_order
from cnblocks._adata.reading import Source, read_runs
from cnblocks._adata.slots import spread
from cnblocks._model.counts import column_counts
from cnblocks._model.runs import Array

if TYPE_CHECKING:
    from anndata import AnnData


class GroupCounts(NamedTuple):
    counts: Array  # (groups, states, columns); the last column is empty
    column: Array  # (bins,) in genome order
    states: Array

    def per_bin(self, values: Array) -> Array:
        return values[..., self.column]

    def consensus(self) -> tuple[Array, Array]:
        """The commonest state and its share (groups, bins), or NaN where no cell is observed."""
        share = ratio(self.counts.max(axis=1), self.counts.sum(axis=1))
        state = np.where(np.isnan(share), np.nan, self.states[self.counts.argmax(axis=1)])
        return self.per_bin(state), self.per_bin(share)


def group_counts(adata: AnnData, source: Source, codes: Array, n_groups: int) -> GroupCounts:
    encoded = read_runs(adata, source, cell_mask=codes >= 0)
    runs = encoded.runs
    counts = column_counts(runs, codes[encoded.cells], n_groups)
    column = spread(np.repeat(np.arange(runs.n_columns), runs.width), encoded.bins, adata.n_vars, -1)
    return GroupCounts(np.pad(counts, [(0, 0), (0, 0), (0, 1)]), column[genome_order(adata)], source.coding.states)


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
