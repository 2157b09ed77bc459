"""A phylogeny, with its events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._common.checks import as_names, check_count
from cnblocks._drawing.event_labels import branch_labels
from cnblocks._drawing.figure import (
    Size,
    finish,
    panel,
)
from cnblocks._drawing.genome_axis import few_genes
from cnblocks._drawing.tree_figure import GroupTree, draw_cells
from cnblocks._drawing.tree_lines import lines_for
from cnblocks._parse.genes import Genes
from cnblocks.get import branches
from cnblocks.pl._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes


@by_patient
def tree(
    adata: AnnData,
    *,
    key: str = "phylogeny",
    groupby: str | None = None,
    n_events: int = 4,
    genome: str | None = None,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    title: str | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw a phylogeny from its normal root, with branch lengths in events.

    Groups are dots whose areas follow their numbers of cells. A branch has its doubling and its longest events above
    it, in that order, and its support in percent below. Events beyond `n_events` or without room are counted, as in
    `+12 more`. A long trunk is shown broken.
    On a branch with a doubling, the events marked `pre-WGD` came before it and the others after it.
    `WGD?` is a doubling with a support below 70%.

    Parameters
    ----------
    adata
        Holds a result of :func:`cnblocks.tl.phylogeny`.
    key
        The name of that result.
    groupby
        For a tree of cells, the column of `obs` that colours them; by default the clones.
    n_events
        The most events to write on a branch.
    genome
        As for :func:`cnblocks.get.branches`.
    genes, gene_names
        As for :func:`cnblocks.get.genes`. Events that cover one of these few genes are written first, with its name.
    title, figsize
        The title of the plot, and the size of a new figure in inches.
    show, ax
        Whether to show the figure, and Axes to draw into.

    Returns
    -------
    The Axes, unless shown.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.run(adata)
    >>> cnb.pl.tree(adata)
    """
    check_count("n_events", n_events, 0)
    stored = StoredPhylogeny(adata, key)
    if stored.groupby is None:
        if not groupby and DEFAULT_CLONE_KEY in adata.obs.columns:
            groupby = DEFAULT_CLONE_KEY
        drawn = panel(ax, figsize, lines=(56, 56))
        draw_cells(drawn, stored, as_names(groupby or None), ax)
    elif groupby not in (None, stored.groupby):
        raise ValueError(f"{key!r} is a tree of {stored.groupby!r}. Leave `groupby` out, or build a tree of those.")
    else:
        events = branches(adata, key=key, genome=genome, genes=few_genes(adata, genes, gene_names))
        drawn = panel(ax, figsize, lines=(72, lines_for(len(stored.tree.leaves))))
        GroupTree(drawn, stored, branch_labels(adata, events), n_events).draw(ax, has_title=bool(title))
    if title:
        drawn.set_title(title)
    drawn.set(yticks=[], xlabel="Events since the normal genome")
    drawn.spines[["left", "right", "top"]].set_visible(False)
    return finish(drawn, show, ax)
