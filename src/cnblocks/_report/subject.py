"""The results that a report is about."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from cnblocks import get
from cnblocks._adata.annotations import coordinates, has_coordinates
from cnblocks._adata.consensus import Consensus, consensus_of
from cnblocks._adata.differences import leaves_out_normal, what_sets_apart
from cnblocks._adata.genome import named_regions
from cnblocks._adata.lineages import unrelated_sets
from cnblocks._adata.lookup import find_groups, find_results, main_fit
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import StoredClones, fits_of_clones
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.phylogeny import StoredPhylogeny, phylogeny_keys
from cnblocks._adata.store.sources import fits_of_copy_numbers
from cnblocks._adata.summaries import regions
from cnblocks._common.checks import in_words
from cnblocks._drawing.event_labels import short_names
from cnblocks._drawing.genome_axis import MOST_GENES
from cnblocks._model.arrays import Array
from cnblocks._parse.genes import with_genes

if TYPE_CHECKING:
    from anndata import AnnData

N_DIFFERENCES = 3  # of each group


class Subject:
    """The fit, the groups and the trees that a report shows. Each may be absent."""

    def __init__(self, adata: AnnData, groupby: str | None, key: str | None, genes: pd.DataFrame | None, *, bulk: bool):
        self.adata, self.key, self.genes, self.bulk = adata, key, genes, bulk
        self.unit = "sample" if bulk else "cell"
        self.few_genes = genes if genes is not None and len(genes) <= MOST_GENES else None
        trees = [StoredPhylogeny(adata, name) for name in phylogeny_keys(adata, None)]
        self.trees = [tree for tree in trees if tree.is_usable]
        self.outdated_trees = [tree.slots.key for tree in trees if tree.current_names is None]
        groupby = groupby or self._default_groupby()
        self.grouping = grouping = None if groupby is None else find_groups(adata, groupby, key, copy_numbers=True)
        if grouping is not None and not len(grouping.labels.categories):
            raise ValueError(f"No cell has a label in `obs[{groupby!r}]`. Pass another `groupby`.")
        self.noun = "group" if grouping is None else grouping.noun
        self.fit = None if grouping is None else grouping.fit
        self.stored_clones = None if grouping is None else grouping.clones
        self.unrelated = unrelated_sets(None if grouping is None else grouping.origin)
        if self.unrelated:
            self.trees = []  # any would show them as one lineage
        self.tree = next((tree for tree in self.trees if groupby is not None and tree.groupby == groupby), None)

    def stored(self, kind: slots.Kind) -> list[str]:
        """The keys of the whole results of this kind."""
        return [name for name in slots.results(self.adata, kind) if slots.is_whole(self.adata, name)]

    def of_cells(self, suffix: str) -> pd.Series | None:
        """The clones' column with this suffix, if there is one."""
        return None if self.stored_clones is None else self.stored_clones.column(suffix)

    @cached_property
    def clones(self) -> pd.DataFrame | None:
        """The table of the clones by name, if the groups are clones whose support is known."""
        if self.stored_clones is None:
            return None
        table = get.clones(self.adata, key=self.stored_clones.slots.key).set_index("clone")
        return table if table["support"].notna().any() else None

    @cached_property
    def subclones(self) -> pd.DataFrame | None:
        """The table of the subclones, if their support is known and they are more than the clones."""
        if self.grouping is None or self.clones is None or self.of_cells("sub") is None:
            return None
        table = get.clones(self.adata, key=self.grouping.name, subclones=True)
        return table if len(table) > len(self.clones) else None

    @property
    def judged(self) -> StoredClones | None:
        """The clones, if the groups are clones that know their cells' status."""
        return self.stored_clones if self.stored_clones is not None and self.stored_clones.has_status else None

    @cached_property
    def consensus(self) -> Consensus:
        """The consensus of the groups, of which there must be some."""
        assert self.grouping is not None
        return consensus_of(self.grouping, self.grouping.alleles(None))

    def longest_regions(self, is_marked: Array) -> list[str]:
        """Short names of the stretches of marked bins, which are in genome order, from the longest down."""
        found = regions(coordinates(self.adata), is_marked, {}, {}).sort_values(
            "length", ascending=False, kind="stable"
        )
        return list(dict.fromkeys(short_names(self.adata, found, named_regions(self.adata, found))))

    def named(self, names: list[str]) -> str:
        """The groups as `clone A` or `clones A and B`."""
        return f"{self.noun}{'s' if len(names) > 1 else ''} {in_words(names)}"

    def leaves_of(self, tree: StoredPhylogeny) -> str:
        """Words for the leaves of a tree of groups."""
        return "the clones" if tree is self.tree and self.noun == "clone" else f"the groups in {tree.groupby!r}"

    @cached_property
    def second_stage(self) -> StoredFit | None:
        name = "cnsbm_residual" if self.fit is None else self.fit.slots["residual"]
        return StoredFit(self.adata, name) if name in self.stored("cnsbm") else None

    @property
    def normal(self) -> list[str]:
        """The names of the clones of normal cells."""
        return [] if self.grouping is None else list(self.grouping.labels.categories[self.grouping.is_normal])

    @cached_property
    def differences(self) -> pd.DataFrame | None:
        """Each group's best regions, with a name for each `region`. None if there is nothing to compare."""
        if self.grouping is None or len(self.grouping.labels.categories) < 2 or not has_coordinates(self.adata):
            return None
        table = what_sets_apart(self.grouping, self.grouping.alleles(None), bulk=self.bulk)
        if leaves_out_normal(self.grouping).any():
            table = table[~table["group"].isin(self.normal)]  # their differences are the truncal events
        best = table.groupby("group", sort=False).head(N_DIFFERENCES).reset_index(drop=True)
        return best if self.genes is None else with_genes(best, self.genes)

    def _default_groupby(self) -> str | None:
        """The clones if there are any, or else the fit's clusters, or without a fit the groups of a tree."""
        clones, fits = list(fits_of_clones(self.adata)), [main_fit(self.adata), *fits_of_copy_numbers(self.adata)]
        if self.key is not None:
            clones, fits = find_results(self.adata, self.key)[1], [self.key]
        in_order = [*fits, *clones] if self.bulk else [*clones, *fits]
        present = [name for name in in_order if name is not None and name in self.adata.obs.columns]
        whole = [name for name in present if slots.is_whole(self.adata, name)]
        return next(iter(whole + [tree.groupby for tree in self.trees if tree.groupby is not None]), None)
