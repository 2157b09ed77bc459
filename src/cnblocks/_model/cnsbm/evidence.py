"""The adjusted evidence, by which the number of cell clusters is chosen. The model is in docs/model.md.

It differs from the paper's marginal likelihood in two ways. The counts are divided by the design effect. And the blocks
of a bin cluster that have one primary state are a pool with one distribution, so that a level of noise is no cluster.

Axes: k cell clusters, l bin clusters, c categories, p primary categories.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.special import gammaln

from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.prior import Prior
from cnblocks._model.runs.counts import one_hot

_PRIMARY_PRIOR = 1.0  # the concentration of each primary category among the blocks of a bin cluster: uniform


def thinned(prior: Prior, n_states: int) -> Prior:
    """The prior with a block's concentrations divided by `n_states`, so that it does not outweigh a few events."""
    return prior._replace(block=prior.block / n_states)


@dataclass(frozen=True)
class Evidence:
    """Scores of labellings of some cells, at fixed bin clusters and one design effect. Labels count from 0."""

    table: Annotated[Floats, "cells l c"]  # each cell's entries
    bin_sizes: Annotated[Integers, "l"]
    alphabet: Alphabet
    prior: Prior
    design_effect: float

    def counts(self, labels: Array) -> Annotated[Floats, "k l c"]:
        """The entries of each block."""
        membership = one_hot(labels, int(labels.max()) + 1).T.astype(self.table.dtype)
        return np.tensordot(membership, self.table, axes=1).astype(np.float64)

    def score(self, counts: Array, sizes: Array) -> float:
        """The log probability of the effective counts, the primary states and the partition. Higher is better."""
        is_primary, pooled = self._pools(counts)
        n_blocks, prior = is_primary.sum(axis=0), self.prior
        of_pools = prior.to_nodes(pooled[n_blocks > 0]) + prior.block
        of_entries = prior.log_beta(of_pools) - len(of_pools) * prior.log_beta(prior.block[None])
        # A bin cluster narrower than the design effect is only part of an observation, and so is its primary state.
        weights = np.minimum(self.bin_sizes / self.design_effect, 1)
        of_primary_states = weights @ _log_probability_of_draws(n_blocks, _PRIMARY_PRIOR)
        # Each of the K! ways to number the clusters is the same partition.
        of_partition = _log_probability_of_draws(sizes, prior.cell) + gammaln(len(sizes) + 1)
        return float(of_entries + of_primary_states + of_partition)

    def likeliest_labels(self, counts: Array, sizes: Array) -> Array:
        """The cluster under whose pools each cell is likeliest."""
        is_primary, pooled = self._pools(counts)
        of_entry = np.einsum("klp,lpc->klc", is_primary, self._log_probabilities(pooled)).astype(self.table.dtype)
        log_likelihood = self.table.reshape(len(self.table), -1) @ of_entry.reshape(len(counts), -1).T
        return (log_likelihood + np.log(sizes)).argmax(axis=1)

    def closest_pair(self, counts: Array, sizes: Array) -> tuple[int, int]:
        """The two clusters whose merger gains most while the pools' distributions stay as they are."""
        is_primary, pooled = self._pools(counts)
        in_pool = np.einsum("klc,lpc->klp", counts, self._log_probabilities(pooled))
        in_pool = np.where(is_primary.any(axis=0), in_pool, -np.inf)

        def score(in_pool: Array, sizes: Array) -> Array:
            return in_pool.max(axis=2).sum(axis=1) + gammaln(sizes + self.prior.cell)

        first, second = np.triu_indices(len(sizes), 1)
        apart = score(in_pool, sizes)
        gain = score(in_pool[first] + in_pool[second], sizes[first] + sizes[second]) - apart[first] - apart[second]
        return int(first[gain.argmax()]), int(second[gain.argmax()])

    def _pools(self, counts: Array) -> tuple[Annotated[Floats, "k l p"], Annotated[Floats, "l p c"]]:
        """A 1 at each block's primary category, and the effective counts of the pools."""
        is_primary = np.eye(len(self.alphabet))[self.alphabet.primary(counts)]
        return is_primary, is_primary.transpose(1, 2, 0) @ counts.transpose(1, 0, 2) / self.design_effect

    def _log_probabilities(self, pooled: Array) -> Annotated[Floats, "l p c"]:
        """What an entry adds to the log-likelihood in each pool, at its posterior mean."""
        # With the logarithm in place of the digamma function, this is the log of the mean.
        return self.prior.expected_log(self.prior.to_nodes(pooled) + self.prior.block, np.log) / self.design_effect


def _log_probability_of_draws(counts: Array, concentration: float) -> Array:
    """The log probability of one sequence of draws with these `counts` (..., outcomes), under a symmetric Dirichlet."""
    total = concentration * counts.shape[-1]
    of_outcomes = (gammaln(counts + concentration) - gammaln(concentration)).sum(axis=-1)
    return of_outcomes - gammaln(counts.sum(axis=-1) + total) + gammaln(total)
