"""The results that a report is about."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks import get
from cnblocks._adata.annotations import column, has_coordinates
from cnblocks._adata.genome import named_regions
from cnblocks._adata.lookup import Grouping, clone_keys, find_fit, find_groups
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, StoredClones
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._adata.which_fit import clones_without_fit, is_chosen
from cnblocks._drawing.genome_axis import MOST_GENES

if TYPE_CHECKING:
    from anndata import AnnData

N_DIFFERENCES = 3  # of each group
WELL_SUPPORTED = 0.9  # a subclone with more support recurs in other cells nine times in ten


class Subject:
    """The fit, the groups and the trees that a report shows. Each may be absent."""

    def __init__(self, adata: AnnData, groupby: str | None, key: str, genes: pd.DataFrame | None, *, bulk: bool):
        self.adata, self.genes, self.bulk = adata, genes, bulk
        self.unit = "sample" if bulk else "cell"
        self.few_genes = genes if genes is not None and len(genes) <= MOST_GENES else None
        trees = [StoredPhylogeny(adata, name) for name in self.stored("phylogeny")]
        self.trees = [tree for tree in trees if tree.is_usable]
        self.outdated_trees = [tree.slots.key for tree in trees if tree.current_names is None]
        groupby = groupby or self._default_groupby(key)
        self.grouping: Grouping | None = None
        if groupby is not None:
            self.grouping = find_groups(adata, groupby, key, copy_numbers=True)
            if not len(self.grouping.labels.categories):
                raise ValueError(f"No cell has a label in `obs[{groupby!r}]`. Pass another `groupby`.")
        self.fit: StoredFit | None = None if self.grouping is None else self.grouping.fit
        # Clones that came from no fit have values of their own, which a fit's key would overrule.
        follows_fit = self.grouping is not None and self.grouping.name not in clones_without_fit(adata)
        self.key = self.fit.slots.key if self.fit is not None and follows_fit else key
        self.tree = next((tree for tree in self.trees if groupby is not None and tree.groupby == groupby), None)

    @property
    def noun(self) -> str:
        """What the report calls one of the groups."""
        if self.grouping is None:
            return "group"
        if self.grouping.clones is not None:
            return "clone"
        return "cluster" if self.fit is not None and self.grouping.name == self.key else "group"

    def stored(self, kind: slots.Kind) -> list[str]:
        """The keys of the whole results of this kind."""
        return [name for name in slots.results(self.adata, kind) if slots.is_whole(self.adata, name)]

    def of_cells(self, suffix: str) -> pd.Series | None:
        """The clones' column with this suffix, if there is one. Results of release 0.1 lack some."""
        if self.grouping is None or self.grouping.clones is None:
            return None
        name = self.grouping.clones.slots[suffix]
        return column(self.adata, "obs", name) if name in self.adata.obs.columns else None

    @cached_property
    def clones(self) -> pd.DataFrame | None:
        """The table of the clones by name, if the groups are clones whose support is known."""
        if self.grouping is None or self.grouping.clones is None or not self.grouping.clones.has_support:
            return None
        table = get.clones(self.adata, key=self.grouping.name).set_index("clone")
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
        clones = None if self.grouping is None else self.grouping.clones
        return clones if clones is not None and clones.has_status else None

    @cached_property
    def replication(self) -> pd.DataFrame | None:
        """The table of the clones' proliferation, if any of their cells replicate."""
        if self.judged is None or self.judged.why_replication_is_unseen:
            return None
        table = get.replication(self.adata, key=self.judged.slots.key)
        return table if table["n_replicating"].any() else None

    def leaves_of(self, tree: StoredPhylogeny) -> str:
        """Words for the leaves of a tree of groups."""
        return "the clones" if tree is self.tree and self.noun == "clone" else f"the groups in {tree.groupby!r}"

    @cached_property
    def second_stage(self) -> StoredFit | None:
        name = slots.Slots(self.key)["residual"] if self.fit is None else self.fit.slots["residual"]
        return StoredFit(self.adata, name) if name in self.stored("cnsbm") else None

    @cached_property
    def normal(self) -> list[str]:
        """The clones whose `ok` cells are mostly normal."""
        if self.grouping is None or (is_normal := self.of_cells("normal")) is None:
            return []
        is_ok = self.grouping.ok_codes >= 0  # a replicating normal cell does not have two copies everywhere
        shares = is_normal[is_ok].astype(float).groupby(self.grouping.labels[is_ok], observed=True).mean()
        return list(shares.index[shares > 0.5])

    @property
    def compares_tumour_cells(self) -> bool:
        """Whether normal cells are left out of the differences. Against them every clone shows what all share."""
        return self.grouping is not None and 0 < len(self.normal) < len(self.grouping.labels.categories) - 1

    @cached_property
    def differences(self) -> pd.DataFrame | None:
        """Each group's best regions, with a name for each `region`. None if there is nothing to compare."""
        if self.grouping is None or len(self.grouping.labels.categories) < 2 or not has_coordinates(self.adata):
            return None
        compared = self.adata
        if self.compares_tumour_cells:
            compared = compared[np.flatnonzero(~self.grouping.labels.isin(self.normal))]
        table = get.differences(compared, groupby=self.grouping.name, key=self.key, genes=self.genes, capped=False)
        table = table.groupby("group", sort=False).head(N_DIFFERENCES)
        return table.assign(region=np.array(named_regions(self.adata, table), dtype=object))

    def _default_groupby(self, key: str) -> str | None:
        """The clones if there are any, or else the fit's clusters, or without a fit the groups of a tree."""
        fits = [name for name in self.stored("cnsbm") if not StoredFit(self.adata, name).source.coding.signed]
        usable = set(self.stored("clones")) & set(self.adata.obs.columns)
        if not is_chosen(key) and not fits:
            of_trees = [tree.groupby for tree in self.trees if tree.groupby is not None]
            return next(iter([name for name in clones_without_fit(self.adata) if name in usable] + of_trees), None)
        if is_chosen(key):
            fits = [find_fit(self.adata, key).slots.key]
        elif key in fits:
            fits = [str(key), *fits]
        if self.bulk:
            return fits[0]
        clones = [name for fit in fits for name in clone_keys(self.adata, fit) if name in usable]
        return DEFAULT_CLONE_KEY if DEFAULT_CLONE_KEY in clones else [*clones, *fits][0]
