"""How sure each group is."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.partition import Partition
from cnblocks._model.clones.settings import CONVENTIONS, EFFORT


def support_of(partition: Partition, fewest: int, rng: np.random.Generator) -> Array:
    """For each group, the share of random halves of the cells in which it would still be found.

    It then needs `fewest` cells, and evidence against each larger neighbour.
    """
    is_drawn = (rng.random((len(partition.labels), EFFORT.n_resamples)) < 0.5).astype(np.float32)
    weights = [is_drawn[group.cells] for group in partition.groups]
    is_found = np.array([each.sum(axis=0) >= fewest for each in weights])
    bar = CONVENTIONS.least_evidence
    for link, comparison in partition.comparisons.items():
        evidence = comparison.weighted_evidence(weights[link.group], weights[link.neighbour], enough=bar)
        is_found[link.group] &= evidence >= bar
    return is_found.mean(axis=1)
