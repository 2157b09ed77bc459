"""Two groups side by side: the counts of cells that `evidence` weighs, for the events that separate them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.events import Events
from cnblocks._model.clones.evidence import (
    N_SHIFTS,
    Carriers,
    box_width,
    end_tolerance,
    ends_evidence,
    linkage_evidence,
)
from cnblocks._model.clones.scales import scaled
from cnblocks._model.clones.settings import CONVENTIONS
from cnblocks._model.clones.tracks import Track
from cnblocks._model.runs.encoding import GAP

_N_PROBES = 5  # evenly spread positions of an event, most of which a carrier shows
_RIGHT_BOX = N_SHIFTS  # its place in the row of boxes around an end
_CELLS_FOR_RATE, _POSITIONS_FOR_RATE = 100, 256  # enough to estimate a rate of private events


@dataclass(frozen=True, eq=False)
class Group:
    """Some cells and their profile."""

    tracks: Sequence[Track]
    cells: Array
    profile: Annotated[Array, "tracks positions"]

    def private_segments(self, events: Events) -> tuple[Array, Array]:
        """In a sample of the cells, how many segments as long as each event are gained or lost, and of how many."""
        n_sampled = np.maximum(events.length // self._step, 1)
        n_changed, n_segments = self._private_segments[:, events.row, np.log2(n_sampled).astype(int)]
        return n_changed, n_segments

    @property
    def _step(self) -> int:
        return self.tracks[0].n_positions // _POSITIONS_FOR_RATE + 1

    @cached_property
    def _private_segments(self) -> Array:
        """Both numbers (2, tracks, widths) for segments of 1, 2, 4 and so on sampled positions."""
        positions = np.arange(0, self.tracks[0].n_positions, self._step)
        cells = self.cells[:: len(self.cells) // _CELLS_FOR_RATE + 1]
        widths = 2 ** np.arange(int(np.log2(len(positions))) + 1)
        counts = np.empty((2, len(self.tracks), len(widths)))
        for i, track in enumerate(self.tracks):
            states = track.states_at(positions, cells)
            expected = self.profile[i, positions, None].astype(states.dtype)
            is_gained, is_lost = states > expected, (states < expected) & (states != GAP)
            net_change = np.subtract(is_gained, is_lost, dtype=np.int16)
            for j, width in enumerate(widths.tolist()):
                share_changed = np.count_nonzero(np.abs(net_change) > width // 2) / (net_change.size or 1)
                n_segments = len(cells) * len(positions) / width
                counts[:, i, j] = share_changed * n_segments, n_segments
                # Two neighbouring segments give the sum over one of twice the width.
                net_change = net_change[:-width] + net_change[width:]
        return counts


@dataclass(frozen=True, eq=False)
class Comparison:
    """A group against `scale` times its neighbour, from which the `events` separate it.

    `rate_elsewhere` gives the share of the cohort that has each event and is in neither. It is slow, so it is called
    only where linkage does not decide.
    """

    group: Group
    neighbour: Group
    scale: float
    events: Events
    rate_elsewhere: Callable[[], Array]

    def evidence(self, *, enough: float = np.inf) -> float:
        """The evidence of all cells in nats, or only a part of it if that is `enough`."""
        weights = [np.ones((len(each.cells), 1), dtype=np.float32) for each in (self.group, self.neighbour)]
        return float(self.weighted_evidence(*weights, enough=enough)[0])

    def is_significant(self) -> bool:
        """Whether the group is a subclone of its own."""
        return self.evidence(enough=CONVENTIONS.least_evidence) >= CONVENTIONS.least_evidence

    def weighted_evidence(self, of_group: Array, of_neighbour: Array, *, enough: float = np.inf) -> Array:
        """The evidence in each resample of the cells, whose weights are (cells, resamples)."""
        if len(self.events.row) == 0:
            return np.zeros(of_group.shape[1])
        evidence = self._linkage(of_group, of_neighbour)
        if (evidence < enough).any():
            evidence += self._shared_ends(of_group, of_neighbour)
        return evidence

    def _linkage(self, of_group: Array, of_neighbour: Array) -> Array:
        group, neighbour = (
            Carriers(weights.sum(axis=0), _count(is_seen, weights), _count(carries, weights))
            for (is_seen, carries), weights in zip(self._carriers, (of_group, of_neighbour), strict=True)
        )
        share_of_genome = self.events.length / self._n_positions
        return linkage_evidence(group, neighbour, self._private_rate(), share_of_genome, self._kinds())

    @cached_property
    def _carriers(self) -> list[tuple[Array, Array]]:
        """For the group and the neighbour, whether each cell has calls in each event, and shows it (events, cells)."""
        middles_of_parts = (2 * np.arange(_N_PROBES) + 1) / (2 * _N_PROBES)
        probes = self.events.start[:, None] + (middles_of_parts * self.events.length[:, None]).astype(int)
        found = []
        for group, scale in ((self.group, self.scale), (self.neighbour, 1)):
            n_seen, n_changed = (marks.sum(axis=1, dtype=np.int8) for marks in self._read(group, scale, probes))
            found.append((n_seen > 0, 2 * n_changed > n_seen))
        return found

    def _kinds(self) -> Array:
        """A number that the gains of one track and chromosome share, and so do the losses."""
        events, tracks = self.events, self.group.tracks
        if not tracks[0].borders:
            return np.arange(len(events.row))
        chromosome = np.searchsorted(tracks[0].borders, (events.start + events.stop) // 2, side="right")
        # An event runs on from one chromosome into the next. Their order is arbitrary, so the first follows the last.
        chromosome[events.stop == self._n_positions] = 0
        return 2 * (chromosome * len(tracks) + events.row) + (events.change > 0)

    def _private_rate(self) -> Array:
        """The chance that a cell of the noisier group has a gain, or a loss, as long as each event at a given place."""
        n_changed, n_segments = np.stack(
            [each.private_segments(self.events) for each in (self.group, self.neighbour)], axis=1
        )
        rate = (n_changed / np.maximum(n_segments, 1)).max(axis=0)
        lowest_measurable = 1 / (n_segments.sum(axis=0) + 1)
        return np.maximum(rate, lowest_measurable) / 2

    def _shared_ends(self, of_group: Array, of_neighbour: Array) -> Array:
        """The evidence that the group's carriers share both ends of an event more often than ends nearby."""
        tolerance = end_tolerance(self.events.length, self._n_positions)
        (_, group_carries), (_, neighbour_carries) = self._carriers
        # These counts are (resamples, events, 2 ends, boxes).
        in_group = _count(self._ends(self.group, self.scale, tolerance, group_carries), of_group)
        in_neighbour = _count(self._ends(self.neighbour, 1, tolerance, neighbour_carries), of_neighbour)

        # Chance is measured in both groups, on the boxes to either side of the right one, nearest first.
        in_both = in_group + in_neighbour
        moved_inwards = np.flip(in_both[..., :_RIGHT_BOX], axis=-1)
        moved_outwards = in_both[..., _RIGHT_BOX + 1 :]
        n_cells = of_group.sum(axis=0) + of_neighbour.sum(axis=0)
        return ends_evidence(
            n_with_ends=in_group[..., 0, _RIGHT_BOX],  # both ends give the same count there
            n_with_moved_end=np.concatenate([moved_inwards, moved_outwards], axis=-2),
            n_boxes=self._n_positions / box_width(tolerance),
            n_expected=np.outer(n_cells, self.rate_elsewhere()),
        )

    def _ends(self, group: Group, scale: float, tolerance: Array, carries: Array) -> Array:
        """Whether a carrier has one end of an event in each box, and its other end in the right box.

        A *box* is a short stretch of positions. Each end has a row of them, from within the event outwards, and the
        *right* box is the middle one, on the end itself. The shape is (events, 2 ends, boxes, cells).
        """
        from_end = np.outer(box_width(tolerance), np.arange(-N_SHIFTS, N_SHIFTS + 2)) - tolerance[:, None]
        first, last = self.events.start[:, None], self.events.stop[:, None] - 1
        borders_of_boxes = np.stack([first - from_end, last + from_end], axis=1)
        _, is_changed = self._read(group, scale, borders_of_boxes)

        # A cell's event ends in a box if it is there at the inner border, and gone at the outer one.
        ends_in_box = is_changed[:, :, :-1] & ~is_changed[:, :, 1:]
        this_end_is_right = ends_in_box[:, :, [_RIGHT_BOX]]
        other_end_is_right = np.flip(this_end_is_right, axis=1)
        # Beside an end in the right box, a further one is a hole in the event.
        is_other_box = np.arange(2 * N_SHIFTS + 1)[:, None] != _RIGHT_BOX
        is_hole = this_end_is_right & is_other_box
        return ends_in_box & ~is_hole & other_end_is_right & carries[:, None, None]

    def _read(self, group: Group, scale: float, probes: Array) -> tuple[Array, Array]:
        """Where the cells have calls, and where these differ from the neighbour in the direction of the event.

        `probes` are positions (events, ...), and both results are (events, ..., cells).
        """
        positions = probes.clip(0, self._n_positions - 1)
        states = np.empty((*probes.shape, len(group.cells)), dtype=np.int16)
        expected = np.empty(probes.shape, dtype=np.float32)
        for i, track in enumerate(group.tracks):
            own = self.events.row == i
            states[own] = track.states_at(positions[own], group.cells)
            expected[own] = scaled(self.neighbour.profile[i, positions[own]], scale if track.is_total else 1, track.top)
        is_seen = (states != GAP) & (probes == positions)[..., None]

        # With its sign turned, a loss is read as a gain. A call beside an expected half is neither.
        sign = np.sign(self.events.change).reshape(-1, *[1] * (probes.ndim - 1))
        highest_unchanged = np.ceil(sign * expected).astype(np.int16)
        return is_seen, is_seen & (sign[..., None] * states > highest_unchanged[..., None])

    @property
    def _n_positions(self) -> int:
        return self.group.tracks[0].n_positions


def _count(marks: Array, weights: Array) -> Array:
    """The weighted number of marked cells, as (resamples, ...), from marks (..., cells)."""
    n_marks = math.prod(marks.shape[:-1])
    counts = marks.reshape(n_marks, len(weights)).astype(np.float32) @ weights
    return counts.T.reshape(weights.shape[1], *marks.shape[:-1]).astype(np.float64)
