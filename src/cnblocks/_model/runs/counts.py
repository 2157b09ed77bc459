"""Sums over runs for hard labels, on the host. A label of -1 leaves a cell or column out."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.runs.encoding import Runs


def one_hot(labels: Array, n: int) -> Array:
    return (labels[:, None] == np.arange(n)).astype(np.float64)


def column_counts(runs: Runs, cell_labels: Array, n_clusters: int) -> Array:
    """Weighted number of cells in each state: (clusters, states, columns)."""
    shape = (n_clusters, runs.n_states, runs.n_columns + 1)
    steps = np.zeros((runs.cell_factor.shape[1], np.prod(shape)))
    for cells, batch in runs.batches():
        cell, start, stop, state, weight = batch.observed()
        label = cell_labels[cells][cell].astype(np.int64)
        row = (np.maximum(label, 0) * shape[1] + state) * shape[2]
        for step, factor in zip(steps, batch.cell_factor.T, strict=True):
            amount = weight * factor[cell] * (label >= 0)
            np.add.at(step, row + start, amount)
            np.add.at(step, row + stop, -amount)
    sums = np.cumsum(steps.reshape(-1, *shape), axis=-1)[..., :-1]
    return np.maximum(np.einsum("rksj,jr->ksj", sums, runs.column_factor), 0)


def block_counts(runs: Runs, cell_labels: Array, n_clusters: int, column_prob: Array) -> Array:
    """Weighted number of entries in each state: (cell clusters, bin clusters, states)."""
    counts = column_counts(runs, cell_labels, n_clusters) @ (column_prob * runs.width[:, None])
    return counts.transpose(0, 2, 1)


def own_cluster_sums(runs: Runs, cell_labels: Array, table: Array) -> Array:
    """For each cell, the sum over its observed bins of `table[its label, state, column]`."""
    prefix = _prefix(table * runs.width)
    sums = np.empty(runs.n_cells)
    for cells, batch in runs.batches():
        cell, start, stop, state, _ = batch.observed()
        label = cell_labels[cells][cell]
        sums[cells] = np.bincount(cell, prefix[label, state, stop] - prefix[label, state, start], batch.n_cells)
    return sums


def every_cluster_sums(runs: Runs, table: Array) -> Array:
    """For each cell and cluster, the sum over the cell's observed bins of `table[cluster, state, column]`."""
    from scipy.sparse import csr_array

    prefix = np.ascontiguousarray(_prefix(table * runs.width).reshape(len(table), -1).T)
    sums = np.empty((runs.n_cells, len(table)))
    for cells, batch in runs.batches():
        cell, start, stop, state, _ = batch.observed()
        slots = (state * (runs.n_columns + 1))[:, None] + np.stack([start, stop], axis=1)
        offsets = 2 * np.searchsorted(cell, np.arange(batch.n_cells + 1))
        signs = np.tile([-1.0, 1.0], len(cell))
        sums[cells] = csr_array((signs, slots.ravel(), offsets), shape=(batch.n_cells, len(prefix))) @ prefix
    return sums


def observed_per_cell(runs: Runs) -> Array:
    edges = runs.edges
    counts = np.empty(runs.n_cells)
    for cells, batch in runs.batches():
        cell, start, stop, _, _ = batch.observed()
        counts[cells] = np.bincount(cell, edges[stop] - edges[start], batch.n_cells)
    return counts


def observed_per_column(runs: Runs) -> Array:
    return column_counts(runs.unweighted(), np.zeros(runs.n_cells, dtype=np.int8), 1).sum(axis=(0, 1))


def _prefix(table: Array) -> Array:
    prefix = np.zeros((*table.shape[:-1], table.shape[-1] + 1))
    np.cumsum(table, axis=-1, out=prefix[..., 1:])
    return prefix


def state_frequencies(runs: Runs) -> Array:
    return column_counts(runs.unweighted(), np.zeros(runs.n_cells, dtype=np.int8), 1)[0] @ runs.width
