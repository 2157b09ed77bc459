"""Phylogenies in the stored format, under the names that their leaves have now."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates, groups, has_coordinates
from cnblocks._adata.genome import build_of
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import followed
from cnblocks._adata.store.slots import Slots
from cnblocks._adata.store.upgrade import is_of_study
from cnblocks._common import log
from cnblocks._genome.normal import spelled_like
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._model.runs.encoding import GAP
from cnblocks._parse.newick import as_newick

if TYPE_CHECKING:
    from anndata import AnnData


FIRM_SUPPORT = 0.7  # of the bootstrap resamples; the customary threshold for a well supported branch


class StoredPhylogeny:
    """A result of `tl.phylogeny` as the AnnData holds it now."""

    def __init__(self, adata: AnnData, key: str):
        self.adata, self.slots = adata, Slots(key)
        self.record = slots.record(adata, key, "phylogeny")
        if is_of_study(self.record):
            raise ValueError(
                f"{key!r} has a tree for each patient, and this needs a single one. Use the cells of one patient, as "
                f"in `adata[adata.obs[{self.record['params']['batch_key']!r}] == {self.record['patients'][0]!r}]`."
            )
        if self.slots["leaf"] not in adata.obsm:
            raise KeyError(f"`obsm[{self.slots['leaf']!r}]` is gone. Run `cnblocks.tl.phylogeny` again.")
        self.params = slots.params_of(self.record)
        self.groupby: str | None = self.params.get("groupby", [None])[0]  # None in a tree of cells
        self.tree = Tree(*(np.asarray(self.record[name]) for name in ("parents", "lengths", "leaves")))
        self.leaf_of_cell = np.asarray(adata.obsm[self.slots["leaf"]])[:, 0]

    @property
    def is_usable(self) -> bool:
        """Whether the tree still describes the cells: they were not regrouped, and some of them are left."""
        return self.current_names is not None and bool(self.sizes.any())

    @cached_property
    def current_names(self) -> list[str] | None:
        """What each leaf is called now, by its number. None if the cells were regrouped."""
        stored = np.empty(len(self.tree.leaves), dtype=object)
        stored[self.tree.leaves] = np.asarray(self.record["nodes"], dtype=object)[self.tree.item >= 0]
        if self.groupby is None:
            stored[self.leaf_of_cell[self.leaf_of_cell >= 0]] = self.adata.obs_names[self.leaf_of_cell >= 0]
            return list(stored)
        labels = groups(self.adata, "obs", self.groupby)
        return followed(list(stored), self.leaf_of_cell[self.leaf_of_cell >= 0], labels[self.leaf_of_cell >= 0])

    @property
    def leaf_names(self) -> list[str]:
        """As `current_names`, with an error if the cells were regrouped."""
        if self.current_names is None:
            raise ValueError(
                f"The groups in `obs[{self.groupby!r}]` were changed after the tree {self.slots.key!r} was built. "
                "Run `cnblocks.tl.phylogeny` again."
            )
        return self.current_names

    @cached_property
    def groups_below(self) -> list[list[str]]:
        """For each node of a tree of groups, the names of its leaves."""
        names = np.array(self.leaf_names, dtype=object)
        return [list(names[has > 0]) for has in self.tree.clade_sums(np.eye(len(names)))]

    @property
    def sizes(self) -> Array:
        """The number of cells that each leaf has now."""
        return np.bincount(self.leaf_of_cell[self.leaf_of_cell >= 0], minlength=len(self.tree.leaves))

    @cached_property
    def events(self) -> pd.DataFrame:
        """The events, but for those on bins that were removed since. A warning says so if there are any."""
        if self.groupby is None:
            raise ValueError(f"{self.slots.key!r} is a tree of cells. Events need one of groups, with `cells=False`.")
        events = pd.DataFrame({name: np.asarray(values) for name, values in self.record["events"].items()})
        is_gone = _lack_bins(events, self.adata) & (events["change"] != 0)
        if is_gone.any():
            log.caution(
                f"{is_gone.sum():,} events of the tree {self.slots.key!r} lie on bins that were removed, and are left "
                "out. Its shape and lengths still count them. Run `cnblocks.tl.phylogeny` again for a tree without "
                "them."
            )
        return events[~is_gone].reset_index(drop=True)

    @property
    def doublings(self) -> pd.DataFrame:
        """The genome doublings among the `events`, and whether each `is_in_sound_group`, a large and supported one."""
        found = self.events[self.events["change"] == 0]
        n_sound_below = self.tree.clade_sums(np.asarray(self.record["is_sound"], dtype=float))
        return found.assign(is_in_sound_group=n_sound_below[found["node"]] > 0)

    @property
    def is_truncal(self) -> Array:
        """Mark the branches that lead to all the leaves of the tumour, and to no normal one."""
        is_normal = np.asarray(self.record["is_normal"])
        n_of_tumour, n_normal = self.tree.clade_sums(np.column_stack([~is_normal, is_normal])).T
        return (n_of_tumour == n_of_tumour[0]) & (n_normal == 0) & (self.tree.parent >= 0)

    def names_where(self, is_marked: Array) -> list[str]:
        """The present names of the marked leaves."""
        return [self.leaf_names[leaf] for leaf in np.flatnonzero(is_marked)]

    def about_miscalled(self, noun: str) -> Iterator[str]:
        """Yield a sentence on each group that is taken to be called at too low a ploidy."""
        scales = np.asarray(self.record["miscalled_scale"])
        for name, scale in zip(self.names_where(scales < 1), scales[scales < 1], strict=True):
            yield (
                f"{noun.capitalize()} {name} is small or weakly supported, and has {scale:g} times the copy numbers of "
                f"a larger {noun}. The tree takes its ploidy as miscalled. If it is right, its cells have not doubled, "
                "and the doubling is not truncal."
            )

    def named(self) -> dict[str, Any]:
        """The entries of the record that hold names, as they are now."""
        return _named(self.tree, self.leaf_names, of_groups=self.groupby is not None)


def _lack_bins(events: pd.DataFrame, adata: AnnData) -> Array:
    """Mark the events that no bin of the AnnData overlaps. Without coordinates none is known to be such."""
    lacks_bins = np.zeros(len(events), dtype=bool)
    if not has_coordinates(adata) or events.empty:
        return lacks_bins
    bins = coordinates(adata)
    for name, own in events.groupby(spelled_like(events, bins, build_of(adata))):
        there = bins[bins["chrom"] == name]
        n_begun = np.searchsorted(there["start"], own["end"], side="right")
        n_ended = np.searchsorted(np.sort(there["end"]), own["start"])
        lacks_bins[own.index] = n_begun == n_ended
    return lacks_bins


def phylogeny_keys(adata: AnnData, groupby: str | None) -> list[str]:
    """The trees of the groups in this column, or without one all trees. Those of a study's patients are left out."""
    stored = {key: record for key, record in slots.results(adata, "phylogeny").items() if not is_of_study(record)}
    return [key for key in stored if slots.is_whole(adata, key) and groupby in {None, *slots.columns_of(stored[key])}]


