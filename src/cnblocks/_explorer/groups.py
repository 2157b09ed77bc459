"""The consensus and the differences of a page's groups, as `get.profiles` and `get.differences` have them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import chromosomes, genome_order
from cnblocks._adata.consensus import Consensus, consensus_of
from cnblocks._adata.differences import LEAST_CONTRAST, copies_in_words, differences_between
from cnblocks._adata.lookup import Grouping
from cnblocks._model.arrays import Array
from cnblocks._model.clones.events import segments

# Copy numbers as (rows, bins in genome order), with NaN for gaps: the totals, and then both alleles if there are any.
Tracks: TypeAlias = list[Array]
_MOST_COMPARED = 200  # groups; the time to compare each with all others grows with the square of their number


def consensus_profiles(grouping: Grouping, subclones: Grouping | None, alleles: tuple[str, str] | None) -> Tracks:
    """The consensus of all cells, then that of each group, and then that of each subclone."""
    n_groups = len(grouping.labels.categories)
    if n_groups == 0:
        return _consensus(replace(grouping, labels=pd.Categorical(np.zeros(len(grouping.labels)))), alleles)
    parts = [_consensus(grouping, alleles, pooled=np.ones((1, n_groups))), _consensus(grouping, alleles)]
    if subclones is not None:
        parts.append(_consensus(subclones, alleles))
    return [np.concatenate(track) for track in zip(*parts, strict=True)]


def _consensus(grouping: Grouping, alleles: tuple[str, str] | None, pooled: Array | None = None) -> Tracks:
    """The consensus of each group, or of the groups that each row of `pooled` marks."""
    consensus = consensus_of(grouping, alleles, capped=False)
    if pooled is not None:
        consensus = consensus.combined(pooled)
    total = consensus.state().astype(np.float32)
    if (split := consensus.alleles()) is None:
        return [total]
    split = np.where(split < 0, np.nan, split).astype(np.float32)
    return [total, split[..., 0], split[..., 1]]


def listed(grouping: Grouping, parents: list[int], alleles: tuple[str, str] | None) -> list[dict[str, Any]]:
    """Each group's name, size, parent and mixed bins, and its differences from its siblings, if they are few."""
    if not parents:
        return []
    consensus = consensus_of(grouping, alleles, capped=False)
    mixed = segments(consensus.is_mixed)
    entries: list[dict[str, Any]] = []
    for place, (name, size) in enumerate(grouping.labels.value_counts().items()):
        is_own = np.arange(len(parents)) == place
        sides = np.array([is_own, np.equal(parents, parents[place]) & ~is_own])
        differences = _differences(consensus, sides) if len(parents) <= _MOST_COMPARED else None
        entry = {"name": str(name), "nCells": int(size), "parent": parents[place], "differences": differences}
        entries.append(entry | {"mixed": np.column_stack([mixed.start, mixed.stop])[mixed.row == place].tolist()})
    return entries


def _differences(consensus: Consensus, sides: Array) -> list[dict[str, Any]]:
    """The regions in which the first side differs from the second. A page counts them in bins."""
    order, known = genome_order(consensus.grouping.adata), chromosomes(consensus.grouping.adata)
    places = np.arange(len(order))
    chromosome = pd.Categorical(np.zeros_like(places)) if known is None else known[order]
    bins = pd.DataFrame({"chrom": chromosome, "start": places, "end": places})
    return [
        {
            "bins": [int(row.start), int(row.end) + 1],
            "own": copies_in_words(row),
            "usual": copies_in_words(row, "reference_"),
            "share": round(row.frequency, 4),
            "shareOfOthers": round(row.reference_frequency, 4),
        }
        for row in differences_between(sides, bins, consensus, LEAST_CONTRAST).itertuples()
    ]
