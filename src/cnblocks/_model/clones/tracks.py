"""Cells as the clone model sees them: breakpoints and levels on an even grid of positions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cnblocks._model.alleles import UNKNOWN, Alphabet
from cnblocks._model.arrays import Array
from cnblocks._model.clones.settings import CONVENTIONS, EFFORT, STATUS
from cnblocks._model.runs.encoding import GAP, Runs, merge_columns

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# These three give the shapes of a stored model, so they cannot change within a format version.
STEPS = np.array([-3, -2, -1, 1, 2, 3])  # of a breakpoint; larger ones count as the outermost
REACH = 8  # positions by which a cell may misplace a breakpoint
N_PHASES = 13  # the share of allele B, in twelfths
BALANCED = N_PHASES // 2


class ClosePairs(NamedTuple):
    """Two breakpoints of one cell, with the same step, that could both stand for one of a profile."""

    of_cells: csr_array  # (cells, distinct pairs)
    first: Array  # the slot of each pair's left breakpoint
    second: Array


@dataclass(frozen=True)
class Track:
    """One sequence of states for each cell: its totals, or the share of allele B. Widths count positions.

    A *slot* is a position together with a step, which is the change of state at a breakpoint.
    """

    runs: Runs
    is_total: bool
    borders: tuple[int, ...] = ()  # the first position of each chromosome, where known

    @property
    def n_cells(self) -> int:
        return self.runs.n_cells

    @property
    def n_positions(self) -> int:
        return self.runs.n_bins

    @property
    def top(self) -> int:
        """The highest state."""
        return self.runs.n_states - 1

    @cached_property
    def tolerance(self) -> int:
        """The number of positions within which two breakpoints are the same."""
        return CONVENTIONS.tolerance_in(self.n_positions)

    @cached_property
    def states(self) -> Array:
        """The dense matrix (cells, columns)."""
        return self.runs.expand(self.runs.state.astype(np.min_scalar_type(-self.runs.n_states)))

    def states_at(self, positions: Array, cells: Array) -> Array:
        """The states of these cells, as (*positions.shape, cells)."""
        first_entry = self._column_of_position[positions] * self.n_cells
        return self._states_by_column.take(first_entry[..., None] + cells)

    @cached_property
    def breakpoints(self) -> csr_array:
        """A 1 for each breakpoint, as (cells, slots). One within a gap stands where the gap ends."""
        cell, start, _, state, _ = self._observed
        step = np.diff(state)
        is_breakpoint = (step != 0) & (np.diff(cell) == 0)
        slot = slot_of(self.runs.edges[start[1:]], step)[is_breakpoint]
        return self._matrix(cell[1:][is_breakpoint], slot, np.ones(len(slot)), self.n_positions * len(STEPS))

    @cached_property
    def close_pairs(self) -> ClosePairs:
        cell, slot = self.breakpoints.tocoo().row, self.breakpoints.indices.astype(np.int64)
        step = (slot % len(STEPS)).astype(np.int8)
        order = np.argsort(step, kind="stable")  # small integers sort quickly
        near = np.flatnonzero(np.diff(slot[order]) <= 2 * REACH * len(STEPS))
        first, second = order[near], order[near + 1]
        pairs = np.flatnonzero((cell[first] == cell[second]) & (step[first] == step[second]))
        pairs = pairs[np.argsort(cell[first[pairs]], kind="stable")]
        first, second = first[pairs], second[pairs]

        n_slots = self.breakpoints.shape[1]
        distinct, which = np.unique(slot[first] * n_slots + slot[second], return_inverse=True)
        of_cells = self._matrix(cell[first], which, np.ones(len(which)), len(distinct))
        return ClosePairs(of_cells, *np.divmod(distinct, n_slots))

    @cached_property
    def stripes(self) -> csr_array:
        """The steps into and out of short peaks and dips, as (cells, positions) with 1 for up and -1 for down."""
        cell = np.repeat(np.arange(self.n_cells), np.diff(self.breakpoints.indptr))
        position, step = np.divmod(self.breakpoints.indices, len(STEPS))
        sign = np.sign(STEPS)[step]
        turns_back = (np.diff(cell) == 0) & (np.diff(sign) != 0)
        begins_stripe = turns_back & (np.diff(position) <= STATUS.longest_stripe * self.n_positions)
        is_kept = np.zeros(len(cell), dtype=bool)
        is_kept[:-1] |= begins_stripe
        is_kept[1:] |= begins_stripe
        return self._matrix(cell[is_kept], position[is_kept], sign[is_kept], self.n_positions)

    @cached_property
    def gaps(self) -> csr_array:
        """The matrix that, times a table of prefix sums along the positions, sums over each cell's gaps."""
        runs, is_gap = self.runs, self.runs.state == GAP
        ends = runs.edges[np.column_stack([runs.start, runs.stop()])[is_gap]]
        return self._stop_minus_start(runs.cell()[is_gap], ends, self.n_positions + 1)

    @cached_property
    def level_positions(self) -> Array:
        """The evenly spread positions at which levels are compared. Long segments matter there, so a few will do."""
        return first_of_each(place_bins(self.n_positions, EFFORT.n_level_positions))

    @cached_property
    def levels(self) -> csr_array:
        """The matrix that, times a table of prefix sums (level positions + 1, states), sums over each cell's calls."""
        cell, start, stop, state, _ = self._observed
        first_slot = (np.searchsorted(self.level_positions, self.runs.edges) * self.runs.n_states).astype(np.int32)
        begins, ends = first_slot[start], first_slot[stop]
        kept = np.flatnonzero(begins < ends)
        slots = np.column_stack([(each + state)[kept] for each in (begins, ends)])
        return self._stop_minus_start(cell[kept], slots, (len(self.level_positions) + 1) * self.runs.n_states)

    @cached_property
    def n_levels(self) -> Array:
        """The number of level positions at which each cell has a call, and 1 at least."""
        positions_before = np.arange(self.levels.shape[1]) // self.runs.n_states
        return np.maximum(self.levels @ positions_before, 1)

    @cached_property
    def _states_by_column(self) -> Array:
        """A few positions of many cells are read much faster from this order."""
        return np.ascontiguousarray(self.states.T)

    @cached_property
    def _column_of_position(self) -> Array:
        return np.repeat(np.arange(self.runs.n_columns), self.runs.width)

    @cached_property
    def _observed(self) -> tuple[Array, Array, Array, Array, Array]:
        return self.runs.observed()

    def _stop_minus_start(self, cell: Array, ends: Array, n_slots: int) -> csr_array:
        return self._matrix(
            np.repeat(cell, 2), ends.ravel(), np.tile(np.array([-1, 1], np.float32), len(cell)), n_slots
        )

    def _matrix(self, cell: Array, slot: Array, value: Array, n_slots: int) -> csr_array:
        from scipy.sparse import csr_array

        offsets = np.searchsorted(cell, np.arange(self.n_cells + 1))
        return csr_array((value.astype(np.float32), slot, offsets), shape=(self.n_cells, n_slots))


