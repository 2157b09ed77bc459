"""The tree beside the rows of a page, with the events on its branches."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks import get
from cnblocks._adata.annotations import bins_along_genome
from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._drawing.arrangement import Arrangement
from cnblocks._drawing.event_labels import qualified
from cnblocks._explorer.genome import bins_of
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.tree import Tree

if TYPE_CHECKING:
    from anndata import AnnData


def branches_of(adata: AnnData, arrangement: Arrangement, stored: StoredPhylogeny | None) -> list[dict[str, Any]]:
    """The nodes in preorder, each with its rows. They have events if the tree is a `stored` one of groups."""
    tree = arrangement.phylogeny
    if tree is None:
        return []
    n_leaves = len(tree.leaves)
    edges = arrangement.rows.spans.edges if arrangement.names_groups else np.arange(n_leaves + 1)
    first_leaf: Array = np.cumsum(tree.item >= 0) - (tree.item >= 0)
    stop_leaf = first_leaf + tree.clade_sums(np.ones(tree.item.max() + 1)).astype(int)
    drawn = _with_short_trunk(tree)
    columns = {
        "parent": tree.parent,
        "depth": drawn.depth(),
        "isCutShort": drawn.length < tree.length,
        "rows": np.column_stack([edges[first_leaf], edges[stop_leaf]]),
        "group": tree.item if arrangement.names_groups else np.full_like(tree.item, -1),
    }
    nodes: list[dict[str, Any]] = [
        dict(zip(columns, row, strict=True)) for row in zip(*(each.tolist() for each in columns.values()), strict=True)
    ]
    if stored is not None and stored.groupby is not None:
        shown = set(arrangement.grouping.labels.categories[tree.leaves])
        kept = [node for node, below in enumerate(stored.groups_below) if not shown.isdisjoint(below)]
        for node, content in zip(nodes, _events_by_node(adata, stored, kept), strict=True):
            node.update(content)
    return nodes


def _with_short_trunk(tree: Tree) -> Tree:
    """The tree with its trunk cut short, so that truncal events do not squeeze the branches below."""
    if len(tree.leaves) < 2 or np.count_nonzero(tree.parent == 0) > 1:
        return tree
    length: Array = tree.length.astype(float)
    height_below = tree.depth().max() - length[1]
    length[1] = min(length[1], max(height_below / 2, 1))
    return tree._replace(length=length)


def _events_by_node(adata: AnnData, stored: StoredPhylogeny, nodes: list[int]) -> list[dict[str, Any]]:
    """For each of these nodes its support, and its events from the longest down with any doubling first."""
    table = get.branches(adata, key=stored.slots.key)
    alleles = table["allele"].astype(object).map(lambda allele: "" if pd.isna(allele) else f", allele {allele.upper()}")
    table["text"] = qualified(table["event"] + alleles, table)
    table["layer"] = np.where(table["allele"].isna(), "total", "alleles")
    table = table.sort_values("length", ascending=False, na_position="first", kind="stable")
    names, support = stored.named()["nodes"], np.asarray(stored.record["support"])

    events: dict[str, list[dict[str, Any]]] = {name: [] for name in names}
    # A doubling has no bins, and neither has an event whose bins were dropped since.
    for row, (first, stop) in zip(table.itertuples(), bins_of(table, bins_along_genome(adata)).tolist(), strict=True):
        bins = [first, stop] if first < stop else None
        events[row.branch].append({"text": row.text, "bins": bins, "layer": row.layer})
    return [
        {"events": events[names[node]], "support": None if np.isnan(support[node]) else float(support[node])}
        for node in nodes
    ]
