"""Choose the number of bin clusters: split and merge them until the criterion peaks."""

from __future__ import annotations

import numpy as np

from cnblocks._model.cnsbm.search.moves import merge_down, split_by_state
from cnblocks._model.cnsbm.search.partition import Partition

MOST_BIN_CLUSTERS = 500
_PATIENCE, _LEAST_GAIN = 3, 1e-4


def grow_bin_clusters(start: Partition, rng: np.random.Generator) -> Partition:
    """Try to halve every cluster, then merge back, until that keeps failing. The cells stay where they are."""
    best, n_failed = start, 0
    while n_failed < _PATIENCE:
        n_clusters = int(np.count_nonzero(best.sizes(1)))
        trial = best.with_slots((best.n_slots[0], 2 * n_clusters))
        # Draws can miss the one block that parts a cluster, so the last try takes the likeliest.
        n_splits = min(n_clusters, MOST_BIN_CLUSTERS - n_clusters)
        split_by_state(trial, 1, n_splits, rng, greedy=n_failed == _PATIENCE - 1)
        for _ in range(3):
            trial.reassign(1)
        merge_down(trial, 1, MOST_BIN_CLUSTERS)
        trial.reassign(1)
        gain = trial.score() - best.score()
        n_failed = n_failed + 1 if gain <= _LEAST_GAIN * abs(best.score()) else 0
        best = trial if gain > 0 else best
    return best