def tree_of(adata: AnnData, groupby: str | None) -> StoredPhylogeny | None:
    """The first of the `phylogeny_keys` whose tree still describes the cells."""
    keys = [key for key in phylogeny_keys(adata, groupby) if Slots(key)["leaf"] in adata.obsm]
    return next((tree for key in keys if (tree := StoredPhylogeny(adata, key)).is_usable), None)


def write_phylogeny(
    adata: AnnData,
    key: str,
    tree: Tree,
    names: Sequence[str],
    leaf_of_cell: Array,
    params: Mapping[str, Any],
    **content: Any,
) -> None:
    """Replace the result `key`. `names` are those of the leaves, and `leaf_of_cell` is -1 for a cell in none."""
    slots.make_room(adata, key, "phylogeny")
    content |= _named(tree, names, of_groups="groupby" in params)
    slots.put_record(
        adata, key, "phylogeny", params, parents=tree.parent, lengths=tree.length, leaves=tree.item, **content
    )
    adata.obsm[Slots(key)["leaf"]] = leaf_of_cell.astype(np.int32)[:, None]


def write_profiles(adata: AnnData, key: str, states: Array, bins: Array) -> None:
    """Store the nodes' copy numbers (nodes, tracks, bins), with a track for the total or one for each allele."""
    names = Slots(key)
    tracks = {names["profiles"]: states.sum(axis=1)}
    if states.shape[1] == 2:
        tracks |= dict(zip(names.of_alleles("profiles"), states.swapaxes(0, 1), strict=True))
    for name, values in tracks.items():
        adata.varm[name] = slots.spread(values.T.astype(np.int16), bins, adata.n_vars, GAP)


def _named(tree: Tree, leaf_names: Sequence[str], *, of_groups: bool) -> dict[str, Any]:
    """The record's entries `nodes` and `newick`. Only the ancestors of groups get names, which no leaf has."""
    names = np.array([*leaf_names, ""], dtype=object)[tree.item]
    if of_groups:
        ancestors = ["root", *(f"ancestor{i}" for i in range(1, np.count_nonzero(tree.item < 0)))]
        while not set(ancestors).isdisjoint(leaf_names):
            ancestors = [f"tree-{name}" for name in ancestors]
        names[tree.item < 0] = ancestors
    return {"nodes": names, "newick": as_newick(tree, list(names))}
