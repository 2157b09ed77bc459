"""Arrays padded to a few sizes, so that one compiled program serves many cohorts.

Padding changes no result. An added cell is marked absent, an added column has no width, and an added cluster is
closed and has a concentration of zero. An added category has no entries, and an added node stays at its prior.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cnblocks._model.arrays import Array, padded_size, with_zeros
from cnblocks._model.cnsbm.engine.sizes import LEAST_BIN_CLUSTERS, LEAST_CATEGORIES, LEAST_CELL_CLUSTERS
from cnblocks._model.cnsbm.engine.updates import Gates, Globals, State
from cnblocks._model.prior import Nesting, Prior
from cnblocks._model.runs.encoding import Runs


class Inputs(NamedTuple):
    """What a sweep takes beside the data."""

    state: State
    prior: Prior
    gates: Gates


def with_usual_categories(runs: Runs, prior: Prior) -> tuple[Runs, Prior]:
    """Runs of alleles and their prior, with a usual number of categories. Those of totals have one already."""
    if prior.nesting is None:
        return runs, prior
    paths, families = prior.nesting
    n_totals = int(families[:, 0].sum())
    n_categories, n_families = padded_size(len(paths), LEAST_CATEGORIES), n_totals + 2  # one more than can occur
    n_added = n_totals + n_categories + n_families - len(families)

    # Every added family gets an added node, as an empty Dirichlet has no normaliser.
    family_of_added = np.minimum(families.shape[1] + np.arange(n_added), n_families - 1)
    families = np.vstack([with_zeros(families, [len(families), n_families]), np.eye(n_families)[family_of_added]])
    nesting = Nesting(with_zeros(paths, [n_categories, len(families)]), families)
    block = np.append(prior.block, np.ones(n_added))
    return replace(runs, n_states=n_categories), prior._replace(block=block, nesting=nesting)


def padded_inputs(state: State, prior: Prior, gates: Gates, n_columns: int) -> Inputs:
    """The inputs in float64, with the usual numbers of clusters and with `n_columns` columns."""
    n_cell_clusters, n_bin_clusters = len(gates.cell), len(gates.bin)
    k = padded_size(n_cell_clusters, LEAST_CELL_CLUSTERS)
    m = padded_size(n_bin_clusters, LEAST_BIN_CLUSTERS)

    def floats(values: ArrayLike, *shape: int) -> Array:
        return with_zeros(np.asarray(values, dtype=np.float64), shape)

    # A block of an added cluster has no counts, so it stands at its prior.
    block = np.tile(floats(prior.block), (k, m, 1))
    block[:n_cell_clusters, :n_bin_clusters, : state.globals.block.shape[2]] = state.globals.block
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


def without_padding(state: State, gates: Gates, n_columns: int, n_nodes: int) -> State:
    """A padded state with only the clusters that `gates` has, and only so many columns and nodes."""
    k, m = len(gates.cell), len(gates.bin)
    block, cell, bin_ = state.globals
    return State(Globals(block[:k, :m, :n_nodes], cell[:k], bin_[:m]), state.column_prob[:n_columns, :m])
