"""A heatmap to zoom in, within a notebook."""

from __future__ import annotations

import html
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

from cnblocks._common.checks import check_count
from cnblocks._explorer.content import Request, content_of
from cnblocks._explorer.page import as_html
from cnblocks._explorer.sample import MOST_CELLS
from cnblocks._parse.genes import Genes
from cnblocks.pl._study import by_patient_if

if TYPE_CHECKING:
    from anndata import AnnData


@dataclass(frozen=True)
class Explorer:
    """A page that a notebook shows in a frame of its own."""

    html: str
    height: int  # in pixels

    def __repr__(self) -> str:
        return "<The explorer. It shows in a trusted notebook, and `cnblocks.io.write_explorer` writes it as a file.>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe title="cnblocks explorer" srcdoc="{html.escape(self.html)}" '
            'sandbox="allow-scripts allow-downloads" '
            f'style="box-sizing: border-box; width: 100%; height: {self.height}px; border: 1px solid #cfd5db"></iframe>'
        )


@by_patient_if(lambda call: False)
def explore(
    adata: AnnData,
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
    height: int = 700,
    show: bool | None = None,
) -> Explorer | None:
    """Show an interactive heatmap in a notebook, to zoom in on any cell and bin; see :doc:`/explorer`.

    The notebook saves the page with its outputs, which adds a few megabytes for 10,000 cells.

    Parameters
    ----------
    adata
        Cells x bins, with any results or none.
    groupby, key, layer, alleles, tree, obs_annotations, genes, gene_names, max_cells, bulk, title
        As for :func:`cnblocks.io.write_explorer`, which writes the same page as a file.
    height
        The height of the page, in pixels.
    show
        False returns the page without showing it.

    Returns
    -------
    None if the page was shown in a notebook. Otherwise an object that a notebook can display, with the page as
    text in its attribute `html`. The AnnData is not changed.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.clones(adata)
    >>> page = cnb.pl.explore(adata, obs_annotations="true_clone")
    """
    check_count("height", height)
    request = Request(groupby, key, layer, alleles, tree, obs_annotations, genes, gene_names, max_cells, bulk, title)
    page = Explorer(as_html(content_of(adata, request)), height)
    if show is False or not _is_in_notebook():
        return page
    sys.modules["IPython.display"].display(page)
    return None


def _is_in_notebook() -> bool:
    """Whether this process is a Jupyter kernel. It has then imported IPython, which is no dependency of ours."""
    if "IPython.display" not in sys.modules:
        return False
    return hasattr(sys.modules["IPython"].get_ipython(), "kernel")
