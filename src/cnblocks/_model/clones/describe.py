"""What is said of clones once their cells are known."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.clones.mixture import consensus_of
from cnblocks._model.clones.noise import scaled
from cnblocks._model.clones.tree import ward_linkage
from cnblocks._model.runs.counts import column_counts, observed_per_cell, own_cluster_sums
from cnblocks._model.runs.encoding import GAP, Runs, split_columns
from cnblocks._model.runs.shards import Shards


class Description(NamedTuple):
    sizes: Annotated[Integers, "clones"]
    consensus: Annotated[Integers, "clones bins"]
    linkage: Floats


def describe(shards: Shards, labels: Array, typical: Array) -> Description:
    """From the `typical` cells of each clone, or all if it has none."""
    sizes = np.bincount(labels)
    typical = typical | (np.bincount(labels, typical) == 0)[labels]
    totals, counts = shards.head, shards.sum(column_counts, np.where(typical, labels, -1), shared=[len(sizes)])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return Description(
        sizes, np.repeat(consensus_of(np.rint(counts)), totals.width, axis=1), ward_linkage(shares, sizes, totals.width)
    )


def mismatch_of(totals: Runs, labels: Array, scale: Array, consensus: Array) -> Array:
    """The share of each cell's observed bins that differ from its clone's consensus times its scale."""
    runs, by_column = split_columns(totals, consensus.T)
    mismatch = np.empty(runs.n_cells)
    for factor in np.unique(scale):
        cells = np.flatnonzero(scale == factor)
        part = runs if len(cells) == runs.n_cells else runs.take_cells(cells)
        expected = scaled(by_column.T, factor, runs.n_states - 1)[:, None]
        unlike = (np.abs(expected - np.arange(runs.n_states)[:, None]) > 0.5) & (by_column.T[:, None] != GAP)
        mismatch[cells] = own_cluster_sums(part, labels[cells], unlike) / np.maximum(observed_per_cell(part), 1)
    return mismatch
