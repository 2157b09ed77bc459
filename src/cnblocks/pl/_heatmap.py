"""The copy-number heatmap, and the paper's decomposition figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

import numpy as np

from cnblocks._adata.lookup import find_cells, find_fit, find_groups
from cnblocks._adata.reading.matrix import layer_names
from cnblocks._adata.reading.source import Source
from cnblocks._adata.store import slots
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.sources import source_of
from cnblocks._adata.store.study import study_keys
from cnblocks._adata.study.calls import Call
from cnblocks._common.checks import as_names, check_choice, check_count
from cnblocks._drawing.arrangement import Arrangement, Flagged, arrange
from cnblocks._drawing.colours import Bar, bar_colours, shades
from cnblocks._drawing.figure import (
    Size,
    add_legends,
    add_title,
    finish,
    new_figure,
    panel,
    settle_layout,
    styled,
)
from cnblocks._drawing.genome_axis import Spans, choose_bins, gene_places, mark_genes, mark_genome, mark_spans
from cnblocks._drawing.margins import Margins
from cnblocks._drawing.pictures import AlleleColours, Picture, picture_of, picture_of_alleles
from cnblocks._drawing.rows import Rows, evenly, row_tree, rows_by_group, rows_by_kind
from cnblocks._model.arrays import Array
from cnblocks._parse.genes import Genes
from cnblocks.pl._study import by_patient_if

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_RESOLUTION = (2500, 6500)  # more cells than a page has pixels for, and the bins of a human genome at 500 kb
_MOST_IN_A_LEGEND = 40  # categories; more colours cannot be told apart


class _Panel(NamedTuple):
    title: str
    source: Source
    rows: Rows


def _has_patients_trees(call: Call) -> bool:
    """Whether a call on a study asks for what only single patients have. A tree of the user's may span them."""
    tree = call.options.get("tree")
    return tree is True or tree in study_keys(call.study.adata) or bool(call.options.get("dendrogram"))


