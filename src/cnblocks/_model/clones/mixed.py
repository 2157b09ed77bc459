"""The regions in which a group has no consensus, because it is a mixture of several populations.

A consensus is a vote in each bin. A cell's *pattern* on a chromosome is its commonest call in each long segment of that
consensus. If the cells are one population and err independently, no pattern is commoner than the consensus itself.
So where another one clearly is, the vote was stitched from the calls of different cells.
"""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from cnblocks._model.arrays import Array
from cnblocks._model.clones.settings import CONVENTIONS
from cnblocks._model.runs.encoding import GAP, Runs, run_starts
from cnblocks._model.runs.pieces import changes_along, pieces_of


def mixed_bins(runs: Runs, consensus: Array, chromosome: Array) -> Array:
    """Mark the bins in which the `consensus` of these cells is stitched. It is GAP where it is not known."""
    segment, first_bins = _long_segments(consensus, chromosome)
    is_mixed = np.zeros(len(first_bins) + 1, dtype=bool)  # the last entry is for the bins in no long segment
    if len(first_bins) > 1:
        expected = consensus[first_bins]
        patterns = _patterns(runs, segment, expected)
        for number in np.unique(chromosome[first_bins]):
            own = np.flatnonzero(chromosome[first_bins] == number)
            is_mixed[own] = _mixed_segments(patterns[:, own], expected[own])
    return is_mixed[segment]


def _long_segments(consensus: Array, chromosome: Array) -> tuple[Array, Array]:
    """Each bin's long segment or -1, and the first bin of each. A shorter one may be just a misplaced breakpoint."""
    known = np.flatnonzero(consensus != GAP)
    begins = run_starts(np.array([consensus[known], chromosome[known]])).any(axis=0)
    number = np.cumsum(begins) - 1
    is_long = np.bincount(number) >= CONVENTIONS.second_look * CONVENTIONS.tolerance * len(consensus)
    segment = np.full(len(consensus), -1)
    segment[known] = np.where(is_long, np.cumsum(is_long) - 1, -1)[number]
    return segment, known[begins][is_long]


def _patterns(runs: Runs, segment: Array, expected: Array) -> Array:
    """Each cell's commonest call in each segment (cells, segments), or the `expected` one where it has none."""
    pieces = pieces_of(runs, np.zeros(runs.n_cells, dtype=np.intp), changes_along(segment)[None])
    is_counted = (pieces.category != GAP) & (segment[pieces.start] >= 0)
    calls = np.flatnonzero(np.bincount(np.append(pieces.category[is_counted], expected)))
    shape = runs.n_cells, len(expected), len(calls)
    place = (pieces.cell * shape[1] + segment[pieces.start]) * shape[2] + np.searchsorted(calls, pieces.category)
    counts = np.bincount(place[is_counted], (pieces.stop - pieces.start)[is_counted], np.prod(shape)).reshape(shape)
    return np.where(counts.any(axis=2), calls[counts.argmax(axis=2)], expected)


def _mixed_segments(patterns: Array, expected: Array) -> Array:
    """Mark the segments of one chromosome in which the cells do not bear out the `expected` pattern."""
    agrees = patterns == expected
    n_expected = agrees.all(axis=1).sum()
    if 2 * n_expected >= len(patterns):
        return np.zeros(len(expected), dtype=bool)
    distinct, n_cells = np.unique(patterns, axis=0, return_counts=True)

    # The log-likelihood ratio of a sign test between the commonest pattern and the expected one.
    counts = np.array([n_cells.max(), n_expected])
    evidence = xlogy(counts, counts / counts.mean()).sum()
    is_stitched = evidence >= CONVENTIONS.least_evidence and n_cells.max() >= CONVENTIONS.fewest_cells
    lacks_majority = agrees.mean(axis=0) < 0.5
    return is_stitched & ((distinct[n_cells.argmax()] != expected) | lacks_majority)
