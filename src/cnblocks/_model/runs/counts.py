"""Sums over runs for hard labels, on the host. A label of -1 leaves a cell or column out."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.runs.encoding import GAP, Runs


def one_hot(labels: Array, n: int) -> Array:
    """The labels as rows (labels, n) with a single 1, or with none for -1."""
    return (labels[:, None] == np.arange(n)).astype(np.float64)


def column_counts(runs: Runs, cell_labels: Array, n_clusters: int) -> Array:
    """Weighted number of cells in each state: (clusters, states, columns)."""
    shape = (n_clusters, runs.n_states, runs.n_columns + 1)
    # A run adds its weight at its first column and takes it away after its last. Running sums then give the counts.
    steps = np.zeros((runs.cell_factor.shape[1], np.prod(shape)))
    for cells, batch in runs.batches():
        label, n_runs = cell_labels[cells].astype(np.int64), np.diff(batch.offsets)
        # Where each run's cluster and state begin in the flattened table, built in place to save memory.
        row = np.repeat(np.maximum(label, 0) * shape[1], n_runs)
        row += np.maximum(batch.state, 0)
        row *= shape[2]
        first, after = row + batch.start, np.add(row, batch.stop(), out=row)
        for step, factor in zip(steps, batch.cell_factor.T, strict=True):
            amount = np.repeat(factor * (label >= 0), n_runs)
            amount[batch.state == GAP] = 0
            if batch.run_weight is not None:
                amount *= batch.run_weight
            np.add.at(step, first, amount)
            np.subtract.at(step, after, amount)
    sums = np.cumsum(steps.reshape(-1, *shape), axis=-1)[..., :-1]
    return np.maximum(np.einsum("rksj,jr->ksj", sums, runs.column_factor), 0)


def block_counts(runs: Runs, cell_labels: Array, n_clusters: int, column_prob: Array) -> Array:
    """Weighted number of entries in each state: (cell clusters, bin clusters, states)."""
    counts = column_counts(runs, cell_labels, n_clusters) @ (column_prob * runs.width[:, None])
    return counts.transpose(0, 2, 1)


def own_cluster_sums(runs: Runs, cell_labels: Array, table: Array) -> Array:
    """For each cell, the weighted sum over its observed bins of `table[its label, state, column]`."""
    prefixes = [_prefix(table * (runs.width * factor)) for factor in runs.column_factor.T]
    sums = np.zeros(runs.n_cells)
    for cells, batch in runs.batches():
        row = np.repeat(cell_labels[cells].astype(np.int64) * runs.n_states, np.diff(batch.offsets))
        row += np.maximum(batch.state, 0)
        row *= runs.n_columns + 1
        for prefix, factor in zip(prefixes, batch.cell_factor.T, strict=True):
            values = prefix.take(row + batch.stop()) - prefix.take(row + batch.start)
            values[batch.state == GAP] = 0
            if batch.run_weight is not None:
                values *= batch.run_weight
            sums[cells] += factor * np.add.reduceat(values, batch.offsets[:-1])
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


def sums_by_bin_cluster(runs: Runs, column_labels: Array, n_clusters: int, values: Array) -> Array:
    """For each cell and bin cluster, the weighted sum of `values[state]` over its entries: (cells, clusters, values).

    With the identity for `values` (states, values), these are the cell's counts. They are float32, as they are many.
    """
    from scipy.sparse import csr_array

    bins_of_columns = one_hot(column_labels, n_clusters).T * runs.width
    # The bins of each cluster from a column to the end. A run adds its amount there, and takes away that of the last.
    prefixes = (_prefix(bins_of_columns * factor).T for factor in runs.column_factor.T)
    suffixes = [np.ascontiguousarray(prefix[-1] - prefix) for prefix in prefixes]
    sums = np.zeros((runs.n_cells, n_clusters, values.shape[1]), dtype=np.float32)
    for cells, batch in runs.batches():
        for place in range(values.shape[1]):
            amounts = np.append(values[:, place], 0.0)[batch.state]  # GAP reads the 0
            if batch.run_weight is not None:
                amounts *= batch.run_weight
            if not amounts.any():
                continue
            before = np.roll(amounts, 1)
            before[batch.offsets[:-1]] = 0
            shape = batch.n_cells, runs.n_columns + 1
            steps = csr_array((amounts - before, batch.start, batch.offsets), shape=shape, copy=True)
            steps.eliminate_zeros()
            for suffix, factor in zip(suffixes, batch.cell_factor.T, strict=True):
                sums[cells, :, place] += (steps @ suffix) * factor[:, None]
    return sums


def observed_per_cell(runs: Runs) -> Array:
    """The number of bins in which each cell has a call."""
    cell, start, stop = _gaps(runs)
    return runs.n_bins - np.bincount(cell, runs.edges[stop] - runs.edges[start], runs.n_cells)


def observed_per_column(runs: Runs) -> Array:
    """The number of cells that have a call in each column."""
    opened, closed = (np.bincount(ends, minlength=runs.n_columns + 1) for ends in _gaps(runs)[1:])
    return runs.n_cells - np.cumsum(opened - closed, dtype=np.float64)[:-1]


def _gaps(runs: Runs) -> tuple[Array, Array, Array]:
    """The cell, start and stop of each gap. Those are far fewer than the observed runs."""
    gaps = np.flatnonzero(runs.state == GAP)
    cell = np.searchsorted(runs.offsets, gaps, side="right") - 1
    next_start = runs.start.take(gaps + 1, mode="wrap")  # 0 where the next run is another cell's
    return cell, runs.start[gaps], np.where(next_start == 0, runs.n_columns, next_start)


def _prefix(table: Array) -> Array:
    """The running sums along the last axis, with a 0 before them."""
    prefix = np.zeros((*table.shape[:-1], table.shape[-1] + 1))
    np.cumsum(table, axis=-1, out=prefix[..., 1:])
    return prefix


def state_frequencies(runs: Runs) -> Array:
    """The number of entries in each state, without weights."""
    return column_counts(runs.unweighted(), np.zeros(runs.n_cells, dtype=np.int8), 1)[0] @ runs.width
