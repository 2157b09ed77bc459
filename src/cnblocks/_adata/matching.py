"""The bins of one AnnData on those of another."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates, has_coordinates
from cnblocks._genome.names import bare_name
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


def match_bins(adata: AnnData, adata_ref: AnnData) -> tuple[Array, Array]:
    """For each bin of the reference its place in `adata`, and the other way round. -1 stands for none."""
    if has_coordinates(adata) and has_coordinates(adata_ref):
        new, old = coordinates(adata), coordinates(adata_ref)
        if not old.duplicated().any():
            return _most_overlapping(old, new), _most_overlapping(new, old)
    elif adata_ref.var_names.is_unique:
        bin_of_source = adata_ref.var_names.get_indexer(adata.var_names)
        source_of_bin = np.full(adata_ref.n_vars + 1, -1)
        source_of_bin[bin_of_source] = np.arange(adata.n_vars)
        return source_of_bin[:-1], bin_of_source
    raise ValueError("The reference has the same bin more than once, so bins cannot be matched. Drop the repeats.")


def _most_overlapping(wanted: pd.DataFrame, known: pd.DataFrame) -> Array:
    """The leftmost on a tie. A single shared base is a border in BED's convention, and no overlap."""
    match = np.full(len(wanted), -1)
    on = dict(list(known.groupby(known["chrom"].astype(str).map(bare_name))))
    for name, bins in wanted.groupby(wanted["chrom"].astype(str).map(bare_name)):
        if name in on:
            start, end = on[name]["start"].to_numpy(), np.maximum.accumulate(on[name]["end"].to_numpy())
            own_start, own_end = bins["start"].to_numpy(), bins["end"].to_numpy()
            first = np.searchsorted(end, own_start)
            most = np.minimum(own_end - own_start, 1)
            for step in range(int((np.searchsorted(start, own_end, "right") - first).max())):
                other = np.minimum(first + step, len(start) - 1)
                overlap = np.minimum(own_end, end[other]) - np.maximum(own_start, start[other]) + 1
                match[bins.index[overlap > most]] = on[name].index[other[overlap > most]]
                most = np.maximum(most, overlap)
    return match
