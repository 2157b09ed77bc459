"""Cells that do not fit their clone, and cells that are normal."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.mixture import Placement
from cnblocks._model.runs.counts import every_cluster_sums
from cnblocks._model.runs.encoding import column_means
from cnblocks._model.runs.shards import Shards

_TIMES_USUAL, _MARGIN, _FARTHEST = 4, 0.075, 0.3
_SMALLEST_ARM = 0.01  # of the autosomes
_MOST_OF_X = 0.8


def medians(values: Array, labels: Array, n_groups: int) -> Array:
    """Of each group, or 0 if it is empty."""
    sizes = np.bincount(labels, minlength=n_groups)
    ordered = np.append(values[np.lexsort((values, labels))], 0)
    return ordered[np.where(sizes > 0, np.cumsum(sizes) - sizes // 2 - 1, -1)]


def outlier_limits(mismatch: Array, labels: Array, n_groups: int) -> Array:
    """The mismatch above which a cell of each group is an outlier. In a very noisy cohort most cells still fit."""
    farthest = max(_FARTHEST, 1.5 * float(np.median(mismatch)))
    near = mismatch <= farthest
    return np.minimum(_TIMES_USUAL * medians(mismatch[near], labels[near], n_groups) + _MARGIN, farthest)


def fits(placed: Placement) -> Array:
    """For the search, in which a group may be a mixture that no cell resembles."""
    mismatch = placed.mismatch[0]
    limits = outlier_limits(mismatch, placed.label, placed.probability.shape[1])
    return mismatch <= np.minimum(limits, _FARTHEST)[placed.label]


def are_normal(shards: Shards, is_autosome: Array, is_x: Array, clone: Array, consensus: Array) -> Array:
    """Cells with two copies of the autosomes, and one or two of X. `consensus` is (clones, bins).

    Less than the smallest arm may differ, or in a normal clone three times as much as usually does.
    """
    totals = shards.head
    if totals.n_states <= 3:
        return np.zeros(shards.n_cells, dtype=bool)
    state = np.arange(totals.n_states)[:, None]
    on_autosome, on_x = column_means(totals, np.column_stack([is_autosome, is_x]).astype(np.float64)).T
    tables = [(state != 2) * on_autosome, (state >= 0) * on_autosome, *((state == n) * on_x for n in (1, 2))]
    tables.append((state >= 0) * on_x)
    unlike, seen, one_x, two_x, seen_x = shards.stack(every_cluster_sums, shared=[np.array(tables)]).T
    share = unlike / np.maximum(seen, 1)
    known = (consensus >= 0) & is_autosome
    is_flat = ((consensus != 2) & known).sum(axis=1) < _SMALLEST_ARM / 2 * known.sum(axis=1)
    limit = np.maximum(_SMALLEST_ARM, 3 * medians(share, clone, len(consensus)) * is_flat)
    # A clone's own events are no noise, however short.
    has_events = ~is_flat & (medians(share, clone, len(consensus)) < 2 * _SMALLEST_ARM)
    return (
        (seen > 0)
        & (share < limit[clone])
        & ~has_events[clone]
        & (np.maximum(one_x, two_x) >= _MOST_OF_X * seen_x - 0.5)
    )
