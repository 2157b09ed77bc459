"""The runs as a sparse difference matrix, laid out for JAX.

The matrix has a row for each cell and a slot for each (column, state). A run adds its weight at
its first column and takes it away after its last. Products are gathers over padded groups of
entries, which XLA runs much faster than one scatter an entry.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from scipy.sparse import csr_array

from cnblocks._model.arrays import Array, DeviceFloats, DeviceIntegers, padded_size, with_zeros
from cnblocks._model.cnsbm.engine.sizes import LEAST_CELLS, LEAST_COLUMNS, LEAST_GROUPS
from cnblocks._model.runs.encoding import Runs

Arrays = TypeVar("Arrays")

CELL_AXIS = "cells"
_RUNS_PER_BLOCK = 2_000_000  # bounds the temporaries of a sweep
_GROUP_SIZES = (2, 4, 8, 16, 32)  # in entries; a larger group needs fewer scatters and more padding
_USUAL_GROUP_SIZE, _FEW_ENTRIES = 8, 2**17  # with so few entries, a program that is compiled already is worth more
_SCATTER_COST = 6  # of adding a group to its row, in gathered entries


class Gather(NamedTuple):
    """A sparse matrix whose rows are cut into groups of equal size, padded with zeros."""

    source: Annotated[DeviceIntegers, "size groups"]  # the column of each entry
    value: Annotated[DeviceIntegers | DeviceFloats, "size groups"]
    row: Annotated[DeviceIntegers, "groups"]  # ascending

    def times(self, table: jax.Array, n_rows: int) -> jax.Array:
        """The product of this matrix with a dense `table`: (n_rows, the table's columns)."""
        groups = sum(
            value[:, None] * table.at[source].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for source, value in zip(self.source, self.value, strict=True)
        )
        return jax.ops.segment_sum(groups, self.row, n_rows, indices_are_sorted=True, mode="promise_in_bounds")


class Blocks(NamedTuple):
    """Equal blocks of cells. Every array has the blocks as an extra first axis."""

    by_cell: Gather
    by_slot: Gather
    cell_factor: Annotated[jax.Array, "cells r"]
    present: Annotated[jax.Array, "cells"]  # False for padding


class Layout(NamedTuple):
    """All the data of a fit, on the devices."""

    blocks: Blocks
    width: Annotated[DeviceFloats, "j"]
    column_factor: Annotated[DeviceFloats, "j r"]


class Bins(NamedTuple):
    """A layout without its cells, for when those are swept elsewhere."""

    width: Annotated[DeviceFloats, "j"]
    column_factor: Annotated[DeviceFloats, "j r"]


def lay_out(runs: Runs, mesh: Mesh, block_size: int | None = None) -> Layout:
    """Deal blocks of cells to the devices of `mesh`, padded to the usual sizes. Call it with float64 switched on."""
    if block_size is None:
        n_blocks = mesh.size * math.ceil(len(runs.start) / (_RUNS_PER_BLOCK * mesh.size))
        block_size = math.ceil(runs.n_cells / n_blocks)
    else:
        n_blocks = math.ceil(runs.n_cells / block_size)
    n_columns = padded_size(runs.n_columns, LEAST_COLUMNS)
    by_cell: list[Gather] = []
    by_slot: list[Gather] = []
    for first in range(0, runs.n_cells, block_size):
        matrix = _differences(runs.take_cells(np.arange(first, min(first + block_size, runs.n_cells))))
        by_cell.append(_grouped(matrix, by_cell))
        by_slot.append(_grouped(matrix.T.tocsr(), by_slot))

    def deal(parts: list[Array], mode: Any = "constant") -> jax.Array:
        """One array for all blocks, each padded to the longest, shared out among the devices."""
        length = padded_size(max(part.shape[-1] for part in parts), LEAST_GROUPS)
        stacked = np.zeros((n_blocks, *parts[0].shape[:-1], length), dtype=parts[0].dtype)
        for block, part in zip(stacked, parts, strict=False):
            block[:] = np.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, length - part.shape[-1])], mode)
        return jax.device_put(stacked, sharded)

    def deal_gathers(parts: list[Gather]) -> Gather:
        sources, values, rows = map(list, zip(*parts, strict=True))
        parts.clear()  # so that the host's copies are freed as each is dealt
        return Gather(deal(sources), deal(values), deal(rows, "edge"))

    sharded = NamedSharding(mesh, PartitionSpec(CELL_AXIS))

    def deal_cells(values: Array) -> jax.Array:
        """A row for each cell as (blocks, padded cells, ...), shared out among the devices."""
        by_block = with_zeros(values, [n_blocks * block_size]).reshape(n_blocks, block_size, *values.shape[1:])
        return jax.device_put(with_zeros(by_block, [n_blocks, padded_size(block_size, LEAST_CELLS)]), sharded)

    present = np.ones(runs.n_cells, dtype=bool)
    blocks = Blocks(deal_gathers(by_cell), deal_gathers(by_slot), deal_cells(runs.cell_factor), deal_cells(present))
    width = with_zeros(runs.width.astype(np.float64), [n_columns])
    return Layout(blocks, *replicate((width, with_zeros(runs.column_factor, [n_columns])), mesh))


def replicate(arrays: Arrays, mesh: Mesh) -> Arrays:
    """The same arrays, whole on every device."""
    return jax.device_put(arrays, NamedSharding(mesh, PartitionSpec()))


def cell_mesh(devices: Sequence[jax.Device]) -> Mesh:
    return Mesh(np.array(devices), (CELL_AXIS,))


def _differences(runs: Runs) -> csr_array:
    """The difference matrix (cells, slots) of the module's description."""
    cell, start, stop, state, weight = runs.observed()
    slots = np.stack([start, stop], axis=1) * runs.n_states + state[:, None]
    values = np.stack([weight, -weight], axis=1).astype(np.int8 if runs.run_weight is None else np.float64)
    offsets = 2 * np.searchsorted(cell, np.arange(runs.n_cells + 1))
    shape = (runs.n_cells, (runs.n_columns + 1) * runs.n_states)
    return csr_array((values.ravel(), slots.ravel(), offsets.astype(np.int32)), shape=shape)


def _grouped(matrix: csr_array, earlier: list[Gather]) -> Gather:
    """Group a block's rows, in the group size of the earlier blocks or else the cheapest."""
    lengths = np.diff(matrix.indptr)
    sizes: Sequence[int] = _GROUP_SIZES
    if earlier:
        sizes = [len(earlier[0].source)]
    elif matrix.nnz <= _FEW_ENTRIES:
        sizes = [_USUAL_GROUP_SIZE]

    def groups_of(size: int) -> Array:
        return (lengths + size - 1) // size

    size = min(sizes, key=lambda size: groups_of(size).sum() * (size + _SCATTER_COST))
    n_groups = groups_of(size)
    n_groups[-1] = max(n_groups[-1], 1)  # a block without entries still needs a group to pad
    first_place = (np.cumsum(n_groups) - n_groups) * size
    place = np.arange(matrix.nnz) + np.repeat(first_place - matrix.indptr[:-1], lengths)
    source = np.zeros(n_groups.sum() * size, dtype=np.int32)
    value = np.zeros(len(source), dtype=matrix.dtype)
    source[place], value[place] = matrix.indices, matrix.data
    row = np.repeat(np.arange(len(lengths), dtype=np.int32), n_groups)
    return Gather(source.reshape(-1, size).T, value.reshape(-1, size).T, row)
