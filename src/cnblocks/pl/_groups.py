"""Groups of cells: their consensus profiles, and the flow between two groupings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cnblocks._adata.annotations import genome_order, groups
from cnblocks._adata.lookup import find_fit, find_groups, second_stage_key
from cnblocks._adata.summaries import group_counts
from cnblocks._adata.which_fit import DEFAULT_KEY, is_chosen
from cnblocks._drawing.colours import StatePalette, category_colours
from cnblocks._drawing.figure import (
    Size,
    add_legends,
    dodge,
    finish,
    inches,
    ink,
    line_height,
    panel,
    settle_layout,
    small_font,
    stacked,
)
from cnblocks._drawing.genome_axis import Spans, choose_bins, gene_places, mark_genes, mark_genome
from cnblocks._model.arrays import Array
from cnblocks._parse.genes import Genes

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_NODE_WIDTH, _SHARE_OF_GAPS = 0.04, 0.15


def profiles(
    adata: AnnData,
    *,
    groupby: str | None = None,
    layer: str | None = None,
    key: str = DEFAULT_KEY,
    chromosomes: str | Sequence[str] | None = None,
    region: str | None = None,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> dict[str, Axes] | None:
    """Draw each group's consensus copy number along the genome. Triangles mark rare states above the axis.

    Parameters
    ----------
    adata
        Cells x bins.
    groupby, layer, key
        As for :func:`cnblocks.get.profiles`.
    chromosomes, region, genes, gene_names
        As for :func:`heatmap`.
    figsize, show
        The size of the figure in inches, and whether to show it.
    ax
        Axes to draw into: one for each group, or one whose room they share.

    Returns
    -------
    The Axes of each group by its label, unless shown.
    """
    from matplotlib.ticker import MaxNLocator

    groupby, labels, source, *_ = find_groups(adata, groupby, key, layer)
    bins = choose_bins(adata, chromosomes, region)
    marked = gene_places(adata, genes, gene_names, bins)
    states, _ = group_counts(adata, source, labels.codes, len(labels.categories)).consensus()
    states = states[:, np.argsort(genome_order(adata))[bins]]
    palette, colours = StatePalette(source.coding), category_colours(adata, "obs", groupby)
    # A focal amplification must not flatten the rest of the genome.
    top = max(np.ceil(np.nanquantile(states, 0.995)), 3)
    limits = (min(np.nanmin(states), 0) - 0.7, top + 1.2)

    rows, whole = stacked(ax, len(states), figsize, (80, max(5 * len(states), 14) + 4), 0.5)
    first, last = rows[0], rows[-1]
    n_ticks = int(np.clip(inches(first)[1] / line_height() - 0.5, 2, 4))
    for label, row, profile, size in zip(labels.categories, rows, states, labels.value_counts(), strict=True):
        edges = Spans.of(np.nan_to_num(profile - palette.coding.states[0], nan=-1).astype(int), palette.colours)
        called = ~np.isnan(profile[edges.edges[:-1]])
        starts, stops = edges.edges[:-1][called], edges.edges[1:][called]
        shades, above = np.array(edges.labels)[called], profile[starts] > top
        row.hlines(profile[starts], starts, stops, colors=shades, linewidth=3)
        row.scatter((starts + stops)[above] / 2, np.full(above.sum(), top + 0.6), c=shades[above], marker="^", s=12)
        row.set(xlim=(0, len(bins)), ylim=limits)
        row.yaxis.set_major_locator(MaxNLocator(n_ticks, integer=True, steps=[1, 2, 4, 10], min_n_ticks=1))
        row.set_ylabel(
            f"{label}\nn={size:,}", rotation=0, ha="right", va="center", size=small_font(), labelpad=1.5 * small_font()
        )
        row.spines["left"].set(color=colours[label], linewidth=4)
        row.spines[["top", "right"]].set_visible(False)
    frame = whole or first
    if ax is None:
        # One legend serves all rows, so it hangs from Axes that span them.
        frame = first.figure.add_subplot(first.get_gridspec()[:], label="legend")  # type: ignore[index]
        frame.set_axis_off()
    # Beside one of the user's rows, a legend would make it narrower than the others. Their axes give the states.
    if frame is not first or len(rows) == 1:
        add_legends(frame, {palette.title: palette.legend(with_missing=False)})
    settle_layout(last, None if ax is None else whole or last)
    for row in rows:
        mark_genome(row, adata, bins, labelled=row is last, colour=ink())
        if row is not first:
            mark_genes(row, marked, above=None)
    first.set_title(f"Consensus by {groupby}", y=1, pad=6 + 72 * line_height() * mark_genes(first, marked, above=0))
    return finish(dict(zip(labels.categories, rows, strict=True)), show, None if ax is None else whole or last)


def alluvial(
    adata: AnnData,
    *,
    left: str = DEFAULT_KEY,
    right: str = "cnsbm_residual",
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw how the cells of one grouping spread over another. Cells that lack either label are left out.

    Parameters
    ----------
    adata
        Cells x bins.
    left, right
        Columns of `obs`; by default the clusters of the two stages.
    figsize, show, ax
        The size of a new figure in inches, whether to show it, and Axes to draw into.

    Returns
    -------
    The Axes, unless shown.
    """
    if not is_chosen(left) and left not in adata.obs.columns:
        left = find_fit(adata, left).slots.key
        right = second_stage_key(adata, left) if right == "cnsbm_residual" else right
    both = [groups(adata, "obs", name) for name in (left, right)]
    known = (both[0].codes >= 0) & (both[1].codes >= 0)
    if not known.any():
        raise ValueError(f"No cell has both a {left!r} and a {right!r} label. Choose other columns.")
    sides = [labels[known].remove_unused_categories() for labels in both]
    flow = np.zeros([len(labels.categories) for labels in sides])
    np.add.at(flow, (sides[0].codes, sides[1].codes), 1)
    length = flow.sum() * (1 + _SHARE_OF_GAPS)
    tops = [_stack(flow.sum(axis=1), length), _stack(flow.sum(axis=0), length)]
    colours = [category_colours(adata, "obs", left)]
    colours.append(category_colours(adata, "obs", right, () if left == right else colours[0].values()))

    drawn = panel(ax, figsize, (44, max(36, 1.3 * max(flow.shape) + 4)))
    x = np.linspace(0, 1, 50)
    leaves, arrives = tops[0][:, None] + flow.cumsum(axis=1) - flow, tops[1] + flow.cumsum(axis=0) - flow
    for i, j in zip(*np.nonzero(flow), strict=True):
        upper = leaves[i, j] + (arrives[i, j] - leaves[i, j]) * x**2 * (3 - 2 * x)
        drawn.fill_between(
            x, upper, upper + flow[i, j], color=colours[0][sides[0].categories[i]], alpha=0.5, linewidth=0
        )
    drawn.set(xlim=(-2 * _NODE_WIDTH, 1 + 2 * _NODE_WIDTH), ylim=(length, 0), yticks=[], frame_on=False)
    drawn.set_xticks([0, 1], [left, right])
    drawn.tick_params(axis="x", length=0, labeltop=True, labelbottom=False)
    for side, outwards in enumerate((-_NODE_WIDTH, _NODE_WIDTH)):
        sizes, names = flow.sum(axis=1 - side), sides[side].categories
        drawn.bar(side + outwards / 2, sizes, _NODE_WIDTH, tops[side], color=[colours[side][name] for name in names])
        centres = tops[side] + sizes / 2
        places = dodge(centres, line_height() / inches(drawn)[1] * length, length)
        for name, size, centre, place in zip(names, sizes, centres, places, strict=True):
            drawn.plot([side + outwards, side + 1.8 * outwards], [centre, place], color=ink(), linewidth=0.5)
            align = ("right", "left")[side]
            drawn.text(
                side + 2 * outwards, place, f"{name} ({size:,.0f})", ha=align, va="center_baseline", size=small_font()
            )
    return finish(drawn, show, ax)


def _stack(sizes: Array, length: float) -> Array:
    """The tops of bars with equal gaps around them."""
    gap = (length - sizes.sum()) / len(sizes)
    return np.cumsum(sizes + gap) - sizes - gap / 2
