"""Which of one cell's segments each bin of a regular grid takes. Positions are 0-based and half-open."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array

_SHORT_SEGMENT = 2  # bins; a longer segment fills a bin wherever it lies, and loses only its ends


class Pieces(NamedTuple):
    """The parts of segments that lie within one bin each, in the order of the bins and then of the segments."""

    bin: Array
    segment: Array
    start: Array
    end: Array

    def at(self, index: Array) -> Pieces:
        return Pieces(*(column[index] for column in self))


def whole_bins(start: Array, end: Array, bin_size: int) -> tuple[Array, Array]:
    """The bins between each segment's first and last, which it has to itself, and the segment of each."""
    first, last = start // bin_size, (end - 1) // bin_size
    n_between = np.maximum(last - first - 1, 0)
    segment = np.repeat(np.arange(len(start)), n_between)
    n_before = np.cumsum(n_between) - n_between
    return np.arange(len(segment)) + np.repeat(first + 1 - n_before, n_between), segment


def end_pieces(start: Array, end: Array, bin_size: int) -> Pieces:
    """The pieces of segments in their first and last bins. The segments are sorted by their starts."""
    first, last = start // bin_size, (end - 1) // bin_size
    has_two = np.flatnonzero(last > first)
    bins, segment = np.append(first, last[has_two]), np.append(np.arange(len(start)), has_two)
    order = np.lexsort((segment, bins))
    bins, segment = bins[order], segment[order]
    left = bins * bin_size
    return Pieces(bins, segment, np.maximum(start[segment], left), np.minimum(end[segment], left + bin_size))


def winners(pieces: Pieces, total: Array, allele: Array | None) -> Array:
    """Mark the piece that each bin takes. `total` and `allele` have each segment's copy numbers.

    The total that covers most of the bin wins, and of its segments the alleles that cover most. Ties go to the left.
    """
    # The bin, then its total, then that total's alleles part the pieces into ever finer groups.
    group, ranks = pieces.bin, [pieces.bin]
    for copies in (total, allele) if allele is not None else (total,):
        with_copies = group * (int(copies.max()) + 2) + copies[pieces.segment] + 1
        _, leftmost, group = np.unique(with_copies, return_index=True, return_inverse=True)
        covered = np.bincount(group, pieces.end - pieces.start)
        ranks += [-covered[group], leftmost[group]]
    ranked = np.lexsort(ranks[::-1])
    wins = np.zeros(len(ranked), dtype=bool)
    wins[ranked[_begins_a_value(pieces.bin)]] = True
    return wins


def in_short_runs(start: Array, end: Array, total: Array, bin_size: int) -> Array:
    """Mark the segments that are short even together with their neighbours of the same total."""
    follows_a_gap = np.append(False, start[1:] - end[:-1] >= bin_size)
    run = np.cumsum(_begins_a_value(total) | follows_a_gap) - 1
    return np.bincount(run, end - start)[run] < _SHORT_SEGMENT * bin_size


def hidden_by_bins(pieces: Pieces, wins: Array, total: Array, is_short: Array) -> Pieces:
    """The pieces of short segments whose bins took another copy number. Neighbours of one total are joined."""
    state, begins_bin = total[pieces.segment], _begins_a_value(pieces.bin)
    state_of_bin = state[wins][np.cumsum(begins_bin) - 1]
    stretch = np.cumsum(begins_bin | _begins_a_value(state))
    lost = np.flatnonzero(is_short[pieces.segment] & (state != state_of_bin) & (state >= 0))
    is_first = _begins_a_value(stretch[lost])
    is_last = np.roll(is_first, -1)
    return pieces.at(lost[is_first])._replace(end=pieces.end[lost[is_last]])


def _begins_a_value(values: Array) -> Array:
    """Mark the first entry, and each that differs from the one before."""
    begins = np.ones(len(values), dtype=bool)
    begins[1:] = values[1:] != values[:-1]
    return begins
