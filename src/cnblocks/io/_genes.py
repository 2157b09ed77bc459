"""An annotation of genes, read once for many uses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from cnblocks._adata.genome import genes_of
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._parse.genes import Genes

if TYPE_CHECKING:
    from anndata import AnnData


def read_genes(adata: AnnData, path: Genes, *, gene_names: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Read an annotation of genes, and check it against the bins. Every argument `genes` takes the result.

    Those arguments also take the file itself, but a large one then takes seconds to read each time.

    Parameters
    ----------
    adata
        Cells x bins, with coordinates in `var`.
    path, gene_names
        As `genes` and `gene_names` of :func:`cnblocks.get.genes`.

    Returns
    -------
    One row per gene, in genome order: `gene`, `chrom` as the bins spell it, and `start` and `end` (1-based and closed).

    Examples
    --------
    >>> from pathlib import Path
    >>> import cnblocks as cnb
    >>> _ = Path("genes.bed").write_text("chr8\\t128747679\\t128753674\\tMYC\\n")
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> genes = cnb.io.read_genes(adata, "genes.bed")
    >>> genes[["gene", "chrom", "start"]].to_numpy().tolist()
    [['MYC', '8', 128747680]]
    """
    check_anndata(adata)
    table = genes_of(adata, path, gene_names)
    if table is None:
        raise TypeError("`path` must be a file or a DataFrame of genes, not None.")
    return table
