"""One fit: start, refine, infer, and keep the best."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.criteria import Criterion, Prior
from cnblocks._model.engine.cavi import Cavi, Posterior, State, compile_sweep
from cnblocks._model.engine.devices import choose_devices
from cnblocks._model.engine.svi import Schedule, Svi
from cnblocks._model.engine.updates import Gates, Globals
from cnblocks._model.predict import cell_probabilities
from cnblocks._model.runs.counts import block_counts, column_counts, one_hot, state_frequencies
from cnblocks._model.runs.encoding import GAP, Runs, column_means
from cnblocks._model.search.allele_swaps import swap_for_alleles
from cnblocks._model.search.growth import grow_bin_clusters
from cnblocks._model.search.moves import dissolve_small
from cnblocks._model.search.partition import ColumnPartition, Partition
from cnblocks._model.search.refine import Search
from cnblocks._model.search.sample import Sample, draw_sample, sample_of
from cnblocks._model.search.starts import StartName, start_labels
from cnblocks._model.summary import Fit, cluster_sizes, icl_of, summarise

# Cells settle in better clusters among too many bin clusters than among few, so "auto" starts with many.
_SEARCHED_BIN_CLUSTERS = (32, 128)
_SAMPLE_CELLS = 8192
_SAMPLE_COLUMNS = 2048
_MOVES_FOR_FINER_SAMPLE = 100
# The search's tables grow with the categories, and rare ones do not steer it.
_SEARCHED_PAIRS, _SEARCHED_TOTALS, _SWAPPED_PAIRS = 14, 8, 40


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


class _Data(NamedTuple):
    runs: Runs
    prior: Prior
    alphabet: Alphabet | None


def fit(runs: Runs, settings: Settings, rng: np.random.Generator, tick: Callable[[str], object]) -> Fit:
    """Fit runs in which every cell and column has an observed entry. `tick` hears of each sweep and move."""
    data = searched = _Data(runs, settings.prior, None)
    if settings.alleles:
        complete = _Data(runs, settings.prior, Alphabet.complete(len(settings.prior.block)))
        data = _in_common_states(complete, settings.prior, runs.n_states, runs.n_states)
        searched = _in_common_states(data, settings.prior, _SEARCHED_PAIRS, _SEARCHED_TOTALS)
    first_bins = settings.n_bin_clusters or int(np.clip(runs.n_columns // 2, *_SEARCHED_BIN_CLUSTERS))
    if not isinstance(settings.init, str) and settings.n_bin_clusters is None:
        first_bins = max(first_bins, int(settings.init[1].max()) + 1)
    limits = (min(settings.n_cell_clusters, runs.n_cells), min(first_bins, runs.n_bins))
    # The engine compiles on another core while the start and the search run.
    pool = ThreadPoolExecutor(1)
    engine = pool.submit(_compiled_engine, data, settings, limits, rng.spawn(1)[0], choose_devices())
    pool.shutdown(wait=False)
    fitter = _Fitter(data, searched, settings, limits, engine, tick)
    # The search's matrix products are too small to share out, and one thread gives one result.
    with threadpool_limits(1, "blas"):
        starts = (start for stream in rng.spawn(settings.n_init) for start in fitter.starts(stream))
        return summarise(data.runs, max((fitter.infer(*start) for start in starts), key=fitter.score), data.alphabet)


def _in_common_states(data: _Data, of_totals: Prior, n_pairs: int, n_alone: int) -> _Data:
    assert data.alphabet is not None
    alphabet = data.alphabet.commonest(np.rint(state_frequencies(data.runs)), n_pairs, n_alone)
    return _Data(data.alphabet.translate(data.runs, alphabet), alphabet.prior(of_totals), alphabet)


def _compiled_engine(
    data: _Data, settings: Settings, shape: tuple[int, int], rng: np.random.Generator, devices: list[jax.Device]
) -> Cavi | Svi:
    engine: Cavi | Svi
    if settings.schedule is None:
        engine = Cavi(data.runs, data.prior, devices, max_iter=settings.max_iter, tol=settings.tol)
    else:
        engine = Svi(
            data.runs, data.prior, settings.schedule, rng, devices[0], max_iter=settings.max_iter, tol=settings.tol
        )
    compile_sweep(engine.layout, engine.prior, shape, engine.mesh)
    return engine


@dataclass(frozen=True)
class _Fitter:
    data: _Data
    searched: _Data
    settings: Settings
    limits: tuple[int, int]  # of the start and the search
    engine: Future[Cavi | Svi]
    tick: Callable[[str], object]

    @property
    def grows(self) -> bool:
        return self.settings.n_bin_clusters is None

    @property
    def n_columns(self) -> int:
        """Of the sample that the search sees."""
        return _SAMPLE_COLUMNS * (3 if self.settings.n_moves >= _MOVES_FOR_FINER_SAMPLE else 1)

    def starts(self, rng: np.random.Generator) -> list[_Start]:
        """What the search makes of the start, and the start too where running both is cheap."""
        init, (runs, _, alphabet) = self.settings.init, self.searched
        if isinstance(init, str):
            sample = draw_sample(runs, _SAMPLE_CELLS, _SAMPLE_COLUMNS, rng)
            labels = start_labels(init, sample, self.limits, rng, None if alphabet is None else alphabet.coordinates)
            plain = self._from_sample(sample, *labels)
        else:
            sample, plain = None, _Start(init[0], column_means(runs, one_hot(init[1], self.limits[1])))
        if self.settings.n_moves == 0:
            return [self._at_peak(plain, rng) if self.grows else plain]
        if sample is None:
            sample = draw_sample(runs, _SAMPLE_CELLS, _SAMPLE_COLUMNS, rng)
        if self.n_columns > _SAMPLE_COLUMNS:
            sample = sample_of(runs, sample.cells, self.n_columns)
        refined = self._refined(sample, plain, rng)
        if self.grows:
            return [self._at_peak(refined, rng)]
        return [plain, refined] if len(sample.cells) == runs.n_cells and alphabet is None else [refined]

    def _refined(self, sample: Sample, start: _Start, rng: np.random.Generator) -> _Start:
        settings, n_cells, (runs, prior, _) = self.settings, len(sample.cells), self.searched
        n_observed = max(sample.width @ (sample.states != GAP).sum(axis=0), 1)
        criterion = Criterion(settings.criterion, prior, (n_cells, runs.n_bins), n_observed)
        min_sizes = (settings.min_sizes[0] * n_cells / runs.n_cells, settings.min_sizes[1])
        labels = (np.maximum(start.cell_labels[sample.cells], 0), start.column_prob[sample.columns].argmax(axis=1))
        search = Search(sample, criterion, self.limits, min_sizes, rng, generous=self.grows)
        n_moves = -(-settings.n_moves // 2) if self.grows else settings.n_moves
        found = search.run(labels, n_moves, lambda: self.tick("refining"))
        cells, columns = (np.unique(axis, return_inverse=True)[1] for axis in found.labels)
        if self.data.alphabet is not None and cells.max() + 1 == self.limits[0]:
            del found
            runs, prior, alphabet = _in_common_states(
                self.data, settings.prior, _SWAPPED_PAIRS, len(settings.prior.block)
            )
            finer = sample_of(runs, sample.cells, self.n_columns)
            found = Partition(
                finer, (cells, columns), (cells.max() + 1, columns.max() + 1), replace(criterion, prior=prior)
            )
            assert alphabet is not None
            swap_for_alleles(found, alphabet, min_sizes[0])
            cells, columns = (np.unique(axis, return_inverse=True)[1] for axis in found.labels)
        return self._from_sample(sample, cells, columns)

    def _at_peak(self, start: _Start, rng: np.random.Generator) -> _Start:
        """The search saw a sample. Where ICL peaks depends on all cells, columns and categories."""
        (runs, prior, _), labels = self.data, start.cell_labels
        if (labels < 0).any():
            first = self._globals(*start)
            predicted = cell_probabilities(
                runs, np.asarray(first.block), np.asarray(first.cell), start.column_prob, prior.tree
            )
            labels = np.where(labels < 0, predicted.argmax(axis=1), labels)
        labels = np.unique(labels, return_inverse=True)[1]
        counts = column_counts(runs, labels, int(labels.max()) + 1)
        criterion = Criterion("icl", prior, (runs.n_cells, runs.n_bins), max(counts.sum(axis=(0, 1)) @ runs.width, 1))
        columns = ColumnPartition(counts, np.bincount(labels), runs.width, start.column_prob.argmax(axis=1), criterion)
        columns.reassign(1)
        peak = grow_bin_clusters(columns, rng)
        dissolve_small(peak, 1, self.settings.min_sizes[1])
        occupied, column_labels = np.unique(peak.labels[1], return_inverse=True)
        # Up to its first size, the engine is compiled already.
        return _Start(labels, one_hot(column_labels, max(len(occupied), self.limits[1])))

    def score(self, posterior: Posterior) -> float:
        if self.settings.criterion == "elbo" and not self.grows:
            return float(posterior.elbo[-1])
        return icl_of(self.data.runs, posterior, self.data.prior.tree)

    def _from_sample(self, sample: Sample, cells: Array, columns: Array) -> _Start:
        cell_labels = np.full(self.data.runs.n_cells, -1)
        cell_labels[sample.cells] = cells
        return _Start(cell_labels, one_hot(columns[sample.nearest], self.limits[1]))

    def _globals(self, cell_labels: Array, column_prob: Array) -> Globals:
        runs, prior, _ = self.data
        return Globals(
            prior.block + prior.to_nodes(block_counts(runs, cell_labels, self.limits[0], column_prob)),
            prior.cell + np.bincount(cell_labels[cell_labels >= 0], minlength=self.limits[0]).astype(np.float64),
            prior.bin + runs.width @ column_prob,
        )

    def infer(self, cell_labels: Array, column_prob: Array) -> Posterior:
        """Run the engine from labels, closing the smallest cluster for as long as one is too small."""
        state = State(self._globals(cell_labels, column_prob), column_prob)
        gates = [np.ones(self.limits[0], dtype=bool), (column_prob.sum(axis=0) > 0) | (not self.grows)]
        while True:
            posterior = self.engine.result().run(state, Gates(*gates), lambda: self.tick("sweeping"))
            closed_one = False
            for gate, sizes, least in zip(
                gates, cluster_sizes(self.data.runs, posterior), self.settings.min_sizes, strict=True
            ):
                occupied = np.flatnonzero(sizes)
                if len(occupied) > 1 and sizes[occupied].min() < least:
                    gate &= sizes > 0
                    gate[occupied[sizes[occupied].argmin()]] = False
                    closed_one = True
            if not closed_one:
                return posterior
            state = State(posterior.globals, posterior.column_prob)
