"""How many entries carry the information of one independent observation. The model is in docs/model.md.

A cell's 200 bins of one gained arm are one event, so its counts vary far more than those of independent entries would.
The ratio of the two variances is the design effect of survey statistics.

Axes: j columns, k cell clusters, l bin clusters, c categories.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.special import betaincinv

from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.runs.counts import block_counts, one_hot, own_cluster_sums, sums_by_bin_cluster
from cnblocks._model.runs.encoding import Runs, split_columns
from cnblocks._model.runs.shards import Shards

_MOST_CELLS = 4096  # that the effects are estimated from; more would change them by a few percent
_N_STRETCHES = 12  # of the genome; the longest single event, a gain or loss of chromosome 1, is about a twelfth
_ROUNDING = 1e-6  # of an entry; a smaller count or variance is zero


@dataclass(frozen=True)
class Departures:
    """The entries that contradict their block's primary state, and how their number varies between cells."""

    runs: Runs
    cell_labels: Annotated[Integers, "cells"]
    column_labels: Annotated[Integers, "j"]
    stretch_of_column: Annotated[Integers, "j"]
    excess: Annotated[Floats, "k l c"]  # what an entry adds to a cell's departures, beyond their expected number
    binomial: Annotated[Floats, "l"]  # the cells' summed variances if the entries were independent

    @classmethod
    def of(
        cls,
        shards: Shards,
        cell_labels: Array,
        bin_labels: Array,
        alphabet: Alphabet | None = None,
        *,
        pooled: bool = False,
    ) -> Departures:
        """Those of evenly spaced cells that have a label.

        Each block has its own rate of departures. If `pooled`, those of a bin cluster with one primary state share it.
        """
        cells = np.flatnonzero(cell_labels >= 0)
        cells = cells[:: math.ceil(len(cells) / _MOST_CELLS)]
        cell_labels, sizes = cell_labels[cells], np.bincount(cell_labels[cells])
        stretch_of_bin = np.arange(len(bin_labels)) * _N_STRETCHES // len(bin_labels)
        runs, of_columns = split_columns(shards.take_cells(cells), np.column_stack([bin_labels, stretch_of_bin]))
        column_labels, stretch_of_column = of_columns.T

        counts = block_counts(runs, cell_labels, len(sizes), one_hot(column_labels, int(column_labels.max()) + 1))
        alphabet = alphabet or Alphabet.of_totals(runs.n_states)
        primary = alphabet.primary(counts)
        is_departure = alphabet.contradicts[primary]
        pools = primary if pooled else np.indices(primary.shape)[0]

        def in_pool(of_blocks: Array) -> Annotated[Floats, "k l"]:
            return ((pools[:, None] == pools) * of_blocks).sum(axis=1)

        n_entries = counts.sum(axis=2)
        rate = in_pool((counts * is_departure).sum(axis=2)) / np.maximum(in_pool(n_entries), _ROUNDING)
        # The rate comes from the same cells, which takes one degree of freedom. A single cell shows no variance.
        free_share = 1 - 1 / np.maximum(in_pool(sizes[:, None]), 1)
        excess = (is_departure - rate[..., None]) * (free_share > 0)[..., None]
        binomial = (n_entries * rate * (1 - rate) * free_share).sum(axis=0)
        return cls(runs, cell_labels, column_labels, stretch_of_column, excess, binomial)

    def design_effect(self) -> float:
        """The design effect of a cell's departures in a stretch of the genome. It is 1 if there are none."""
        of_columns, observed = self.excess.transpose(0, 2, 1)[..., self.column_labels], 0.0
        for stretch in np.unique(self.stretch_of_column):
            columns = np.flatnonzero(self.stretch_of_column == stretch)
            deviations = own_cluster_sums(self.runs.take_columns(columns), self.cell_labels, of_columns[..., columns])
            observed += deviations @ deviations
        return max(float(observed / max(self.binomial.sum(), _ROUNDING)), 1.0)

    def bin_design_effects(self) -> Annotated[Floats, "l"]:
        """The design effect of a cell's departures in each bin cluster.

        Where none departs it cannot be told, and is the most it can be: the cluster's number of bins.
        """
        table = sums_by_bin_cluster(self.runs, self.column_labels, len(self.binomial), np.eye(self.runs.n_states))
        observed = np.zeros(len(self.binomial))
        for cluster, excess in enumerate(self.excess):
            observed += (np.einsum("ilc,lc->il", table[self.cell_labels == cluster], excess) ** 2).sum(axis=0)
        n_bins = np.bincount(self.column_labels, self.runs.width)
        return np.maximum(np.divide(observed, self.binomial, out=n_bins, where=self.binomial > _ROUNDING), 1)


def intervals(counts: Array, effects: Array, prior: Array, level: float) -> tuple[Array, Array]:
    """Both ends of each state's equal-tailed interval, from `counts` (k, l, states) and design `effects` (l,)."""
    concentration = counts / effects[:, None] + prior
    # Under a Dirichlet, each state's probability has a beta distribution.
    of_others = concentration.sum(axis=2, keepdims=True) - concentration
    return betaincinv(concentration, of_others, (1 - level) / 2), betaincinv(concentration, of_others, (1 + level) / 2)
