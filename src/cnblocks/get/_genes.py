"""Copy numbers by gene."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates, genes_of
from cnblocks._adata.store.lookup import DEFAULT_KEY
from cnblocks._genes import Genes, overlaps
from cnblocks.get._profiles import profiles

if TYPE_CHECKING:
    from anndata import AnnData


def genes(
    adata: AnnData,
    *,
    genes: Genes,
    gene_names: str | Sequence[str] | None = None,
    groupby: str | None = None,
    layer: str | None = None,
    key: str = DEFAULT_KEY,
    alleles: bool | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Each group's consensus copy number at each gene, without the fit's cap.

    Parameters
    ----------
    adata
        Cells x bins, with coordinates in `var`.
    genes
        An annotation of the same build: a GTF, GFF3 or BED file, inferCNV's gene order, or a table or DataFrame with
        `gene`, `chrom`, `start` and `end` (1-based and closed). Files may be compressed.
    gene_names
        Use only these of its genes, by name or identifier.
    groupby, layer, key, alleles
        As for :func:`profiles`.

    Returns
    -------
    A row for each group and gene: `gene`, `chrom`, `start`, `end` and `group`, then the `state` that covers most of the
    gene, its `probability` and any alleles as in :func:`profiles`, and the `lowest` and `highest` state along the gene.
    These are missing where no observed bin overlaps it.
    """
    bins, annotation = coordinates(adata), genes_of(adata, genes, gene_names)
    if annotation is None:
        raise TypeError("`genes` must be a file or a DataFrame of genes, not None.")
    pairs, tables = overlaps(bins, annotation), []
    by_bin = profiles(adata, groupby=groupby, layer=layer, key=key, alleles=alleles, capped=False)
    shown = [name for name in ("state", "probability", "allele_a", "allele_b", "allele_event") if name in by_bin]
    for label, profile in by_bin.groupby("group", observed=True):
        found = profile[shown].iloc[pairs["region"]].reset_index(drop=True).join(pairs).dropna(subset="state")
        found["covered"] = found.groupby(["gene", "state"])["bases"].transform("sum")
        main = found.sort_values(["covered", "bases"], ascending=False).drop_duplicates("gene").set_index("gene")
        extremes = found.groupby("gene")["state"].agg(lowest="min", highest="max")
        tables.append(annotation.assign(group=np.full(len(annotation), label)).join([main[shown], extremes]))
    return pd.concat(tables, ignore_index=True).astype({"group": by_bin["group"].dtype})
