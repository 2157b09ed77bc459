"""The consensus profiles that a page compares cells and groups with."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from cnblocks._adata.lookup import Grouping
from cnblocks._adata.summaries import GroupCounts, PairCounts, group_counts, pair_counts
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


# Copy numbers as (rows, bins in genome order), with NaN for gaps: the totals, and then both alleles if there are any.
Tracks: TypeAlias = list[Array]


def consensus_profiles(
    adata: AnnData, grouping: Grouping, subclones: Grouping | None, alleles: tuple[str, str] | None
) -> Tracks:
    """The consensus of all cells, then that of each group, and then that of each subclone."""
    n_groups = len(grouping.labels.categories)
    if n_groups == 0:
        return _consensus(*_counts(adata, grouping, alleles, np.zeros(adata.n_obs, dtype=np.intp)))
    totals, pairs = _counts(adata, grouping, alleles, grouping.typical_codes)
    all_groups = np.ones((1, n_groups))
    parts = [
        _consensus(totals.combined(all_groups), None if pairs is None else pairs.combined(all_groups)),
        _consensus(totals, pairs),
    ]
    if subclones is not None:
        parts.append(_consensus(*_counts(adata, grouping, alleles, subclones.typical_codes)))
    return [np.concatenate(track) for track in zip(*parts, strict=True)]


def _counts(
    adata: AnnData, grouping: Grouping, alleles: tuple[str, str] | None, codes: Array
) -> tuple[GroupCounts, PairCounts | None]:
    """The counts of the totals, and of any alleles, for each of the codes."""
    n_groups = int(codes.max()) + 1
    totals = group_counts(adata, grouping.source, codes, n_groups, capped=False)
    return totals, None if alleles is None else pair_counts(adata, grouping.source, alleles, codes, n_groups)


def _consensus(totals: GroupCounts, pairs: PairCounts | None) -> Tracks:
    total = totals.consensus()[0].astype(np.float32)
    if pairs is None:
        return [total]
    split = pairs.consensus(totals).astype(np.float32)
    split[split < 0] = np.nan
    return [total, split[..., 0], split[..., 1]]
