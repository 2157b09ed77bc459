"""The copy-number heatmap, and the paper's decomposition figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from cnblocks._adata.annotations import groups
from cnblocks._adata.lookup import find_alleles, find_fit, find_groups, find_values, source_of
from cnblocks._adata.regrouping import current_clones
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, StoredClones
from cnblocks._adata.which_fit import DEFAULT_KEY
from cnblocks._common.checks import as_names, check_choice
from cnblocks._drawing.colours import bar_colours
from cnblocks._drawing.figure import Size, add_legends, finish, line_height, new_figure, panel, settle_layout
from cnblocks._drawing.genome_axis import Spans, choose_bins, gene_places, mark_genes, mark_genome, mark_spans
from cnblocks._drawing.margins import Margins
from cnblocks._drawing.pictures import AlleleColours, Picture, picture_of, picture_of_alleles
from cnblocks._drawing.rows import Rows, row_tree, rows_along, rows_by_group, rows_by_kind, similarity_order
from cnblocks._model.arrays import Array
from cnblocks._parse.genes import Genes

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_MOST_ROWS, _MOST_COLUMNS = 2500, 6500


def heatmap(
    adata: AnnData,
    *,
    layer: str | None = None,
    groupby: str | None = None,
    key: str = DEFAULT_KEY,
    alleles: bool | Sequence[str] = False,
    allele_colours: AlleleColours = "states",
    obs_annotations: str | Sequence[str] = (),
    var_annotations: str | Sequence[str] = (),
    dendrogram: bool | None = None,
    tree: bool | str | PathLike[str] = False,
    subclones: bool = False,
    bin_order: Literal["genome", "cluster"] = "genome",
    chromosomes: str | Sequence[str] | None = None,
    region: str | None = None,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    max_state: int | None = None,
    title: str | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw copy numbers with the cells in groups and the bins along the genome.

    Of a large matrix, evenly spaced cells and bins are drawn. Nothing is averaged.

    Parameters
    ----------
    adata
        Cells x bins.
    layer
        What to draw, such as `"cnsbm_primary"` or `"cnsbm_residual"`; by default the values that were fitted.
        A layer of fractions, such as `"baf"`, gets a continuous scale.
    groupby
        A column of `obs`; by default the fit's clusters. With one, no fit is needed.
    key
        The name of the fit; by default the one that the groups came from.
    alleles
        Draw allele-specific states: those that go with `layer`, or those of two named layers.
    allele_colours
        `"states"` has CHISEL's colour for each pair, and greens and blues for their mirror images.
        `"phase"` has signals' five classes, from A-Hom to B-Hom.
    obs_annotations, var_annotations
        Columns of categories or numbers to draw as bars.
    dendrogram
        Draw the clones' tree of similarity; by default when `groupby` has one. False also hides a `tree`.
    tree
        Order the rows by a phylogeny, and draw it: True or the name of a result of :func:`cnblocks.tl.phylogeny`,
        or Newick as text or as a file. Its leaves are cells or groups.
    subclones
        Order each clone's cells by subclone, and mark those in shades of its colour. Groups by the clones by default.
    bin_order
        Along the genome, or by bin cluster.
    chromosomes, region
        Draw only these, or only a region such as `"8:100,000,000-140,000,000"`.
    genes, gene_names
        A few genes to mark, as for :func:`cnblocks.get.genes`.
    max_state
        The last colour stands for this value and beyond; by default as in the fit, or 4 for residuals.
    title, figsize
        Of the plot, and of a new figure in inches.
    show, ax
        Whether to show the figure, and Axes to draw into. Bars, tree and legends stay within their room.

    Returns
    -------
    The Axes, unless shown. Bars and tree are its `child_axes`. New category colours are stored in `uns`.
    """
    check_choice("bin_order", bin_order, ("genome", "cluster"))
    check_choice("allele_colours", allele_colours, get_args(AlleleColours))
    phylogeny, leaves = (None, None) if tree is False or tree is None else row_tree(adata, tree, groupby)
    of_cells = phylogeny is not None and leaves is None
    if of_cells and groupby is None:
        grouping = find_values(adata, DEFAULT_CLONE_KEY, key, layer, copy_numbers=True)
    else:
        grouping = find_groups(adata, leaves or groupby, key, layer, by_clusters=not subclones, copy_numbers=True)
    groupby, labels, source, fit, clones = grouping
    if bin_order == "cluster":
        fit = fit or find_fit(adata, key)
    if (dendrogram and phylogeny is None) or subclones:
        clones = clones or StoredClones(adata, groupby or DEFAULT_CLONE_KEY)
    similar = None if clones is None or dendrogram is False or phylogeny is not None else current_clones(clones)
    finer = groups(adata, "obs", clones.slots["sub"]).codes if clones is not None and subclones else None
    if phylogeny is None:
        rows = rows_by_group(adata, groupby, fit, similar and similarity_order(similar), finer)
    elif of_cells:
        rows = rows_along(phylogeny, groupby, adata.n_obs)
    else:
        rows = rows_by_group(adata, groupby, fit, list(labels.categories[phylogeny.leaves]), finer)
    bins = choose_bins(adata, chromosomes, region)
    bin_bars = as_names(var_annotations)
    clusters = None
    if fit is not None and bin_order == "cluster":
        bins = bins[np.argsort(fit.bin_codes[bins] % (len(fit.bin_clusters) + 1), kind="stable")]
        clusters = Spans.of(fit.bin_codes[bins], list(fit.bin_clusters))
    if (layers := find_alleles(adata, grouping, alleles or False)) is None:
        picture = picture_of(adata, source, *_drawn(rows, bins), max_state)
    else:
        picture = picture_of_alleles(adata, source, layers, *_drawn(rows, bins), allele_colours)
    cell_bars, top_bars = bar_colours(adata, [*as_names(groupby or None), *as_names(obs_annotations)], bin_bars)
    marked = gene_places(adata, genes, gene_names, bins)

    bars = {name: colours for name, (colours, _) in cell_bars.items()}
    if finer is not None:
        bars = {groupby: bars[groupby], "subclone": _shades(bars[groupby], finer, rows.cells)} | bars

    main = panel(ax, figsize, (84, 44))
    margins = _draw_body(main, picture, rows, bins, bars)
    for name, (colours, _) in top_bars.items():
        margins.bin_bar(name, colours[_evenly(bins, _MOST_COLUMNS)])
    settle_layout(main, ax)
    places = None if of_cells else margins.group_labels(rows.spans)
    places = rows.spans.centres if places is None else places
    if phylogeny is not None and dendrogram is not False:
        margins.phylogeny(phylogeny, (np.arange(adata.n_obs) + 0.5 if of_cells else places)[: len(phylogeny.leaves)])
    elif similar is not None and len(rows.spans.labels) > 1:
        place = dict(zip(rows.spans.labels, places, strict=True))
        margins.dendrogram(similar.linkage, [place.get(label) for label in similar.names])
    listed = [*list(cell_bars.items())[0 if of_cells else 1 :], *top_bars.items()]
    legends = {name: legend for name, (_, legend) in listed if len(legend) <= 40}
    add_legends(main, {**_state_legend(picture), **legends})
    settle_layout(main, ax)
    above = margins.top + mark_genes(main, marked, above=margins.top)
    if title:
        main.set_title(title, y=1, pad=6 + 72 * above * line_height())
    if clusters is None:
        mark_genome(main, adata, bins)
    else:
        mark_spans(main, clusters, "Bin cluster")
    return finish(main, show, ax)


