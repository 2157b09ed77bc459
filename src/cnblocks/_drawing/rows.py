"""The order of a heatmap's cells: by group, or along a tree."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups, has_coordinates
from cnblocks._adata.lookup import Grouping, default_groupby, find_groups
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, CloneSet
from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._drawing.genome_axis import Spans
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.tree import Tree, from_nodes
from cnblocks._parse.newick import NEEDS_QUOTES, read_newick
from cnblocks._parse.spelling import spelled_as_in
from cnblocks.get import residual_clusters

if TYPE_CHECKING:
    from anndata import AnnData

_ORDER_OF_KINDS = ("gains", "losses", "mixed", "sparse")  # of residual clusters, from top to bottom


class Rows(NamedTuple):
    groupby: str
    cells: Array  # in the order drawn
    spans: Spans


class RowTree(NamedTuple):
    """A tree whose items are the categories of `groupby`, or without one the cells."""

    tree: Tree
    groupby: str | None


def rows_by_group(grouping: Grouping, order: Sequence[str] | None = None, finer: Array | None = None) -> Rows:
    """The cells by group: those in `order`, the others, and no group. Within each, by `finer` and by cluster."""
    labels = grouping.labels
    if order is not None:
        labels = labels.set_categories(list(dict.fromkeys([*order, *labels.categories])))
    group = np.where(labels.codes < 0, len(labels.categories), labels.codes.astype(int))
    # Without clusters, cells that were called at one ploidy come together.
    cluster = grouping.scale if grouping.fit is None else grouping.fit.cell_codes
    cells = np.lexsort([cluster, group] if finer is None else [cluster, finer, group])
    return Rows(grouping.name, cells, Spans.of(labels.codes[cells], list(labels.categories)))


def rows_by_kind(adata: AnnData, key: str) -> Rows:
    """The cells by second-stage cluster, with the clusters of each kind together and named by it."""
    second_stage = find_groups(adata, slots.Slots(key)["residual"])
    if not has_coordinates(adata):
        return rows_by_group(second_stage)
    kind = residual_clusters(adata, key=key, n_regions=0)["kind"]
    rows = rows_by_group(second_stage, sorted(kind.index, key=lambda label: _ORDER_OF_KINDS.index(kind[label])))
    labels = [f"{kind[label]} {label}" if label else "" for label in rows.spans.labels]
    return rows._replace(spans=rows.spans._replace(labels=labels))


def rows_along(tree: Tree, groupby: str, n_cells: int) -> Rows:
    """The cells in the order of the tree's leaves, and then those that it lacks."""
    cells = np.append(tree.leaves, np.setdiff1d(np.arange(n_cells), tree.leaves))
    edges = np.unique([0, len(tree.leaves), n_cells])
    return Rows(groupby, cells, Spans(edges, labels=[""] * (len(edges) - 1)))


def by_status(rows: Rows, status: Array) -> Rows:
    """The rows with each group's cells in the order of their status codes, and otherwise as they were."""
    order = np.lexsort((status[rows.cells], _span_of_each(rows)))
    return rows._replace(cells=rows.cells[order])


def only(rows: Rows, is_shown: Array) -> Rows:
    """The rows of the marked cells."""
    is_kept = is_shown[rows.cells]
    return Rows(rows.groupby, rows.cells[is_kept], Spans.of(_span_of_each(rows)[is_kept], rows.spans.labels))


def evenly(items: Array, most: int) -> Array:
    """At most so many of the items, each from the middle of an equal share of them."""
    if len(items) <= most:
        return items
    middles = (np.arange(most) + 0.5) * len(items) / most
    return items[middles.astype(int)]


def _span_of_each(rows: Rows) -> Array:
    return np.repeat(np.arange(len(rows.spans.labels)), np.diff(rows.spans.edges))


def similarity_order(clones: CloneSet) -> list[str]:
    """The clones' names in the order of their dendrogram."""
    from scipy.cluster.hierarchy import leaves_list

    return [clones.names[leaf] for leaf in (leaves_list(clones.linkage) if len(clones.linkage) else [0])]


