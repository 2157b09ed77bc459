"""The variational updates, as pure JAX functions. The derivation is in docs/model.md.

Axes: j columns, s states, r weight factors, k cell clusters, l bin clusters.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import digamma, entr, gammaln

from cnblocks._model.arrays import DeviceFlags, DeviceFloats
from cnblocks._model.cnsbm.engine.layout import Bins, Blocks, Layout
from cnblocks._model.prior import Prior


class Globals(NamedTuple):
    """Dirichlet parameters of the variational posterior: the prior plus expected counts."""

    block: Annotated[DeviceFloats, "k l nodes"]
    cell: Annotated[DeviceFloats, "k"]
    bin: Annotated[DeviceFloats, "l"]


class State(NamedTuple):
    """What a sweep starts from. The cells' assignments follow from it."""

    globals: Globals
    column_prob: Annotated[DeviceFloats, "j l"]


class Gates(NamedTuple):
    """Which clusters may take members."""

    cell: Annotated[DeviceFlags, "k"]
    bin: Annotated[DeviceFlags, "l"]


class CellSums(NamedTuple):
    """All that the other updates need of the cells' assignments."""

    steps: Annotated[DeviceFloats, "j+1 s r k"]  # differences along the genome of each cluster's state counts
    sizes: Annotated[DeviceFloats, "k"]
    entropy: Annotated[DeviceFloats, ""]


def log_weights(prior: Prior, current: Globals, gates: Gates) -> Globals:
    """Expected log probabilities of the categories and clusters under `current`, and minus infinity for closed ones."""
    block = prior.expected_log(current.block, digamma)
    cell, bin_ = (digamma(gamma) - digamma(gamma.sum()) for gamma in (current.cell, current.bin))
    return Globals(block, jnp.where(gates.cell, cell, -jnp.inf), jnp.where(gates.bin, bin_, -jnp.inf))


def bins_from(layout: Layout | Bins, column_prob: DeviceFloats) -> jax.Array:
    """Expected weighted number of bins in each cluster, from each column to the end: (j + 1, r, l)."""
    mass = (layout.width[:, None] * layout.column_factor)[:, :, None] * column_prob[:, None, :]
    return _running_sum(jnp.pad(mass, [(0, 1), (0, 0), (0, 0)]), reverse=True)


def update_cells(block: Blocks, table: jax.Array, log_share: DeviceFloats) -> jax.Array:
    """The probabilities (cells, k) of a block of cells, from the `slot_table`. Rows of padding get zeros."""
    n_cells, rank = block.cell_factor.shape
    sums = block.by_cell.times(table, n_cells).reshape(n_cells, rank, -1)
    logits = sum(sums[:, r] * block.cell_factor[:, r, None] for r in range(rank)) + log_share
    return jax.nn.softmax(logits) * block.present[:, None]


def sum_cells(block: Blocks, cell_prob: jax.Array, n_columns: int, n_states: int) -> CellSums:
    """The sums over a block of cells that have these probabilities."""
    weighted = block.cell_factor[:, :, None] * cell_prob[:, None, :]
    steps = block.by_slot.times(weighted.reshape(len(weighted), -1), (n_columns + 1) * n_states)
    return CellSums(steps.reshape(-1, n_states, *weighted.shape[1:]), cell_prob.sum(axis=0), entr(cell_prob).sum())


def update_columns(layout: Layout | Bins, steps: DeviceFloats, logs: Globals) -> jax.Array:
    """The probabilities (j, l) of the columns. Their logits are the running sums of their changes along the genome."""
    by_state_and_cluster = logs.block.transpose(2, 0, 1).reshape(-1, len(logs.bin))
    logits = logs.bin
    for r in range(steps.shape[2]):
        jumps = _by_column(steps, r) @ by_state_and_cluster
        logits += _running_sum(jumps)[:-1] * layout.column_factor[:, r, None]
    return jax.nn.softmax(logits)


def update_globals(prior: Prior, cells: CellSums, suffix: jax.Array, bin_sizes: DeviceFloats) -> Globals:
    """The best Dirichlet parameters for these assignments. `suffix` is the result of `bins_from`."""
    flat = sum(_by_column(cells.steps, r).T @ suffix[:, r] for r in range(suffix.shape[1]))
    counts = jnp.reshape(flat, (cells.steps.shape[1], len(cells.sizes), -1)).transpose(1, 2, 0)
    # A difference of large sums can fall a rounding error below zero.
    counts = jnp.maximum(counts, 0)
    return Globals(prior.block + prior.to_nodes(counts), prior.cell + cells.sizes, prior.bin + bin_sizes)


def elbo(
    prior: Prior, optimum: Globals, cell_entropy: DeviceFloats, layout: Layout | Bins, column_prob: DeviceFloats
) -> jax.Array:
    """The bound with all its constants, where `optimum` is the global update for these assignments."""
    bound = cell_entropy + layout.width @ entr(column_prob).sum(axis=1)
    of_one_empty_block = prior.log_beta(prior.block[None], gammaln)
    bound += (prior.log_beta(optimum.block, gammaln) - len(optimum.bin) * of_one_empty_block).sum()
    for alpha, gamma in ((prior.cell, optimum.cell), (prior.bin, optimum.bin)):
        bound += (_log_beta(gamma) - _log_beta(jnp.zeros(gamma.shape[-1]) + alpha)).sum()
    return bound


def _by_column(steps: DeviceFloats, factor: int) -> DeviceFloats:
    """The steps of one weight factor as (j + 1, s * k)."""
    return steps[:, :, factor].reshape(len(steps), -1)


def _log_beta(concentration: DeviceFloats) -> jax.Array:
    """The log normaliser of a Dirichlet. Components with a concentration of zero are padding, and no part of it."""
    of_components = jnp.where(concentration > 0, gammaln(concentration), 0)
    return of_components.sum(axis=-1) - gammaln(concentration.sum(axis=-1))


def _running_sum(rows: DeviceFloats, *, reverse: bool = False) -> jax.Array:
    """The cumulative sum over the first axis."""

    def loop(rows: jax.Array) -> jax.Array:
        return jax.lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(rows[0]), rows, reverse=reverse)[1]

    # On a CPU the plain loop is several times faster than XLA's cumsum.
    return jax.lax.platform_dependent(rows, cpu=loop, default=lambda rows: jax.lax.cumsum(rows, reverse=reverse))