def slot_of(position: Array, step: Array) -> Array:
    """The number of the slot of each breakpoint."""
    step = np.clip(step, STEPS[0], STEPS[-1]).astype(np.intp)
    place_in_steps = step - STEPS[0] - (step > 0)
    return position * len(STEPS) + place_in_steps


def place_bins(n_bins: int, most: int = EFFORT.n_positions) -> Array:
    """The position of each bin, on a grid of at most `most` positions."""
    return np.arange(n_bins) * min(n_bins, most) // n_bins


def first_of_each(place: Array) -> Array:
    """The bin that stands for each position."""
    return np.unique(place, return_index=True)[1]


def on_positions(runs: Runs) -> Runs:
    """The runs with one bin for each position."""
    is_kept = np.zeros(runs.n_bins, dtype=np.intp)
    is_kept[first_of_each(place_bins(runs.n_bins))] = 1
    width = np.add.reduceat(is_kept, runs.edges[:-1])
    if width.all():
        return replace(runs, width=width)
    return runs.take_columns(np.flatnonzero(width), width[width > 0])


def tracks_of(
    runs: Runs, alphabet: Alphabet | None, *, phased: bool = True, borders: tuple[int, ...] = ()
) -> list[Track]:
    """The track of the totals, and with alleles that of allele B's share, or unless `phased` of the minor allele's."""
    runs = merge_columns(runs)
    if alphabet is None:
        return [Track(runs, is_total=True, borders=borders)]
    share = np.where(alphabet.total > 0, alphabet.allele_b / np.maximum(alphabet.total, 1), 0.5)
    if not phased:
        share = np.minimum(share, 1 - share)
    phase = np.where(alphabet.allele_b == UNKNOWN, GAP, np.rint(share * (N_PHASES - 1)))
    return [
        Track(alphabet.totals(runs), is_total=True, borders=borders),
        Track(runs.recode(phase, N_PHASES), is_total=False, borders=borders),
    ]
