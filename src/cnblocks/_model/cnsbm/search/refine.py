"""Refinement: propose changes to the hard labels, and keep those that raise the criterion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.criteria import Criterion
from cnblocks._model.cnsbm.search.escapes import anneal, move_borderline_cells
from cnblocks._model.cnsbm.search.moves import dissolve_small, merge_down, split_by_profile, split_by_state
from cnblocks._model.cnsbm.search.partition import Partition
from cnblocks._model.cnsbm.search.sample import Sample

MOVES_PER_ROUND = 20
_SPARE_SLOTS = (2, 4)
_GROWTH = 3
_LEAST_SWEEPS = 40  # of an annealing
_CELLS_TO_REGROW = 2048


@dataclass(frozen=True)
class Search:
    sample: Sample
    criterion: Criterion
    limits: tuple[int, int]  # most clusters on each axis
    min_sizes: tuple[float, float]
    rng: np.random.Generator
    generous: bool = False  # whether the limit on bin clusters is too high already, which makes each sweep dear

    def settled(self, labels: tuple[Array, Array]) -> Partition:
        partition = self._partition(labels)
        partition.settle(0, 5)
        self._tidy(partition)
        return partition

    def run(self, best: Partition, n_moves: int, tick: Callable[[], object]) -> Partition:
        """Each round opens with one large move and goes on with small ones."""
        # Few cells make sweeps cheap, and their clusters harder to leave. Two short tries then beat a long one.
        n_cells = len(self.sample.cells)
        n_sweeps = int(np.clip(80_000 / n_cells, _LEAST_SWEEPS, 160 / (1 + self.generous)))
        n_tries = 2 if n_sweeps >= 2 * _LEAST_SWEEPS and n_moves >= MOVES_PER_ROUND else 1
        for move in range(n_moves):
            is_large = move % (MOVES_PER_ROUND // n_tries) == 0
            trial = self._regrow_on_few(best, n_sweeps // n_tries) if is_large else self._swap(best.copy())
            self._tidy(trial)
            if trial.score() > best.score():
                best = trial
            tick()
        return best

    def _regrow_on_few(self, start: Partition, n_sweeps: int) -> Partition:
        """The large move needs few of the cells. The others then join its clusters."""
        n_cells = len(self.sample.cells)
        if n_cells <= 1.25 * _CELLS_TO_REGROW:
            return self._regrow(start, n_sweeps)
        # Every cluster keeps its share of them, and one at least.
        order = np.lexsort((self.rng.random(n_cells), start.labels[0]))
        kept = np.union1d(
            order[np.linspace(0, n_cells - 1, _CELLS_TO_REGROW).astype(int)],
            np.unique(start.labels[0], return_index=True)[1],
        )
        share, (_, n_bins) = len(kept) / n_cells, self.criterion.n_items
        criterion = replace(
            self.criterion, n_items=(len(kept), n_bins), n_observed=max(share * self.criterion.n_observed, 1)
        )
        few = replace(self, sample=self.sample.take(kept), criterion=criterion)
        found, trial = few._regrow(few._partition((start.labels[0][kept], start.labels[1])), n_sweeps), start.copy()
        trial.relabel(1, found.labels[1])
        trial.relabel(0, trial.logits(0, found.counts, found.sizes(0)).argmax(axis=1))
        trial.settle(1, 4)
        move_borderline_cells(trial, 2, self.rng)
        return trial

    def _regrow(self, start: Partition, n_sweeps: int) -> Partition:
        """Split both axes into several times too many clusters, merge back by stages, and anneal."""
        bin_growth = _GROWTH / (1 + self.generous)
        slots = (_GROWTH * self.limits[0], int(bin_growth * self.limits[1]))
        grown = start.with_slots(slots)
        for _ in range(4):
            for _ in range(-(-slots[0] // 5)):
                split_by_profile(grown, 0, self.rng)
            split_by_state(grown, 1, -(-slots[1] // 4), self.rng)
            grown.settle(1, 2)
        for factors in np.linspace((_GROWTH, bin_growth), 1, 7)[1:]:
            for axis in (0, 1):
                merge_down(grown, axis, int(self.limits[axis] * factors[axis]))
                grown.settle(axis, 1)
        trial = grown.with_slots(start.n_slots)
        trial.settle(0, 3)
        heated = trial.copy()
        anneal(heated, self.rng.uniform(0.25, 0.5), n_sweeps, self.rng)
        for partition in (trial, heated):
            move_borderline_cells(partition, 10, self.rng)
        return max(trial, heated, key=Partition.score)

    def _swap(self, trial: Partition) -> Partition:
        """Split a cluster or two, let the other axis follow, and pay with the cheapest merges."""
        axis, n_splits = int(self.rng.integers(2)), int(self.rng.integers(1, 3))
        was_empty = trial.sizes(axis) == 0
        if self.rng.random() < 0.5:
            for _ in range(n_splits):
                split_by_profile(trial, axis, self.rng)
        else:
            split_by_state(trial, axis, n_splits, self.rng)
        born = np.flatnonzero(was_empty & (trial.sizes(axis) > 0))
        split_by_state(trial, 1 - axis, _SPARE_SLOTS[1 - axis], self.rng)
        trial.settle(1 - axis, 2)
        # The cheapest merge often just undoes the split, so half the moves forbid that.
        merge_down(trial, axis, self.limits[axis], spare=born[0] if len(born) and self.rng.random() < 0.5 else None)
        trial.settle(1 - axis, 1)
        merge_down(trial, 1 - axis, self.limits[1 - axis])
        trial.settle(axis, 3)
        move_borderline_cells(trial, 2, self.rng)
        return trial

    def _tidy(self, partition: Partition) -> None:
        for axis in (0, 1):
            dissolve_small(partition, axis, self.min_sizes[axis])

    def _partition(self, labels: tuple[Array, Array]) -> Partition:
        cells, columns = (np.unique(axis, return_inverse=True)[1] for axis in labels)
        slots = (self.limits[0] + _SPARE_SLOTS[0], self.limits[1] + _SPARE_SLOTS[1])
        return Partition(self.sample, (cells, columns), slots, self.criterion)