def decomposition(
    adata: AnnData,
    *,
    key: str = DEFAULT_KEY,
    chromosomes: str | Sequence[str] | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
) -> dict[str, Axes] | None:
    """Draw the observed, primary and residual variation, as in Figure 1 of the paper.

    Parameters
    ----------
    adata
        Holds a decomposed fit. With a second stage, a fourth panel orders the residuals by its clusters.
    key
        The name of the first fit.
    chromosomes
        Draw only these.
    figsize, show
        The size of the figure in inches, and whether to show it.

    Returns
    -------
    The Axes `observed`, `primary`, `residual` and `reordered`, unless shown.
    """
    fit = find_fit(adata, key)
    key = fit.slots.key
    rows, bins = rows_by_group(adata, key, fit, None), choose_bins(adata, chromosomes, None)
    residual = fit.slots["residual"]
    panels = {
        "observed": ("Observed", fit.source, rows),
        "primary": ("Primary variation", source_of(adata, fit.slots["primary"]), rows),
        "residual": ("Residual variation", source_of(adata, residual), rows),
    }
    if residual in slots.results(adata, "cnsbm"):
        panels["reordered"] = (
            "Residual variation by second-stage cluster",
            source_of(adata, residual),
            rows_by_kind(adata, key),
        )
    pictures = {
        name: picture_of(adata, source, *_drawn(order, bins), None) for name, (_, source, order) in panels.items()
    }

    figure = new_figure(figsize, (112, 60))
    axes, margins = {}, {}
    for place, (name, (title, _, order)) in enumerate(panels.items(), start=1):
        axes[name] = panel(figure.add_subplot(2, 2, place, title=title), None, (0, 0))
        bar = {order.groupby: bar_colours(adata, [key, order.groupby], [])[0][order.groupby][0]}
        margins[name] = _draw_body(axes[name], pictures[name], order, bins, bar, named=False)
    settle_layout(axes["observed"], None)
    for name, (_, _, order) in panels.items():
        margins[name].group_labels(order.spans)
    for row in (list(panels)[:2], list(panels)[2:]):
        add_legends(axes[row[-1]], _state_legend(*(pictures[name] for name in row)))
    settle_layout(axes["observed"], None)
    for each in axes.values():
        mark_genome(each, adata, bins)
    return finish(axes, show)


