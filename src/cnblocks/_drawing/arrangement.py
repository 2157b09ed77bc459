"""The three ways to arrange a heatmap's cells: in groups, along a tree of groups, and along a tree of cells."""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from cnblocks._adata.annotations import groups
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.regrouping import current_clones
from cnblocks._adata.status import clones_with_status
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, CloneSet, StoredClones
from cnblocks._drawing.margins import Margins
from cnblocks._drawing.rows import Rows, RowTree, by_status, only, rows_along, rows_by_group, similarity_order
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.tree import Tree

Flagged: TypeAlias = Literal["mixed", "apart", "hidden"]


class Arrangement(NamedTuple):
    """The order of the rows, and what stands beside them."""

    grouping: Grouping
    rows: Rows
    subclones: Array | None  # each cell's, if they are shown
    names_groups: bool = True  # along a tree of cells the groups are scattered, and get a legend
    phylogeny: Tree | None = None
    similarity: CloneSet | None = None  # the clones, if their dendrogram is drawn
    status: str | None = None  # the column of the cells' status, if it is drawn

    def draw_beside(self, margins: Margins) -> None:
        """Draw the groups' names, and any tree."""
        spans = self.rows.spans
        heights = margins.group_labels(spans) if self.names_groups else np.arange(len(self.rows.cells)) + 0.5
        if self.phylogeny is not None:
            margins.phylogeny(self.phylogeny, heights[: len(self.phylogeny.leaves)])
        elif self.similarity is not None and len(spans.labels) > 1:
            height_of = dict(zip(spans.labels, heights, strict=True))
            margins.dendrogram(self.similarity.linkage, [height_of.get(name) for name in self.similarity.names])


def arrange(
    grouping: Grouping, along: RowTree | None, *, dendrogram: bool | None, subclones: bool, flagged: Flagged
) -> Arrangement:
    """The rows in groups or along the tree, with the flagged cells where they were asked for."""
    finer = groups(grouping.adata, "obs", _clones(grouping).slots["sub"]).codes if subclones else None
    if along is None:
        are_related = grouping.clones is not None and not grouping.clones.is_of_study
        wants_dendrogram = are_related if dendrogram is None else dendrogram
        similarity = current_clones(_clones(grouping)) if wants_dendrogram else None
        order = None if similarity is None else similarity_order(similarity)
        arrangement = Arrangement(grouping, rows_by_group(grouping, order, finer), finer, similarity=similarity)
    elif along.groupby is None:
        rows = rows_along(along.tree, grouping.name, grouping.adata.n_obs)
        arrangement = Arrangement(grouping, rows, finer, names_groups=False)
    else:
        order = list(grouping.labels.categories[along.tree.leaves])
        arrangement = Arrangement(grouping, rows_by_group(grouping, order, finer), finer)
    if along is not None and dendrogram is not False:
        arrangement = arrangement._replace(phylogeny=along.tree)
    return arrangement if flagged == "mixed" else _with_flagged_cells(arrangement, flagged)


def _with_flagged_cells(arrangement: Arrangement, flagged: Flagged) -> Arrangement:
    """The arrangement without the flagged cells, or with them below the others of their group."""
    clones = clones_with_status(arrangement.grouping)
    status = clones.status.codes
    if flagged == "hidden":
        return without_cells(arrangement, clones.is_flagged)
    rows = by_status(arrangement.rows, status) if arrangement.names_groups else arrangement.rows
    return arrangement._replace(rows=rows, status=clones.slots["status"])


def _clones(grouping: Grouping) -> StoredClones:
    """The clones that the groups are. If they are none, the error says to run `tl.clones`."""
    return grouping.clones or StoredClones(grouping.adata, grouping.name or DEFAULT_CLONE_KEY)


def without_cells(arrangement: Arrangement, is_hidden: Array) -> Arrangement:
    """The arrangement without these cells, and without the leaves of its tree that then have no row."""
    if is_hidden.all():
        raise ValueError("Every cell is flagged, so none would be drawn. Pass `flagged='apart'`.")
    arrangement = arrangement._replace(rows=only(arrangement.rows, ~is_hidden))
    if (tree := arrangement.phylogeny) is None:
        return arrangement
    has_rows = ~is_hidden
    if arrangement.names_groups:
        has_rows = arrangement.grouping.labels[~is_hidden].value_counts().to_numpy() > 0
    kept = tree.leading_to(has_rows)
    return arrangement._replace(phylogeny=tree.take(kept) if len(kept) else None)
