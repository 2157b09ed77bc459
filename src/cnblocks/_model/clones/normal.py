"""Cells with a normal genome. This is a property of a cell, whichever clone it is nearest to."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.outliers import medians
from cnblocks._model.clones.settings import CONVENTIONS
from cnblocks._model.runs.counts import every_cluster_sums
from cnblocks._model.runs.encoding import column_means
from cnblocks._model.runs.shards import Shards


def are_diploid(consensus: Array, is_autosome: Array) -> Array:
    """Whether each profile (groups, bins) has two copies of the autosomes, but for artefacts shorter than an arm."""
    is_known = (consensus >= 0) & is_autosome
    return ((consensus != 2) & is_known).sum(axis=1) < CONVENTIONS.smallest_arm / 2 * is_known.sum(axis=1)


def are_normal(totals: Shards, is_autosome: Array, is_x: Array, clone: Array, consensus: Array, is_ok: Array) -> Array:
    """Whether each cell has two copies of the autosomes, and one or two of X. `consensus` is (clones, bins).

    The noise that a cell may have is judged by the cells whose status `is_ok`.
    """
    if totals.head.n_states <= 3:  # with a cap of two copies no gain would show
        return np.zeros(totals.n_cells, dtype=bool)
    state = np.arange(totals.head.n_states)[:, None]
    on_autosome, on_x = column_means(totals.head, np.column_stack([is_autosome, is_x]).astype(np.float64)).T
    tables = [
        (state != 2) * on_autosome,
        (state >= 0) * on_autosome,
        (state == 1) * on_x,
        (state == 2) * on_x,
        (state >= 0) * on_x,
    ]
    n_altered, n_seen, n_one_x, n_two_x, n_seen_x = totals.stack(every_cluster_sums, shared=[np.array(tables)]).T
    altered = n_altered / np.maximum(n_seen, 1)
    has_normal_x = np.maximum(n_one_x, n_two_x) >= CONVENTIONS.most_of_x * n_seen_x - 0.5

    arm = CONVENTIONS.smallest_arm
    is_diploid = are_diploid(consensus, is_autosome)
    usual = medians(altered[is_ok], clone[is_ok], len(consensus))
    limit = np.where(is_diploid, np.maximum(arm, CONVENTIONS.normal_noise * usual), arm)
    # A clone's own events are no noise, however short.
    has_only_short_events = ~is_diploid & (usual < 2 * arm)
    return (n_seen > 0) & (altered < limit[clone]) & ~has_only_short_events[clone] & has_normal_x
