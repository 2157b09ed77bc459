"""Where cells lie above or below what is expected of them, found on their runs."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.runs.encoding import Runs, run_starts
from cnblocks._model.runs.pieces import Pieces, changes_along, pieces_of


class Stretches(NamedTuple):
    """Stretches in which a cell stays above, at or below what is expected. A missing call does not interrupt one."""

    cell: Array
    start: Array
    stop: Array
    sign: Array
    length: Array  # in bases, of the bins that show it
    n_bins: Array

    def joined(self, begins: Array) -> Stretches:
        """Fewer stretches, one for each that `begins` marks together with those up to the next."""
        first = np.flatnonzero(begins)
        stop = np.maximum.reduceat(self.stop, first)
        length, n_bins = (np.add.reduceat(amount, first) for amount in (self.length, self.n_bins))
        return Stretches(self.cell[first], self.start[first], stop, self.sign[first], length, n_bins)


class Expected(NamedTuple):
    """What is expected of each kind of cell, on the bins of some runs. A row may hold halves, or NaN if nothing is."""

    totals: Annotated[Floats, "rows bins"]
    call_of_category: Floats  # the copy number of each category of the runs, and last NaN for a gap
    chromosome: Annotated[Integers, "bins"]
    length: Annotated[Integers, "bins"]  # in bases


def change_of(called: Array, expected: Array) -> Array:
    """The calls minus what is expected. Where that is a half, both whole numbers beside it are as expected."""
    return np.trunc(called - expected) + 0  # turns -0 into 0


def stretches_of(pieces: Pieces, sign: Array, unit: Array, length: Array) -> tuple[Stretches, Array]:
    """The stretches of the pieces that have a `sign`, and the stretch of each of those pieces.

    Each bin has a `length`, and a `unit` such as its chromosome, whose end no stretch crosses.
    """
    shown = np.flatnonzero(~np.isnan(sign))
    cell, start, stop, sign = pieces.cell[shown], pieces.start[shown], pieces.stop[shown], sign[shown].astype(np.int8)
    bases_before = np.append(0, np.cumsum(length))
    of_pieces = Stretches(cell, start, stop, sign, bases_before[stop] - bases_before[start], stop - start)
    if len(shown) == 0:
        return of_pieces, shown
    begins = changes_along(cell, unit[start], sign)
    return of_pieces.joined(begins), np.cumsum(begins) - 1


def states_nearby(expected: Array, chromosome: Array, tolerance: int) -> list[Array]:
    """For each shift up to `tolerance`, the state that lies so far off where it is another, and NaN elsewhere."""
    place = np.arange(len(chromosome))
    shifted = []
    for shift in (*range(-tolerance, 0), *range(1, tolerance + 1)):
        there = np.clip(place + shift, 0, len(place) - 1)
        differs = (chromosome[there] == chromosome) & (expected[:, there] != expected)
        shifted.append(np.where(differs, expected[:, there], np.nan))
    return shifted


def count_deviations(runs: Runs, row: Array, expected: Expected, nearby: list[Array], min_bins: int) -> Array:
    """Each cell's numbers of stretches above and below its `row`, and their lengths, as (cells, 4).

    A call that a misplaced breakpoint could explain counts as missing. `nearby` is that of `states_nearby`.
    """
    is_cut = np.logical_or.reduce([run_starts(table) for table in (expected.totals, *nearby)])
    is_cut |= changes_along(expected.chromosome)
    counts = []
    for cells, batch in runs.batches():
        pieces = pieces_of(batch, row[cells], is_cut)
        called = expected.call_of_category[pieces.category]
        sign = np.sign(change_of(called, expected.totals.take(pieces.entry)))
        is_as_expected = sign == 0
        for table in nearby:
            other = table.take(pieces.entry)
            is_of_other_side = np.abs(called - other) < 1
            may_hide_an_event = is_as_expected & ~np.isnan(other)
            sign[is_of_other_side | may_hide_an_event] = np.nan

        found, _ = stretches_of(pieces, sign, expected.chromosome, expected.length)
        is_gain, is_loss = ((found.sign == direction) & (found.n_bins >= min_bins) for direction in (1, -1))
        amounts = is_gain, is_loss, is_gain * found.length, is_loss * found.length
        counts.append(np.column_stack([np.bincount(found.cell, amount, batch.n_cells) for amount in amounts]))
    return np.concatenate(counts)
