"""Splits and merges of one axis of a partition."""

from __future__ import annotations

import numpy as np
from scipy.special import entr

from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.criteria import dirichlet_mean
from cnblocks._model.cnsbm.search.partition import Partition
from cnblocks._model.runs.pool import Threads

_COUNTS_PER_CHUNK = 2**17


def split_by_state(
    partition: Partition, axis: int, n_splits: int, rng: np.random.Generator, *, greedy: bool = False
) -> None:
    """Try to halve every cluster, and keep the `n_splits` halvings that gain most.

    Each starts from the items whose modal state in one impure block is not the block's.
    That block is drawn by its impurity, or with `greedy` is the most impure.
    """
    labels, n_slots = partition.labels[axis], partition.n_slots[axis]
    blocks, sizes = partition.blocks(axis), partition.sizes(axis)
    items = np.arange(len(labels))
    impurity = blocks.sum(axis=2) * entr(dirichlet_mean(blocks + 1e-9)).sum(axis=2)
    block = (np.log(impurity + 1e-9) + (0 if greedy else rng.gumbel(size=impurity.shape))).argmax(axis=1)[labels]
    leaves = partition.tables[axis][block, :-1, items].argmax(axis=1) != blocks.argmax(axis=2)[labels, block]
    for step in range(3):
        leaving = partition.sum_by(axis, np.where(leaves, labels, -1), n_slots)
        n_leaving = np.bincount(labels, leaves * partition.multiplicity[axis], n_slots)
        counts = np.concatenate([np.maximum(blocks - leaving, 0), leaving])
        half_sizes = np.concatenate([sizes - n_leaving, n_leaving])
        if step < 2:
            leaves = partition.prefers_second_half(axis, counts, half_sizes)
    occupied = partition.sizes(1 - axis) > 0
    halves = partition.criterion.clusters(axis, counts[:, occupied], half_sizes).reshape(2, -1)
    gain = halves.sum(axis=0) - partition.criterion.clusters(axis, blocks[:, occupied], sizes)
    best = [c for c in np.argsort(-gain, kind="stable")[:n_splits] if gain[c] > 0 and 0 < n_leaving[c] < sizes[c]]
    new_labels = labels.copy()
    for cluster, slot in zip(best, np.flatnonzero(sizes == 0), strict=False):
        new_labels[leaves & (labels == cluster)] = slot
    partition.relabel(axis, new_labels)


def split_by_profile(partition: Partition, axis: int, rng: np.random.Generator) -> None:
    """Halve one cluster along a rough principal axis of its entries.

    Unlike `split_by_state`, this sees events that the other axis's clusters do not yet isolate.
    """
    labels, blocks, sizes = partition.labels[axis], partition.blocks(axis), partition.sizes(axis)
    impurity = (blocks.sum(axis=2) - blocks.max(axis=2)).sum(axis=1) * (np.bincount(labels, minlength=len(sizes)) > 1)
    if not impurity.any() or sizes.all():
        return
    members = np.flatnonzero(labels == rng.choice(len(sizes), p=impurity / impurity.sum()))
    states = partition.states[axis][members]
    usual = blocks[labels[members[0]]].argmax(axis=1)[partition.labels[1 - axis]].astype(states.dtype)
    deviation = ((states > usual) & (states < partition.n_states)).astype(np.float32) - (states < usual)
    deviation -= deviation.mean(axis=0)
    position = np.zeros(len(members), dtype=np.float32)
    position[rng.integers(len(members))] = 1
    for _ in range(rng.integers(1, 4)):
        position = deviation @ (position @ deviation * partition.multiplicity[1 - axis])
        position /= np.abs(position).max() + 1e-30
    leaves = smaller_half(position)
    new_labels = labels.copy()
    new_labels[members[leaves]] = sizes.argmin()
    partition.relabel(axis, new_labels)


def smaller_half(position: Array) -> Array:
    """Exact two-means on a line: mark the members of the smaller group."""
    ordered = np.sort(position).astype(np.float64)
    n_left = np.arange(1, len(ordered))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (n_left * n_left[::-1])
    right = position > ordered[between.argmax()]
    return right if 2 * right.sum() <= len(right) else ~right


def merge_down(partition: Partition, axis: int, limit: int, spare: int | None = None) -> None:
    """Merge the cheapest pairs until `limit` clusters are left and no merge raises the criterion.

    Cluster `spare` is kept out of the merges.
    """
    occupied = partition.sizes(1 - axis) > 0
    slots = np.flatnonzero(partition.sizes(axis))
    counts, sizes = partition.blocks(axis)[slots][:, occupied], partition.sizes(axis)[slots]
    scores = partition.criterion.clusters(axis, counts, sizes)

    def gains(first: Array, second: Array) -> Array:
        joined = partition.criterion.clusters(axis, counts[first] + counts[second], sizes[first] + sizes[second])
        return joined - scores[first] - scores[second]

    first, second = np.triu_indices(len(slots), 1)
    chunks = np.array_split(np.arange(len(first)), 1 + len(first) * counts[0].size // _COUNTS_PER_CHUNK)
    pool = Threads()
    parts = [pool.submit(gains, first[pairs], second[pairs]) for pairs in chunks]
    gain = np.concatenate(list(map(pool.result, parts)))
    if spare is not None:
        gain[(slots[first] == spare) | (slots[second] == spare)] = -1e300
    for n_left in range(len(slots), 1, -1):
        best = gain.argmax()
        if n_left <= limit and gain[best] <= 0:
            break
        kept, absorbed = first[best], second[best]
        partition.merge(axis, slots[kept], slots[absorbed])
        counts[kept] += counts[absorbed]
        sizes[kept] += sizes[absorbed]
        scores[kept] += scores[absorbed] + gain[best]
        alive = (first != absorbed) & (second != absorbed)
        first, second, gain = first[alive], second[alive], gain[alive]
        stale = ((first == kept) | (second == kept)) & (gain > -1e300)
        gain[stale] = gains(first[stale], second[stale])


def dissolve_small(partition: Partition, axis: int, min_size: float) -> None:
    """Hand the items of clusters below `min_size` to the others, smallest cluster first."""
    while True:
        sizes = np.where(partition.sizes(axis) > 0, partition.sizes(axis), np.inf)
        if sizes.min() >= min_size or np.isfinite(sizes).sum() == 1:
            return
        partition.reassign(axis, closed=np.arange(len(sizes)) == sizes.argmin())
