"""One fit: start, refine, infer, and keep the best."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from cnblocks._model import criteria
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.criteria import Criterion, Prior
from cnblocks._model.engine.cavi import Cavi, Posterior, State, compile_sweep
from cnblocks._model.engine.devices import choose_devices
from cnblocks._model.engine.svi import Schedule, Svi
from cnblocks._model.engine.updates import Gates, Globals
from cnblocks._model.predict import mean_log_likelihood
from cnblocks._model.runs.counts import block_counts, one_hot
from cnblocks._model.runs.encoding import GAP, Runs, column_means
from cnblocks._model.search.refine import Search
from cnblocks._model.search.sample import Sample, draw_sample, sample_of
from cnblocks._model.search.starts import StartName, start_labels

_SAMPLE_CELLS = 8192
_SAMPLE_COLUMNS = 2048
_MOVES_FOR_FINER_SAMPLE = 100


@dataclass(frozen=True)
class Settings:
    n_clusters: tuple[int, int]
    prior: Prior
    init: StartName | tuple[Array, Array]  # or a label for each cell and bin, -1 where there is none
    n_moves: int
    criterion: Literal["elbo", "icl"]
    min_sizes: tuple[int, int]
    n_init: int
    max_iter: int
    tol: float
    schedule: Schedule | None  # None for CAVI


class Fit(NamedTuple):
    """A posterior over the occupied clusters, in order of falling size, with one row a bin."""

    block_concentration: Annotated[Floats, "k l s"]
    cell_concentration: Annotated[Floats, "k"]
    bin_concentration: Annotated[Floats, "l"]
    cell_prob: Annotated[Floats, "cells k"]
    bin_prob: Annotated[Floats, "bins l"]
    cell_fit: Annotated[Floats, "cells"]
    elbo: Annotated[Floats, "sweeps"]
    icl: float
    converged: bool


class _Start(NamedTuple):
    cell_labels: Annotated[Integers, "cells"]  # -1 for cells that do not shape the first blocks
    column_prob: Annotated[Floats, "j l"]


def fit(runs: Runs, settings: Settings, rng: np.random.Generator, tick: Callable[[str], object]) -> Fit:
    """Fit runs in which every cell and column has an observed entry. `tick` hears of each sweep and move."""
    limits = (min(settings.n_clusters[0], runs.n_cells), min(settings.n_clusters[1], runs.n_bins))
    # The engine compiles on another core while the start and the search run.
    pool = ThreadPoolExecutor(1)
    engine = pool.submit(_compiled_engine, runs, settings, limits, rng.spawn(1)[0], choose_devices())
    pool.shutdown(wait=False)
    fitter = _Fitter(runs, settings, limits, engine, tick)
    # The search's matrix products are too small to share out, and one thread gives one result.
    with threadpool_limits(1, "blas"):
        starts = (start for stream in rng.spawn(settings.n_init) for start in fitter.starts(stream))
        return _summarise(runs, max((fitter.infer(*start) for start in starts), key=fitter.score))


def _compiled_engine(
    runs: Runs, settings: Settings, limits: tuple[int, int], rng: np.random.Generator, devices: list[jax.Device]
) -> Cavi | Svi:
    engine: Cavi | Svi
    if settings.schedule is None:
        engine = Cavi(runs, settings.prior, devices, max_iter=settings.max_iter, tol=settings.tol)
    else:
        engine = Svi(
            runs, settings.prior, settings.schedule, rng, devices[0], max_iter=settings.max_iter, tol=settings.tol
        )
    compile_sweep(engine.layout, engine.prior, limits, engine.mesh)
    return engine


@dataclass(frozen=True)
class _Fitter:
    runs: Runs
    settings: Settings
    limits: tuple[int, int]
    engine: Future[Cavi | Svi]
    tick: Callable[[str], object]

    def starts(self, rng: np.random.Generator) -> list[_Start]:
        """What the search makes of the start, and the start too where running both is cheap."""
        init = self.settings.init
        if isinstance(init, str):
            sample = draw_sample(self.runs, _SAMPLE_CELLS, _SAMPLE_COLUMNS, rng)
            plain = self._from_sample(sample, *start_labels(init, sample, self.limits, rng))
        else:
            sample, plain = None, _Start(init[0], column_means(self.runs, one_hot(init[1], self.limits[1])))
        if self.settings.n_moves == 0:
            return [plain]
        if sample is None:
            sample = draw_sample(self.runs, _SAMPLE_CELLS, _SAMPLE_COLUMNS, rng)
        if self.settings.n_moves >= _MOVES_FOR_FINER_SAMPLE:
            sample = sample_of(self.runs, sample.cells, 3 * _SAMPLE_COLUMNS)
        refined = self._refined(sample, plain, rng)
        return [plain, refined] if len(sample.cells) == self.runs.n_cells else [refined]

    def _refined(self, sample: Sample, start: _Start, rng: np.random.Generator) -> _Start:
        settings, n_cells = self.settings, len(sample.cells)
        n_observed = max(sample.width @ (sample.states != GAP).sum(axis=0), 1)
        criterion = Criterion(settings.criterion, settings.prior, (n_cells, self.runs.n_bins), n_observed)
        min_sizes = (settings.min_sizes[0] * n_cells / self.runs.n_cells, settings.min_sizes[1])
        labels = (np.maximum(start.cell_labels[sample.cells], 0), start.column_prob[sample.columns].argmax(axis=1))
        search = Search(sample, criterion, self.limits, min_sizes, rng)
        found = search.run(labels, settings.n_moves, lambda: self.tick("refining"))
        return self._from_sample(sample, *(np.unique(axis, return_inverse=True)[1] for axis in found.labels))

    def score(self, posterior: Posterior) -> float:
        return float(posterior.elbo[-1]) if self.settings.criterion == "elbo" else _icl(self.runs, posterior)

    def _from_sample(self, sample: Sample, cells: Array, columns: Array) -> _Start:
        cell_labels = np.full(self.runs.n_cells, -1)
        cell_labels[sample.cells] = cells
        return _Start(cell_labels, one_hot(columns[sample.nearest], self.limits[1]))

    def infer(self, cell_labels: Array, column_prob: Array) -> Posterior:
        """Run the engine from labels, closing the smallest cluster for as long as one is too small."""
        runs, prior = self.runs, self.settings.prior
        start = Globals(
            prior.block + block_counts(runs, cell_labels, self.limits[0], column_prob),
            prior.cell + np.bincount(cell_labels[cell_labels >= 0], minlength=self.limits[0]).astype(np.float64),
            prior.bin + runs.width @ column_prob,
        )
        state = State(start, column_prob)
        gates = Gates(*(np.ones(limit, dtype=bool) for limit in self.limits))
        while True:
            posterior = self.engine.result().run(state, gates, lambda: self.tick("sweeping"))
            closed_one = False
            for gate, sizes, least in zip(gates, _sizes(runs, posterior), self.settings.min_sizes, strict=True):
                occupied = np.flatnonzero(sizes)
                if len(occupied) > 1 and sizes[occupied].min() < least:
                    gate &= sizes > 0
                    gate[occupied[sizes[occupied].argmin()]] = False
                    closed_one = True
            if not closed_one:
                return posterior
            state = State(posterior.globals, posterior.column_prob)


def _sizes(runs: Runs, posterior: Posterior) -> tuple[Array, Array]:
    cell_prob, column_prob = posterior.cell_prob, posterior.column_prob
    return (
        np.bincount(cell_prob.argmax(axis=1), minlength=cell_prob.shape[1]),
        np.bincount(column_prob.argmax(axis=1), runs.width, column_prob.shape[1]),
    )


def _icl(runs: Runs, posterior: Posterior) -> float:
    cell_sizes, bin_sizes = _sizes(runs, posterior)
    membership = one_hot(posterior.column_prob.argmax(axis=1), len(bin_sizes))
    counts = block_counts(runs.unweighted(), posterior.cell_prob.argmax(axis=1), len(cell_sizes), membership)
    return criteria.icl(counts, cell_sizes, bin_sizes)


def _summarise(runs: Runs, posterior: Posterior) -> Fit:
    cells, bins = (np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)] for sizes in _sizes(runs, posterior))
    cell_prob, column_prob = (
        criteria.dirichlet_mean(prob) for prob in (posterior.cell_prob[:, cells], posterior.column_prob[:, bins])
    )
    block, cell, bin_ = map(np.asarray, posterior.globals)
    block = block[np.ix_(cells, bins)]
    cell_fit = mean_log_likelihood(runs, block, cell_prob.argmax(axis=1), column_prob.argmax(axis=1))
    icl = _icl(runs, posterior._replace(cell_prob=cell_prob, column_prob=column_prob))
    bin_prob = np.repeat(column_prob, runs.width, axis=0)
    return Fit(block, cell[cells], bin_[bins], cell_prob, bin_prob, cell_fit, posterior.elbo, icl, posterior.converged)
