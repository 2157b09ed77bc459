"""The three ways to arrange a heatmap's cells: in groups, along a tree of groups, and along a tree of cells."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from cnblocks._adata.annotations import groups
from cnblocks._adata.lookup import Grouping, clones_for_status, find_fit, find_groups, find_values
from cnblocks._adata.regrouping import current_clones
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, CloneSet, StoredClones
from cnblocks._adata.store.fit import StoredFit
from cnblocks._drawing.margins import Margins
from cnblocks._drawing.rows import Rows, by_status, only, row_tree, rows_along, rows_by_group, similarity_order
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.tree import Tree

if TYPE_CHECKING:
    from anndata import AnnData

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


class Arranger(NamedTuple):
    """The arguments of `pl.heatmap` that bear on its rows."""

    adata: AnnData
    groupby: str | None
    key: str
    layer: str | None
    dendrogram: bool | None
    subclones: bool
    flagged: Flagged
    needs_fit: bool

    def arrange(self, tree: bool | str | PathLike[str] | None) -> Arrangement:
        """The rows in groups or along the tree, with the flagged cells where they were asked for."""
        arrangement = self._in_groups() if tree is False or tree is None else self._along_tree(tree)
        if self.flagged == "mixed":
            return arrangement
        clones = clones_for_status(self.adata, arrangement.grouping.name)
        if self.flagged == "hidden":
            return without_cells(arrangement, clones.is_flagged)
        rows = by_status(arrangement.rows, clones.status.codes) if arrangement.names_groups else arrangement.rows
        return arrangement._replace(rows=rows, status=clones.slots["status"])

    def _along_tree(self, tree: bool | str | PathLike[str]) -> Arrangement:
        phylogeny, column_of_leaves = row_tree(self.adata, tree, self.groupby)
        if column_of_leaves is None:
            arrangement = self._along_tree_of_cells(phylogeny)
        else:
            arrangement = self._along_tree_of_groups(phylogeny, column_of_leaves)
        return arrangement if self.dendrogram is False else arrangement._replace(phylogeny=phylogeny)

    def _in_groups(self) -> Arrangement:
        grouping = self._grouping(self.groupby)
        wants_dendrogram = grouping.clones is not None if self.dendrogram is None else self.dendrogram
        similarity = current_clones(self._clones(grouping)) if wants_dendrogram else None
        order = None if similarity is None else similarity_order(similarity)
        subclones = self._subclones(grouping)
        rows = rows_by_group(self.adata, grouping.name, self._fit(grouping), order, subclones)
        return Arrangement(grouping, rows, subclones, similarity=similarity)

    def _along_tree_of_groups(self, phylogeny: Tree, groupby: str) -> Arrangement:
        grouping = self._grouping(groupby)
        order = list(grouping.labels.categories[phylogeny.leaves])
        subclones = self._subclones(grouping)
        rows = rows_by_group(self.adata, grouping.name, self._fit(grouping), order, subclones)
        return Arrangement(grouping, rows, subclones)

    def _along_tree_of_cells(self, phylogeny: Tree) -> Arrangement:
        if self.groupby is None:
            grouping = find_values(self.adata, DEFAULT_CLONE_KEY, self.key, self.layer, copy_numbers=True)
        else:
            grouping = self._grouping(self.groupby)
        rows = rows_along(phylogeny, grouping.name, self.adata.n_obs)
        return Arrangement(grouping, rows, self._subclones(grouping), names_groups=False)

    def _grouping(self, groupby: str | None) -> Grouping:
        needs_clones = self.subclones or self.flagged != "mixed" or self.dendrogram
        return find_groups(self.adata, groupby, self.key, self.layer, by_clusters=not needs_clones, copy_numbers=True)

    def _fit(self, grouping: Grouping) -> StoredFit | None:
        """The fit whose clusters order the cells within a group."""
        if grouping.fit is None and self.needs_fit:
            return find_fit(self.adata, self.key)
        return grouping.fit

    def _clones(self, grouping: Grouping) -> StoredClones:
        """The clones that the groups are. If they are none, the error says to run `tl.clones`."""
        return grouping.clones or StoredClones(self.adata, grouping.name or DEFAULT_CLONE_KEY)

    def _subclones(self, grouping: Grouping) -> Array | None:
        return groups(self.adata, "obs", self._clones(grouping).slots["sub"]).codes if self.subclones else None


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