def _shades(colours: Array, subclone: Array, order: Array) -> Array:
    """Neighbouring subclones take turns at a lighter and a darker shade."""
    dark = np.empty(len(order), dtype=bool)
    dark[order] = np.cumsum(np.diff(subclone[order], prepend=-2) != 0) % 2 == 0
    shaded = np.where(dark[:, None], 0.6 * colours[:, :3], 0.6 + 0.4 * colours[:, :3])
    return np.column_stack([np.where(subclone[:, None] < 0, 1, shaded), colours[:, 3]])


def _drawn(rows: Rows, bins: Array) -> tuple[Array, Array]:
    return _evenly(rows.cells, _MOST_ROWS), _evenly(bins, _MOST_COLUMNS)


def _evenly(items: Array, most: int) -> Array:
    return items if len(items) <= most else items[((np.arange(most) + 0.5) * len(items) / most).astype(int)]


def _draw_body(
    ax: Axes, picture: Picture, rows: Rows, bins: Array, bars: Mapping[str, Array], *, named: bool = True
) -> Margins:
    picture.palette.draw(ax, picture.values, (0, len(bins), len(rows.cells), 0))
    ax.hlines(rows.spans.edges[1:-1], 0, len(bins), color="#333333", linewidth=0.3)
    ax.set(xlim=(0, len(bins)), ylim=(len(rows.cells), 0), yticks=[])
    margins = Margins(ax)
    for name, colours in reversed(list(bars.items())):
        margins.cell_bar(name, colours[_evenly(rows.cells, _MOST_ROWS)], named=named)
    return margins


def _state_legend(*pictures: Picture) -> dict[str, dict[str, str]]:
    palette = pictures[0].palette
    return {palette.title: palette.legend(with_missing=any(np.isnan(picture.values).any() for picture in pictures))}