@by_patient_if(_has_patients_trees)
def heatmap(
    adata: AnnData,
    *,
    layer: str | None = None,
    groupby: str | None = None,
    key: str | None = None,
    alleles: bool | Sequence[str] = False,
    allele_colours: AlleleColours = "states",
    obs_annotations: str | Sequence[str] = (),
    var_annotations: str | Sequence[str] = (),
    dendrogram: bool | None = None,
    tree: bool | str | PathLike[str] = False,
    subclones: bool = False,
    flagged: Flagged = "mixed",
    bin_order: Literal["genome", "cluster"] = "genome",
    chromosomes: str | Sequence[str] | None = None,
    region: str | None = None,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    max_state: int | None = None,
    resolution: tuple[int, int] = _RESOLUTION,
    title: str | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw copy numbers with the cells in groups and the bins along the genome.

    If the matrix is large, evenly spaced cells and bins are drawn without averaging. :func:`explore` shows them all.

    Parameters
    ----------
    adata
        Cells x bins.
    layer
        What to draw, such as `"cnsbm_primary"` or `"cnsbm_residual"`; by default the values behind the groups.
        A layer of fractions, such as `"baf"`, gets a continuous scale.
    groupby
        A column of `obs`; by default the fit's clusters, or without a fit the clones.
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
        Draw the clones' tree of similarity; by default when `groupby` has one. True groups by the clones by default,
        and False also hides a `tree`.
    tree
        Order the rows by a phylogeny, and draw it: True or the name of a result of :func:`cnblocks.tl.phylogeny`,
        or Newick as text or as a file. Its leaves are cells or groups.
    subclones
        Order each clone's cells by subclone, and mark those in shades of its colour. Groups by the clones by default.
    flagged
        Where replicating, doublet and noisy cells go: `"mixed"` with the others, `"apart"` below the `ok` cells of
        their group with a bar of the status, or `"hidden"`. The last two group by the clones by default.
    bin_order
        Along the genome, or by bin cluster.
    chromosomes, region
        Draw only these, or only a region such as `"8:100,000,000-140,000,000"`.
    genes, gene_names
        A few genes to mark, as for :func:`cnblocks.get.genes`.
    max_state
        The last colour stands for this value and beyond; by default as in the fit, or 4 for residuals.
    resolution
        The most cells and the most bins to draw. More than the picture has pixels only take time.
    title, figsize
        The title of the plot, and the size of a new figure in inches. Without `groupby`, the default title says
        what the groups are, and `""` leaves it out.
    show, ax
        Whether to show the figure, and Axes to draw into. Bars, tree and legends stay within their room.

    Returns
    -------
    The Axes, unless shown. Bars and tree are its `child_axes`. New category colours are stored in `uns`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.run(adata)
    >>> cnb.pl.heatmap(adata, tree=True, obs_annotations="true_clone")
    >>> ax = cnb.pl.heatmap(adata, layer="cnsbm_residual", chromosomes=["8", "17"], show=False)
    >>> ax.figure.savefig("residuals.pdf")
    """
    check_choice("bin_order", bin_order, ("genome", "cluster"))
    check_choice("allele_colours", allele_colours, get_args(AlleleColours))
    check_choice("flagged", flagged, get_args(Flagged))
    _check_resolution(resolution)
    along = None if tree is False or tree is None else row_tree(adata, tree, groupby)
    if along is not None and along.groupby is None and groupby is None:
        grouping = find_cells(adata, key, layer)
    else:
        needs_clones = subclones or flagged != "mixed" or dendrogram
        name = groupby if along is None else along.groupby or groupby
        grouping = find_groups(adata, name, key, layer, by_clusters=not needs_clones, copy_numbers=True)
    arrangement = arrange(grouping, along, dendrogram=dendrogram, subclones=subclones, flagged=flagged)
    if title is None and groupby is None and arrangement.names_groups:
        title = f"Grouped by {grouping.title}"
    rows, bins, clusters = arrangement.rows, choose_bins(adata, chromosomes, region), None
    if bin_order == "cluster":
        bins, clusters = _by_cluster(bins, grouping.fit or find_fit(adata, key))

    # All that can fail is read before a figure is made.
    drawn = _drawn(rows, bins, resolution)
    allele_layers = grouping.alleles(alleles or False)
    if allele_layers is None:
        picture = picture_of(adata, grouping.source, *drawn, max_state)
    else:
        picture = picture_of_alleles(adata, grouping.source, allele_layers, *drawn, allele_colours)
    cell_columns = [*as_names(grouping.name or None), *as_names(arrangement.status), *as_names(obs_annotations)]
    cell_bars, bin_bars = bar_colours(adata, cell_columns, as_names(var_annotations))
    marked = gene_places(adata, genes, gene_names, bins)

    main = panel(ax, figsize, lines=(84, 44))
    margins = _draw_body(main, picture, rows, bins, _colours_of_cells(cell_bars, arrangement))
    for name, bar in bin_bars.items():
        margins.bin_bar(name, bar.colours[evenly(bins, resolution[1])])
    settle_layout(main, ax)
    arrangement.draw_beside(margins)

    if arrangement.names_groups:
        del cell_bars[grouping.name]
    bars = [*cell_bars.items(), *bin_bars.items()]
    legends = {name: bar.legend for name, bar in bars if len(bar.legend) <= _MOST_IN_A_LEGEND}
    add_legends(main, _state_legend(picture) | legends)
    settle_layout(main, ax)
    lines_above = margins.top + mark_genes(main, marked, above=margins.top)
    if title:
        add_title(main, title, lines_above)
    if clusters is None:
        mark_genome(main, adata, bins)
    else:
        mark_spans(main, clusters, "Bin cluster")
    return finish(main, show, ax)


def decomposition(
    adata: AnnData,
    *,
    key: str | None = None,
    groupby: str | None = None,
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
    groupby
        Draw the layers of `tl.decompose(groupby=...)` instead. Without a fit, the default is the clones.
    chromosomes
        Draw only these.
    figsize, show
        The size of the figure in inches, and whether to show it.

    Returns
    -------
    The Axes `observed`, `primary`, `residual` and `reordered`, unless shown.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.two_stage(adata, n_cell_clusters=5)
    >>> cnb.pl.decomposition(adata)
    """
    grouping = find_groups(adata, groupby, key, by_clusters=True)
    key = grouping.name
    rows, bins = rows_by_group(grouping), choose_bins(adata, chromosomes, None)
    primary, residual = slots.Slots(key)["primary"], slots.Slots(key)["residual"]
    if key not in slots.results(adata, "cnsbm") and primary not in layer_names(adata):
        raise KeyError(f"There is no layer {primary!r}. Run `cnblocks.tl.decompose(adata, groupby={key!r})` first.")
    residuals = source_of(adata, residual)
    panels = {
        "observed": _Panel("Observed" if groupby else f"Observed, by {grouping.title}", grouping.source, rows),
        "primary": _Panel("Primary variation", source_of(adata, primary), rows),
        "residual": _Panel("Residual variation", residuals, rows),
    }
    if residual in slots.results(adata, "cnsbm"):
        panels["reordered"] = _Panel("Residual variation by second-stage cluster", residuals, rows_by_kind(adata, key))
    pictures = {name: picture_of(adata, each.source, *_drawn(each.rows, bins), None) for name, each in panels.items()}

    figure = new_figure(figsize, lines=(112, 60))
    axes, margins = {}, {}
    for place, (name, shown) in enumerate(panels.items(), start=1):
        axes[name] = styled(figure.add_subplot(2, 2, place, title=shown.title))
        groupby = shown.rows.groupby
        # The second stage's colours avoid those of the first.
        cell_bars, _ = bar_colours(adata, [key, groupby], [])
        bar = {groupby: cell_bars[groupby].colours}
        margins[name] = _draw_body(axes[name], pictures[name], shown.rows, bins, bar, named=False)
    settle_layout(axes["observed"], None)
    for name, shown in panels.items():
        margins[name].group_labels(shown.rows.spans)
    for row in (list(panels)[:2], list(panels)[2:]):
        add_legends(axes[row[-1]], _state_legend(*(pictures[name] for name in row)))
    settle_layout(axes["observed"], None)
    for each in axes.values():
        mark_genome(each, adata, bins)
    return finish(axes, show)


def _by_cluster(bins: Array, fit: StoredFit) -> tuple[Array, Spans]:
    """The bins sorted by cluster, those without one last, and the clusters' spans."""
    codes = fit.bin_codes[bins]
    order = np.argsort(np.where(codes < 0, len(fit.bin_clusters), codes), kind="stable")
    return bins[order], Spans.of(codes[order], list(fit.bin_clusters))


def _colours_of_cells(bars: Mapping[str, Bar], arrangement: Arrangement) -> dict[str, Array]:
    """The colours of each bar beside the cells. That of the subclones comes next to that of their clones."""
    colours = {name: bar.colours for name, bar in bars.items()}
    if arrangement.subclones is None:
        return colours
    of_clones = colours[arrangement.grouping.name]
    of_subclones = shades(of_clones, arrangement.subclones, arrangement.rows.cells)
    return {arrangement.grouping.name: of_clones, "subclone": of_subclones} | colours


def _check_resolution(resolution: tuple[int, int]) -> None:
    if np.shape(resolution) != (2,):
        raise ValueError(f"`resolution` must be a number of cells and a number of bins, not {resolution!r}.")
    for most in resolution:
        check_count("resolution", most)


def _drawn(rows: Rows, bins: Array, resolution: tuple[int, int] = _RESOLUTION) -> tuple[Array, Array]:
    """The cells and bins that get a pixel."""
    return evenly(rows.cells, resolution[0]), evenly(bins, resolution[1])


def _draw_body(
    ax: Axes, picture: Picture, rows: Rows, bins: Array, bars: Mapping[str, Array], *, named: bool = True
) -> Margins:
    """Draw the picture, the borders of the groups and the cells' bars. More can be added to the margins returned."""
    picture.palette.draw(ax, picture.values, (0, len(bins), len(rows.cells), 0))
    ax.hlines(rows.spans.edges[1:-1], 0, len(bins), color="#333333", linewidth=0.3)
    ax.set(xlim=(0, len(bins)), ylim=(len(rows.cells), 0), yticks=[])
    margins = Margins(ax)
    for name, colours in reversed(list(bars.items())):
        margins.cell_bar(name, colours[evenly(rows.cells, len(picture.values))], named=named)
    return margins


def _state_legend(*pictures: Picture) -> dict[str, dict[str, str]]:
    palette = pictures[0].palette
    return {palette.title: palette.legend(with_missing=any(np.isnan(picture.values).any() for picture in pictures))}
