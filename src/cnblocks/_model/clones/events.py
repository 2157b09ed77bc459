"""Events: the segments in which a cell differs from its subclone, or one profile from another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.scales import scaled
from cnblocks._model.clones.settings import CONVENTIONS, DEFAULT_DIFFERENCE, EFFORT
from cnblocks._model.clones.tracks import Track
from cnblocks._model.runs.encoding import GAP, run_starts

_HIDDEN = np.iinfo(np.int8).max  # marks a place at which no change could be seen
_CELLS_IN_CACHE = 128


class Events(NamedTuple):
    """Segments of the rows of a matrix, by row and then by position."""

    row: Array
    start: Array
    stop: Array
    change: Array

    @property
    def length(self) -> Array:
        return self.stop - self.start

    def take(self, kept: Array | slice) -> Events:
        if isinstance(kept, np.ndarray) and kept.dtype == bool:
            kept = np.flatnonzero(kept)  # NumPy would do this again for each field
        return Events(*(field[kept] for field in self))

    @classmethod
    def concatenate(cls, parts: Sequence[Events]) -> Events:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def segments(marks: Array) -> Events:
    """The runs of equal non-zero value in each row of `marks`."""
    flat_start = np.flatnonzero(run_starts(marks))
    flat_stop = np.append(flat_start[1:], marks.size)
    change = marks.ravel()[flat_start]
    kept = np.flatnonzero(change)
    row = flat_start[kept] // marks.shape[1]
    origin = row * marks.shape[1]
    return Events(row, flat_start[kept] - origin, flat_stop[kept] - origin, change[kept])


def bridged(events: Events, widest_gap: int) -> Events:
    """The events with like neighbours joined, since a misplaced breakpoint within one must not cut it in two."""
    are_alike = (np.diff(events.row) == 0) & (np.diff(events.change) == 0)
    goes_on = are_alike & (events.start[1:] - events.stop[:-1] <= widest_gap)
    n_events = len(events.row)
    is_first = np.append(True, ~goes_on)[:n_events]
    is_last = np.append(~goes_on, True)[:n_events]
    return events.take(is_first)._replace(stop=events.stop[is_last])


def private_events(track: Track, profiles: Array, labels: Array) -> Events:
    """Each labelled cell's gains (1) and losses (-1) against its group's profile. The rows are the cells."""
    edges, cells = track.runs.edges, np.flatnonzero(labels >= 0)
    by_column = profiles[:, edges[:-1]].astype(track.states.dtype, order="C")
    parts = []
    for batch in np.array_split(cells, len(cells) // _CELLS_IN_CACHE + 1):
        states, expected = track.states[batch], by_column[labels[batch]]
        marks = (states > expected).view(np.int8) - (states < expected).view(np.int8)
        _hide_limits(track, marks, states)
        if track.gaps.nnz:
            np.copyto(marks, _HIDDEN, where=states == GAP)
        found = segments(marks)
        parts.append(found._replace(row=batch[found.row]))
    events = _through_hidden(Events.concatenate(parts))
    return bridged(events._replace(start=edges[events.start], stop=edges[events.stop]), track.tolerance)


def differences(track: Track, profile: Array, reference: Array) -> Events:
    """The events that turn `reference`, which may hold halves, into `profile`. Slivers at breakpoints are left out."""
    change = np.trunc(profile - reference.astype(np.float32))
    if not track.is_total:
        change = np.sign(change)  # one event changes an allele's share by more where the total is lower
    marks = change.clip(1 - _HIDDEN, _HIDDEN - 1).astype(np.int8)[None]
    _hide_limits(track, marks, profile[None])
    events = bridged(_through_hidden(segments(marks)), track.tolerance)
    sliver = 2 * track.tolerance
    events = bridged(events.take(events.length > sliver), sliver)

    # A short event that only carries on the state beside it is a displaced breakpoint.
    padded = np.pad(reference, 1, constant_values=GAP)
    own = profile[(events.start + events.stop) // 2]
    moves_breakpoint = (own == padded[events.start]) | (own == padded[events.stop + 1])
    return events.take(~moves_breakpoint | (events.length > sliver + track.tolerance))


def separating_events(tracks: Sequence[Track], profile: Array, reference: Array, scale: float) -> Events:
    """The longest events that turn `scale` times the `reference` into the `profile`. Their rows are the tracks."""
    totals = tracks[0]
    expected = scaled(reference[0], scale, totals.top)
    parts = [differences(totals, profile[0], expected)]
    if len(tracks) > 1 and scale == 1:  # at another ploidy, rounding alone changes the alleles' shares
        # A gain or loss changes them too, and must not count twice.
        has_same_total = np.abs(profile[0] - expected) < 1
        of_alleles = differences(tracks[1], np.where(has_same_total, profile[1], reference[1]), reference[1])
        parts.append(of_alleles._replace(row=of_alleles.row + 1))
    events = Events.concatenate(parts)
    if scale != 1:
        # At another ploidy a caller rounds some short segments differently, and does so in every such cell.
        is_short = events.length < DEFAULT_DIFFERENCE * totals.n_positions
        share_in_short = events.length[is_short].sum() / totals.n_positions
        if 1 - share_in_short > CONVENTIONS.nearly_all:
            events = events.take(~is_short)
    longest = np.argsort(-events.length, kind="stable")[: EFFORT.n_events]
    return events.take(np.sort(longest))


def _hide_limits(track: Track, marks: Array, states: Array) -> None:
    """Mark, in place, where no gain could show as the total is at the cap, or no loss as it is zero."""
    if track.is_total:
        is_at_limit = (states == 0) | (states == track.top)
        marks += _HIDDEN * (is_at_limit & (marks == 0)).view(np.int8)


def _through_hidden(events: Events) -> Events:
    """The events without the hidden segments. One between two like events takes their change."""
    change = events.change.copy()
    touches = (np.diff(events.row) == 0) & (events.start[1:] == events.stop[:-1])
    is_enclosed = (change[1:-1] == _HIDDEN) & touches[1:] & touches[:-1] & (change[2:] == change[:-2])
    before = np.flatnonzero(is_enclosed)
    change[before + 1] = change[before]
    return events._replace(change=change).take(change != _HIDDEN)
