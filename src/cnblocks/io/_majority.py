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


def cut_at_bins(start: Array, end: Array, bin_size: int) -> Pieces:
    """The pieces of segments that are sorted by their starts."""
    first_bin = start // bin_size
    n_pieces = (end - 1) // bin_size - first_bin + 1
    segment = np.repeat(np.arange(len(start)), n_pieces)
    place_in_segment = np.arange(len(segment)) - (np.cumsum(n_pieces) - n_pieces)[segment]
    bins = first_bin[segment] + place_in_segment
    order = np.argsort(bins, kind="stable")
    bins, segment = bins[order], segment[order]
    left = bins * bin_size
    return Pieces(bins, segment, np.maximum(start[segment], left), np.minimum(end[segment], left + bin_size))


def winners(pieces: Pieces, total: Array, allele: Array | None) -> Array:
    """Mark the piece that each bin takes. `total` and `allele` have each segment's copy numbers.

    The total that covers most of the bin wins, and of its segments the alleles that cover most. Ties go to the left.
    """
    same_bin = pieces.bin[1:] == pieces.bin[:-1]
    has_rival = np.append(same_bin, False) | np.append(False, same_bin)
    wins = ~has_rival
    contested = np.flatnonzero(has_rival)
    rivals = pieces.at(contested)

    # The bin, then its total, then that total's alleles part the pieces into ever finer groups.
    group, ranks = rivals.bin, [rivals.bin]
    for copies in (total, allele) if allele is not None else (total,):
        with_copies = group * (int(copies.max()) + 2) + copies[rivals.segment] + 1
        _, leftmost, group = np.unique(with_copies, return_index=True, return_inverse=True)
        covered = np.bincount(group, rivals.end - rivals.start)
        ranks += [-covered[group], leftmost[group]]
    ranked = np.lexsort(ranks[::-1])
    is_first_of_bin = np.diff(rivals.bin[ranked], prepend=-1) != 0
    wins[contested[ranked[is_first_of_bin]]] = True
    return wins


def hidden_by_bins(pieces: Pieces, wins: Array, total: Array, bin_size: int) -> Pieces:
    """The pieces of short segments whose bins took another copy number. Touching pieces of one total are joined."""
    state = total[pieces.segment]
    state_of_bin = state[wins][np.cumsum(np.diff(pieces.bin, prepend=-1) != 0) - 1]
    # Fine bins, and segments that differ in their alleles only, are one segment of totals.
    begins_run = np.append(True, (state[1:] != state[:-1]) | (pieces.start[1:] - pieces.end[:-1] >= bin_size))
    run = np.cumsum(begins_run) - 1
    is_short = np.bincount(run, pieces.end - pieces.start)[run] < _SHORT_SEGMENT * bin_size
    lost = np.flatnonzero(is_short & (state != state_of_bin) & (state >= 0))
    continues = (np.diff(run[lost], prepend=-1) == 0) & (np.diff(pieces.bin[lost], prepend=-1) == 0)
    is_last = np.append(~continues[1:], True)[: len(lost)]
    return pieces.at(lost[~continues])._replace(end=pieces.end[lost[is_last]])
