"""Groups of cells: their consensus profiles, and the flow between two groupings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import genome_order, groups
from cnblocks._adata.consensus import consensus_of
from cnblocks._adata.lookup import find_fit, find_groups
from cnblocks._drawing.colours import StatePalette, category_colours
from cnblocks._drawing.figure import (
    Size,
    add_legends,
    add_title,
    dodge,
    ease,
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
from cnblocks._model.clones.events import segments
from cnblocks._parse.genes import Genes
from cnblocks.pl._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_NODE_WIDTH = 0.04  # of an alluvial plot's bars, which stand 1 apart
_SHARE_OF_GAPS = 0.15  # between those bars, as a share of their summed heights
_MIXED_COLOUR = "#b8e0c8"  # no copy number is green
_SHOWN_QUANTILE = 0.995  # of the consensus states; a focal amplification must not flatten the rest of the genome


@by_patient
def profiles(
    adata: AnnData,
    *,
    groupby: str | None = None,
    layer: str | None = None,
    key: str | None = None,
    chromosomes: str | Sequence[str] | None = None,
    region: str | None = None,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> dict[str, Axes] | None:
    """Draw each group's consensus copy number along the genome. Triangles mark rare states above the axis.

    A green band marks a region in which a clone is mixed, and has no consensus.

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

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.pl.profiles(adata, groupby="true_clone")
    """
    from matplotlib.ticker import MaxNLocator

    grouping = find_groups(adata, groupby, key, layer)
    labels = grouping.labels
    bins = choose_bins(adata, chromosomes, region)
    marked = gene_places(adata, genes, gene_names, bins)
    consensus, shown = consensus_of(grouping), np.argsort(genome_order(adata))[bins]
    states, is_mixed = consensus.state()[:, shown], consensus.is_mixed[:, shown]
    palette, colours = StatePalette(grouping.source.coding), category_colours(adata, "obs", grouping.name)
    top = max(np.ceil(np.nanquantile(states, _SHOWN_QUANTILE)), 3)
    limits = (min(np.nanmin(states), 0) - 0.7, top + 1.2)

    rows, whole = stacked(ax, len(states), figsize, lines=(80, max(5 * len(states), 14) + 4), gap=0.5)
    first, last = rows[0], rows[-1]
    n_ticks = int(np.clip(inches(first)[1] / line_height() - 0.5, 2, 4))
    for label, row, profile, size in zip(labels.categories, rows, states, labels.value_counts(), strict=True):
        _draw_profile(row, profile, palette, top)
        row.set(xlim=(0, len(bins)), ylim=limits)
        row.yaxis.set_major_locator(MaxNLocator(n_ticks, integer=True, steps=[1, 2, 4, 10], min_n_ticks=1))
        row.set_ylabel(
            f"{label}\nn={size:,}", rotation=0, ha="right", va="center", size=small_font(), labelpad=1.5 * small_font()
        )
        row.spines["left"].set(color=colours[label], linewidth=4)
        row.spines[["top", "right"]].set_visible(False)
    legend = palette.legend(with_missing=False)
    for group, start, stop, _ in zip(*segments(is_mixed), strict=True):
        rows[group].axvspan(start, stop, color=_MIXED_COLOUR, linewidth=0)
        legend["mixed"] = _MIXED_COLOUR
    frame = whole or first
    if ax is None:
        # One legend serves all rows, so it hangs from Axes that span them.
        frame = first.figure.add_subplot(first.get_gridspec()[:], label="legend")  # type: ignore[index]
        frame.set_axis_off()
    # Beside one of the user's rows, a legend would make it narrower than the others. Their axes give the states.
    if frame is not first or len(rows) == 1:
        add_legends(frame, {palette.title: legend})
    settle_layout(last, None if ax is None else whole or last)
    for row in rows:
        mark_genome(row, adata, bins, labelled=row is last, colour=ink())
        if row is not first:
            mark_genes(row, marked, above=None)
    add_title(first, f"Consensus by {groupby or grouping.title}", lines_above=mark_genes(first, marked, above=0))
    return finish(dict(zip(labels.categories, rows, strict=True)), show, None if ax is None else whole or last)


def _draw_profile(ax: Axes, profile: Array, palette: StatePalette, top: float) -> None:
    """Draw each segment as a line in its state's colour, and a triangle for each that lies above `top`."""
    category = np.nan_to_num(profile - palette.coding.states[0], nan=-1).astype(int)
    segments = Spans.of(category, palette.colours)
    is_called = ~np.isnan(profile[segments.edges[:-1]])
    starts, stops = segments.edges[:-1][is_called], segments.edges[1:][is_called]
    colours = np.array(segments.labels)[is_called]
    ax.hlines(profile[starts], starts, stops, colors=list(colours), linewidth=3)

    is_above = profile[starts] > top
    middles = segments.centres[is_called][is_above]
    ax.scatter(middles, np.full(len(middles), top + 0.6), c=colours[is_above], marker="^", s=12)


