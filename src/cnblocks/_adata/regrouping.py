"""Clones whose cells were merged or regrouped in `obs` after they were stored."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cnblocks._adata.lookup import Grouping
from cnblocks._adata.reading.source import read_runs
from cnblocks._adata.store.clones import CloneSet, StoredClones
from cnblocks._adata.store.slots import spread
from cnblocks._adata.store.upgrade import clone_codes
from cnblocks._model.arrays import Array
from cnblocks._model.clones.describe import describe
from cnblocks._model.runs.encoding import GAP


def current_clones(stored: StoredClones) -> CloneSet:
    """The clones as `obs` has them now: the stored ones if they were only renamed, and else described anew."""
    return stored.under_current_names() or regrouped(stored, stored.labels)[0]


def support_of(grouping: Grouping, clones: CloneSet) -> Array:
    """The support of each group, which is NaN unless they are these clones or their subclones."""
    support = pd.Series(dtype=float)
    if grouping.clones is not None:
        support = pd.Series(clones.support, clones.names)
    elif grouping.origin is not None:
        support = pd.Series(clones.subclone_support, clones.subclones)
    return support.reindex(grouping.labels.categories).to_numpy()


def regrouped(stored: StoredClones, labels: pd.Categorical) -> tuple[CloneSet, Array]:
    """Other groups of the same cells, from their copy numbers, and each cell's mismatch with its group."""
    adata = stored.adata
    encoded = read_runs(adata, stored.source, cell_mask=labels.codes >= 0, bin_mask=stored.bin_mask)
    labels = labels[encoded.cells].remove_unused_categories()
    codes, n_groups = labels.codes.astype(np.intp), len(labels.categories)

    cells = encoded.cells
    found = describe(encoded.shards, codes, stored.scale[cells], ~stored.is_outlier[cells], ~stored.is_flagged[cells])
    support = np.full(n_groups, np.nan)
    if (clone_of_cell := clone_codes(adata, stored.slots.key)) is not None:
        support = _support_of_whole(stored.support, clone_of_cell[cells], codes, n_groups)
    subclones, parent, subclone_support = stored.subclones()
    if subclones:
        parent = _new_parents(parent, stored.subclone_codes[cells], codes, n_groups)
        of_subclones = _support_of_whole(subclone_support, stored.subclone_codes[cells], codes, n_groups)
        support = np.where(np.isnan(support), of_subclones, support)
    clones = CloneSet(
        names=list(labels.categories),
        sizes=found.sizes,
        consensus=spread(found.consensus.T, encoded.bins, adata.n_vars, GAP),
        linkage=found.linkage,
        outlier_limits=np.maximum(found.outlier_limits, stored.outlier_limits.min()),
        support=support,
        subclones=subclones,
        parent=parent,
        subclone_support=subclone_support,
    )
    return clones, spread(found.mismatch, encoded.cells, adata.n_obs)


def _support_of_whole(of_stored: Array, stored_of_cell: Array, group_of_cell: Array, n_groups: int) -> Array:
    """The support of each group that is one whole stored clone or subclone, and NaN for the others."""
    pairs = pd.DataFrame({"stored": stored_of_cell, "group": group_of_cell}).drop_duplicates()
    is_changed = pairs["stored"].duplicated(keep=False) | pairs["group"].duplicated(keep=False)
    same = pairs[~is_changed & (pairs["stored"] >= 0)]
    support = np.full(n_groups, np.nan)
    support[same["group"]] = of_stored[same["stored"]]
    return support


def _new_parents(parent: Array, subclone_of_cell: Array, group_of_cell: Array, n_groups: int) -> Array:
    """The group that most of each subclone's cells went to. One without cells follows its former clone."""
    has_subclone = subclone_of_cell >= 0
    votes = np.zeros((len(parent), n_groups))
    np.add.at(votes, (subclone_of_cell[has_subclone], group_of_cell[has_subclone]), 1)
    votes_of_siblings = (parent[:, None] == parent) @ votes
    return np.where(votes.any(axis=1), votes.argmax(axis=1), votes_of_siblings.argmax(axis=1))
