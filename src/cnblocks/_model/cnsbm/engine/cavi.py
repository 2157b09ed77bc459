"""Coordinate ascent (the paper's Algorithm 1), with the cells sharded over JAX's devices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from cnblocks._model.arrays import DeviceFloats, Floats
from cnblocks._model.cnsbm.engine import updates
from cnblocks._model.cnsbm.engine.layout import CELL_AXIS, Bins, Blocks, Layout, cell_mesh, lay_out, replicate
from cnblocks._model.cnsbm.engine.padding import Inputs, padded_inputs, with_usual_categories, without_padding
from cnblocks._model.cnsbm.engine.updates import CellSums, Gates, Globals, State
from cnblocks._model.prior import Prior
from cnblocks._model.programs import Program
from cnblocks._model.runs.breakpoints import slot_table
from cnblocks._model.runs.encoding import Runs


class Sweep(NamedTuple):
    """What a sweep ends with, still on the devices."""

    state: State
    cell_prob: Annotated[jax.Array, "blocks cells k"]
    cells: CellSums
    elbo: Annotated[jax.Array, ""]


class Posterior(NamedTuple):
    """The result of an engine, on the host and with its empty clusters."""

    globals: Globals
    cell_prob: Annotated[Floats, "cells k"]
    column_prob: Annotated[Floats, "j l"]
    elbo: Annotated[Floats, "sweeps"]
    converged: bool


@Program
def sweep(layout: Layout, state: State, prior: Prior, gates: Gates, mesh: Mesh) -> Sweep:
    """Update the cells, then the bins, then the global parameters."""
    logs = updates.log_weights(prior, state.globals, gates)
    table = slot_table(updates.bins_from(layout, state.column_prob), logs.block)
    n_columns, n_states = len(layout.width), logs.block.shape[-1]

    def on_device(blocks: Blocks, table: jax.Array, log_share: DeviceFloats) -> tuple[CellSums, jax.Array]:
        def visit(block: Blocks) -> tuple[CellSums, jax.Array]:
            cell_prob = updates.update_cells(block, table, log_share)
            return updates.sum_cells(block, cell_prob, n_columns, n_states), cell_prob

        def add(total: CellSums, block: Blocks) -> tuple[CellSums, jax.Array]:
            sums, cell_prob = visit(block)
            return jax.tree.map(jnp.add, total, sums), cell_prob

        first = jax.tree.map(lambda array: array[0], blocks)
        if len(blocks.present) == 1:
            # The loop would clear and add a table of every slot for nothing.
            total, cell_prob = visit(first)
            cell_prob = cell_prob[None]
        else:
            zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(visit, first)[0])
            total, cell_prob = jax.lax.scan(add, zeros, blocks)
        return jax.lax.psum(total, CELL_AXIS), cell_prob

    split, whole = PartitionSpec(CELL_AXIS), PartitionSpec()
    cells, cell_prob = jax.shard_map(
        on_device, mesh=mesh, in_specs=(split, whole, whole), out_specs=(whole, split), check_vma=False
    )(layout.blocks, table, logs.cell)
    state, bound = finish_sweep(layout, prior, logs, cells)
    return Sweep(state, cell_prob, cells, bound)


def finish_sweep(layout: Layout | Bins, prior: Prior, logs: Globals, cells: CellSums) -> tuple[State, jax.Array]:
    """The bins, the global parameters and the bound, from the cells' sums."""
    column_prob = updates.update_columns(layout, cells.steps, logs)
    optimum = updates.update_globals(prior, cells, updates.bins_from(layout, column_prob), layout.width @ column_prob)
    return State(optimum, column_prob), updates.elbo(prior, optimum, cells.entropy, layout, column_prob)


def has_converged(trace: list[float], tol: float) -> bool:
    """Whether the last step changed the bound by at most the share `tol` of it."""
    return len(trace) > 1 and abs(trace[-1] - trace[-2]) <= tol * max(abs(trace[-1]), 1)


class OnDevices:
    """The data of a fit on the devices of a mesh, so that several runs share one layout and one compilation."""

    def __init__(self, runs: Runs, prior: Prior, mesh: Mesh, block_size: int | None = None):
        self.mesh, self.n_columns, self.n_nodes = mesh, runs.n_columns, len(prior.block)
        runs, self.prior = with_usual_categories(runs, prior)
        with jax.enable_x64(True):
            self.layout = lay_out(runs, mesh, block_size)

    def inputs(self, state: State, gates: Gates) -> Inputs:
        """The padded inputs of a sweep on the devices. Call it with float64 switched on."""
        return replicate(padded_inputs(state, self.prior, gates, len(self.layout.width)), self.mesh)

    def compile_sweep(self, n_clusters: tuple[int, int]) -> None:
        """Have the sweep for so many clusters of cells and of bins ready."""
        k, m = n_clusters
        concentrations = Globals(np.ones((k, m, len(self.prior.block))), np.ones(k), np.ones(m))
        state = State(concentrations, np.ones((self.n_columns, m)))
        gates = Gates(np.ones(k, dtype=bool), np.ones(m, dtype=bool))
        with jax.enable_x64(True):
            sweep.compile(self.layout, *self.inputs(state, gates), self.mesh)

    def posterior(self, last: Sweep, gates: Gates, trace: list[float], *, converged: bool) -> Posterior:
        """The result of the last sweep on the host, with the clusters of the unpadded `gates`."""
        state, cell_prob, present = jax.device_get((last.state, last.cell_prob, self.layout.blocks.present))
        state = without_padding(state, gates, self.n_columns, self.n_nodes)
        cell_prob = cell_prob[present][:, : len(gates.cell)]
        return Posterior(state.globals, cell_prob, np.asarray(state.column_prob), np.array(trace), converged)


class Cavi:
    """Sweeps over all cells, until the bound stops rising."""

    def __init__(self, runs: Runs, prior: Prior, devices: Sequence[jax.Device], *, max_iter: int, tol: float):
        self.max_iter, self.tol = max_iter, tol
        self.data = OnDevices(runs, prior, cell_mesh(devices))

    def run(self, start: State, gates: Gates, tick: Callable[[], object]) -> Posterior:
        """The posterior that sweeps from `start` converge to. `tick` hears of each sweep."""
        trace: list[float] = []
        converged = False
        with jax.enable_x64(True):
            state, prior, padded_gates = self.data.inputs(start, gates)
            while not converged and len(trace) < self.max_iter:
                last = sweep(self.data.layout, state, prior, padded_gates, self.data.mesh)
                state = last.state
                trace.append(float(last.elbo))
                converged = has_converged(trace, self.tol)
                tick()
            return self.data.posterior(last, gates, trace, converged=converged)
