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
    length, value = np.diff(first, append=marks.size), marks.ravel()[first]
    row, start = np.divmod(first[value != 0], marks.shape[1])
    return Stretches(row, start, start + length[value != 0], value[value != 0])


def joined(found: Stretches, tolerance: int) -> Stretches:
    """A misplaced breakpoint within an event must not cut it in two."""
    goes_on = (np.diff(found.row) == 0) & (np.diff(found.value) == 0) & (found.start[1:] - found.stop[:-1] <= tolerance)
    first, last = np.append(True, ~goes_on)[: len(found.row)], np.append(~goes_on, True)[: len(found.row)]
    return found.take(first)._replace(stop=found.stop[last])


def departures(track: Track, profiles: Array, placed: Placement) -> Stretches:
    """Gains as 1 and losses as -1, in positions. One goes on through a place where it could not be seen."""
    states, edges, top = track.states, track.runs.edges, track.runs.n_states - 1
    by_column = profiles[:, edges[:-1]].astype(states.dtype)
    difference = states - by_column[placed.label]
    if track.has_ploidy and len(rescaled := np.flatnonzero(placed.scale)):
        expected = scaled(by_column[placed.label[rescaled]], SCALES[placed.scale[rescaled], None], top)
        kind = placed.label * len(SCALES) + placed.scale
        share = np.bincount(kind)[kind[rescaled]] / np.bincount(placed.label)[placed.label[rescaled]]
        off = states[rescaled] - expected
        rounds = may_round(expected, SCALES[placed.scale[rescaled]], share, track.runs.width)
        difference[rescaled] = np.sign(np.where(rounds[:, None], np.trunc(off), off))
    marks = (difference > 0).view(np.int8) - (difference < 0)
    if track.gaps.nnz:
        marks[states == GAP] = _UNSEEN
    if track.has_ploidy:
        # No gain shows at the cap, and no loss at zero.
        bounded = np.flatnonzero(((by_column == 0) | (by_column == top)).any(axis=0))
        hidden = (difference[:, bounded] == 0) & ((states[:, bounded] == 0) | (states[:, bounded] == top))
        marks[:, bounded] = np.where(hidden, _UNSEEN, marks[:, bounded])
    row, start, stop, value = stretches(marks)
    touches = (np.diff(row) == 0) & (start[1:] == stop[:-1])
    inside = np.flatnonzero((value[1:-1] == _UNSEEN) & touches[1:] & touches[:-1] & (value[2:] == value[:-2]))
    value[inside + 1] = value[inside]
    return joined(Stretches(row, edges[start], edges[stop], value).take(value != _UNSEEN), tolerance_of(edges[-1]))
