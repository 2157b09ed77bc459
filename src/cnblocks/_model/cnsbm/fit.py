"""One fit: start, refine, infer, and keep the best."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from statistics import median_low
from typing import Annotated, Any, NamedTuple, TypeAlias

import jax
import numpy as np

from cnblocks._common.threads import in_background, one_blas_thread
from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.cnsbm.criteria import Criterion
from cnblocks._model.cnsbm.engine import sharded
from cnblocks._model.cnsbm.engine.cavi import Cavi, Posterior
from cnblocks._model.cnsbm.engine.sharded import ShardedCavi
from cnblocks._model.cnsbm.engine.svi import Svi
from cnblocks._model.cnsbm.engine.updates import Gates, Globals, State
from cnblocks._model.cnsbm.evidence import thinned
from cnblocks._model.cnsbm.predict import cell_probabilities
from cnblocks._model.cnsbm.search.allele_swaps import swap_for_alleles
from cnblocks._model.cnsbm.search.categories import Data, in_common_pairs, in_finer_pairs, with_rare_states_as_one
from cnblocks._model.cnsbm.search.growth import grow_bin_clusters
from cnblocks._model.cnsbm.search.merging import (
    MOST_CELL_CLUSTERS,
    Selection,
    evidence_of,
    first_limit,
    merge_cell_clusters,
)
from cnblocks._model.cnsbm.search.moves import dissolve_small
from cnblocks._model.cnsbm.search.partition import BINS, CELLS, ColumnPartition, Partition, renumbered
from cnblocks._model.cnsbm.search.refine import Search
from cnblocks._model.cnsbm.search.sample import MOST_CELLS, MOST_COLUMNS, Sample, draw_sample, sample_of
from cnblocks._model.cnsbm.search.starts import start_labels
from cnblocks._model.cnsbm.settings import Settings
from cnblocks._model.cnsbm.summary import Fit, cluster_sizes, icl_of, summarise
from cnblocks._model.runs.counts import block_counts, column_counts, one_hot
from cnblocks._model.runs.encoding import GAP, column_means
from cnblocks._model.runs.shards import Shards

# Cells settle in better clusters among too many bin clusters than among few, so "auto" starts with this range.
_SEARCHED_BIN_CLUSTERS = (32, 128)
_THOROUGH_MOVES = 100  # from so many moves on, time matters less than fit, and the search takes no shortcut
_MOVES_BEFORE_MERGING = 1 / 4  # of those asked for; later ones polish clusters that are then merged anyway
# Both count cells times columns.
_FEW_ENTRIES_TO_SEARCH = 10_000  # such a search is so quick that no shortcut is worth its risk
_FEW_ENTRIES_TO_SWEEP = 200_000  # sweeps of so few are quick enough to try from a second start
_CLEAR_GAIN = 0.005  # of the criterion: more than sweeps from the unrefined start could make up

# The sample that the search sees. Its time grows with the product of cells and columns.
_SAMPLE_CELLS = MOST_CELLS
_SAMPLE_COLUMNS = 2048
_LEAST_COLUMNS, _COLUMNS_PER_CLUSTER = 512, 16  # with fewer, a bin cluster's columns blur into its neighbours'
_MANY_CELLS, _COLUMNS_FOR_MANY_CELLS = 4096, 1024  # this bounds the product for a large cohort

# With alleles, the search's tables would have up to 90 categories. Only the commonest steer it.
_SEARCHED_PAIRS, _SEARCHED_TOTALS = 14, 8

Engine: TypeAlias = Cavi | Svi | ShardedCavi


class _Start(NamedTuple):
    cell_labels: Annotated[Integers, "cells"]  # -1 for cells that do not shape the first blocks
    column_prob: Annotated[Floats, "j l"]
    n_cell_clusters: int  # with the empty ones
    selection: Selection | None = None  # if that number was chosen


def fit(
    shards: Shards,
    settings: Settings,
    rng: np.random.Generator,
    tick: Callable[[str], object],
    devices: list[jax.Device],
) -> Fit:
    """The best fit of runs in which every cell and column has an observed entry. `tick` counts the sweeps and moves."""
    data, searched = _categories(shards, settings)
    limits = _cluster_limits(shards, settings)
    # The engine compiles on another core while the start and the search run.
    compile_engine = partial(_compiled_engine, data, settings, limits, rng.spawn(1)[0], devices)
    # The search's matrix products are too small to share out, and one thread gives one result.
    with in_background(compile_engine) as engine, one_blas_thread():
        fitter = _Fitter(data, searched, settings, limits, engine, tick)
        starts = [start for stream in rng.spawn(settings.n_init) for start in fitter.starts(stream)]
        # The paper's scores rise with the cell clusters, so they compare only starts with equally many.
        usual = median_low(start.n_cell_clusters for start in starts)
        results = ((fitter.infer(start), start.selection) for start in starts if start.n_cell_clusters == usual)
        best, selection = max(results, key=lambda result: fitter.score(result[0]))
        return summarise(data.shards, best, data.alphabet, selection)


def _categories(shards: Shards, settings: Settings) -> tuple[Data, Data]:
    """The data in the categories that are fitted, and in the fewer ones that are searched."""
    prior = settings.prior
    if settings.alleles:
        complete = Data(shards, prior, Alphabet.complete(len(prior.block)))
        occurring = in_common_pairs(complete, prior, shards.head.n_states, shards.head.n_states)
        return occurring, in_common_pairs(occurring, prior, _SEARCHED_PAIRS, _SEARCHED_TOTALS)
    data = Data(shards, prior)
    takes_shortcut = 0 < settings.n_moves < _THOROUGH_MOVES and _n_entries(shards) >= _FEW_ENTRIES_TO_SEARCH
    return data, with_rare_states_as_one(data) if takes_shortcut else data


def _cluster_limits(shards: Shards, settings: Settings) -> tuple[int, int]:
    """The most clusters of cells and of bins that the start and the search may have."""
    n_given = (0, 0) if isinstance(settings.init, str) else [int(labels.max()) + 1 for labels in settings.init]
    n_cell_clusters = settings.n_cell_clusters or max(first_limit(shards.n_cells), n_given[CELLS])
    n_bin_clusters = settings.most_bin_clusters
    if settings.chooses_clusters:
        n_bin_clusters = max(int(np.clip(shards.head.n_columns // 2, *_SEARCHED_BIN_CLUSTERS)), n_given[BINS])
    return min(n_cell_clusters, shards.n_cells), min(n_bin_clusters, shards.head.n_bins)


def _n_entries(shards: Shards) -> int:
    return shards.n_cells * shards.head.n_columns


def _compiled_engine(
    data: Data, settings: Settings, shape: tuple[int, int], rng: np.random.Generator, devices: list[jax.Device]
) -> Engine:
    """The engine that suits the settings and the size of the data, ready for `shape` clusters."""
    shards = data.shards
    stop: dict[str, Any] = {"max_iter": settings.max_iter, "tol": settings.tol}
    is_large_for_one_cpu = shards.n_runs > sharded.LARGE and [device.platform for device in devices] == ["cpu"]
    engine: Cavi | Svi
    if settings.schedule is not None:
        engine = Svi(shards.gather(), data.prior, settings.schedule, rng, devices[0], **stop)
    elif shards.pool.is_remote or is_large_for_one_cpu:
        return ShardedCavi(shards, data.prior, devices[0], **stop)
    else:
        engine = Cavi(shards.gather(), data.prior, devices, **stop)
    engine.data.compile_sweep(shape)
    return engine


@dataclass(frozen=True)
class _Fitter:
    data: Data
    searched: Data
    settings: Settings
    limits: tuple[int, int]  # of the start and the search
    engine: Future[Engine]
    tick: Callable[[str], object]

    @property
    def n_sample_columns(self) -> int:
        """The columns that the search sees: as many as there are cells, but fewer again where the cells are many."""
        if self.settings.n_moves >= _THOROUGH_MOVES:
            return MOST_COLUMNS
        n_cells = self.data.shards.n_cells
        for_the_cells = n_cells if n_cells <= _MANY_CELLS else _COLUMNS_FOR_MANY_CELLS
        for_the_clusters = _COLUMNS_PER_CLUSTER * self.limits[BINS]
        if self.settings.chooses_clusters:
            for_the_clusters //= 2  # they only help to place the cells, and are then chosen among all columns
        return min(max(for_the_clusters, _LEAST_COLUMNS, for_the_cells), _SAMPLE_COLUMNS)

    def starts(self, rng: np.random.Generator) -> list[_Start]:
        """What the search makes of a start, and that start too where sweeps from it might still end higher."""
        init, shards = self.settings.init, self.searched.shards
        sample = draw_sample(shards, _SAMPLE_CELLS, self.n_sample_columns, rng)
        if isinstance(init, str):
            plain = self._from_sample(sample, *start_labels(init, sample, self.limits, rng, self.searched.coordinates))
        else:
            column_prob = column_means(shards.head, one_hot(init[BINS], self.limits[BINS]))
            plain = _Start(init[CELLS], column_prob, self.limits[CELLS])
        if self.settings.n_cell_clusters is None:
            return self._with_chosen_cell_clusters(sample, plain, rng)
        if self.settings.n_moves == 0:
            return [self._at_peak(plain, rng) if self.settings.chooses_clusters else plain]
        refined, gain = self._refined(sample, plain, rng)
        if self.settings.chooses_clusters:
            return [self._at_peak(refined, rng)]
        is_cheap_to_try = len(sample.cells) == shards.n_cells and self.data.alphabet is None
        may_win = gain < _CLEAR_GAIN or _n_entries(shards) < _FEW_ENTRIES_TO_SWEEP
        return [plain, refined] if is_cheap_to_try and may_win else [refined]

    def infer(self, start: _Start) -> Posterior:
        """The engine's posterior from a start. The smallest cluster is closed for as long as one is too small."""
        state = State(self._globals(start), start.column_prob)
        open_bin_clusters = (start.column_prob.sum(axis=0) > 0) | (not self.settings.chooses_clusters)
        gates = [np.ones(start.n_cell_clusters, dtype=bool), open_bin_clusters]
        engine, tick = self.engine.result(), partial(self.tick, "sweeping")
        # A start of the user's own may have clusters too small for a sample.
        if isinstance(engine, ShardedCavi) and isinstance(self.settings.init, str):
            state = engine.warm_up(state, Gates(*gates), tick)
        while True:
            posterior = engine.run(state, Gates(*gates), tick)
            sizes = cluster_sizes(self.data.shards.head, posterior)
            closed = [
                _close_smallest(gates[axis], sizes[axis], self.settings.min_sizes[axis]) for axis in (CELLS, BINS)
            ]
            if not any(closed):
                return posterior
            state = State(posterior.globals, posterior.column_prob)

    def score(self, posterior: Posterior) -> float:
        """The criterion by which the posteriors of several starts are compared."""
        if self.settings.criterion == "elbo" and not self.settings.chooses_clusters:
            return float(posterior.elbo[-1])
        return icl_of(self.data.shards, posterior, self.data.prior.nesting)

    def _with_chosen_cell_clusters(self, sample: Sample, plain: _Start, rng: np.random.Generator) -> list[_Start]:
        """The start with the cell clusters at which the adjusted evidence peaks, and with bin clusters to suit them."""
        fine, _ = self._refined(sample, plain, rng)
        bin_labels = np.repeat(renumbered(fine.column_prob.argmax(axis=1)), self.data.shards.head.width)
        evidence = evidence_of(self.data, self.settings.prior, fine.cell_labels, bin_labels)
        labels, selection = merge_cell_clusters(evidence, fine.cell_labels[sample.cells])

        n_chosen, most = int(labels.max()) + 1, min(MOST_CELL_CLUSTERS, len(labels))
        if n_chosen == self.limits[CELLS] < most:
            return replace(self, limits=(min(2 * n_chosen, most), self.limits[BINS])).starts(rng)
        cell_labels = fine.cell_labels.copy()
        cell_labels[sample.cells] = labels
        return [self._at_peak(_Start(cell_labels, fine.column_prob, n_chosen, selection), rng)]

    def _refined(self, sample: Sample, start: _Start, rng: np.random.Generator) -> tuple[_Start, float]:
        """The start after the search, and the share by which that raised the criterion."""
        settings, n_cells, shards = self.settings, len(sample.cells), self.searched.shards
        n_observed = max(sample.width @ (sample.states != GAP).sum(axis=0), 1)
        prior = self.searched.prior
        if settings.n_cell_clusters is None:
            prior = thinned(prior, len(settings.prior.block))  # the whole prior would merge small clusters already
        criterion = Criterion(settings.criterion, prior, (n_cells, shards.head.n_bins), n_observed)
        min_sizes = (settings.min_sizes[CELLS] * n_cells / shards.n_cells, settings.min_sizes[BINS])
        stops_early = settings.n_moves < _THOROUGH_MOVES
        search = Search(sample, criterion, self.limits, min_sizes, rng, self.settings.chooses_clusters, stops_early)
        n_moves = settings.n_moves
        if settings.n_cell_clusters is None:
            n_moves = math.ceil(n_moves * _MOVES_BEFORE_MERGING)
        elif settings.chooses_clusters and not stops_early:
            n_moves = math.ceil(n_moves / 2)  # among many bin clusters a move takes about twice as long

        cells = np.maximum(start.cell_labels[sample.cells], 0)
        found = search.settled((cells, start.column_prob[sample.columns].argmax(axis=1)))
        before = found.score()
        found = search.run(found, n_moves, partial(self.tick, "refining"))
        gain = (found.score() - before) / max(abs(before), 1)
        cells, columns = map(renumbered, found.labels)
        del found  # its tables are large, and the next step makes its own

        uses_every_cluster = cells.max() + 1 == self.limits[CELLS]
        if self.data.alphabet is not None and uses_every_cluster:
            cells, columns = self._swapped_for_alleles(sample, (cells, columns), criterion, min_sizes[CELLS])
        return self._from_sample(sample, cells, columns), gain

    def _swapped_for_alleles(
        self, sample: Sample, labels: tuple[Array, Array], criterion: Criterion, min_size: float
    ) -> tuple[Array, Array]:
        """The sample's labels after clusters of noise have given way to clusters of alleles."""
        finer = in_finer_pairs(self.data, self.settings.prior)
        assert finer.alphabet is not None
        finer_sample = sample_of(finer.shards, sample.cells, self.n_sample_columns)
        n_slots = labels[CELLS].max() + 1, labels[BINS].max() + 1
        partition = Partition(finer_sample, labels, n_slots, replace(criterion, prior=finer.prior))
        swap_for_alleles(partition, finer.alphabet, min_size)
        return renumbered(partition.labels[CELLS]), renumbered(partition.labels[BINS])

    def _at_peak(self, start: _Start, rng: np.random.Generator) -> _Start:
        """The start with the bin clusters at which ICL peaks. That depends on all cells, columns and categories."""
        shards, width = self.data.shards, self.data.shards.head.width
        labels = renumbered(self._labels_of_all_cells(start))
        counts = shards.sum(column_counts, labels, shared=[int(labels.max()) + 1])
        n_observed = max(counts.sum(axis=(0, 1)) @ width, 1)
        criterion = Criterion("icl", self.data.prior, (len(labels), width.sum()), n_observed)
        columns = ColumnPartition(counts, np.bincount(labels), width, start.column_prob.argmax(axis=1), criterion)
        columns.reassign(BINS)
        peak = grow_bin_clusters(columns, self.settings.most_bin_clusters, rng)
        dissolve_small(peak, BINS, self.settings.min_sizes[BINS])
        column_labels = renumbered(peak.labels[BINS])
        # Up to its first size, the engine is compiled already.
        column_prob = one_hot(column_labels, max(column_labels.max() + 1, self.limits[BINS]))
        return start._replace(cell_labels=labels, column_prob=column_prob)

    def _labels_of_all_cells(self, start: _Start) -> Array:
        """The start's labels, and the likeliest cluster for each cell that was not in the sample."""
        labels = start.cell_labels
        if (labels >= 0).all():
            return labels
        first = self._globals(start)
        tables = [first.block, first.cell, start.column_prob, self.data.prior.nesting]
        likeliest = self.data.shards.stack(cell_probabilities, shared=tables).argmax(axis=1)
        return np.where(labels < 0, likeliest, labels)

    def _from_sample(self, sample: Sample, cells: Array, columns: Array) -> _Start:
        """The start that labels of the sample's cells and columns give for the whole data."""
        cell_labels = np.full(self.data.shards.n_cells, -1)
        cell_labels[sample.cells] = cells
        return _Start(cell_labels, one_hot(columns[sample.nearest], self.limits[BINS]), self.limits[CELLS])

    def _globals(self, start: _Start) -> Globals:
        """The Dirichlet parameters that the start's labelled cells give."""
        shards, prior, is_labelled = self.data.shards, self.data.prior, start.cell_labels >= 0
        labels, n_clusters = start.cell_labels[is_labelled], start.n_cell_clusters
        labelled = shards if is_labelled.all() else shards.where(is_labelled)
        counts = labelled.sum(block_counts, labels, shared=[n_clusters, start.column_prob])
        return Globals(
            prior.block + prior.to_nodes(counts),
            prior.cell + np.bincount(labels, minlength=n_clusters).astype(np.float64),
            prior.bin + shards.head.width @ start.column_prob,
        )


def _close_smallest(is_open: Array, sizes: Array, min_size: int) -> bool:
    """Whether the smallest cluster is too small. If so, it and the empty ones are closed in `is_open`."""
    occupied = np.flatnonzero(sizes)
    if len(occupied) < 2 or sizes[occupied].min() >= min_size:
        return False
    is_open &= sizes > 0
    is_open[occupied[sizes[occupied].argmin()]] = False
    return True
