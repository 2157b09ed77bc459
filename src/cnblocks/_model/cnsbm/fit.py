"""One fit: start, refine, infer, and keep the best."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.cnsbm.criteria import Criterion, Prior
from cnblocks._model.cnsbm.engine import sharded
from cnblocks._model.cnsbm.engine.cavi import Cavi, Posterior, State, compile_sweep
from cnblocks._model.cnsbm.engine.devices import choose_devices
from cnblocks._model.cnsbm.engine.sharded import ShardedCavi
from cnblocks._model.cnsbm.engine.svi import Schedule, Svi
from cnblocks._model.cnsbm.engine.updates import Gates, Globals
from cnblocks._model.cnsbm.predict import cell_probabilities
from cnblocks._model.cnsbm.search.allele_swaps import swap_for_alleles
from cnblocks._model.cnsbm.search.categories import Data, in_common_pairs, with_rare_states_as_one
from cnblocks._model.cnsbm.search.growth import grow_bin_clusters
from cnblocks._model.cnsbm.search.moves import dissolve_small
from cnblocks._model.cnsbm.search.partition import ColumnPartition, Partition
from cnblocks._model.cnsbm.search.refine import Search
from cnblocks._model.cnsbm.search.sample import Sample, draw_sample, sample_of
from cnblocks._model.cnsbm.search.starts import StartName, start_labels
from cnblocks._model.cnsbm.summary import Fit, cluster_sizes, icl_of, summarise
from cnblocks._model.runs.counts import block_counts, column_counts, one_hot
from cnblocks._model.runs.encoding import GAP, column_means
from cnblocks._model.runs.shards import Shards

# Cells settle in better clusters among too many bin clusters than among few, so "auto" starts with many.
_SEARCHED_BIN_CLUSTERS = (32, 128)
_SAMPLE_CELLS = 8192
_SAMPLE_COLUMNS = 2048
_MOVES_FOR_FINER_SAMPLE = 100
_SEARCHED_PAIRS, _SEARCHED_TOTALS, _SWAPPED_PAIRS = 14, 8, 40
_FEW_ENTRIES = 200_000
_CLEAR_GAIN = 0.005  # of the criterion: more than sweeps from the unrefined start could make up

Engine: TypeAlias = Cavi | Svi | ShardedCavi


@dataclass(frozen=True)
class Settings:
    n_cell_clusters: int
    n_bin_clusters: int | None  # None: where ICL peaks
    prior: Prior  # of the totals
    init: StartName | tuple[Array, Array]  # or a label for each cell and bin, -1 where there is none
    n_moves: int
    criterion: Literal["elbo", "icl"]
    min_sizes: tuple[int, int]
    n_init: int
    max_iter: int
    tol: float
    schedule: Schedule | None  # None for CAVI
    alleles: bool = False  # whether the runs are in the complete alphabet of allele-specific states


class _Start(NamedTuple):
    cell_labels: Annotated[Integers, "cells"]  # -1 for cells that do not shape the first blocks
    column_prob: Annotated[Floats, "j l"]


def fit(shards: Shards, settings: Settings, rng: np.random.Generator, tick: Callable[[str], object]) -> Fit:
    """Fit runs in which every cell and column has an observed entry. `tick` hears of each sweep and move."""
    data = searched = Data(shards, settings.prior)
    runs = shards.head
    if settings.alleles:
        complete = Data(shards, settings.prior, Alphabet.complete(len(settings.prior.block)))
        data = in_common_pairs(complete, settings.prior, runs.n_states, runs.n_states)
        searched = in_common_pairs(data, settings.prior, _SEARCHED_PAIRS, _SEARCHED_TOTALS)
    elif 0 < settings.n_moves < _MOVES_FOR_FINER_SAMPLE and not _is_small(shards):
        searched = with_rare_states_as_one(data)
    first_bins = settings.n_bin_clusters or int(np.clip(runs.n_columns // 2, *_SEARCHED_BIN_CLUSTERS))
    if not isinstance(settings.init, str) and settings.n_bin_clusters is None:
        first_bins = max(first_bins, int(settings.init[1].max()) + 1)
    limits = (min(settings.n_cell_clusters, shards.n_cells), min(first_bins, runs.n_bins))
    # The engine compiles on another core while the start and the search run.
    pool = ThreadPoolExecutor(1)
    engine = pool.submit(_compiled_engine, data, settings, limits, rng.spawn(1)[0], choose_devices())
    pool.shutdown(wait=False)
    fitter = _Fitter(data, searched, settings, limits, engine, tick)
    # The search's matrix products are too small to share out, and one thread gives one result.
    with threadpool_limits(1, "blas"):
        starts = (start for stream in rng.spawn(settings.n_init) for start in fitter.starts(stream))
        return summarise(data.shards, max((fitter.infer(*start) for start in starts), key=fitter.score), data.alphabet)


def _is_small(shards: Shards) -> bool:
    """Whether a fit is so quick that no shortcut is worth its risk."""
    return shards.n_cells * shards.head.n_columns < _FEW_ENTRIES


def _compiled_engine(
    data: Data, settings: Settings, shape: tuple[int, int], rng: np.random.Generator, devices: list[jax.Device]
) -> Engine:
    shards = data.shards
    stop: dict[str, Any] = {"max_iter": settings.max_iter, "tol": settings.tol}
    engine: Cavi | Svi
    if settings.schedule is not None:
        engine = Svi(shards.gather(), data.prior, settings.schedule, rng, devices[0], **stop)
    elif shards.pool.is_remote or (shards.n_runs > sharded.LARGE and [each.platform for each in devices] == ["cpu"]):
        return ShardedCavi(shards, data.prior, devices[0], **stop)
    else:
        engine = Cavi(shards.gather(), data.prior, devices, **stop)
    compile_sweep(engine.layout, engine.prior, shape, engine.mesh)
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
    def grows(self) -> bool:
        return self.settings.n_bin_clusters is None

    @property
    def n_columns(self) -> int:
        """Of the sample that the search sees: as many as there are cells, but fewer again where those are dear."""
        if self.settings.n_moves >= _MOVES_FOR_FINER_SAMPLE:
            return 3 * _SAMPLE_COLUMNS
        n_cells = self.data.shards.n_cells
        return min(max(16 * self.limits[1], 512, n_cells if n_cells <= 4096 else 1024), _SAMPLE_COLUMNS)

    def starts(self, rng: np.random.Generator) -> list[_Start]:
        """What the search makes of the start, and the start too where the search found little."""
        init, shards = self.settings.init, self.searched.shards
        sample = draw_sample(shards, _SAMPLE_CELLS, self.n_columns, rng)
        if isinstance(init, str):
            plain = self._from_sample(sample, *start_labels(init, sample, self.limits, rng, self.searched.coordinates))
        else:
            plain = _Start(init[0], column_means(shards.head, one_hot(init[1], self.limits[1])))
        if self.settings.n_moves == 0:
            return [self._at_peak(plain, rng) if self.grows else plain]
        refined, gain = self._refined(sample, plain, rng)
        if self.grows:
            return [self._at_peak(refined, rng)]
        may_win = (
            (gain < _CLEAR_GAIN or _is_small(shards))
            and len(sample.cells) == shards.n_cells
            and self.data.alphabet is None
        )
        return [plain, refined] if may_win else [refined]

    def _refined(self, sample: Sample, start: _Start, rng: np.random.Generator) -> tuple[_Start, float]:
        """And the share by which the criterion rose."""
        settings, n_cells, shards = self.settings, len(sample.cells), self.searched.shards
        n_observed = max(sample.width @ (sample.states != GAP).sum(axis=0), 1)
        criterion = Criterion(settings.criterion, self.searched.prior, (n_cells, shards.head.n_bins), n_observed)
        min_sizes = (settings.min_sizes[0] * n_cells / shards.n_cells, settings.min_sizes[1])
        labels = (np.maximum(start.cell_labels[sample.cells], 0), start.column_prob[sample.columns].argmax(axis=1))
        search = Search(sample, criterion, self.limits, min_sizes, rng, generous=self.grows)
        found = search.settled(labels)
        before, n_moves = found.score(), -(-settings.n_moves // 2) if self.grows else settings.n_moves
        found = search.run(found, n_moves, lambda: self.tick("refining"))
        gain = (found.score() - before) / max(abs(before), 1)
        cells, columns = (np.unique(axis, return_inverse=True)[1] for axis in found.labels)
        if self.data.alphabet is not None and cells.max() + 1 == self.limits[0]:
            del found
            finer = in_common_pairs(self.data, settings.prior, _SWAPPED_PAIRS, len(settings.prior.block))
            found = Partition(
                sample_of(finer.shards, sample.cells, self.n_columns),
                (cells, columns),
                (cells.max() + 1, columns.max() + 1),
                replace(criterion, prior=finer.prior),
            )
            assert finer.alphabet is not None
            swap_for_alleles(found, finer.alphabet, min_sizes[0])
            cells, columns = (np.unique(axis, return_inverse=True)[1] for axis in found.labels)
        return self._from_sample(sample, cells, columns), gain

    def _at_peak(self, start: _Start, rng: np.random.Generator) -> _Start:
        """The search saw a sample. Where ICL peaks depends on all cells, columns and categories."""
        shards, prior, labels = self.data.shards, self.data.prior, start.cell_labels
        if (labels < 0).any():
            first = self._globals(*start)
            tables = [first.block, first.cell, start.column_prob, prior.tree]
            labels = np.where(labels < 0, shards.stack(cell_probabilities, shared=tables).argmax(axis=1), labels)
        labels, width = np.unique(labels, return_inverse=True)[1], shards.head.width
        counts = shards.sum(column_counts, labels, shared=[int(labels.max()) + 1])
        criterion = Criterion("icl", prior, (len(labels), width.sum()), max(counts.sum(axis=(0, 1)) @ width, 1))
        columns = ColumnPartition(counts, np.bincount(labels), width, start.column_prob.argmax(axis=1), criterion)
        columns.reassign(1)
        peak = grow_bin_clusters(columns, rng)
        dissolve_small(peak, 1, self.settings.min_sizes[1])
        occupied, column_labels = np.unique(peak.labels[1], return_inverse=True)
        # Up to its first size, the engine is compiled already.
        return _Start(labels, one_hot(column_labels, max(len(occupied), self.limits[1])))

    def score(self, posterior: Posterior) -> float:
        if self.settings.criterion == "elbo" and not self.grows:
            return float(posterior.elbo[-1])
        return icl_of(self.data.shards, posterior, self.data.prior.tree)

    def _from_sample(self, sample: Sample, cells: Array, columns: Array) -> _Start:
        cell_labels = np.full(self.data.shards.n_cells, -1)
        cell_labels[sample.cells] = cells
        return _Start(cell_labels, one_hot(columns[sample.nearest], self.limits[1]))

    def _globals(self, cell_labels: Array, column_prob: Array) -> Globals:
        shards, prior, known = self.data.shards, self.data.prior, cell_labels >= 0
        shaping = shards if known.all() else shards.where(known)
        return Globals(
            prior.block
            + prior.to_nodes(shaping.sum(block_counts, cell_labels[known], shared=[self.limits[0], column_prob])),
            prior.cell + np.bincount(cell_labels[known], minlength=self.limits[0]).astype(np.float64),
            prior.bin + shards.head.width @ column_prob,
        )

    def infer(self, cell_labels: Array, column_prob: Array) -> Posterior:
        """Run the engine from labels, closing the smallest cluster for as long as one is too small."""
        state = State(self._globals(cell_labels, column_prob), column_prob)
        gates = [np.ones(self.limits[0], dtype=bool), (column_prob.sum(axis=0) > 0) | (not self.grows)]
        engine = self.engine.result()
        # A start of the user's own may have clusters too small for a sample.
        if isinstance(engine, ShardedCavi) and isinstance(self.settings.init, str):
            state = engine.warm_up(state, Gates(*gates), lambda: self.tick("sweeping"))
        while True:
            posterior = engine.run(state, Gates(*gates), lambda: self.tick("sweeping"))
            closed_one = False
            for gate, sizes, least in zip(
                gates, cluster_sizes(self.data.shards.head, posterior), self.settings.min_sizes, strict=True
            ):
                occupied = np.flatnonzero(sizes)
                if len(occupied) > 1 and sizes[occupied].min() < least:
                    gate &= sizes > 0
                    gate[occupied[sizes[occupied].argmin()]] = False
                    closed_one = True
            if not closed_one:
                return posterior
            state = State(posterior.globals, posterior.column_prob)
