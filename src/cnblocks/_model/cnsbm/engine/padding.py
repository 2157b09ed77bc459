"""Arrays padded to a few sizes, so that one compiled program serves many cohorts.

Padding changes no result. An added cell is marked absent, an added column has no width, and an added cluster is
closed and has a concentration of zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cnblocks._model.arrays import Array, with_zeros
from cnblocks._model.cnsbm.engine.sizes import LEAST_BIN_CLUSTERS, LEAST_CELL_CLUSTERS, padded_size
from cnblocks._model.cnsbm.engine.updates import Gates, Globals, State
from cnblocks._model.prior import Prior


class Inputs(NamedTuple):
    """What a sweep takes beside the data."""

    state: State
    prior: Prior
    gates: Gates


def padded_inputs(state: State, prior: Prior, gates: Gates, n_columns: int) -> Inputs:
    """The inputs in float64, with the usual numbers of clusters and with `n_columns` columns."""
    n_cell_clusters, n_bin_clusters = len(gates.cell), len(gates.bin)
    k = padded_size(n_cell_clusters, LEAST_CELL_CLUSTERS)
    m = padded_size(n_bin_clusters, LEAST_BIN_CLUSTERS)

    def floats(values: ArrayLike, *shape: int) -> Array:
        return with_zeros(np.asarray(values, dtype=np.float64), shape)

    # A block of an added cluster has no counts, so it stands at its prior.
    block = np.tile(floats(prior.block), (k, m, 1))
    block[:n_cell_clusters, :n_bin_clusters] = state.globals.block
    concentrations = Globals(block, floats(state.globals.cell, k), floats(state.globals.bin, m))
    padded_prior = prior._replace(
        block=floats(prior.block),
        cell=floats(np.full(n_cell_clusters, prior.cell), k),
        bin=floats(np.full(n_bin_clusters, prior.bin), m),
    )
    return Inputs(
        State(concentrations, floats(state.column_prob, n_columns, m)),
        padded_prior,
        Gates(with_zeros(gates.cell, [k]), with_zeros(gates.bin, [m])),
    )


def without_padding(state: State, gates: Gates, n_columns: int) -> State:
    """A padded state with only the clusters that `gates` has, and its first `n_columns` columns."""
    k, m = len(gates.cell), len(gates.bin)
    block, cell, bin_ = state.globals
    return State(Globals(block[:k, :m], cell[:k], bin_[:m]), state.column_prob[:n_columns, :m])
