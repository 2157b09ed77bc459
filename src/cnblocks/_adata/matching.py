"""The bins of one AnnData on those of another."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates, has_coordinates
from cnblocks._adata.genome import build_of, misfit_of_bins
from cnblocks._common import log
from cnblocks._genome.names import bare_name
from cnblocks._genome.normal import spelled_like
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


def check_same_build(adata: AnnData, adata_ref: AnnData) -> None:
    """Raise if the two name different builds. Warn if one names a build that the other's bins cannot be of."""
    new, old = build_of(adata), build_of(adata_ref)
    if new is not None and old is not None and new != old:
        raise ValueError(
            f"The new cells are of {new} and the reference is of {old}, so a position is not the same DNA in both. "
            "Call their copy numbers on one build, or correct `uns['genome']` if it is wrong."
        )
    build, unnamed = (old, adata) if new is None else (new, adata_ref)
    if build is not None and new != old and has_coordinates(unnamed) and (reason := misfit_of_bins(unnamed, build)):
        log.caution(
            f"The new cells and the reference seem to be of different builds. Only one is of {build}: {reason}."
        )


def match_bins(adata: AnnData, adata_ref: AnnData) -> tuple[Array, Array]:
    """For each bin of the reference its place in `adata`, and the other way round. -1 stands for none."""
    if has_coordinates(adata) and has_coordinates(adata_ref):
        new, old = coordinates(adata), coordinates(adata_ref)
        if not old.duplicated().any():
            new = new.assign(chrom=spelled_like(new, old, build_of(adata) or build_of(adata_ref)))
            return _most_overlapping(old, new), _most_overlapping(new, old)
    elif adata_ref.var_names.is_unique:
        bin_of_source = adata_ref.var_names.get_indexer(adata.var_names)
        source_of_bin = np.full(adata_ref.n_vars + 1, -1)
        source_of_bin[bin_of_source] = np.arange(adata.n_vars)
        return source_of_bin[:-1], bin_of_source
    raise ValueError("The reference has the same bin more than once, so bins cannot be matched. Drop the repeats.")


def _most_overlapping(wanted: pd.DataFrame, known: pd.DataFrame) -> Array:
    """For each wanted bin the index of the known bin that overlaps it most, or -1."""
    match = np.full(len(wanted), -1)
    known_on = _by_chromosome(known)
    for name, bins in _by_chromosome(wanted).items():
        if name in known_on:
            match[bins.index] = _match_on_chromosome(bins, known_on[name])
    return match


def _by_chromosome(bins: pd.DataFrame) -> dict[Hashable, pd.DataFrame]:
    names = bins["chrom"].astype(str)
    return dict(list(bins.groupby(names.map({name: bare_name(name) for name in names.unique()}))))


def _match_on_chromosome(wanted: pd.DataFrame, known: pd.DataFrame) -> Array:
    """As `_most_overlapping`, for sorted bins of one chromosome. The leftmost wins a tie."""
    start, end = wanted["start"].to_numpy(), wanted["end"].to_numpy()
    known_start = known["start"].to_numpy()
    known_end = np.maximum.accumulate(known["end"].to_numpy())
    first_candidate = np.searchsorted(known_end, start)
    n_candidates = np.searchsorted(known_start, end, "right") - first_candidate

    match = np.full(len(wanted), -1)
    # A single shared base is a border in BED's convention, and no overlap.
    best_overlap = np.minimum(end - start, 1)
    for step in range(int(n_candidates.max())):
        candidate = np.minimum(first_candidate + step, len(known) - 1)
        overlap = np.minimum(end, known_end[candidate]) - np.maximum(start, known_start[candidate]) + 1
        is_better = overlap > best_overlap
        match[is_better] = known.index[candidate[is_better]]
        best_overlap = np.maximum(best_overlap, overlap)
    return match
