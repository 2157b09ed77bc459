"""Splits and merges of one axis of a partition. They change it in place."""

from __future__ import annotations

import numpy as np
from scipy.special import entr

from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.criteria import dirichlet_mean
from cnblocks._model.cnsbm.search.partition import Partition
from cnblocks._model.runs.pool import Threads

_COUNTS_PER_CHUNK = 2**17  # so that the temporaries of scoring many merges stay in the cache
_HALVING_SWEEPS = 2  # in which the items of a split choose between its halves
_TINY_COUNT = 1e-9  # keeps the shares and logarithms of empty blocks finite
_FORBIDDEN = -1e300  # the gain of a merge that must come last


def split_by_state(
    partition: Partition, axis: int, n_splits: int, rng: np.random.Generator, *, greedy: bool = False
) -> None:
    """Try to halve every cluster, and keep the `n_splits` halvings that gain most.

    Each starts from the items whose modal state in one impure block is not the block's.
    That block is drawn by its impurity, or with `greedy` is the most impure.
    """
    labels, blocks, sizes = partition.labels[axis], partition.blocks(axis), partition.sizes(axis)
    impurity = blocks.sum(axis=2) * entr(dirichlet_mean(blocks + _TINY_COUNT)).sum(axis=2)
    chance = 0 if greedy else rng.gumbel(size=impurity.shape)
    block_of_item = (np.log(impurity + _TINY_COUNT) + chance).argmax(axis=1)[labels]
    own_mode = partition.tables[axis][block_of_item, :-1, np.arange(len(labels))].argmax(axis=1)
    is_leaving = own_mode != blocks.argmax(axis=2)[labels, block_of_item]
    for _ in range(_HALVING_SWEEPS):
        is_leaving = partition.prefers_second_half(axis, *_halves(partition, axis, is_leaving))

    half_counts, half_sizes = _halves(partition, axis, is_leaving)
    n_leaving, occupied = half_sizes[len(sizes) :], partition.sizes(1 - axis) > 0
    of_halves = partition.criterion.cluster_scores(axis, half_counts[:, occupied], half_sizes).reshape(2, -1)
    gain = of_halves.sum(axis=0) - partition.criterion.cluster_scores(axis, blocks[:, occupied], sizes)
    is_worthwhile = (gain > 0) & (n_leaving > 0) & (n_leaving < sizes)
    best = np.argsort(-gain, kind="stable")[:n_splits]
    new_labels = labels.copy()
    for cluster, empty_slot in zip(best[is_worthwhile[best]], np.flatnonzero(sizes == 0), strict=False):
        new_labels[is_leaving & (labels == cluster)] = empty_slot
    partition.relabel(axis, new_labels)


def _halves(partition: Partition, axis: int, is_leaving: Array) -> tuple[Array, Array]:
    """The counts and sizes of every cluster's staying half, followed by those of every leaving half."""
    labels, n_slots = partition.labels[axis], partition.n_slots[axis]
    leaving = partition.sum_by(axis, np.where(is_leaving, labels, -1), n_slots)
    n_leaving = np.bincount(labels, is_leaving * partition.multiplicity[axis], n_slots)
    staying = np.maximum(partition.blocks(axis) - leaving, 0)
    return np.concatenate([staying, leaving]), np.concatenate([partition.sizes(axis) - n_leaving, n_leaving])


