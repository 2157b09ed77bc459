"""Reassignments that leave the local optima in which plain sweeps stop. They change the partition in place."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.search.partition import BINS, CELLS, Partition

_N_BORDERLINE = 200  # cells a round, as the exact gain is dear and only those near a border have one
_SHARE_MOVED = 0.7  # of the cells that would gain; moving all at once makes pairs swap back and forth
_ITEMS_FOR_LEAD = 256  # enough for a median


def anneal(partition: Partition, heat: float, n_sweeps: int, rng: np.random.Generator) -> None:
    """Draw labels from tempered posteriors, cooling to zero.

    The temperature is `heat` times the typical lead of an item's best cluster, so it needs no unit.
    """
    # Adding Gumbel noise to logits and taking the highest is a draw from their softmax.
    # Each sweep takes a stretch of one long draw, as drawing anew costs as much as the logits.
    most_logits = max(map(len, partition.labels)) * max(partition.n_slots)
    gumbel = rng.gumbel(size=2 * most_logits).astype(np.float32)
    for share in np.linspace(heat, 0, n_sweeps, endpoint=False):
        for axis in (CELLS, BINS):
            occupied = np.flatnonzero(partition.sizes(axis))
            if len(occupied) < 2:
                continue
            logits = partition.logits(axis, partition.blocks(axis)[occupied], partition.sizes(axis)[occupied])
            temperature = np.float32(share * _median_lead(logits))
            first = rng.integers(len(gumbel) - logits.size + 1)
            logits += temperature * gumbel[first : first + logits.size].reshape(logits.shape)
            partition.relabel(axis, occupied[logits.argmax(axis=1)])


def move_borderline_cells(partition: Partition, rng: np.random.Generator, *, n_rounds: int) -> None:
    """Move cells to their second-best cluster where the exact criterion rises.

    A sweep compares a cell with blocks that it helped to shape, which holds it in a small cluster.
    """
    for _ in range(n_rounds):
        counts, sizes, labels = partition.counts, partition.sizes(CELLS), partition.labels[CELLS]
        if np.count_nonzero(sizes) < 2:
            return
        logits = partition.logits(CELLS, counts, sizes)
        new_labels = logits.argmax(axis=1)

        # A cell's hold on its cluster is stronger the smaller that is, so its lead counts by the cluster's size.
        own_cluster = np.arange(len(labels)), labels
        own_logit = logits[own_cluster]
        logits[own_cluster] = -np.inf
        lead = (own_logit - logits.max(axis=1)) * sizes[labels]
        n_leaving_anyway = np.count_nonzero(lead < 0)
        borderline = np.argsort(lead, kind="stable")[n_leaving_anyway:][:_N_BORDERLINE]
        source, target = labels[borderline], logits[borderline].argmax(axis=1)

        occupied = partition.sizes(BINS) > 0
        entries = partition.tables[CELLS][:, :-1, borderline][occupied].transpose(2, 0, 1)
        gain = partition.criterion.gain_of_moving(counts[:, occupied], sizes, entries, source, target)
        moves = (gain > 0) & (rng.random(len(borderline)) < _SHARE_MOVED)
        new_labels[borderline[moves]] = target[moves]
        n_moved = partition.relabel(CELLS, new_labels) + partition.reassign(BINS)
        if n_moved == 0 and not (gain > 0).any():
            return


def _median_lead(logits: Array) -> float:
    """How far the best cluster of a typical item is ahead of its second best."""
    ranked = np.sort(logits[:: max(1, len(logits) // _ITEMS_FOR_LEAD)], axis=1)
    return np.sort(ranked[:, -1] - ranked[:, -2])[len(ranked) // 2]
