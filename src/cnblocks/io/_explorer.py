"""A heatmap to zoom in, as one file."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

from cnblocks._adata.lookup import find_study
from cnblocks._adata.store.study import study_keys
from cnblocks._adata.study.exports import as_from_its_own_file
from cnblocks._common.files import html_path, staged
from cnblocks._explorer.content import Request, content_of
from cnblocks._explorer.page import as_html
from cnblocks._explorer.sample import MOST_CELLS
from cnblocks._parse.genes import Genes

if TYPE_CHECKING:
    from anndata import AnnData


def write_explorer(
    adata: AnnData,
    path: str | PathLike[str],
    *,
    groupby: str | None = None,
    key: str | None = None,
    layer: str | None = None,
    alleles: bool | Sequence[str] | None = None,
    tree: bool | str | PathLike[str] | None = None,
    obs_annotations: str | Sequence[str] = (),
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    max_cells: int = MOST_CELLS,
    bulk: bool = False,
    title: str | None = None,
) -> None:
    """Write an interactive heatmap as one HTML file, which needs neither a server nor a network; see :doc:`/explorer`.

    The file holds the names and the copy numbers of the cells, so take care when you share it.

    Parameters
    ----------
    adata
        Cells x bins, with any results or none.
    path
        Ends in `.html`. A file of that name is replaced.
    groupby
        The column of `obs` that orders the rows. By default the clones, or the fit's clusters if there are none.
    key
        The name of the fit; by default the one that the groups came from.
    layer
        The layer with the copy numbers; by default those that were analysed, or else `X`.
    alleles
        Two layers of allele-specific copy numbers, or False for none. By default they are shown if there are any.
    tree
        As for :func:`cnblocks.pl.heatmap`. By default the groups' phylogeny is drawn if there is one.
    obs_annotations
        Columns of categories or numbers to draw beside the rows.
    genes, gene_names
        As for :func:`cnblocks.get.genes`. These genes can be searched for.
    max_cells
        With more cells than this, the page holds a sample from every subclone and status, and says so.
    bulk
        Whether the rows are separate tumours, which the page then calls samples.
    title
        By default the name of the input, if it is known.

    Returns
    -------
    None. The AnnData is not changed.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.clones(adata)
    >>> cnb.io.write_explorer(adata, "explore.html", obs_annotations="true_clone")
    """
    path = html_path(path, "explorer")
    if (study := find_study(adata, groupby, key)) is not None and len(study.names) == 1:
        adata = as_from_its_own_file(study.patient(study.names[0]), study_keys(adata))
    request = Request(groupby, key, layer, alleles, tree, obs_annotations, genes, gene_names, max_cells, bulk, title)
    with staged([path]) as (target,):
        target.write_text(as_html(content_of(adata, request)), encoding="utf-8", errors="replace")
