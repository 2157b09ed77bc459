"""Choose the number of bin clusters: split and merge them until the criterion peaks."""

from __future__ import annotations

import numpy as np

from cnblocks._model.cnsbm.search.moves import merge_down, split_by_state
from cnblocks._model.cnsbm.search.partition import BINS, CELLS, Partition

MOST_BIN_CLUSTERS = 500  # the time of merging grows with their square
_PATIENCE = 3  # failed tries in a row, as each is random
_LEAST_GAIN = 1e-4  # of the criterion; a try that gains less has failed
_SWEEPS_AFTER_SPLITTING = 3  # so that the halves take shape before any is merged back


def grow_bin_clusters(start: Partition, limit: int, rng: np.random.Generator) -> Partition:
    """The best partition found by halving every bin cluster and merging back, again and again. No cell moves."""
    best, n_failed = start, 0
    if best.n_clusters(BINS) > limit:
        merge_down(best, BINS, limit)
    while n_failed < _PATIENCE:
        n_clusters = best.n_clusters(BINS)
        trial = best.with_slots((best.n_slots[CELLS], 2 * n_clusters))
        n_splits = min(n_clusters, max(MOST_BIN_CLUSTERS, limit) - n_clusters)
        # Draws can miss the one block that divides a cluster, so the last try takes the likeliest.
        split_by_state(trial, BINS, n_splits, rng, greedy=n_failed == _PATIENCE - 1)
        for _ in range(_SWEEPS_AFTER_SPLITTING):
            trial.reassign(BINS)
        merge_down(trial, BINS, limit)
        trial.reassign(BINS)
        gain = trial.score() - best.score()
        n_failed = n_failed + 1 if gain <= _LEAST_GAIN * abs(best.score()) else 0
        if gain > 0:
            best = trial
    return best
