"""Scores of a hard co-clustering, from its block counts and cluster sizes. Axis 0 is the cells, and axis 1 the bins."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from cnblocks._model.arrays import Array
from cnblocks._model.prior import Nesting, Prior

_NEARLY_ZERO = 1e-300  # keeps the logarithm of an empty count finite


@dataclass(frozen=True)
class Criterion:
    """The ELBO or ICL of hard labels, up to a constant, as a sum over the clusters of one axis."""

    name: Literal["elbo", "icl"]
    prior: Prior
    n_items: tuple[float, float]  # cells, bins
    n_observed: float

    def cluster_scores(self, axis: int, counts: Array, sizes: Array) -> Array:
        """The scores (...) of clusters of `axis`, from counts (..., occupied clusters of the other axis, states)."""
        prior, nodes, n_blocks = self.prior, self.prior.to_nodes(counts), counts.shape[-2]
        if self.name == "elbo":
            of_blocks = prior.log_beta(nodes + prior.block) - n_blocks * prior.log_beta(prior.block[None])
        else:
            families = prior.to_families(nodes)
            n_parameters = n_blocks * (nodes.shape[-1] - families.shape[-1])
            penalty = n_parameters * np.log(self.n_observed) / 2
            of_blocks = _max_log_likelihood(nodes, families).sum(axis=-1) - penalty
        return np.where(sizes > 0, of_blocks + self._size_scores(axis, sizes), 0.0)

    def gain_of_moving(self, counts: Array, sizes: Array, entries: Array, source: Array, target: Array) -> Array:
        """The gain (cells,) of moving each cell alone from its `source` cluster to its `target`.

        `counts` is (cell clusters, bin clusters, states), and the cells' `entries` are (cells, bin clusters, states).
        """
        if self.name == "icl":
            before = self.cluster_scores(0, counts, sizes)
            source_after = self.cluster_scores(0, np.maximum(counts[source] - entries, 0), sizes[source] - 1)
            target_after = self.cluster_scores(0, counts[target] + entries, sizes[target] + 1)
            return source_after + target_after - before[source] - before[target]
        prior = self.prior
        gamma, own = prior.to_nodes(counts) + prior.block, prior.to_nodes(entries)
        gain = np.log(prior.cell + sizes[target]) - np.log(prior.cell + sizes[source] - 1)
        gain += _change_of_log_gamma(gamma, own, source, target)
        gain -= _change_of_log_gamma(prior.to_families(gamma), prior.to_families(own), source, target)
        return gain

    def total(self, counts: Array, cell_sizes: Array, bin_sizes: Array) -> float:
        """The score of a whole co-clustering, whose `counts` are (cell clusters, bin clusters, states)."""
        of_cells = self.cluster_scores(0, counts[:, bin_sizes > 0], cell_sizes)
        return float(of_cells.sum() + self._size_scores(1, bin_sizes[bin_sizes > 0]).sum())

    def _size_scores(self, axis: int, sizes: Array) -> Array:
        """What each cluster's size adds to the score, through the probability of its labels."""
        if self.name == "elbo":
            concentration = (self.prior.cell, self.prior.bin)[axis]
            return gammaln(concentration + sizes) - gammaln(concentration)
        return xlogy(sizes, sizes / self.n_items[axis]) - np.log(self.n_items[axis]) / 2


def icl(counts: Array, cell_sizes: Array, bin_sizes: Array, nesting: Nesting | None = None) -> float:
    """The integrated completed likelihood over the occupied clusters. Higher is better."""
    n_cells, n_bins = cell_sizes.sum(), bin_sizes.sum()
    criterion = Criterion("icl", Prior(np.ones(counts.shape[-1]), 1, 1, nesting), (n_cells, n_bins), counts.sum())
    # K proportions have K - 1 free parameters.
    return criterion.total(counts, cell_sizes, bin_sizes) + float(np.log(n_cells) + np.log(n_bins)) / 2


def normalised_entropy(counts: Array) -> float:
    """The blocks' entropy weighted by their sizes, from 0 (pure blocks) to 1 (uniform blocks)."""
    log_likelihood = _max_log_likelihood(counts, counts.sum(axis=-1, keepdims=True)).sum()
    return float(-log_likelihood / counts.sum() / np.log(counts.shape[-1]))


def held_out_scores(concentration: Array, held_out_counts: Array) -> tuple[float, float]:
    """The log-likelihood and the accuracy of withheld entries under the blocks' posterior means."""
    log_likelihood = (held_out_counts * np.log(dirichlet_mean(concentration))).sum()
    likeliest = concentration.argmax(axis=-1)[..., None]
    n_correct = np.take_along_axis(held_out_counts, likeliest, axis=-1).sum()
    return float(log_likelihood), float(n_correct / held_out_counts.sum())


def dirichlet_mean(concentration: Array) -> Array:
    return concentration / concentration.sum(axis=-1, keepdims=True)


def expected_log(concentration: Array) -> Array:
    """The expected logarithm of each component of a Dirichlet along the last axis."""
    return digamma(concentration) - digamma(concentration.sum(axis=-1, keepdims=True))


def _change_of_log_gamma(gamma: Array, own: Array, source: Array, target: Array) -> Array:
    """How the sum of log Gamma over `gamma` (clusters, ...) changes as each cell takes its `own` (cells, ...) along."""
    gamma, own = gamma.reshape(len(gamma), -1), own.reshape(len(own), gamma[0].size)
    # A cell has few states in each block, and only those terms change.
    cell, term = np.nonzero(own)
    amount, old, new = own[cell, term], (source[cell], term), (target[cell], term)
    before = gammaln(gamma)
    after = gammaln(np.maximum(gamma[old] - amount, _NEARLY_ZERO)) + gammaln(gamma[new] + amount)
    return np.bincount(cell, after - before[old] - before[new], len(own))


def _max_log_likelihood(counts: Array, totals: Array) -> Array:
    """The log-likelihood of `counts` (..., nodes) at their own frequencies within the `totals` (..., families)."""

    def sum_of_x_log_x(values: Array) -> Array:
        return np.einsum("...s,...s->...", values, np.log(np.maximum(values, _NEARLY_ZERO)))

    return sum_of_x_log_x(counts) - sum_of_x_log_x(totals)
