"""Spend cell clusters on allele-specific states before levels of noise.

The likelihood would sooner sort a large clone's cells by their noise than separate two small clones that differ in
the alleles of one chromosome, although only the second changes the primary variation.
"""

from __future__ import annotations

import numpy as np

from cnblocks._model.alleles import UNKNOWN, Alphabet
from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.search.partition import BINS, CELLS, Partition


def swap_for_alleles(partition: Partition, alphabet: Alphabet, min_size: float) -> None:
    """Merge two clusters and split another by its alleles, while more entries then equal their block's state."""
    for _ in range(np.count_nonzero(partition.sizes(CELLS)) // 2):
        gain, is_leaving = _best_split(partition, alphabet, min_size)
        if gain <= 0:
            return
        split_cluster = partition.labels[CELLS][is_leaving][0]
        loss, kept, absorbed = _cheapest_merge(partition, alphabet, split_cluster)
        if gain <= loss:
            return
        partition.merge(CELLS, kept, absorbed)
        partition.relabel(CELLS, np.where(is_leaving, absorbed, partition.labels[CELLS]))
        partition.settle(BINS, n_sweeps=2)


def _best_split(partition: Partition, alphabet: Alphabet, min_size: float) -> tuple[float, Array]:
    """The number of entries that the best split would explain, and marks for the cells that leave in it.

    They are the cells of a block that have a rival pair: another split of the same total than the block's usual one.
    """
    is_pair, labels, table = alphabet.allele_b != UNKNOWN, partition.labels[CELLS], partition.tables[CELLS]
    usual_pair = (partition.counts * is_pair).argmax(axis=2)
    best_gain, is_leaving = 0.0, np.zeros(len(labels), dtype=bool)
    for cluster in np.flatnonzero(partition.sizes(CELLS)):
        members = np.flatnonzero(labels == cluster)
        has_usual_total = alphabet.total == alphabet.total[usual_pair[cluster], None]
        block, rival_pair = np.nonzero(is_pair & has_usual_total)
        # Each of these is (rivals, members).
        n_usual = table[block[:, None], usual_pair[cluster, block][:, None], members]
        n_rival = table[block[:, None], rival_pair[:, None], members]
        lead = np.maximum(n_rival - n_usual, 0)
        n_leaving = np.count_nonzero(lead, axis=1)
        is_large_enough = np.minimum(n_leaving, len(members) - n_leaving) >= max(min_size, 2)
        gains = lead.sum(axis=1) * is_large_enough
        if gains.max(initial=0) > best_gain:
            best_gain = float(gains.max())
            is_leaving = np.isin(np.arange(len(labels)), members[lead[gains.argmax()] > 0])
    return best_gain, is_leaving


def _cheapest_merge(partition: Partition, alphabet: Alphabet, spared: int) -> tuple[float, int, int]:
    """The loss and the two clusters of the merge after which fewest entries leave their block's total, or its pair."""
    slots = np.setdiff1d(np.flatnonzero(partition.sizes(CELLS)), spared)
    if len(slots) < 2:
        return np.inf, spared, spared
    first, second = (slots[side] for side in np.triu_indices(len(slots), 1))
    of_totals, of_pairs = np.split(partition.criterion.prior.to_nodes(partition.counts), [alphabet.n_totals], axis=2)
    loss = np.zeros(len(first))
    for counts in (of_totals, of_pairs):
        explained = counts.max(axis=2, initial=0).sum(axis=1)
        explained_together = (counts[first] + counts[second]).max(axis=2, initial=0).sum(axis=1)
        loss = np.maximum(loss, explained[first] + explained[second] - explained_together)
    return float(loss.min()), first[loss.argmin()], second[loss.argmin()]
