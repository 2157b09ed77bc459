"""The blocks of a fit, with the places of its bin clusters and the clones of its cell clusters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cnblocks._adata.annotations import chromosomes, genome_order
from cnblocks._adata.legible_blocks import LegibleBlocks
from cnblocks._adata.lookup import find_fit
from cnblocks._drawing.colours import StatePalette, category_colours
from cnblocks._drawing.figure import (
    Size,
    add_legends,
    finish,
    inches,
    ink,
    line_height,
    settle_layout,
    small_font,
    stacked,
)
from cnblocks._drawing.genome_axis import Spans
from cnblocks._drawing.margins import Margins
from cnblocks._genome.names import bare_name
from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.criteria import dirichlet_mean

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.collections import PolyCollection

# In line heights.
_GENOME_HEIGHT = 16
_CLONES_WIDTH = 4
_MOST_SHRINKING = 0.7  # of the names of clusters; if they still do not fit, some are left out


def blocks(
    adata: AnnData,
    *,
    key: str | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> dict[str, Axes] | None:
    """Draw each block's most probable state, and that state's probability: its purity.

    A map above the blocks shows where each bin cluster lies, and its tick names its longest region. A dot marks a block
    whose state is not the commonest of its column, counted in cells. So the columns with dots separate cell clusters.
    If there are clones, bars on the left show their shares of each cell cluster.
    :func:`cnblocks.get.bin_clusters` has the same as a table.

    Parameters
    ----------
    adata, key
        Holds a fit, and the name of the fit.
    figsize, show
        The size of the figure in inches, and whether to show it.
    ax
        Axes to draw into: one for each panel, or one whose room they share.

    Returns
    -------
    The Axes `state` and `purity`, unless shown. The map and the bars are `child_axes` of the first. Ticks give each
    cluster's size in brackets. Where clusters are too many to name, every second or third is.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.run(adata)
    >>> cnb.pl.blocks(adata)
    """
    fit = find_fit(adata, key)
    shown = LegibleBlocks(fit)
    n_rows, n_columns = shown.state.shape
    names_of_rows = [f"{label} ({n:,})" for label, n in zip(shown.cell_clusters, shown.n_cells, strict=True)]
    names_of_columns = list(map(_name_of_bin_cluster, shown.bin_clusters, shown.n_bins, shown.region_names))

    size = np.clip(1.2 * n_columns, 30, 96) + 24, 2 * max(1.2 * n_rows, 9) + _GENOME_HEIGHT + 24
    (states, purities), whole = stacked(ax, 2, figsize, lines=size, gap=3)
    extent = (-0.5, n_columns - 0.5, n_rows - 0.5, -0.5)
    palette = StatePalette(fit.source.coding)
    palette.draw(states, shown.state, extent)
    rows, columns = np.nonzero(shown.stands_out)
    states.scatter(columns, rows, s=(0.35 * small_font()) ** 2, c="black", edgecolors="white", linewidths=0.3)
    purity = dirichlet_mean(fit.concentration).max(axis=2)[shown.present]
    image = purities.imshow(purity, cmap="viridis", vmin=0, vmax=1, aspect="auto", interpolation="none", extent=extent)
    bar = purities.figure.colorbar(image, cax=purities.inset_axes((1.01, 0, 0.015, 1)))
    bar.ax.tick_params(labelsize=small_font())
    what_differs = "state" if fit.block_alleles is None else "total or alleles"
    states.set_title(f"Block state (dots: unusual {what_differs})" if len(rows) else "Block state", y=1)
    states.set_xticks([])
    purities.set(title="Purity", ylabel="Cell cluster (cells)", xlabel="Bin cluster (bins) and its longest region")
    if not any(shown.region_names):
        purities.set_xlabel("Bin cluster (bins)")

    margins, legends = Margins(states), {palette.title: palette.legend(with_missing=False)}
    places = margins.above("genome", _GENOME_HEIGHT, gap=2.8)
    _draw_places(places, shown)
    named = states
    if shown.clone_key is not None:
        legends[shown.clone_key] = category_colours(adata, "obs", shown.clone_key)
        named = _draw_clones(margins.beside("clones", _CLONES_WIDTH), shown, legends[shown.clone_key])
        states.set_yticks([])
    named.set_ylabel("Cell cluster (cells)")
    # Long names take room from the panels, so they are set before the layout, and thinned out after it.
    purities.set_xticks(range(n_columns), names_of_columns, rotation=90, size=_MOST_SHRINKING * small_font())
    add_legends(places, legends)
    for each in [whole] if whole else [states, purities]:
        settle_layout(each, None if ax is None else each)
    for each in (named, purities):
        _name_clusters(each.yaxis, names_of_rows, inches(each)[1])
    _name_clusters(purities.xaxis, names_of_columns, inches(purities)[0], rotation=90)
    return finish({"state": states, "purity": purities}, show, None if ax is None else whole or purities)


def _name_of_bin_cluster(label: str, n_bins: int, regions: list[str]) -> str:
    """Text such as `4 (212) 8q22-q24, 2 more`, which ends in the number of its other regions."""
    name = " ".join([f"{label} ({n_bins:,})", *regions[:1]])
    return f"{name}, {len(regions) - 1} more" if len(regions) > 1 else name


def _name_clusters(axis: Axis, names: list[str], room: float, rotation: float = 0) -> None:
    """Write as many of the names as fit in `room` inches."""
    share_of_room = room / (len(names) * 0.85 * line_height())
    shrinking = float(np.clip(share_of_room, _MOST_SHRINKING, 1))
    step = int(np.ceil(shrinking / share_of_room))
    axis.set_ticks(range(0, len(names), step), names[::step], rotation=rotation, size=shrinking * small_font())


def _draw_places(ax: Axes, shown: LegibleBlocks) -> None:
    """Draw the genome from top to bottom, with a bar in each bin cluster's column wherever it has bins."""
    order = genome_order(shown.fit.adata)
    codes = shown.fit.bin_codes[order]
    edges = Spans.of(codes, list(shown.fit.bin_clusters)).edges
    first, stop = (ends[codes[edges[:-1]] >= 0] for ends in (edges[:-1], edges[1:]))
    left, right = (np.searchsorted(shown.bins, codes[first]) + offset for offset in (-0.4, 0.4))
    corners = np.array([[left, first], [right, first], [right, stop], [left, stop]]).transpose(2, 0, 1)
    ax.add_collection(_rectangles(corners))
    ax.set(xlim=(-0.5, len(shown.bins) - 0.5), ylim=(len(order), 0), ylabel="Bin", title="Where the bin clusters lie")
    ax.set_axis_on()
    if (known := chromosomes(shown.fit.adata)) is None:
        ax.set_yticks([0, len(order)])
        return
    spans = Spans.of(known.codes[order], [bare_name(name) for name in known.categories])
    for top, bottom in zip(spans.edges[1::2], spans.edges[2::2], strict=False):
        ax.axhspan(top, bottom, color=ink(), alpha=0.08, linewidth=0)
    # A name is written if it clears the last one.
    places, least_gap = [0], _MOST_SHRINKING * len(order) / _GENOME_HEIGHT
    for place, centre in enumerate(spans.centres):
        if centre - spans.centres[places[-1]] >= least_gap:
            places.append(place)
    ax.set_yticks(spans.centres[places], np.take(spans.labels, places), size=0.85 * small_font())
    ax.set_ylabel("Chromosome")


def _rectangles(corners: Array) -> PolyCollection:
    """Filled shapes whose outline keeps even one of a single bin visible."""
    from matplotlib.collections import PolyCollection

    return PolyCollection(list(corners), color=ink(), linewidth=0.3)


def _draw_clones(ax: Axes, shown: LegibleBlocks, colours: dict[str, str]) -> Axes:
    """The Axes, with a bar for each cell cluster that is divided by the shares of the clones."""
    shares = shown.clone_shares
    for clone, ends in shares.cumsum(axis=1).items():
        rows = np.flatnonzero(shares[clone])
        widths = shares[clone].to_numpy()[rows]
        ax.barh(rows, widths, left=ends.to_numpy()[rows] - widths, height=0.85, color=colours[str(clone)])
    ax.set(xlim=(0, 1), ylim=(len(shares) - 0.5, -0.5), frame_on=False)
    ax.set_xlabel("Clones" if shown.patient_key is None else "Patients", size=small_font())
    ax.set_axis_on()
    return ax
