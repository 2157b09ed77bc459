"""Groups of cells that gained or lost most of one chromosome.

Callers break so long an event into pieces, above all in the alleles, and its carriers then share no pair of ends.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.partition import Partition


def groups_by_chromosomes(partition: Partition, fewest: int) -> list[Array]:
    """Within each group, the carriers of each such change that at least `fewest` cells have, the commonest first."""
    groups = []
    for carriers in _carriers_of_each_change(partition):
        labels = partition.labels[carriers]
        groups += [carriers[labels == label] for label in np.flatnonzero(np.bincount(labels) >= fewest)]
    return sorted(groups, key=len, reverse=True)


def _carriers_of_each_change(partition: Partition) -> Iterator[Array]:
    """Yield, for each track and chromosome, the cells that gained over half of it, and those that lost so much."""
    for track, events in zip(partition.tracks, partition.private_events, strict=True):
        edges = np.unique([0, *track.borders, track.n_positions])
        for first, stop in pairwise(edges):
            within = events.take((events.start < stop) & (events.stop > first))
            overlap = np.minimum(within.stop, stop) - np.maximum(within.start, first)
            net_change = np.bincount(within.row, overlap * within.change, track.n_cells) / (stop - first)
            yield np.flatnonzero(net_change > 0.5)
            yield np.flatnonzero(net_change < -0.5)
