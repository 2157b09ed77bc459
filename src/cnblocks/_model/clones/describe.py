"""What is said of clones once their cells are known: their consensus, and how far each cell is from it."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.clones.estimation import consensus_of
from cnblocks._model.clones.outliers import outlier_limits
from cnblocks._model.clones.scales import SCALES, can_be_called, differs, scaled, share_of_halves
from cnblocks._model.clones.settings import CONVENTIONS
from cnblocks._model.clones.similarity import ward_linkage
from cnblocks._model.runs.counts import column_counts, observed_per_cell, own_cluster_sums
from cnblocks._model.runs.encoding import GAP, Runs, split_columns
from cnblocks._model.runs.shards import Shards


class Description(NamedTuple):
    sizes: Annotated[Integers, "clones"]
    consensus: Annotated[Integers, "clones bins"]
    linkage: Floats
    mismatch: Annotated[Floats, "cells"]
    outlier_limits: Annotated[Floats, "clones"]


def describe(totals: Shards, labels: Array, scale: Array, is_inlier: Array, is_ok: Array) -> Description:
    """The clones, each with the consensus of its cells at scale 1 that are no outliers from it.

    `is_inlier` is a first guess of those. A consensus is estimated again until no outlier has shaped it.
    Only the cells whose status `is_ok` count, also for the outliers' limits.
    """
    sizes, width = np.bincount(labels), totals.head.width
    typical = typical_labels(labels, is_inlier & is_ok & (scale == 1))
    counts = totals.sum(column_counts, typical, shared=[len(sizes)])
    consensus = np.repeat(consensus_of(np.rint(counts)), width, axis=1)
    mismatch = totals.stack(mismatch_of, labels, scale, shared=[consensus])
    limits = outlier_limits(mismatch, labels, len(sizes), is_ok)

    while not np.array_equal(typical, fewer := _without_outliers(typical, mismatch > limits[labels])):
        typical = fewer
        counts = totals.sum(column_counts, typical, shared=[len(sizes)])
        earlier, consensus = consensus, np.repeat(consensus_of(np.rint(counts)), width, axis=1)
        if not np.array_equal(consensus, earlier):
            mismatch = totals.stack(mismatch_of, labels, scale, shared=[consensus])

    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return Description(sizes, consensus, ward_linkage(shares, sizes, width), mismatch, limits)


def typical_labels(labels: Array, is_typical: Array) -> Array:
    """The labels with -1 for the cells that are not typical. A group without a typical cell keeps all."""
    has_typical_cell = np.isin(labels, np.unique(labels[is_typical]))
    return np.where(is_typical | ~has_typical_cell, labels, -1)


def _without_outliers(labels: Array, is_outlier: Array) -> Array:
    return typical_labels(labels, (labels >= 0) & ~is_outlier)


def mismatch_of(totals: Runs, labels: Array, scale: Array, consensus: Array) -> Array:
    """The share of each cell's observed bins that differ from its clone's `consensus` (clones, bins) at its scale."""
    runs, by_column = split_columns(totals, consensus.T)
    consensus = by_column.T[:, None]  # (clones, 1, columns)
    states = np.arange(runs.n_states)[:, None]
    mismatch = np.empty(runs.n_cells)
    for factor in np.unique(scale):
        cells = np.flatnonzero(scale == factor)
        part = runs if len(cells) == runs.n_cells else runs.take_cells(cells)
        is_unlike = differs(states, scaled(consensus, factor, runs.n_states - 1)) & (consensus != GAP)
        mismatch[cells] = own_cluster_sums(part, labels[cells], is_unlike) / np.maximum(observed_per_cell(part), 1)
    return mismatch


def likeliest_scale(totals: Runs, labels: Array, consensus: Array) -> Array:
    """The multiple of its group's `consensus` (groups, bins) from which each cell differs least.

    As in the clone model, only a cell that is far from the consensus itself is tried at the other scales.
    """
    mismatch = np.full((len(SCALES), totals.n_cells), np.inf)
    mismatch[0] = mismatch_of(totals, labels, np.ones(totals.n_cells), consensus)
    far = np.flatnonzero(mismatch[0] > CONVENTIONS.most_mismatch)
    for place, factor in enumerate(SCALES[1:] if len(far) else [], start=1):
        multiples = scaled(np.maximum(consensus, 0), factor, totals.n_states - 1)
        found = mismatch_of(totals.take_cells(far), labels[far], np.full(len(far), factor), consensus)
        # A half agrees with two calls, so it earns only half of an agreement.
        found += share_of_halves(multiples)[labels[far]] / 2
        mismatch[place, far] = np.where(can_be_called(multiples)[labels[far]], found, np.inf)
    return SCALES[mismatch.argmin(axis=0)]
