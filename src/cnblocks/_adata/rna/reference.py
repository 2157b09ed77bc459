"""The DNA's clones as RNA is matched to them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column, genome_order
from cnblocks._adata.genome import normal_genome_of
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.store.origin import label_prefix
from cnblocks._adata.store.phylogeny import tree_of
from cnblocks._adata.summaries import counts_of
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array
from cnblocks._model.expression.settings import PRIOR_NORMAL

if TYPE_CHECKING:
    from anndata import AnnData

MOST_GROUPS = 100
_NEARLY_NONE = 0.01  # of the autosomal genes. A group with fewer altered ones is taken for the normal cells.


class Reference(NamedTuple):
    """The DNA's groups. If none is diploid, normal cells are added as the last."""

    names: list[str]
    n_cells: Array  # in the DNA; 0 for added normal cells
    copies: Array  # (groups, genes), with NaN where it is not known
    is_autosomal: Array  # (genes,)
    is_normal: Array  # (groups,)
    ancestors: dict[str, Array]  # by name, marks of the groups below each node of the phylogeny but its root

    @property
    def has_added_normal(self) -> bool:
        return bool(self.n_cells[-1] == 0)

    @property
    def shares(self) -> Array:
        """The shares that the groups are expected to have in the RNA."""
        shares = self.n_cells / self.n_cells.sum()
        return (
            np.where(self.n_cells > 0, (1 - PRIOR_NORMAL) * shares, PRIOR_NORMAL) if self.has_added_normal else shares
        )


def reference_of(grouping: Grouping, bin_of_gene: Array) -> Reference:
    """The DNA's groups, with their consensus at each gene. `bin_of_gene` is -1 for a gene in none."""
    dna, groupby = grouping.adata, grouping.name
    names, codes = list(grouping.labels.categories), grouping.labels.codes
    if not 0 < len(names) <= MOST_GROUPS:
        raise ValueError(
            f"RNA is matched to 1 to {MOST_GROUPS} groups, and {groupby!r} has {len(names):,}. Pass another `groupby`."
        )
    consensus = counts_of(grouping).consensus()[0]
    copies = np.where(bin_of_gene >= 0, consensus[:, np.argsort(genome_order(dna))[bin_of_gene]], np.nan)
    is_autosomal = (bin_of_gene >= 0) & normal_genome_of(dna).is_autosome[bin_of_gene]
    n_cells = np.bincount(codes[codes >= 0], minlength=len(names))

    on_autosomes = copies[:, is_autosomal]
    n_altered = (np.isfinite(on_autosomes) & (on_autosomes != 2)).sum(axis=1)
    is_normal = n_altered < _NEARLY_NONE * is_autosomal.sum()
    if not is_normal.any():
        spare_names = [label_prefix(dna) + name for name in ("normal", "diploid", "normal cells in RNA")]
        names.append(next(name for name in spare_names if name not in names))
        # The sex is not known here, so on X and Y they get what the largest group has.
        copies = np.vstack([copies, np.where(is_autosomal, 2, copies[n_cells.argmax()])])
        n_cells, is_normal = np.append(n_cells, 0), np.append(is_normal, True)
    return Reference(names, n_cells, copies, is_autosomal, is_normal, _ancestors(dna, groupby, names))


def _ancestors(dna: AnnData, groupby: str, names: list[str]) -> dict[str, Array]:
    """The inner nodes of the groups' phylogeny, if they have a current one."""
    if (stored := tree_of(dna, groupby)) is None:
        return {}
    inner = np.flatnonzero(~stored.tree.is_leaf & (stored.tree.parent >= 0))
    nodes = stored.named()["nodes"]
    return {label_prefix(dna) + nodes[node]: np.isin(names, stored.groups_below[node]) for node in inner}


def known_clones(rna: AnnData, grouping: Grouping, paired: bool | str) -> Array:
    """For each RNA cell, the code of the group that its own DNA is in, or -1."""
    dna, codes, clones = grouping.adata, grouping.labels.codes, grouping.origin
    if paired is False:
        return np.full(rna.n_obs, -1)
    if not isinstance(paired, bool | str):
        raise TypeError("`paired` must be True, or the name of a column of `rna.obs` with the names of DNA cells.")
    if dna.obs_names.has_duplicates:
        raise ValueError("Paired cells need distinct names in the DNA. Call `dna.obs_names_make_unique()` first.")
    names = pd.Series(rna.obs_names) if paired is True else column(rna, "obs", paired).astype(object)
    place = dna.obs_names.get_indexer(pd.Index(names.to_numpy(dtype=object)))
    if (place < 0).all():
        raise ValueError(
            f"No RNA cell is paired: the names are such as {listing(names.dropna()[:2])}, and the DNA's such as "
            f"{listing(dna.obs_names[:2])}. Pass as `paired` a column of `rna.obs` that has the DNA's names."
        )
    if clones is not None and clones.has_status:
        codes = np.where(clones.status.isin(["doublet", "noisy"]), -1, codes)  # the label of such a cell is no fact
    return np.append(codes, -1)[place]
