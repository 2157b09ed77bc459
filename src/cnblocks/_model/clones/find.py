"""Find the clones on a sample of the cells, then place every cell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cnblocks._model.arrays import Array
from cnblocks._model.clones import tree
from cnblocks._model.clones.assign import N_COLUMNS, assign, consensus_of
from cnblocks._model.clones.groups import Groups, state_shares
from cnblocks._model.runs.counts import column_counts, observed_per_cell, own_cluster_sums
from cnblocks._model.runs.encoding import Runs, spread_columns

_SAMPLE_CELLS = 12_000
_MIN_CELLS, _MIN_SHARE = 4, 0.003
_OUTLIER_SPREADS, _OUTLIER_MARGIN = 5, 0.1


class Clones(NamedTuple):
    """In order of falling size."""

    labels: Array  # (cells,)
    mismatch: Array  # (cells,)
    outlier_mismatch: float  # above which a cell fits no clone
    consensus: Array  # (clones, bins)
    linkage: Array


def find_clones(
    runs: Runs,
    cluster_labels: Array,
    *,
    n_clones: int | None,
    min_difference: float,
    min_cells: int | None,
    rng: np.random.Generator,
) -> Clones:
    cells = np.sort(rng.permutation(runs.n_cells)[:_SAMPLE_CELLS])
    columns, nearest = spread_columns(runs.width, N_COLUMNS)
    sample = runs.take_cells(cells).take_columns(columns, np.bincount(nearest, runs.width) / runs.n_bins)
    min_size = max(_MIN_CELLS, _MIN_SHARE * len(cells)) if min_cells is None else min_cells * len(cells) / runs.n_cells
    with threadpool_limits(1, "blas"):
        groups = Groups(sample, cluster_labels[cells], min_difference, max(min_size, 1))
        groups.merge(distrust_small=True)
        for _ in range(2):
            groups.split()
            groups.reassign()
            groups.merge()
        groups.fold_doubled()
        labels, mismatch = assign(runs, groups.consensus[:, nearest], groups.sizes)
        if n_clones is not None:
            groups.relabel(labels[cells])
            labels, mismatch = _with_count(runs, groups, cells, nearest, labels, n_clones)

    sizes = np.bincount(labels)
    order = np.argsort(-sizes, kind="stable")
    labels = np.argsort(order)[labels]
    _, consensus, linkage, _ = describe_clones(runs, labels)
    typical = np.median(mismatch)
    spread = 1.4826 * np.median(np.abs(mismatch - typical))
    return Clones(
        labels,
        mismatch,
        float(typical + max(_OUTLIER_SPREADS * spread, _OUTLIER_MARGIN)),
        consensus,
        linkage,
    )


def describe_clones(runs: Runs, labels: Array) -> tuple[Array, Array, Array, Array]:
    """The sizes, consensus (clones, bins) and linkage of given groups, and each cell's mismatch with its own."""
    sizes = np.bincount(labels)
    counts = column_counts(runs, labels, len(sizes))
    consensus = consensus_of(counts)
    unlike = consensus[:, None] != np.arange(runs.n_states)[:, None]
    mismatch = own_cluster_sums(runs, labels, unlike) / observed_per_cell(runs)
    linkage = tree.ward_linkage(state_shares(counts), sizes, runs.width)
    return sizes, np.repeat(consensus, runs.width, axis=1), linkage, mismatch


def _with_count(
    runs: Runs, groups: Groups, cells: Array, nearest: Array, labels: Array, n_clones: int
) -> tuple[Array, Array]:
    """Cut the tree of the clones found, or go on splitting them, until there are `n_clones`."""
    if len(groups.sizes) >= n_clones:
        labels = np.unique(labels, return_inverse=True)[1]
        sizes = np.bincount(labels)
        shares = state_shares(column_counts(runs, labels, len(sizes)))
        labels = tree.cut(tree.ward_linkage(shares, sizes, runs.width), n_clones)[labels]
        groups.relabel(labels[cells])
    else:
        while len(groups.sizes) < n_clones:
            if not groups.halve_loosest():
                raise ValueError(
                    f"The cells have only {len(groups.sizes)} distinct profiles, so they cannot form "
                    f"{n_clones} clones. Lower `n_clones`."
                )
        labels = assign(runs, groups.consensus[:, nearest], groups.sizes).clone
        # A forced split may leave two equal consensus profiles, of which assignment alone would drop one.
        labels[cells] = groups.labels
    return labels, assign(runs, groups.consensus[:, nearest], groups.sizes).mismatch
