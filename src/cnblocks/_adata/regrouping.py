"""Clones whose cells were merged or regrouped in `obs` after they were stored."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column
from cnblocks._adata.reading.source import read_runs
from cnblocks._adata.store.clones import CloneSet, StoredClones
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.slots import spread
from cnblocks._model.arrays import Array
from cnblocks._model.clones.describe import describe, mismatch_of
from cnblocks._model.clones.outliers import outlier_limits
from cnblocks._model.runs.encoding import GAP


def current_clones(stored: StoredClones) -> CloneSet:
    """The clones as `obs` has them now: the stored ones if they were only renamed, and else described anew."""
    return stored.under_current_names() or regrouped(stored, stored.labels)[0]


def regrouped(stored: StoredClones, labels: pd.Categorical) -> tuple[CloneSet, Array]:
    """Other groups of the same cells, from their copy numbers, and each cell's mismatch with its group."""
    adata = stored.adata
    fit = StoredFit(adata, stored.params["key"])
    encoded = read_runs(adata, fit.source, cell_mask=labels.codes >= 0, bin_mask=fit.bin_codes >= 0)
    labels = labels[encoded.cells].remove_unused_categories()
    codes, scale = labels.codes.astype(np.intp), stored.scale[encoded.cells]
    is_outlier = column(adata, "obs", stored.slots["outlier"]).to_numpy(bool)[encoded.cells]

    sizes, consensus, linkage = describe(encoded.shards, codes, (scale == 1) & ~is_outlier)
    mismatch = encoded.shards.stack(mismatch_of, codes, scale, shared=[consensus])
    limits = np.maximum(outlier_limits(mismatch, codes, len(sizes)), stored.outlier_limits().min())
    subclones, parent = stored.subclones()
    if subclones:
        parent = _new_parents(parent, stored.subclone_codes[encoded.cells], codes, len(sizes))
    consensus = spread(consensus.T, encoded.bins, adata.n_vars, GAP)
    clones = CloneSet(list(labels.categories), sizes, consensus, linkage, limits, subclones, parent)
    return clones, spread(mismatch, encoded.cells, adata.n_obs)


def _new_parents(parent: Array, subclone_of_cell: Array, group_of_cell: Array, n_groups: int) -> Array:
    """The group that most of each subclone's cells went to. One without cells follows its former clone."""
    has_subclone = subclone_of_cell >= 0
    votes = np.zeros((len(parent), n_groups))
    np.add.at(votes, (subclone_of_cell[has_subclone], group_of_cell[has_subclone]), 1)
    votes_of_siblings = (parent[:, None] == parent) @ votes
    return np.where(votes.any(axis=1), votes.argmax(axis=1), votes_of_siblings.argmax(axis=1))
