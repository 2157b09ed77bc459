"""Cells under fixed block posteriors."""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.criteria import dirichlet_mean, expected_log
from cnblocks._model.prior import Nesting, Prior
from cnblocks._model.runs.counts import every_cluster_sums, observed_per_cell, own_cluster_sums
from cnblocks._model.runs.encoding import Runs


def cell_probabilities(
    runs: Runs, block_gamma: Array, cell_gamma: Array, column_prob: Array, nesting: Nesting | None = None
) -> Array:
    """The probabilities (cells, clusters) of cells that did not shape the posterior, by the update of Algorithm 1."""
    prior = Prior(np.ones(block_gamma.shape[-1]), 1, 1, nesting)
    table = prior.expected_log(block_gamma).transpose(0, 2, 1) @ column_prob.T
    return softmax(every_cluster_sums(runs, table) + expected_log(cell_gamma), axis=1)


def mean_log_likelihood(runs: Runs, cell_labels: Array, block_gamma: Array, column_labels: Array) -> Array:
    """Each cell's log-likelihood per observed bin, under the posterior means of its blocks."""
    table = np.log(dirichlet_mean(block_gamma))[:, column_labels].transpose(0, 2, 1)
    return own_cluster_sums(runs.unweighted(), cell_labels, table) / observed_per_cell(runs)
