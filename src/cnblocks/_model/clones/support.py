"""How sure each group is.

A half of the cells *confirms* a group if it has enough of its cells, and they still differ from the larger groups.
A group's support is the chance that a cell of it belongs there, and lies in a confirmed group: it, or a part of it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.cells import Cells
from cnblocks._model.clones.estimation import profiles_of
from cnblocks._model.clones.mixture import CloneModel
from cnblocks._model.clones.neighbours import links_to_larger
from cnblocks._model.clones.partition import Partition
from cnblocks._model.clones.settings import CONVENTIONS, EFFORT
from cnblocks._model.clones.tracks import Track


def supports(
    tracks: Sequence[Track], model: CloneModel, cells: Cells, fewest: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The support of each clone and of each subclone, from the typical ones of the `cells` in the `tracks`."""
    parent, profiles = model.parent, model.mixture.profiles
    subclone = np.where(cells.is_inlier & (cells.scale == 1), cells.subclone, -1)
    clone = np.append(parent, -1)[subclone]
    _, largest_subclones, n_subclones = np.unique(parent, return_index=True, return_counts=True)
    clone_profiles = profiles_of(tracks, clone, len(n_subclones), fallback=profiles[:, largest_subclones])
    clones, subclones = Partition(tracks, clone_profiles, clone), Partition(tracks, profiles, subclone)

    is_drawn = rng.random((len(subclone), EFFORT.n_resamples)) < 0.5
    of_subclones = are_confirmed(subclones, is_drawn, fewest)
    # A clone and its only subclone are one group, and get one test.
    of_clones = are_confirmed(clones, is_drawn, fewest) & (n_subclones > 1)[:, None]
    alone, in_either = of_subclones.mean(axis=1), (of_subclones | of_clones[parent]).mean(axis=1)
    return (
        _mean_by_group(clones, in_either[cells.subclone] * cells.probability),
        _mean_by_group(subclones, alone[cells.subclone] * cells.subclone_probability),
    )


def are_confirmed(partition: Partition, is_drawn: Array, fewest: int) -> Array:
    """Whether each group has `fewest` cells and has evidence (groups, halves), given `is_drawn` (cells, halves).

    The evidence is against the larger group that is most like it, and against its other larger neighbours.
    """
    weights = [is_drawn[group.cells].astype(np.float32) for group in partition.groups]
    is_confirmed = np.array([each.sum(axis=0) >= fewest for each in weights])

    bar = CONVENTIONS.least_evidence
    nearest = links_to_larger(partition.profiles, partition.sizes, partition.tracks[0].top)
    for link in {*nearest, *partition.comparisons}:
        comparison = partition.comparisons.get(link) or partition.compare_linked(link)
        evidence = comparison.weighted_evidence(weights[link.group], weights[link.neighbour], enough=bar)
        is_confirmed[link.group] &= evidence >= bar
    return is_confirmed


def _mean_by_group(partition: Partition, of_cells: Array) -> Array:
    """The mean over each group's cells, or 0 if it has none."""
    return np.array([of_cells[group.cells].mean() if len(group.cells) else 0.0 for group in partition.groups])
