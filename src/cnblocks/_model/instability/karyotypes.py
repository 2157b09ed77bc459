"""What can be said of a cell from its own calls alone. The categories of the runs are the copy numbers."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.instability.events import NEARLY_WHOLE
from cnblocks._model.runs.encoding import GAP, Runs, capped
from cnblocks._model.runs.pieces import changes_along, pieces_of


def karyotypes(runs: Runs, chromosome: Array, length: Array) -> Array:
    """Each cell's ploidy, its share that is not at its commonest copy number, and its chromosomes without a copy.

    They come as (cells, 3). A bin counts by its `length`, which is 0 if it is to be left out.
    """
    from scipy.sparse import coo_array

    bases_before, found = np.append(0, np.cumsum(length))[runs.edges], []
    for _, batch in runs.batches():
        cell, start, stop, copies, _ = batch.observed()
        levels = np.flatnonzero(np.bincount(copies, minlength=1))
        level = np.searchsorted(levels, np.arange(copies.max(initial=0) + 1))[copies]
        bases, shape = bases_before[stop] - bases_before[start], (batch.n_cells, max(len(levels), 1))
        by_level = coo_array((bases, (cell, level)), shape=shape).toarray()
        seen = np.where(by_level.any(axis=1), by_level.sum(axis=1), np.nan)
        ploidy = by_level[:, : len(levels)] @ levels / seen
        altered_share = 1 - by_level.max(axis=1) / seen
        found.append(np.column_stack([ploidy, altered_share, _n_nullisomies(batch, chromosome, length) + 0 * seen]))
    return np.concatenate(found)


def _n_nullisomies(runs: Runs, chromosome: Array, length: Array) -> Array:
    """Each cell's number of chromosomes in which nearly all its calls are of no copy."""
    from scipy.sparse import coo_array

    # Only gaps and runs without a copy matter, so all others are joined before the runs are cut.
    few = capped(runs, top=1)
    pieces = pieces_of(few, np.zeros(runs.n_cells, dtype=np.intp), changes_along(chromosome)[None])
    bases_before = np.append(0, np.cumsum(length))
    bases = (bases_before[pieces.stop] - bases_before[pieces.start]) * (pieces.category != GAP)
    place = pieces.cell, chromosome[pieces.start]
    in_all, without_copy = (coo_array((amount, place)).toarray() for amount in (bases, bases * (pieces.category == 0)))
    return (without_copy > NEARLY_WHOLE * in_all).sum(axis=1)


def commonest_calls(runs: Runs, bins: Array, region: Array, bases: Array, n_regions: int) -> Array:
    """The call that covers most of each region, as (cells, regions), or NaN.

    Each of the `bins` overlaps one `region`, by so many `bases`.
    """
    columns = np.searchsorted(runs.edges, bins, side="right") - 1
    found = np.full((runs.n_cells, n_regions), np.nan)
    for cells, batch in runs.batches():
        flat_starts = batch.cell().astype(np.int64) * batch.n_columns + batch.start
        wanted = np.arange(batch.n_cells)[:, None] * batch.n_columns + columns
        calls = batch.state[np.searchsorted(flat_starts, wanted, side="right") - 1]
        for number in np.unique(region):
            own, weight = calls[:, region == number], bases[region == number]
            covered = ((own[:, :, None] == own[:, None]) @ weight) * (own != GAP)
            best = np.take_along_axis(own, covered.argmax(axis=1)[:, None], axis=1)[:, 0]
            found[cells, number] = np.where(best == GAP, np.nan, best)
    return found