def row_tree(adata: AnnData, given: bool | str | PathLike[str], groupby: str | None) -> RowTree:
    """A stored phylogeny or the user's Newick, without the leaves that `adata` lacks."""
    given = "phylogeny" if isinstance(given, bool) else given
    if isinstance(given, str) and (given in slots.results(adata) or not _is_newick(given)):
        stored = StoredPhylogeny(adata, given)
        if stored.groupby is not None and groupby not in (None, stored.groupby):
            raise ValueError(f"{given!r} is a tree of {stored.groupby!r}. Leave `groupby` out, or build one of those.")
        place = _names(adata, stored.groupby).get_indexer_for(stored.leaf_names)
        found = RowTree(stored.tree._replace(item=np.append(place, -1)[stored.tree.item]), stored.groupby)
    else:
        found = _from_newick(adata, given, groupby)
    n_items = len(_names(adata, found.groupby))
    if not len(found.tree.leaves):
        raise ValueError("None of these cells is in the tree. Run `cnblocks.tl.phylogeny` on them.")
    if n_absent := n_items - len(found.tree.leaves):
        log.caution(f"{n_absent:,} {'groups' if found.groupby else 'cells'} are not in the tree, and come below it.")
    return found._replace(tree=found.tree.take(found.tree.leading_to(np.ones(n_items))))


def _is_newick(text: str) -> bool:
    """Whether this is a tree's text or a file's name, and not the key of a result."""
    is_a_tree = text.lstrip().startswith(("(", "["))
    return is_a_tree or "." in text or "/" in text or Path(text).is_file()


def _names(adata: AnnData, groupby: str | None) -> pd.Index:
    """The names that a tree's leaves can have: those of the groups, or without `groupby` of the cells."""
    if groupby is None and adata.obs_names.has_duplicates:
        raise ValueError("The cells of a tree need distinct names. Call `adata.obs_names_make_unique()` first.")
    return adata.obs_names if groupby is None else groups(adata, "obs", groupby).categories


def _from_newick(adata: AnnData, source: str | PathLike[str], groupby: str | None) -> RowTree:
    """The user's tree. Its leaves are taken for cells or for groups, whichever more of them name."""
    root = read_newick(source)
    tips = pd.Index([tip.name for tip in root.tips() if tip.name], dtype=object)
    if groupby is None and (slots.results(adata, "cnsbm") or DEFAULT_CLONE_KEY in adata.obs.columns):
        groupby = default_groupby(adata)
    options = []
    for column in dict.fromkeys([groupby, None]):
        items = _items_of_tips(_names(adata, column), tips)
        options.append((tips.isin(list(items)).sum(), column, items))
    n_known, column, items = max(options, key=lambda option: option[0])
    if n_known == 0:
        raise ValueError(
            f"The tree's leaves, such as {listing(tips[:3])}, are neither cells, such as "
            f"{listing(adata.obs_names[:3])}, nor groups. Name them alike, or pass their `groupby`."
        )
    tree = from_nodes(root, items)
    if len(set(tree.leaves)) < len(tree.leaves):
        raise ValueError(f"The tree has {listing(tips[tips.duplicated()], 3)} twice. Give each leaf its own name.")
    has_lengths = np.nansum(tree.length[1:]) > 0
    length = np.maximum(np.nan_to_num(tree.length), 0) if has_lengths else np.ones(len(tree.length))
    return RowTree(tree._replace(length=length), column)


def _items_of_tips(names: pd.Index, tips: pd.Index) -> dict[str, int]:
    """The place among the names of each spelling that a tip may have. Exact names win."""
    # sitka writes `cell_` before each name, and an unquoted name has underscores for its spaces.
    spellings = ["cell_" + names, names.str.replace(NEEDS_QUOTES, "_", regex=True), names]
    items = {name: i for spelled in spellings for i, name in enumerate(spelled)}
    # The cells that are left may have gone through R.
    free_tips = pd.Series(tips[~tips.isin(list(items))], dtype=object)
    free_names = pd.Series(names, dtype=object).drop(list({items[tip] for tip in tips if tip in items}))
    for prefix in ("", "cell_"):
        found = spelled_as_in(prefix + free_names, free_tips).dropna()
        items |= dict(zip(found, found.index, strict=True))
        free_names = free_names.drop(found.index)
    return items
