"""Scores of a hard co-clustering, from its block counts and cluster sizes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from cnblocks._model.arrays import Array, Floats

Values: TypeAlias = Any  # an array of NumPy or of JAX, in and out


class Tree(NamedTuple):
    """Categories as paths through nested Dirichlets, whose components are the nodes."""

    paths: Annotated[Floats, "categories nodes"]
    families: Annotated[Floats, "nodes dirichlets"]


class Prior(NamedTuple):
    """Dirichlet concentrations. Without a tree, a block has one Dirichlet, and its nodes are the categories.

    The methods take NumPy's and JAX's arrays alike.
    """

    block: Annotated[Floats, "nodes"]
    cell: float
    bin: float
    tree: Tree | None = None

    def to_nodes(self, counts: Values) -> Values:
        return counts if self.tree is None else _times(counts, self.tree.paths)

    def to_families(self, nodes: Values) -> Values:
        # NumPy's sum over a short last axis is several times slower than this product.
        return _times(nodes, np.ones((nodes.shape[-1], 1)) if self.tree is None else self.tree.families)

    def expected_log(self, gamma: Values, digamma: Callable[[Values], Values] = digamma) -> Values:
        """Of each category's probability, under the blocks' concentrations `gamma`."""
        own, family = digamma(gamma), digamma(self.to_families(gamma))
        if self.tree is None:
            return own - family
        return _times(own - _times(family, self.tree.families.T), self.tree.paths.T)

    def log_beta(self, gamma: Values, gammaln: Callable[[Values], Values] = gammaln) -> Values:
        """Summed over the blocks of each cluster: from (..., blocks, nodes) to (...)."""
        return gammaln(gamma).sum(axis=(-2, -1)) - gammaln(self.to_families(gamma)).sum(axis=(-2, -1))


@dataclass(frozen=True)
class Criterion:
    """The ELBO or ICL of hard labels, up to a constant, as a sum over the clusters of one axis."""

    name: Literal["elbo", "icl"]
    prior: Prior
    n_items: tuple[float, float]  # cells, bins
    n_observed: float

    def clusters(self, axis: int, counts: Array, sizes: Array) -> Array:
        """Score clusters of `axis` from their counts: (..., occupied clusters of the other axis, states)."""
        prior, nodes = self.prior, self.prior.to_nodes(counts)
        if self.name == "elbo":
            blocks = prior.log_beta(nodes + prior.block) - counts.shape[-2] * prior.log_beta(prior.block[None])
        else:
            families = prior.to_families(nodes)
            n_parameters = counts.shape[-2] * (nodes.shape[-1] - families.shape[-1])
            blocks = _max_log_likelihood(nodes, families).sum(axis=-1) - n_parameters * np.log(self.n_observed) / 2
        return np.where(sizes > 0, blocks + self._sizes(axis, sizes), 0.0)

    def of_moving(self, counts: Array, sizes: Array, entries: Array, source: Array, target: Array) -> Array:
        """The gain of moving each cell alone, whose `entries` are (cells, bin clusters, states)."""
        if self.name == "icl":
            left = self.clusters(0, np.maximum(counts[source] - entries, 0), sizes[source] - 1)
            before = self.clusters(0, counts, sizes)
            return (
                left + self.clusters(0, counts[target] + entries, sizes[target] + 1) - before[source] - before[target]
            )
        gain = np.log(self.prior.cell + sizes[target]) - np.log(self.prior.cell + sizes[source] - 1)
        nodes = self.prior.to_nodes(counts) + self.prior.block, self.prior.to_nodes(entries)
        # A cell has few states in each block, and only those terms change.
        for sign, (gamma, own) in ((1, nodes), (-1, map(self.prior.to_families, nodes))):
            gamma, own = gamma.reshape(len(gamma), -1), own.reshape(len(own), gamma[0].size)
            cell, term = np.nonzero(own)
            own, old, new, log_gamma = own[cell, term], (source[cell], term), (target[cell], term), gammaln(gamma)
            change = gammaln(np.maximum(gamma[old] - own, 1e-300)) + gammaln(gamma[new] + own)
            gain += sign * np.bincount(cell, change - log_gamma[old] - log_gamma[new], len(gain))
        return gain

    def total(self, counts: Array, cell_sizes: Array, bin_sizes: Array) -> float:
        cells = self.clusters(0, counts[:, bin_sizes > 0], cell_sizes)
        return float(cells.sum() + self._sizes(1, bin_sizes[bin_sizes > 0]).sum())

    def _sizes(self, axis: int, sizes: Array) -> Array:
        if self.name == "elbo":
            concentration = (self.prior.cell, self.prior.bin)[axis]
            return gammaln(concentration + sizes) - gammaln(concentration)
        return xlogy(sizes, sizes / self.n_items[axis]) - np.log(self.n_items[axis]) / 2


def icl(counts: Array, cell_sizes: Array, bin_sizes: Array, tree: Tree | None = None) -> float:
    """Integrated completed likelihood over the occupied clusters. Higher is better."""
    n_cells, n_bins = cell_sizes.sum(), bin_sizes.sum()
    criterion = Criterion("icl", Prior(np.ones(counts.shape[-1]), 1, 1, tree), (n_cells, n_bins), counts.sum())
    # K proportions have K - 1 free parameters.
    return criterion.total(counts, cell_sizes, bin_sizes) + float(np.log(n_cells) + np.log(n_bins)) / 2


def normalised_entropy(counts: Array) -> float:
    """Size-weighted block entropy, from 0 (pure blocks) to 1 (uniform blocks)."""
    return float(
        -_max_log_likelihood(counts, counts.sum(axis=-1, keepdims=True)).sum() / counts.sum() / np.log(counts.shape[-1])
    )


def held_out_scores(concentration: Array, held_out_counts: Array) -> tuple[float, float]:
    """Log-likelihood and accuracy of withheld entries under the blocks' posterior means."""
    log_likelihood = (held_out_counts * np.log(dirichlet_mean(concentration))).sum()
    correct = np.take_along_axis(held_out_counts, concentration.argmax(axis=-1)[..., None], axis=-1).sum()
    return float(log_likelihood), float(correct / held_out_counts.sum())


def dirichlet_mean(concentration: Array) -> Array:
    return concentration / concentration.sum(axis=-1, keepdims=True)


def expected_log(concentration: Array) -> Array:
    return digamma(concentration) - digamma(concentration.sum(axis=-1, keepdims=True))


def _times(values: Values, matrix: Floats) -> Values:
    """As one product of matrices, and not one for each leading index."""
    return (values.reshape(-1, values.shape[-1]) @ matrix).reshape(*values.shape[:-1], matrix.shape[1])


def _max_log_likelihood(counts: Array, totals: Array) -> Array:
    def x_log_x(values: Array) -> Array:
        return np.einsum("...s,...s->...", values, np.log(np.maximum(values, 1e-300)))

    return x_log_x(counts) - x_log_x(totals)
