"""Refinement: propose changes to the hard labels, and keep those that raise the criterion.

The counts below trade time for fit. They were chosen on the cohorts of docs/benchmarks.md.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.criteria import Criterion
from cnblocks._model.cnsbm.search.escapes import anneal, move_borderline_cells
from cnblocks._model.cnsbm.search.moves import dissolve_small, merge_down, split_by_profile, split_by_state
from cnblocks._model.cnsbm.search.partition import BINS, CELLS, Partition, renumbered
from cnblocks._model.cnsbm.search.sample import Sample

MOVES_PER_ROUND = 20  # the standard effort is one round
_SPARE_SLOTS = (2, 4)  # clusters of cells and of bins beyond the limits, which a small move splits into
_PATIENCE = 6  # small moves in a row without a gain, after which a search that may stop early gives up
_LEAST_GAIN = 1e-4  # of the criterion: a twentieth of what one seed's result differs from another's

# The large move.
_GROWTH = 3  # times the limit on clusters, which it grows to
_GROWTH_ROUNDS = 4  # of splits, between which the labels settle
_SLOTS_PER_SPLIT = (5, 4)  # a round splits one cluster for so many slots of cells, and of bins
_MERGE_STAGES = 6  # on the way back to the limits, as merging all at once would lose what the splits found
_CELLS_TO_REGROW = 2048  # enough to show the clusters, and few enough for quick sweeps
_SAMPLING_PAYS_FROM = 1.25  # times that many cells; with fewer, taking a sample saves less than it costs

# Its annealing.
_CELL_VISITS = 80_000  # cells times sweeps, so that it takes about the same time for any cohort
_LEAST_SWEEPS, _MOST_SWEEPS = 40, 160  # fewer cool too fast, and more gain nothing
_CELLS_PER_SWEEP = 4  # few cells find their places in few sweeps
_HEAT = (0.25, 0.5)  # the range of its first temperature, as a share of an item's typical lead


@dataclass(frozen=True)
class Search:
    sample: Sample
    criterion: Criterion
    limits: tuple[int, int]  # most clusters on each axis
    min_sizes: tuple[float, float]
    rng: np.random.Generator
    has_spare_bin_clusters: bool = False  # whether their limit is too high already, which makes each sweep dear
    stops_early: bool = False  # whether it ends once it stops gaining

    def settled(self, labels: tuple[Array, Array]) -> Partition:
        """The partition that a few plain sweeps make of these labels of cells and columns."""
        partition = self._partition(labels)
        partition.settle(CELLS, n_sweeps=5)
        self._dissolve_small(partition)
        return partition

    def run(self, best: Partition, n_moves: int, tick: Callable[[], object]) -> Partition:
        """The best partition that at most `n_moves` moves reach. They come in series: a large move, then small ones."""
        n_cells = len(self.sample.cells)
        most_sweeps = _MOST_SWEEPS / 2 if self.has_spare_bin_clusters else _MOST_SWEEPS
        n_sweeps = int(np.clip(_CELL_VISITS / n_cells, _LEAST_SWEEPS, most_sweeps))
        # Few cells make sweeps cheap, and their clusters harder to leave. Two short series then beat a long one.
        n_series = 2 if n_sweeps >= 2 * _LEAST_SWEEPS and n_moves >= MOVES_PER_ROUND else 1
        n_sweeps, series_length = n_sweeps // n_series, MOVES_PER_ROUND // n_series
        if self.stops_early:
            n_sweeps = min(n_sweeps, math.ceil(n_cells / _CELLS_PER_SWEEP))

        for n_done in range(0, n_moves, series_length):
            best = self._better(best, self._large_move(best, n_sweeps))
            tick()
            after_large_move = best.score()
            best = self._small_moves(best, min(series_length, n_moves - n_done) - 1, tick)
            # Where small moves found nothing to mend, another large one seldom does.
            if self.stops_early and not _is_gain(after_large_move, best.score()):
                break
        return best

    def _small_moves(self, best: Partition, n_moves: int, tick: Callable[[], object]) -> Partition:
        """The best partition after so many small moves, or after too many in a row have gained nothing."""
        n_failed = 0
        for _ in range(n_moves):
            before = best.score()
            best = self._better(best, self._small_move(best.copy()))
            tick()
            n_failed = 0 if _is_gain(before, best.score()) else n_failed + 1
            if self.stops_early and n_failed == _PATIENCE:
                break
        return best

    def _better(self, best: Partition, trial: Partition) -> Partition:
        """The trial without its clusters that are too small if it then scores higher, and else `best`."""
        self._dissolve_small(trial)
        return trial if trial.score() > best.score() else best

    def _large_move(self, start: Partition, n_sweeps: int) -> Partition:
        """A partition grown anew from `start`. Of many cells only some take part, and the rest join them."""
        n_cells = len(self.sample.cells)
        if n_cells <= _SAMPLING_PAYS_FROM * _CELLS_TO_REGROW:
            return self._regrow(start, n_sweeps)
        kept = self._some_of_each_cluster(start.labels[CELLS])
        n_observed = max(len(kept) / n_cells * self.criterion.n_observed, 1)
        criterion = replace(self.criterion, n_items=(len(kept), self.criterion.n_items[BINS]), n_observed=n_observed)
        of_few = replace(self, sample=self.sample.take(kept), criterion=criterion)
        found = of_few._regrow(of_few._partition((start.labels[CELLS][kept], start.labels[BINS])), n_sweeps)

        trial = start.copy()
        trial.relabel(BINS, found.labels[BINS])
        trial.relabel(CELLS, trial.logits(CELLS, found.counts, found.sizes(CELLS)).argmax(axis=1))
        trial.settle(BINS, n_sweeps=4)
        move_borderline_cells(trial, self.rng, n_rounds=2)
        return trial

    def _some_of_each_cluster(self, labels: Array) -> Array:
        """Random cells, in which every cluster keeps its share, and one cell at least."""
        by_cluster = np.lexsort((self.rng.random(len(labels)), labels))
        evenly_spaced = by_cluster[np.linspace(0, len(labels) - 1, _CELLS_TO_REGROW).astype(int)]
        first_of_each = np.unique(labels, return_index=True)[1]
        return np.union1d(evenly_spaced, first_of_each)

    def _regrow(self, start: Partition, n_sweeps: int) -> Partition:
        """Split both axes into several times too many clusters, merge back by stages, and anneal."""
        growth = (_GROWTH, _GROWTH / 2 if self.has_spare_bin_clusters else _GROWTH)
        slots = (_GROWTH * self.limits[CELLS], int(growth[BINS] * self.limits[BINS]))
        n_cell_splits, n_bin_splits = (math.ceil(slots[axis] / _SLOTS_PER_SPLIT[axis]) for axis in (CELLS, BINS))
        # An empty slot costs as much time as a cluster, so the slots grow and shrink with the clusters.
        grown = start
        for _ in range(_GROWTH_ROUNDS):
            n_cell_slots = min(grown.n_clusters(CELLS) + n_cell_splits, slots[CELLS])
            n_bin_slots = min(grown.n_clusters(BINS) + n_bin_splits, slots[BINS])
            grown = grown.with_slots((n_cell_slots, n_bin_slots))
            for _ in range(n_cell_splits):
                split_by_profile(grown, CELLS, self.rng)
            split_by_state(grown, BINS, n_bin_splits, self.rng)
            grown.settle(BINS, n_sweeps=2)

        for factors in np.linspace(growth, 1, _MERGE_STAGES + 1)[1:]:
            for axis in (CELLS, BINS):
                merge_down(grown, axis, int(self.limits[axis] * factors[axis]))
                grown = grown.with_slots((grown.n_clusters(CELLS), grown.n_clusters(BINS)))
                grown.settle(axis, n_sweeps=1)

        grown.settle(CELLS, n_sweeps=3)
        merged, annealed = grown, grown.copy()
        anneal(annealed, self.rng.uniform(*_HEAT), n_sweeps, self.rng)
        for partition in (merged, annealed):
            move_borderline_cells(partition, self.rng, n_rounds=10)
        return max(merged, annealed, key=Partition.score).with_slots(start.n_slots)

    def _small_move(self, trial: Partition) -> Partition:
        """`trial` after a split of one or two clusters, a sweep of the other axis, and the cheapest merges."""
        axis, n_splits = int(self.rng.integers(2)), int(self.rng.integers(1, 3))
        if self.has_spare_bin_clusters:
            axis = CELLS  # the bin clusters are chosen anew after the search
        other_axis, was_empty = 1 - axis, trial.sizes(axis) == 0
        if self.rng.random() < 0.5:
            for _ in range(n_splits):
                split_by_profile(trial, axis, self.rng)
        else:
            split_by_state(trial, axis, n_splits, self.rng)
        new_clusters = np.flatnonzero(was_empty & (trial.sizes(axis) > 0))
        split_by_state(trial, other_axis, _SPARE_SLOTS[other_axis], self.rng)
        trial.settle(other_axis, n_sweeps=2)

        # The cheapest merge often just undoes the split, so half the moves forbid that.
        spared = new_clusters[0] if len(new_clusters) and self.rng.random() < 0.5 else None
        merge_down(trial, axis, self.limits[axis], spared=spared)
        trial.settle(other_axis, n_sweeps=1)
        merge_down(trial, other_axis, self.limits[other_axis])
        trial.settle(axis, n_sweeps=3)
        move_borderline_cells(trial, self.rng, n_rounds=2)
        return trial

    def _dissolve_small(self, partition: Partition) -> None:
        for axis in (CELLS, BINS):
            dissolve_small(partition, axis, self.min_sizes[axis])

    def _partition(self, labels: tuple[Array, Array]) -> Partition:
        slots = (self.limits[CELLS] + _SPARE_SLOTS[CELLS], self.limits[BINS] + _SPARE_SLOTS[BINS])
        return Partition(self.sample, (renumbered(labels[CELLS]), renumbered(labels[BINS])), slots, self.criterion)


def _is_gain(before: float, after: float) -> bool:
    return after - before > _LEAST_GAIN * abs(before)
