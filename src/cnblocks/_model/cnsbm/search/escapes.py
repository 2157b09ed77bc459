"""Reassignments that leave the local optima in which plain sweeps stop."""

from __future__ import annotations

import numpy as np

from cnblocks._model.cnsbm.search.partition import Partition

_N_BORDERLINE = 200
_SHARE_MOVED = 0.7  # moving every candidate at once makes pairs swap back and forth


def anneal(partition: Partition, heat: float, n_sweeps: int, rng: np.random.Generator) -> None:
    """Draw labels from tempered posteriors, cooling to zero.

    The temperature is `heat` times the typical lead of an item's best cluster, so it needs no unit.
    """
    gumbel = rng.gumbel(size=2 * max(map(len, partition.labels)) * max(partition.n_slots)).astype(np.float32)
    for share in np.linspace(heat, 0, n_sweeps, endpoint=False):
        for axis in (0, 1):
            slots = np.flatnonzero(partition.sizes(axis))
            if len(slots) < 2:
                continue
            logits = partition.logits(axis, partition.blocks(axis)[slots], partition.sizes(axis)[slots])
            top = np.sort(logits[:: max(1, len(logits) // 256)], axis=1)
            temperature = np.float32(share * np.sort(top[:, -1] - top[:, -2])[len(top) // 2])
            # A stretch of one long draw, as drawing anew costs as much as the logits.
            first = rng.integers(len(gumbel) - logits.size + 1)
            logits += temperature * gumbel[first : first + logits.size].reshape(logits.shape)
            partition.relabel(axis, slots[logits.argmax(axis=1)])


def move_borderline_cells(partition: Partition, n_rounds: int, rng: np.random.Generator) -> None:
    """Move cells to their second-best cluster where the exact criterion rises.

    A sweep compares a cell with blocks that it helped to shape, which holds it in a small cluster.
    """
    for _ in range(n_rounds):
        counts, sizes, labels = partition.counts, partition.sizes(0), partition.labels[0]
        if np.count_nonzero(sizes) < 2:
            return
        logits = partition.logits(0, counts, sizes)
        new_labels = logits.argmax(axis=1)
        own = logits[np.arange(len(labels)), labels]
        logits[np.arange(len(labels)), labels] = -np.inf
        lead = (own - logits.max(axis=1)) * sizes[labels]
        cells = np.argsort(lead, kind="stable")[np.count_nonzero(lead < 0) :][:_N_BORDERLINE]
        source, target = labels[cells], logits[cells].argmax(axis=1)

        occupied = partition.sizes(1) > 0
        counts, entries = counts[:, occupied], partition.tables[0][:, :-1, cells][occupied].transpose(2, 0, 1)
        gain = partition.criterion.of_moving(counts, sizes, entries, source, target)
        moves = (gain > 0) & (rng.random(len(cells)) < _SHARE_MOVED)
        new_labels[cells[moves]] = target[moves]
        if partition.relabel(0, new_labels) + partition.reassign(1) == 0 and not (gain > 0).any():
            return