def alluvial(
    adata: AnnData,
    *,
    left: str = "cnsbm",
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

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata)
    >>> cnb.pl.alluvial(adata, left="true_clone", right="cnsbm")
    """
    if left == "cnsbm" and left not in adata.obs.columns:
        names = find_fit(adata, None).slots
        left, right = names.key, names["residual"] if right == "cnsbm_residual" else right
    left_labels, right_labels = groups(adata, "obs", left), groups(adata, "obs", right)
    has_both = (left_labels.codes >= 0) & (right_labels.codes >= 0)
    if not has_both.any():
        raise ValueError(f"No cell has both a {left!r} and a {right!r} label. Choose other columns.")
    left_labels = left_labels[has_both].remove_unused_categories()
    right_labels = right_labels[has_both].remove_unused_categories()
    flow = np.zeros((len(left_labels.categories), len(right_labels.categories)))
    np.add.at(flow, (left_labels.codes, right_labels.codes), 1)

    length = flow.sum() * (1 + _SHARE_OF_GAPS)
    left_colours = category_colours(adata, "obs", left)
    right_colours = category_colours(adata, "obs", right, taken=() if left == right else left_colours.values())
    sources = _Nodes.stack(left_labels, left_colours, length)
    targets = _Nodes.stack(right_labels, right_colours, length)

    drawn = panel(ax, figsize, lines=(44, max(36, 1.3 * max(flow.shape) + 4)))
    _draw_ribbons(drawn, flow, sources, targets)
    drawn.set(xlim=(-2 * _NODE_WIDTH, 1 + 2 * _NODE_WIDTH), ylim=(length, 0), yticks=[], frame_on=False)
    drawn.set_xticks([0, 1], [left, right])
    drawn.tick_params(axis="x", length=0, labeltop=True, labelbottom=False)
    sources.draw(drawn, length, x=0, outwards=-_NODE_WIDTH)
    targets.draw(drawn, length, x=1, outwards=_NODE_WIDTH)
    return finish(drawn, show, ax)


class _Nodes(NamedTuple):
    """The bars on one side of an alluvial plot. Heights are in cells, from the top."""

    names: list[str]
    colours: list[str]
    sizes: Array
    tops: Array

    @classmethod
    def stack(cls, labels: pd.Categorical, colours: Mapping[str, str], length: float) -> _Nodes:
        """A bar for each category, with equal gaps around them that fill `length`."""
        names = list(labels.categories)
        sizes = np.bincount(labels.codes).astype(float)
        gap = (length - sizes.sum()) / len(sizes)
        tops = np.cumsum(sizes + gap) - sizes - gap / 2
        return cls(names, [colours[name] for name in names], sizes, tops)

    def draw(self, ax: Axes, length: float, x: float, outwards: float) -> None:
        ax.bar(x + outwards / 2, self.sizes, _NODE_WIDTH, self.tops, color=self.colours)
        centres = self.tops + self.sizes / 2
        places = dodge(centres, line_height() / inches(ax)[1] * length, length)
        align = "left" if outwards > 0 else "right"
        for name, size, centre, place in zip(self.names, self.sizes, centres, places, strict=True):
            ax.plot([x + outwards, x + 1.8 * outwards], [centre, place], color=ink(), linewidth=0.5)
            ax.text(x + 2 * outwards, place, f"{name} ({size:,.0f})", ha=align, va="center_baseline", size=small_font())


def _draw_ribbons(ax: Axes, flow: Array, sources: _Nodes, targets: _Nodes) -> None:
    """Draw a ribbon for each entry of `flow` (sources, targets), in the colour of its source."""
    top_at_source = sources.tops[:, None] + flow.cumsum(axis=1) - flow
    top_at_target = targets.tops + flow.cumsum(axis=0) - flow
    x = np.linspace(0, 1, 50)
    for pair in zip(*np.nonzero(flow), strict=True):
        top = top_at_source[pair] + (top_at_target[pair] - top_at_source[pair]) * ease(x)
        ax.fill_between(x, top, top + flow[pair], color=sources.colours[pair[0]], alpha=0.5, linewidth=0)
