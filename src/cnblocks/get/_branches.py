"""The events on the branches of a phylogeny."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.genome import genes_of, named_regions
from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._parse.genes import Genes, with_genes
from cnblocks.get._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData


@by_patient
def branches(
    adata: AnnData,
    *,
    key: str = "phylogeny",
    genome: str | None = None,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """The events on the branches of a tree of groups.

    Going through the rows of a path from the root, adding each `change` to its region and doubling all at a `WGD`,
    gives the profile of the node that it leads to.

    Parameters
    ----------
    adata
        Holds a result of :func:`cnblocks.tl.phylogeny`.
    key
        The name of that result.
    genome
        The build; by default `uns["genome"]`. Events in a human build are named by bands, others by position.
    genes, gene_names
        As for :func:`genes`.

    Returns
    -------
    One row per event: its `branch`, named after the node that it leads to, that node's `parent`, the `groups` that
    descend from it and their `n_cells`, and the `event`, such as `+8q` or `WGD`. Then `chrom`, `start`, `end`,
    `length`, `n_bins` and the `change` of 1 or -1, which a doubling lacks, and the `allele`, `a` or `b` where known.
    `support` is the share of bootstrap replicates that have the branch, or for a `WGD` that doubling on it.
    A doubling's support is 0 if only small or weakly supported groups have it, and NaN if you fixed it.
    `region` is the event's name without its sign. `truncal` marks the events that all of the tumour has, whatever the
    normal cells have. `timing` is `before WGD`, `after WGD` or `between WGDs`, and missing in a lineage without one.
    With `genes`, also `n_genes` and their names in `genes`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.phylogeny(adata, groupby="true_clone")
    >>> events = cnb.get.branches(adata)
    >>> truncal = events[events["truncal"]]
    """
    stored = StoredPhylogeny(adata, key)
    events, tree, nodes = stored.events, stored.tree, stored.named()["nodes"]
    node = events["node"].to_numpy()
    placed = events["change"] != 0  # all but the doublings
    names = np.full(len(events), "WGD", dtype=object)
    regions = np.array(named_regions(adata, events[placed], genome), dtype=object)
    names[placed] = np.where(events["change"][placed] > 0, "+", "-").astype(object) + regions
    below = np.array([", ".join(groups) for groups in stored.groups_below], dtype=object)
    numbers = events[["start", "end", "length", "n_bins", "change"]].astype("Int64").where(placed, axis=0)
    # The last entry is for the track -1, where no leaf tells the allele.
    alleles = np.array(["a", "b", None] if "alleles" in stored.params else [None, None], dtype=object)
    table = pd.DataFrame(
        {
            "branch": nodes[node],
            "parent": nodes[tree.parent[node]],
            "groups": below[node],
            "n_cells": tree.clade_sums(stored.sizes).astype(np.int64)[node],
            "event": names,
            "chrom": events["chrom"].astype(object).where(placed),
            **numbers,
            "allele": pd.Categorical(alleles[events["track"]], ["a", "b"]),
            "support": np.where(placed, np.asarray(stored.record["support"])[node], events["support"]),
            "region": pd.Series(regions, events.index[placed], dtype=object),
            "truncal": stored.is_truncal[node],
            "timing": _timing(events, tree),
        }
    )
    annotation = genes_of(adata, genes, gene_names, genome)
    return table if annotation is None else with_genes(table, annotation)


def _timing(events: pd.DataFrame, tree: Tree) -> pd.Categorical:
    """Where each gain or loss stands among the doublings of its lineage. A branch's events are in their order."""
    node, is_doubling = events["node"].to_numpy(), events["change"] == 0
    on_branch = np.bincount(node, is_doubling, len(tree.parent)).astype(float)
    up_to_node = tree._replace(length=on_branch).depth()
    most_below = up_to_node.copy()
    for child in range(len(most_below) - 1, 0, -1):
        most_below[tree.parent[child]] = max(most_below[tree.parent[child]], most_below[child])

    n_earlier = (up_to_node - on_branch)[node] + is_doubling.groupby(node).cumsum().to_numpy()
    follows, precedes = n_earlier > 0, n_earlier < most_below[node]
    codes = np.select([is_doubling.to_numpy(), follows & precedes, precedes, follows], [-1, 1, 0, 2], -1)
    return pd.Categorical.from_codes(codes, pd.Index(["before WGD", "between WGDs", "after WGD"]), ordered=True)
