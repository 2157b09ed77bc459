"""Cells as the model of clones sees them: breakpoints and levels on an even grid of positions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cnblocks._model.alleles import UNKNOWN, Alphabet
from cnblocks._model.arrays import Array
from cnblocks._model.runs.encoding import GAP, Runs, merge_columns

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_POSITIONS = 4096
STEPS = np.array([-3, -2, -1, 1, 2, 3])  # of a breakpoint; larger ones count as the outermost
REACH = 8  # positions by which a cell may misplace a breakpoint
N_PHASES = 13  # the share of allele B, in twelfths
_LEVEL_POSITIONS = 1024


@dataclass(frozen=True)
class Track:
    """One sequence of states for each cell: its totals, or the share of one allele. Widths count positions."""

    runs: Runs
    has_ploidy: bool

    @property
    def n_positions(self) -> int:
        return self.runs.n_bins

    @cached_property
    def breakpoints(self) -> csr_array:
        """Cells x (position, step). A breakpoint within a gap stands where the gap ends."""
        cell, start, _, state, _ = self._observed
        step = np.diff(state) * (np.diff(cell) == 0)
        slot = slot_of(self.runs.edges[start[1:]], step)[step != 0]
        return self._matrix(cell[1:][step != 0], slot, np.ones(len(slot)), self.n_positions * len(STEPS))

    @cached_property
    def close_pairs(self) -> tuple[csr_array, Array, Array]:
        """Cells x pairs of like breakpoints that could both stand for one, and the two slots of each pair."""
        cell, slot = self.breakpoints.tocoo().row, self.breakpoints.indices.astype(np.int64)
        position, step = np.divmod(slot, len(STEPS))
        order = np.lexsort((step, cell))
        is_close = (np.diff(cell[order]) == 0) & (np.diff(step[order]) == 0) & (np.diff(position[order]) <= 2 * REACH)
        first, second, n_slots = order[:-1][is_close], order[1:][is_close], self.breakpoints.shape[1]
        distinct, which = np.unique(slot[first] * n_slots + slot[second], return_inverse=True)
        return self._matrix(cell[first], which, np.ones(len(which)), len(distinct)), *np.divmod(distinct, n_slots)

    @cached_property
    def gaps(self) -> csr_array:
        """Times a table of prefix sums along the positions, this sums over each cell's gaps."""
        runs, is_gap = self.runs, self.runs.state == GAP
        ends = runs.edges[np.column_stack([runs.start, runs.stop()])[is_gap]]
        return self._differences(runs.cell()[is_gap], ends, self.n_positions + 1)

    @cached_property
    def level_positions(self) -> Array:
        """Levels matter over long stretches, so a few positions stand for them."""
        return first_of_each(place_bins(self.n_positions, _LEVEL_POSITIONS))

    @cached_property
    def levels(self) -> csr_array:
        """Times a table of prefix sums (level positions + 1, states), this sums over each cell's calls."""
        cell, start, stop, state, _ = self._observed
        ends = np.searchsorted(self.level_positions, self.runs.edges)[np.column_stack([start, stop])]
        kept = ends[:, 0] < ends[:, 1]
        slots = ends[kept] * self.runs.n_states + state[kept, None]
        return self._differences(cell[kept], slots, (len(self.level_positions) + 1) * self.runs.n_states)

    @cached_property
    def n_levels(self) -> Array:
        return np.maximum(self.levels @ (np.arange(self.levels.shape[1]) // self.runs.n_states), 1)

    @cached_property
    def states(self) -> Array:
        """Cells x columns."""
        return self.runs.expand(self.runs.state.astype(np.min_scalar_type(-self.runs.n_states)))

    def state_counts(self, labels: Array, n_groups: int) -> Array:
        """(groups, states, columns), without the cells whose label is -1. Faster than the weighted `column_counts`."""
        cell, start, stop, state, _ = self._observed
        shape = (n_groups + 1, self.runs.n_states, self.runs.n_columns + 1)
        row = ((labels % shape[0])[cell] * shape[1] + state) * shape[2]
        steps = np.zeros(np.prod(shape), dtype=np.int32)
        np.add.at(steps, row + start, np.int32(1))
        np.add.at(steps, row + stop, np.int32(-1))
        return np.cumsum(steps.reshape(shape)[:-1, :, :-1], axis=2, dtype=np.int32)

    @cached_property
    def _observed(self) -> tuple[Array, Array, Array, Array, Array]:
        return self.runs.observed()

    def _differences(self, cell: Array, ends: Array, n_slots: int) -> csr_array:
        return self._matrix(np.repeat(cell, 2), ends.ravel(), np.tile([-1, 1], len(cell)), n_slots)

    def _matrix(self, cell: Array, slot: Array, value: Array, n_slots: int) -> csr_array:
        from scipy.sparse import csr_array

        offsets = np.searchsorted(cell, np.arange(self.runs.n_cells + 1))
        return csr_array((value.astype(np.float32), slot, offsets), shape=(self.runs.n_cells, n_slots))


def slot_of(position: Array, step: Array) -> Array:
    step = np.clip(step, STEPS[0], STEPS[-1]).astype(np.intp)
    return position * len(STEPS) + step - STEPS[0] - (step > 0)


def place_bins(n_bins: int, most: int = MOST_POSITIONS) -> Array:
    """The position of each bin."""
    return np.arange(n_bins) * min(n_bins, most) // n_bins


def first_of_each(place: Array) -> Array:
    """The bin that stands for each position."""
    return np.unique(place, return_index=True)[1]


def on_positions(runs: Runs) -> Runs:
    """Keep one bin for each position."""
    stands = np.zeros(runs.n_bins, dtype=np.intp)
    stands[first_of_each(place_bins(runs.n_bins))] = 1
    width = np.add.reduceat(stands, runs.edges[:-1])
    return replace(runs, width=width) if width.all() else runs.take_columns(np.flatnonzero(width), width[width > 0])


def tracks_of(runs: Runs, alphabet: Alphabet | None, *, phased: bool = True) -> list[Track]:
    """Unless `phased`, the second track has the share of the minor allele."""
    runs = merge_columns(runs)
    if alphabet is None:
        return [Track(runs, has_ploidy=True)]
    share = np.where(alphabet.total > 0, alphabet.allele_b / np.maximum(alphabet.total, 1), 0.5)
    share = share if phased else np.minimum(share, 1 - share)
    phase = np.where(alphabet.allele_b == UNKNOWN, GAP, np.rint(share * (N_PHASES - 1)))
    return [Track(alphabet.totals(runs), has_ploidy=True), Track(runs.recode(phase, N_PHASES), has_ploidy=False)]
