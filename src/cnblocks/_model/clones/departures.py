"""The stretches in which cells differ from their subclones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.cells import Track
from cnblocks._model.clones.mixture import SCALES, Placement
from cnblocks._model.clones.noise import may_round, scaled
from cnblocks._model.runs.encoding import GAP, run_starts

_TOLERANCE = 0.0005  # of the genome, within which two ends are the same
_UNSEEN = 2
_CELLS_IN_CACHE = 128


class Stretches(NamedTuple):
    row: Array
    start: Array
    stop: Array
    value: Array

    def take(self, kept: Array) -> Stretches:
        return Stretches(*(field[kept] for field in self))


def tolerance_of(n_positions: int) -> int:
    return max(1, round(_TOLERANCE * n_positions))


def stretches(marks: Array) -> Stretches:
    """The runs of equal non-zero value in each row."""
    first = np.flatnonzero(run_starts(marks))
    value = marks.ravel()[first]
    kept = np.flatnonzero(value != 0)
    row = first[kept] // marks.shape[1]
    origin = row * marks.shape[1]
    return Stretches(row, first[kept] - origin, np.append(first, marks.size)[kept + 1] - origin, value[kept])


def joined(found: Stretches, tolerance: int) -> Stretches:
    """A misplaced breakpoint within an event must not cut it in two."""
    goes_on = (np.diff(found.row) == 0) & (np.diff(found.value) == 0) & (found.start[1:] - found.stop[:-1] <= tolerance)
    first, last = np.append(True, ~goes_on)[: len(found.row)], np.append(~goes_on, True)[: len(found.row)]
    return found.take(first)._replace(stop=found.stop[last])


def departures(track: Track, profiles: Array, placed: Placement) -> Stretches:
    """Gains as 1 and losses as -1, in positions. One goes on through a place where it could not be seen."""
    edges, parts = track.runs.edges, []
    by_column = profiles[:, edges[:-1]].astype(track.states.dtype, order="C")
    kind = placed.label * len(SCALES) + placed.scale
    share = np.bincount(kind)[kind] / np.bincount(placed.label)[placed.label]
    for first in range(0, len(kind), _CELLS_IN_CACHE):
        cells = slice(first, first + _CELLS_IN_CACHE)
        found = stretches(_marks(track, cells, by_column[placed.label[cells]], placed.scale[cells], share[cells]))
        parts.append(found._replace(row=found.row + first))
    row, start, stop, value = map(np.concatenate, zip(*parts, strict=True))
    touches = (np.diff(row) == 0) & (start[1:] == stop[:-1])
    inside = np.flatnonzero((value[1:-1] == _UNSEEN) & touches[1:] & touches[:-1] & (value[2:] == value[:-2]))
    value[inside + 1] = value[inside]
    return joined(Stretches(row, edges[start], edges[stop], value).take(value != _UNSEEN), tolerance_of(edges[-1]))


def _marks(track: Track, cells: slice, own: Array, scale: Array, share: Array) -> Array:
    """For cells with these profiles of their `own`. `share` of a cell's group is at its scale."""
    states, top = track.states[cells], track.runs.n_states - 1
    marks = (states > own).view(np.int8) - (states < own).view(np.int8)
    if track.has_ploidy:
        if len(rescaled := np.flatnonzero(scale)):
            expected = scaled(own[rescaled], SCALES[scale[rescaled], None], top)
            off = states[rescaled] - expected
            rounds = may_round(expected, SCALES[scale[rescaled]], share[rescaled], track.runs.width)
            marks[rescaled] = np.sign(np.where(rounds[:, None], np.trunc(off), off))
        # No gain shows at the cap, and no loss at zero.
        np.copyto(marks, _UNSEEN, where=(marks == 0) & ((states == 0) | (states == top)))
    if track.gaps.nnz:
        np.copyto(marks, _UNSEEN, where=states == GAP)
    return marks
