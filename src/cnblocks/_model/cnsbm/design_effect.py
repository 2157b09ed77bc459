"""How many entries carry the information of one independent observation. The model is in docs/model.md.

A cell's 200 bins of one gained arm are one event, so its counts vary far more than those of independent entries would.
The ratio of the two variances is the design effect of survey statistics.

Axes: j columns, k cell clusters, l bin clusters, c categories.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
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

    shards: Shards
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
        has_label = cell_labels >= 0
        is_used = has_label & (np.cumsum(has_label) % math.ceil(has_label.sum() / _MOST_CELLS) == 0)
        cell_labels, sizes = cell_labels[is_used], np.bincount(cell_labels[is_used])
        stretch_of_bin = np.arange(len(bin_labels)) * _N_STRETCHES // len(bin_labels)
        of_bins = np.column_stack([bin_labels, stretch_of_bin])
        column_labels, stretch_of_column = split_columns(shards.head, of_bins)[1].T
        shards = (shards if is_used.all() else shards.where(is_used)).apply(partial(_cut, per_bin=of_bins))

        membership = one_hot(column_labels, int(column_labels.max()) + 1)
        counts = shards.sum(block_counts, cell_labels, shared=[len(sizes), membership])
        alphabet = alphabet or Alphabet.of_totals(shards.head.n_states)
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
        return cls(shards, cell_labels, column_labels, stretch_of_column, excess, binomial)

    def design_effect(self) -> float:
        """The design effect of a cell's departures in a stretch of the genome. It is 1 if there are none."""
        tables = [self.column_labels, self.stretch_of_column, self.excess]
        observed = self.shards.sum(_squares_by_stretch, self.cell_labels, shared=tables)
        return max(float(observed.sum() / max(self.binomial.sum(), _ROUNDING)), 1.0)

    def bin_design_effects(self) -> Annotated[Floats, "l"]:
        """The design effect of a cell's departures in each bin cluster.

        Where none departs it cannot be told, and is the most it can be: the cluster's number of bins.
        """
        observed = self.shards.sum(_squares_by_bin_cluster, self.cell_labels, shared=[self.column_labels, self.excess])
        n_bins = np.bincount(self.column_labels, self.shards.head.width)
        return np.maximum(np.divide(observed, self.binomial, out=n_bins, where=self.binomial > _ROUNDING), 1)


def intervals(counts: Array, effects: Array, prior: Array, level: float) -> tuple[Array, Array]:
    """Both ends of each state's equal-tailed interval, from `counts` (k, l, states) and design `effects` (l,)."""
    concentration = counts / effects[:, None] + prior
    # Under a Dirichlet, each state's probability has a beta distribution.
    of_others = concentration.sum(axis=2, keepdims=True) - concentration
    return betaincinv(concentration, of_others, (1 - level) / 2), betaincinv(concentration, of_others, (1 + level) / 2)


def _cut(runs: Runs, per_bin: Array) -> Runs:
    return split_columns(runs, per_bin)[0]


def _squares_by_stretch(
    runs: Runs, cell_labels: Array, column_labels: Array, stretch_of_column: Array, excess: Array
) -> Array:
    """For each stretch, the sum of the cells' squared deviations from their expected departures."""
    squares = np.zeros(_N_STRETCHES)
    for stretch in np.unique(stretch_of_column):
        columns = np.flatnonzero(stretch_of_column == stretch)
        table = excess[:, column_labels[columns]].transpose(0, 2, 1)
        squares[stretch] = (own_cluster_sums(runs.take_columns(columns), cell_labels, table) ** 2).sum()
    return squares


def _squares_by_bin_cluster(runs: Runs, cell_labels: Array, column_labels: Array, excess: Array) -> Array:
    """For each bin cluster, the sum of the cells' squared deviations from their expected departures."""
    counts = sums_by_bin_cluster(runs, column_labels, excess.shape[1], np.eye(runs.n_states))
    squares = np.zeros(excess.shape[1])
    for cluster, of_blocks in enumerate(excess):
        squares += (np.einsum("ilc,lc->il", counts[cell_labels == cluster], of_blocks) ** 2).sum(axis=0)
    return squares
