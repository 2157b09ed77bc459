"""Runs that are cut at further bins, so that they can be compared with a profile without a dense matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.runs.encoding import Runs, run_starts


class Pieces(NamedTuple):
    """Stretches of bins in which a cell's call does not change and no cut lies, by cell and by bin."""

    cell: Array
    start: Array
    stop: Array
    category: Array  # of the call
    entry: Array  # the piece's place in any flattened table (rows, bins) like that of the cuts


def changes_along(*columns: Array) -> Array:
    """Mark the first item, and each that differs from the one before in any of the columns."""
    return np.logical_or.reduce([run_starts(column[None])[0] for column in columns])


def pieces_of(runs: Runs, row: Array, is_cut: Array) -> Pieces:
    """The runs, cut wherever each cell's `row` of `is_cut` (rows, bins) has a mark."""
    from scipy.sparse import csr_array

    # Bins are numbered through all the cells, so that one sort merges both kinds of cuts.
    n_bins = runs.n_bins
    of_runs = runs.cell().astype(np.int64) * n_bins + runs.edges[runs.start]
    cuts = csr_array(is_cut)[row].tocoo()
    both = np.concatenate([of_runs, cuts.row.astype(np.int64) * n_bins + cuts.col])
    order = np.argsort(both, kind="stable")
    run = np.cumsum(order < len(of_runs)) - 1
    is_new = changes_along(both[order])

    flat = both[order[is_new]]
    cell, start = np.divmod(flat, n_bins)
    stop = start + np.diff(flat, append=runs.n_cells * n_bins)
    return Pieces(cell, start, stop, runs.state[run[is_new]], row[cell] * n_bins + start)
