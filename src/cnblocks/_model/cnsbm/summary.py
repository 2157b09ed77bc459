"""From the engine's posterior to the result of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from cnblocks._model.alleles import SPLIT_PRIOR, Alphabet, likeliest_pair
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.cnsbm import criteria
from cnblocks._model.cnsbm.design_effect import Departures
from cnblocks._model.cnsbm.predict import mean_log_likelihood
from cnblocks._model.cnsbm.search.merging import Selection
from cnblocks._model.prior import Nesting
from cnblocks._model.runs.counts import block_counts, column_counts, one_hot
from cnblocks._model.runs.encoding import Runs
from cnblocks._model.runs.shards import Shards

if TYPE_CHECKING:
    from cnblocks._model.cnsbm.engine.cavi import Posterior


class Splits(NamedTuple):
    """How the blocks divide their totals between the alleles."""

    pairs: Annotated[Integers, "pairs 2"]
    concentration: Annotated[Floats, "k l pairs"]  # a Dirichlet for the pairs of each total
    block_alleles: Annotated[Integers, "k l 2"]  # of the block's likeliest total


class Fit(NamedTuple):
    """A posterior over the occupied clusters, in order of falling size. All but `splits` and `elbo` is of totals."""

    block_concentration: Annotated[Floats, "k l s"]
    cell_concentration: Annotated[Floats, "k"]
    bin_concentration: Annotated[Floats, "l"]
    cell_prob: Annotated[Floats, "cells k"]
    bin_prob: Annotated[Floats, "bins l"]
    cell_fit: Annotated[Floats, "cells"]
    elbo: Annotated[Floats, "sweeps"]
    icl: float
    design_effect: float
    bin_design_effects: Annotated[Floats, "l"]
    converged: bool
    off_mode: float  # share of entries whose block state is not the commonest of their cell cluster in their bin
    splits: Splits | None
    selection: Selection | None  # if the number of cell clusters was chosen


def summarise(shards: Shards, posterior: Posterior, alphabet: Alphabet | None, selection: Selection | None) -> Fit:
    """The posterior without its empty clusters, in totals, and with the scores of its hard labels."""
    runs = shards.head
    cells, bins = map(_occupied_by_size, cluster_sizes(runs, posterior))
    cell_prob = criteria.dirichlet_mean(posterior.cell_prob[:, cells])
    column_prob = criteria.dirichlet_mean(posterior.column_prob[:, bins])
    block, cell_concentration, bin_concentration = map(np.asarray, posterior.globals)
    block, splits = block[np.ix_(cells, bins)], None
    if alphabet is not None:
        shards = shards.recode(alphabet.total, alphabet.n_totals)
        block, of_pairs = np.split(block, [alphabet.n_totals], axis=2)
        likeliest = likeliest_pair(block.argmax(axis=2), alphabet.pairs, of_pairs - SPLIT_PRIOR)
        splits = Splits(alphabet.pairs, of_pairs, likeliest)

    cell_labels, column_labels = cell_prob.argmax(axis=1), column_prob.argmax(axis=1)
    by_column = shards.apply(Runs.unweighted).sum(column_counts, cell_labels, shared=[len(cells)])
    bins_of_columns = one_hot(column_labels, len(bins)) * runs.width[:, None]
    by_block = (by_column @ bins_of_columns).transpose(0, 2, 1)
    sizes = cluster_sizes(runs, posterior._replace(cell_prob=cell_prob, column_prob=column_prob))
    n_off_mode = _entries_off_mode(by_column, block.argmax(axis=2)[:, column_labels]) @ runs.width
    departures = Departures.of(shards, cell_labels, np.repeat(column_labels, runs.width))
    return Fit(
        block_concentration=block,
        cell_concentration=cell_concentration[cells],
        bin_concentration=bin_concentration[bins],
        cell_prob=cell_prob,
        bin_prob=np.repeat(column_prob, runs.width, axis=0),
        cell_fit=shards.stack(mean_log_likelihood, cell_labels, shared=[block, column_labels]),
        elbo=posterior.elbo,
        icl=criteria.icl(by_block, *sizes),
        design_effect=departures.design_effect(),
        bin_design_effects=departures.bin_design_effects(),
        converged=posterior.converged,
        off_mode=float(n_off_mode / by_block.sum()),
        splits=splits,
        selection=selection,
    )


def _occupied_by_size(sizes: Array) -> Array:
    """The clusters that have members, the largest first."""
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]


def _entries_off_mode(counts: Array, primary: Array) -> Array:
    """For each column, the cells of the clusters in which another state is commoner than the `primary` one.

    `counts` is (cell clusters, states, columns), and `primary` is (cell clusters, columns).
    """
    n_at_primary = np.take_along_axis(counts, primary[:, None], axis=1)[:, 0]
    is_off_mode = counts.max(axis=1) > n_at_primary + 0.5  # the counts are whole but for rounding
    return (counts.sum(axis=1) * is_off_mode).sum(axis=0)


def cluster_sizes(runs: Runs, posterior: Posterior) -> tuple[Array, Array]:
    """The number of cells in each cell cluster, and of bins in each bin cluster, by their likeliest labels."""
    cell_prob, column_prob = posterior.cell_prob, posterior.column_prob
    return (
        np.bincount(cell_prob.argmax(axis=1), minlength=cell_prob.shape[1]),
        np.bincount(column_prob.argmax(axis=1), runs.width, column_prob.shape[1]),
    )


def icl_of(shards: Shards, posterior: Posterior, nesting: Nesting | None) -> float:
    """The ICL of a posterior's likeliest labels."""
    cell_sizes, bin_sizes = cluster_sizes(shards.head, posterior)
    membership = one_hot(posterior.column_prob.argmax(axis=1), len(bin_sizes))
    labels = posterior.cell_prob.argmax(axis=1)
    counts = shards.apply(Runs.unweighted).sum(block_counts, labels, shared=[len(cell_sizes), membership])
    return criteria.icl(counts, cell_sizes, bin_sizes, nesting)
