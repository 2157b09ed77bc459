"""Stochastic variational inference (the paper's Algorithm 2), on one device.

The sums over all cells are kept up to date batch by batch, so a sampled bin is updated against
every cell, as the algorithm asks, without a pass over the data.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from cnblocks._model.arrays import with_zeros
from cnblocks._model.cnsbm.engine import updates
from cnblocks._model.cnsbm.engine.cavi import OnDevices, Posterior, Sweep, sweep
from cnblocks._model.cnsbm.engine.layout import Layout, cell_mesh
from cnblocks._model.cnsbm.engine.updates import CellSums, Gates, Globals, State
from cnblocks._model.cnsbm.settings import Schedule
from cnblocks._model.prior import Prior
from cnblocks._model.programs import Program
from cnblocks._model.runs.breakpoints import slot_table
from cnblocks._model.runs.encoding import Runs

_WINDOW = 10  # steps over which the noisy bound is averaged


@Program
def step(
    layout: Layout, last: Sweep, prior: Prior, gates: Gates, batch: int, sampled_bins: jax.Array, rate: float
) -> Sweep:
    """One step on block `batch` and on `sampled_bins[j]` bins of each column.

    The bound returned is that of the new assignments with their best global parameters.
    """
    block = jax.tree.map(lambda array: array[batch], layout.blocks)
    logs = updates.log_weights(prior, last.state.globals, gates)
    table = slot_table(updates.bins_from(layout, last.state.column_prob), logs.block)
    cell_prob = updates.update_cells(block, table, logs.cell)
    new, old = (
        updates.sum_cells(block, prob, len(layout.width), logs.block.shape[-1])
        for prob in (cell_prob, last.cell_prob[batch])
    )
    cells = jax.tree.map(lambda total, new, old: total + new - old, last.cells, new, old)
    updated = updates.update_columns(layout, cells.steps, logs)
    column_prob = jnp.where(sampled_bins[:, None] > 0, updated, last.state.column_prob)

    # The batch and the sampled bins, scaled up to the whole data, give a noisy estimate of the global parameters.
    scaled_cells = jax.tree.map(lambda sums: sums * layout.blocks.present.sum() / block.present.sum(), new)
    scaled_bins = layout._replace(width=sampled_bins * layout.width.sum() / sampled_bins.sum())

    def best_globals(sums: CellSums, bins: Layout) -> Globals:
        return updates.update_globals(prior, sums, updates.bins_from(bins, column_prob), bins.width @ column_prob)

    estimate, optimum = best_globals(scaled_cells, scaled_bins), best_globals(cells, layout)
    blended = jax.tree.map(lambda old, new: (1 - rate) * old + rate * new, last.state.globals, estimate)
    bound = updates.elbo(prior, optimum, cells.entropy, layout, column_prob)
    return Sweep(State(blended, column_prob), last.cell_prob.at[batch].set(cell_prob), cells, bound)


class Svi:
    """Cells are shuffled once into batches, which each epoch visits in a new order."""

    def __init__(
        self,
        runs: Runs,
        prior: Prior,
        schedule: Schedule,
        rng: np.random.Generator,
        device: jax.Device,
        *,
        max_iter: int,
        tol: float,
    ):
        self.schedule, self.rng, self.max_iter, self.tol = schedule, rng, max_iter, tol
        self.width = runs.width
        self.n_batches = math.ceil(runs.n_cells / schedule.cell_batch)
        order = rng.permutation(runs.n_cells)
        self.place = np.argsort(order)
        batch_size = math.ceil(runs.n_cells / self.n_batches)
        self.data = OnDevices(runs.take_cells(order), prior, cell_mesh([device]), batch_size)

    def run(self, state: State, gates: Gates, tick: Callable[[], object]) -> Posterior:
        """The posterior at which steps from `state` level off. `tick` hears of each epoch."""
        trace: list[float] = []
        converged, n_sampled_bins = False, min(self.schedule.bin_batch, self.width.sum())
        layout, mesh = self.data.layout, self.data.mesh
        with jax.enable_x64(True):
            state, prior, padded_gates = self.data.inputs(state, gates)
            last = sweep(layout, state, prior, padded_gates, mesh)
            for _ in range(self.max_iter):
                for batch in self.rng.permutation(self.n_batches):
                    rate = self.schedule.learning_rate(len(trace) + 1)
                    bins = self.rng.multivariate_hypergeometric(self.width, n_sampled_bins)
                    bins = with_zeros(bins.astype(np.float64), layout.width.shape)
                    last = step(layout, last, prior, padded_gates, batch, bins, np.float64(rate))
                    trace.append(float(last.elbo))
                    converged = self._has_levelled(trace)
                    if converged:
                        break
                tick()
                if converged:
                    break
            # Assignments that were not sampled lately are stale.
            last = sweep(layout, last.state, prior, padded_gates, mesh)
            shuffled = self.data.posterior(last, gates, [*trace, float(last.elbo)], converged=converged)
        return shuffled._replace(cell_prob=shuffled.cell_prob[self.place])

    def _has_levelled(self, trace: list[float]) -> bool:
        """Whether the moving average rises by less than `tol` a step."""
        if len(trace) < 2 * _WINDOW:
            return False
        earlier, later = np.reshape(trace[-2 * _WINDOW :], (2, -1)).mean(axis=1)
        return bool(later - earlier <= self.tol * _WINDOW * max(abs(later), 1))
