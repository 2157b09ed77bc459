"""Spend cell clusters on allele-specific states before levels of noise.

The likelihood would sooner sort a large clone's cells by their noise than part two small clones that differ in the
alleles of one chromosome, although only the second changes the primary variation.
"""

from __future__ import annotations

import numpy as np

from cnblocks._model.alleles import UNKNOWN, Alphabet
from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.search.partition import Partition


def swap_for_alleles(partition: Partition, alphabet: Alphabet, min_size: float) -> None:
    """Merge two clusters and split another by its alleles, while more entries then equal their block's state."""
    for _ in range(np.count_nonzero(partition.sizes(0)) // 2):
        gain, leaving = _best_split(partition, alphabet, min_size)
        if gain <= 0:
            return
        loss, kept, absorbed = _cheapest_merge(partition, alphabet, partition.labels[0][leaving][0])
        if gain <= loss:
            return
        partition.merge(0, kept, absorbed)
        partition.relabel(0, np.where(leaving, absorbed, partition.labels[0]))
        partition.settle(1, 2)


def _best_split(partition: Partition, alphabet: Alphabet, min_size: float) -> tuple[float, Array]:
    """Among the cells of a block that have another split of its total, those whose leaving explains most entries."""
    paired, labels = alphabet.allele_b != UNKNOWN, partition.labels[0]
    usual = (partition.counts * paired).argmax(axis=2)
    best = 0.0, np.zeros(len(labels), dtype=bool)
    for cluster in np.flatnonzero(partition.sizes(0)):
        members = np.flatnonzero(labels == cluster)
        block, rival = np.nonzero(paired & (alphabet.total == alphabet.total[usual[cluster], None]))
        own, other = (
            partition.tables[0][block[:, None], category[:, None], members]
            for category in (usual[cluster, block], rival)
        )
        lead = np.maximum(other - own, 0)
        n_leaving = np.count_nonzero(lead, axis=1)
        gains = lead.sum(axis=1) * (np.minimum(n_leaving, len(members) - n_leaving) >= max(min_size, 2))
        if gains.max(initial=0) > best[0]:
            best = float(gains.max()), np.isin(np.arange(len(labels)), members[lead[gains.argmax()] > 0])
    return best


def _cheapest_merge(partition: Partition, alphabet: Alphabet, spared: int) -> tuple[float, int, int]:
    """By the entries that would no longer equal their block's total, or its pair."""
    slots = np.setdiff1d(np.flatnonzero(partition.sizes(0)), spared)
    if len(slots) < 2:
        return np.inf, spared, spared
    first, second = (slots[side] for side in np.triu_indices(len(slots), 1))
    nodes = partition.criterion.prior.to_nodes(partition.counts)
    loss = np.zeros(len(first))
    for counts in np.split(nodes, [alphabet.n_totals], axis=2):
        explained = counts.max(axis=2, initial=0).sum(axis=1)
        together = (counts[first] + counts[second]).max(axis=2, initial=0).sum(axis=1)
        loss = np.maximum(loss, explained[first] + explained[second] - together)
    return float(loss.min()), first[loss.argmin()], second[loss.argmin()]
