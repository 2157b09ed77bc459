"""Choose the number of cell clusters: merge them down to one, and keep the step with the most adjusted evidence."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.cnsbm.design_effect import Departures
from cnblocks._model.cnsbm.evidence import Evidence, thinned
from cnblocks._model.cnsbm.search.categories import Data, in_finer_pairs
from cnblocks._model.cnsbm.search.partition import renumbered
from cnblocks._model.prior import Prior
from cnblocks._model.runs.counts import sums_by_bin_cluster
from cnblocks._model.runs.encoding import split_columns

MOST_CELL_CLUSTERS = 30  # a tumour's lineages branch without end, and a figure can tell no more apart
_FIRST_CELL_CLUSTERS = 15  # as in the paper; the search is repeated with twice as many if none of them is redundant
_CELLS_PER_FIRST_CLUSTER = 2  # the design effect shows only between the cells of a cluster
_SWEEPS_AFTER_MERGING = 2  # in which the cells choose among the clusters that are left


class Selection(NamedTuple):
    """The numbers of cell clusters that were compared."""

    n_cell_clusters: Annotated[Integers, "steps"]  # rising
    adjusted_evidence: Annotated[Floats, "steps"]
    design_effect: float


def first_limit(n_cells: int) -> int:
    """The number of cell clusters that merging starts from."""
    return int(np.clip(n_cells // _CELLS_PER_FIRST_CLUSTER, 2, _FIRST_CELL_CLUSTERS))


def evidence_of(data: Data, of_totals: Prior, finest: Array, bin_labels: Array) -> Evidence:
    """The evidence of the cells that have a label in `finest`, which is the finest of the labellings to compare.

    The design effect is what is left within it. A coarser one would count true differences as noise.
    """
    if data.alphabet is not None:
        data = in_finer_pairs(data, of_totals)
    alphabet = data.alphabet or Alphabet.of_totals(data.shards.head.n_states)
    effect = Departures.of(data.shards, finest, bin_labels, alphabet, pooled=True).design_effect()
    runs, column_labels = split_columns(data.shards.take_cells(np.flatnonzero(finest >= 0)), bin_labels)
    bin_sizes = np.bincount(bin_labels)
    table = sums_by_bin_cluster(runs, column_labels, len(bin_sizes), np.eye(len(alphabet)))
    return Evidence(table, bin_sizes, alphabet, thinned(data.prior, alphabet.n_totals), effect)


def merge_cell_clusters(evidence: Evidence, labels: Array) -> tuple[Array, Selection]:
    """The best labels on the way from these to a single cluster, and the score of each step."""
    steps: list[Array] = []
    scores: list[float] = []
    while True:
        for _ in range(_SWEEPS_AFTER_MERGING):
            labels = renumbered(evidence.likeliest_labels(evidence.counts(labels), np.bincount(labels)))
        counts, sizes = evidence.counts(labels), np.bincount(labels)
        steps.insert(0, labels)
        scores.insert(0, evidence.score(counts, sizes))
        if len(sizes) == 1:
            break
        kept, absorbed = evidence.closest_pair(counts, sizes)
        labels = renumbered(np.where(labels == absorbed, kept, labels))
    n_clusters = np.max(steps, axis=1) + 1
    return steps[np.argmax(scores)], Selection(n_clusters, np.array(scores), evidence.design_effect)
