"""Give each cell the clone whose consensus it is fewest events away from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.events import stretches
from cnblocks._model.runs.counts import every_cluster_sums
from cnblocks._model.runs.encoding import GAP, Runs, spread_columns

N_COLUMNS = 1024
_N_RIVALS = 3
_CELLS_PER_BATCH = 8192
_SHORT_EVENT = 0.0015  # share of the genome up to which a mismatch costs in proportion to its length
_EVENT_COST = 4.0  # nats for each e-fold of length beyond that
_DOUBLING_COST = 8.0


class Assignment(NamedTuple):
    clone: Array
    mismatch: Array  # share of the cell's observed bins that differ from its clone


def assign(runs: Runs, consensus: Array, sizes: Array, *, doubling: bool = True) -> Assignment:
    """Match cells to `consensus` (clones, columns; GAP where unknown), or to twice it.

    A mismatch costs the logarithm of its length, so one long private event counts about once.
    """
    n_clones = len(consensus)
    columns, nearest = spread_columns(runs.width, N_COLUMNS)
    width = np.bincount(nearest, runs.width) / runs.width.sum()
    edges = np.append(0, np.cumsum(width))
    profiles, prior_cost = consensus[:, columns].astype(np.int16), -np.log(sizes)
    if doubling:
        profiles = np.concatenate([profiles, doubled(profiles, runs.n_states)])
        prior_cost = np.concatenate([prior_cost, prior_cost + _DOUBLING_COST])
    unlike = profiles[:, None] != np.arange(runs.n_states)[:, None]
    result = Assignment(np.empty(runs.n_cells, dtype=np.intp), np.empty(runs.n_cells))
    for first in range(0, runs.n_cells, _CELLS_PER_BATCH):
        cells = np.arange(first, min(first + _CELLS_PER_BATCH, runs.n_cells))
        batch = runs.take_cells(cells).take_columns(columns, width)
        mismatch = every_cluster_sums(batch, unlike)
        rivals = np.argsort(mismatch + 1e-9 * prior_cost, axis=1, kind="stable")[:, :_N_RIVALS]
        states, cost = batch.expand(batch.state), prior_cost[rivals]
        seen = states != GAP
        for rank in range(rivals.shape[1]):
            profile = profiles[rivals[:, rank]]
            found = stretches((states - profile) * (seen & (profile != GAP)))
            events = np.log1p((edges[found.stop] - edges[found.start]) / _SHORT_EVENT)
            cost[:, rank] += _EVENT_COST * np.bincount(found.row, events, len(cells))
        best = rivals[cells - first, cost.argmin(axis=1)]
        result.clone[cells] = best % n_clones
        result.mismatch[cells] = mismatch[cells - first, best] / np.maximum(seen @ width, 1e-12)
    return result


def doubled(states: Array, n_states: int) -> Array:
    return np.where(states == GAP, GAP, np.minimum(2 * states, n_states - 1)).astype(states.dtype)


def consensus_of(counts: Array) -> Array:
    """The commonest state in `counts` (groups, states, columns), or GAP where nothing is observed."""
    return np.where(counts.max(axis=1) > 0.5, counts.argmax(axis=1), GAP).astype(np.int16)