def split_by_profile(partition: Partition, axis: int, rng: np.random.Generator) -> None:
    """Halve one cluster, drawn by its impurity, along a rough principal axis of its entries.

    Unlike `split_by_state`, this sees events that the other axis's clusters do not yet isolate.
    """
    labels, blocks, sizes = partition.labels[axis], partition.blocks(axis), partition.sizes(axis)
    n_off_mode = (blocks.sum(axis=2) - blocks.max(axis=2)).sum(axis=1)
    impurity = n_off_mode * (np.bincount(labels, minlength=len(sizes)) > 1)
    if not impurity.any() or sizes.all():
        return
    cluster = rng.choice(len(sizes), p=impurity / impurity.sum())
    members = np.flatnonzero(labels == cluster)

    # An entry is 1 above its block's mode, -1 below it, and 0 at it or in a gap.
    states = partition.states[axis][members]
    mode = blocks[cluster].argmax(axis=1)[partition.labels[1 - axis]].astype(states.dtype)
    is_above = (states > mode) & (states < partition.n_states)
    deviation = is_above.astype(np.float32) - (states < mode)
    deviation -= deviation.mean(axis=0)

    # Few power iterations from a random member give another axis each time.
    position = np.zeros(len(members), dtype=np.float32)
    position[rng.integers(len(members))] = 1
    for _ in range(rng.integers(1, 4)):
        position = deviation @ (position @ deviation * partition.multiplicity[1 - axis])
        position /= np.abs(position).max() + 1e-30
    new_labels = labels.copy()
    new_labels[members[smaller_half(position)]] = sizes.argmin()
    partition.relabel(axis, new_labels)


def smaller_half(position: Array) -> Array:
    """Mark the members of the smaller group, by exact two-means on a line."""
    ordered = np.sort(position).astype(np.float64)
    n_left = np.arange(1, len(ordered))
    variance_between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (n_left * n_left[::-1])
    is_right = position > ordered[variance_between.argmax()]
    return is_right if 2 * is_right.sum() <= len(is_right) else ~is_right


def merge_down(partition: Partition, axis: int, limit: int, spared: int | None = None) -> None:
    """Merge the cheapest pairs until `limit` clusters are left and no merge raises the criterion.

    The cluster `spared` is kept out of the merges.
    """
    occupied = partition.sizes(1 - axis) > 0
    slots = np.flatnonzero(partition.sizes(axis))
    counts, sizes = partition.blocks(axis)[slots][:, occupied], partition.sizes(axis)[slots]
    scores = partition.criterion.cluster_scores(axis, counts, sizes)

    def gains(first: Array, second: Array) -> Array:
        merged = partition.criterion.cluster_scores(axis, counts[first] + counts[second], sizes[first] + sizes[second])
        return merged - scores[first] - scores[second]

    first, second = np.triu_indices(len(slots), 1)
    chunks = np.array_split(np.arange(len(first)), 1 + len(first) * counts[0].size // _COUNTS_PER_CHUNK)
    if len(chunks) == 1:
        gain = gains(first, second)
    else:
        pool = Threads()
        parts = [pool.submit(gains, first[pairs], second[pairs]) for pairs in chunks]
        gain = np.concatenate(list(map(pool.result, parts)))
    if spared is not None:
        gain[(slots[first] == spared) | (slots[second] == spared)] = _FORBIDDEN

    for n_left in range(len(slots), 1, -1):
        best = gain.argmax()
        if n_left <= limit and gain[best] <= 0:
            break
        kept, absorbed = first[best], second[best]
        partition.merge(axis, slots[kept], slots[absorbed])
        counts[kept] += counts[absorbed]
        sizes[kept] += sizes[absorbed]
        scores[kept] += scores[absorbed] + gain[best]
        # Only the pairs with the merged cluster need scoring again.
        remains = (first != absorbed) & (second != absorbed)
        first, second, gain = first[remains], second[remains], gain[remains]
        is_stale = ((first == kept) | (second == kept)) & (gain > _FORBIDDEN)
        gain[is_stale] = gains(first[is_stale], second[is_stale])


def dissolve_small(partition: Partition, axis: int, min_size: float) -> None:
    """Hand the items of clusters below `min_size` to the others, smallest cluster first."""
    while True:
        sizes = np.where(partition.sizes(axis) > 0, partition.sizes(axis), np.inf)
        if sizes.min() >= min_size or np.isfinite(sizes).sum() == 1:
            return
        partition.reassign(axis, closed=np.arange(len(sizes)) == sizes.argmin())
