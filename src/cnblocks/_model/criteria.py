"""Scores of a hard co-clustering, from its block counts and cluster sizes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from cnblocks._model.arrays import Array, Floats


class Prior(NamedTuple):
    """Dirichlet concentrations."""

    block: Annotated[Floats, "states"]
    cell: float
    bin: float


@dataclass(frozen=True)
class Criterion:
    """The ELBO or ICL of hard labels, up to a constant, as a sum over the clusters of one axis."""

    name: Literal["elbo", "icl"]
    prior: Prior
    n_items: tuple[float, float]  # cells, bins
    n_observed: float

    def clusters(self, axis: int, counts: Array, sizes: Array) -> Array:
        """Score clusters of `axis` from their counts: (..., occupied clusters of the other axis, states)."""
        if self.name == "elbo":
            blocks = (_log_beta(counts + self.prior.block) - _log_beta(self.prior.block)).sum(axis=-1)
        else:
            n_parameters = counts.shape[-2] * (counts.shape[-1] - 1)
            blocks = _max_log_likelihood(counts).sum(axis=-1) - n_parameters * np.log(self.n_observed) / 2
        return np.where(sizes > 0, blocks + self._sizes(axis, sizes), 0.0)

    def total(self, counts: Array, cell_sizes: Array, bin_sizes: Array) -> float:
        cells = self.clusters(0, counts[:, bin_sizes > 0], cell_sizes)
        return float(cells.sum() + self._sizes(1, bin_sizes[bin_sizes > 0]).sum())

    def _sizes(self, axis: int, sizes: Array) -> Array:
        if self.name == "elbo":
            concentration = (self.prior.cell, self.prior.bin)[axis]
            return gammaln(concentration + sizes) - gammaln(concentration)
        return xlogy(sizes, sizes / self.n_items[axis]) - np.log(self.n_items[axis]) / 2


def icl(counts: Array, cell_sizes: Array, bin_sizes: Array) -> float:
    """Integrated completed likelihood over the occupied clusters. Higher is better."""
    n_cells, n_bins = cell_sizes.sum(), bin_sizes.sum()
    criterion = Criterion("icl", Prior(np.ones(counts.shape[-1]), 1, 1), (n_cells, n_bins), counts.sum())
    # K proportions have K - 1 free parameters.
    return criterion.total(counts, cell_sizes, bin_sizes) + float(np.log(n_cells) + np.log(n_bins)) / 2


def normalised_entropy(counts: Array) -> float:
    """Size-weighted block entropy, from 0 (pure blocks) to 1 (uniform blocks)."""
    return float(-_max_log_likelihood(counts).sum() / counts.sum() / np.log(counts.shape[-1]))


def held_out_scores(concentration: Array, held_out_counts: Array) -> tuple[float, float]:
    """Log-likelihood and accuracy of withheld entries under the blocks' posterior means."""
    log_likelihood = (held_out_counts * np.log(dirichlet_mean(concentration))).sum()
    correct = np.take_along_axis(held_out_counts, concentration.argmax(axis=-1)[..., None], axis=-1).sum()
    return float(log_likelihood), float(correct / held_out_counts.sum())


def dirichlet_mean(concentration: Array) -> Array:
    return concentration / concentration.sum(axis=-1, keepdims=True)


def expected_log(concentration: Array) -> Array:
    return digamma(concentration) - digamma(concentration.sum(axis=-1, keepdims=True))


def _log_beta(concentration: Array) -> Array:
    return gammaln(concentration).sum(axis=-1) - gammaln(concentration.sum(axis=-1))


def _max_log_likelihood(counts: Array) -> Array:
    totals = counts.sum(axis=-1)
    return xlogy(counts, counts).sum(axis=-1) - xlogy(totals, totals)
