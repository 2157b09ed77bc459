"""Cells that are far from their subclone through a few long changes. Those are missegregations, and not noise."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.scales import differs
from cnblocks._model.clones.settings import CONVENTIONS, STATUS
from cnblocks._model.clones.tracks import Track
from cnblocks._model.runs.encoding import GAP

_CELLS_PER_BATCH = 1000  # keeps the table of all shifts at some megabytes


def are_unstable(track: Track, cells: Array, expected: Array, mismatch: Array, usual_mismatch: float) -> Array:
    """Whether each of the cells is what is `expected` of it (cells, level positions) with chromosomes or arms changed.

    Each chromosome may have one breakpoint, and gain or lose any number of copies on either side of it. What is then
    left must be little, both for this cell and beside an ordinary cell's mismatch.
    A cell that keeps next to nothing is of another ploidy.
    """
    if not track.borders or len(cells) == 0:
        return np.zeros(len(cells), dtype=bool)
    borders = np.unique([0, *np.searchsorted(track.level_positions, track.borders), len(track.level_positions)])
    # With free breakpoints, long waves of noise would pass for arms.
    breakpoint_cost = round(STATUS.longest_stripe * len(track.level_positions))
    n_explained = []
    for batch in np.array_split(np.arange(len(cells)), len(cells) // _CELLS_PER_BATCH + 1):
        calls = track.states_at(track.level_positions, cells[batch]).T
        parts = (slice(*ends) for ends in pairwise(borders))
        in_each = (_most_explained(calls[:, part], expected[batch, part], track.top, breakpoint_cost) for part in parts)
        n_explained.append(sum(in_each))
    left = 1 - np.concatenate(n_explained) / track.n_levels[cells]
    most_left = np.minimum(usual_mismatch + CONVENTIONS.outlier_margin, (1 - STATUS.least_in_long_changes) * mismatch)
    return (left <= most_left) & (1 - mismatch >= CONVENTIONS.most_mismatch)


def _most_explained(calls: Array, expected: Array, top: int, breakpoint_cost: int) -> Array:
    """The most calls of each cell in one chromosome that agree with one shift, or at a cost with two in turn."""
    shifts = np.arange(-top, top + 1, dtype=np.float32)[:, None, None]
    agrees = ~differs(calls, np.clip(expected + shifts, 0, top)) & (calls != GAP)
    to_the_left = agrees.cumsum(axis=2, dtype=np.int16)
    to_the_right = to_the_left[:, :, -1:] - to_the_left
    with_two = (to_the_left.max(axis=0) + to_the_right.max(axis=0)).max(axis=1)
    return np.maximum(to_the_left[:, :, -1].max(axis=0), with_two - breakpoint_cost)
