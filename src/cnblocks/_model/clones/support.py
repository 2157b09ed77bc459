"""How sure each group is."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.neighbours import links_to_larger
from cnblocks._model.clones.partition import Partition
from cnblocks._model.clones.settings import CONVENTIONS, EFFORT


def support_of(partition: Partition, probability: Array, fewest: int, rng: np.random.Generator) -> Array:
    """For each group, the chance that it is found again in a half of the cells, and that a cell of it is placed there.

    `probability` is that of each cell's own group.
    """
    mean_probability = [probability[group.cells].mean() if len(group.cells) else 0 for group in partition.groups]
    return share_of_halves_with(partition, fewest, rng) * mean_probability


def share_of_halves_with(partition: Partition, fewest: int, rng: np.random.Generator) -> Array:
    """For each group, the share of random halves of the cells in which it has `fewest` cells, and has evidence.

    The evidence is against the larger group that is most like it, and against its other larger neighbours.
    """
    is_drawn = (rng.random((len(partition.labels), EFFORT.n_resamples)) < 0.5).astype(np.float32)
    weights = [is_drawn[group.cells] for group in partition.groups]
    is_found = np.array([each.sum(axis=0) >= fewest for each in weights])

    bar = CONVENTIONS.least_evidence
    nearest = links_to_larger(partition.profiles, partition.sizes, partition.tracks[0].top)
    for link in {*nearest, *partition.comparisons}:
        comparison = partition.comparisons.get(link) or partition.compare_linked(link)
        evidence = comparison.weighted_evidence(weights[link.group], weights[link.neighbour], enough=bar)
        is_found[link.group] &= evidence >= bar
    return is_found.mean(axis=1)
