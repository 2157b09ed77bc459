"""The consensus of a page's groups, and what sets each apart from the groups that it is compared with."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import bins_along_genome
from cnblocks._adata.consensus import Consensus, consensus_of
from cnblocks._adata.differences import copies_in_words, leaves_out_normal, other_tumour_groups, what_sets_apart
from cnblocks._adata.lookup import Grouping, parents_of
from cnblocks._common.words import percent
from cnblocks._explorer.genome import bins_of
from cnblocks._model.arrays import Array
from cnblocks._model.clones.events import segments

# Copy numbers as (rows, bins in genome order), with NaN for gaps: the totals, and then both alleles if there are any.
Tracks: TypeAlias = list[Array]
_MOST_COMPARED = 200  # groups; the time to compare each with all others grows with the square of their number


class Level(NamedTuple):
    """The groups or their subclones. Each list has an entry for every one of them."""

    grouping: Grouping
    parents: list[int]  # a subclone's group, or -1
    references: Array  # (groups, groups): marks of those that each is compared with
    references_in_words: list[str]


def level_of_groups(grouping: Grouping, unit: str) -> Level:
    """The groups, each of which is compared with the others."""
    words = [f"the other tumour {unit}s" if only else f"all other {unit}s" for only in leaves_out_normal(grouping)]
    if grouping.patient_codes.any():
        words = [f"{others} of its patient" for others in words]
    return Level(grouping, [-1] * len(words), other_tumour_groups(grouping), words)


def level_of_subclones(subclones: Grouping, clones: Grouping) -> Level:
    """The subclones, each of which is compared with the rest of its clone."""
    parents = parents_of(subclones, clones.labels)
    are_siblings = (parents[:, None] == parents) & ~np.eye(len(parents), dtype=bool)
    names = [*(f"clone {name}" for name in clones.labels.categories), "the cells without a clone"]
    return Level(subclones, parents.tolist(), are_siblings, [f"the rest of {names[parent]}" for parent in parents])


def consensus_profiles(levels: list[Level], alleles: tuple[str, str] | None) -> Tracks:
    """The consensus of all cells, of each group and of each subclone, and then of what each is compared with."""
    grouping, n_groups = levels[0].grouping, len(levels[0].parents)
    if n_groups == 0:
        everyone = replace(grouping, labels=pd.Categorical(np.zeros(len(grouping.labels))))
        return _tracks(consensus_of(everyone, alleles, capped=False))
    own = [consensus_of(level.grouping, alleles, capped=False) for level in levels]
    others = [consensus.combined(level.references) for consensus, level in zip(own, levels, strict=True)]
    parts = map(_tracks, [own[0].combined(np.ones((1, n_groups))), *own, *others])
    return [np.concatenate(track) for track in zip(*parts, strict=True)]


def _tracks(consensus: Consensus) -> Tracks:
    total = consensus.state().astype(np.float32)
    if (split := consensus.alleles()) is None:
        return [total]
    split = np.where(split < 0, np.nan, split).astype(np.float32)
    return [total, split[..., 0], split[..., 1]]


def listed(level: Level, alleles: tuple[str, str] | None, *, bulk: bool) -> list[dict[str, Any]]:
    """Each group's name, size, parent and mixed bins, what it is compared with, and its differences from that."""
    if not level.parents:
        return []
    mixed = segments(consensus_of(level.grouping, alleles, capped=False).is_mixed)
    differences = _differences(level, alleles, bulk=bulk) if len(level.parents) <= _MOST_COMPARED else {}
    return [
        {
            "name": str(name),
            "nCells": int(size),
            "parent": level.parents[place],
            "reference": np.flatnonzero(level.references[place]),
            "referenceInWords": level.references_in_words[place],
            "differences": differences.get(name) if level.references[place].any() else None,
            "mixed": np.column_stack([mixed.start, mixed.stop])[mixed.row == place].tolist(),
        }
        for place, (name, size) in enumerate(level.grouping.labels.value_counts().items())
    ]


def _differences(level: Level, alleles: tuple[str, str] | None, *, bulk: bool) -> dict[str, list[dict[str, Any]]]:
    """The differences of each group by its name, each with the layer in which it can be seen."""
    table = what_sets_apart(level.grouping, alleles, bulk=bulk, references=level.references)
    ranges = bins_of(table, bins_along_genome(level.grouping.adata)).tolist()
    found: dict[Any, list[dict[str, Any]]] = {name: [] for name in level.grouping.labels.categories}
    for row, bins in zip(table.itertuples(), ranges, strict=True):
        found[row.group].append(
            {
                "bins": bins,
                "region": row.region,
                "layer": "alleles" if row.state == row.reference_state else "total",
                "own": copies_in_words(row),
                "usual": copies_in_words(row, "reference_"),
                "nBins": row.n_bins,
                "share": percent(row.frequency),
                "shareOfOthers": percent(row.reference_frequency),
            }
        )
    return found
