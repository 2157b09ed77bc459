"""The posterior of a fit, its convergence, and the comparison of fits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.lookup import find_fit
from cnblocks._common.checks import check_choice
from cnblocks._drawing.colours import StatePalette
from cnblocks._drawing.figure import (
    Size,
    add_legends,
    finish,
    inches,
    line_height,
    plain_panel,
    settle_layout,
    small_font,
    stacked,
)
from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.criteria import dirichlet_mean

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_SCORES = {
    "held_out_log_likelihood": "Held-out log-likelihood",
    "held_out_accuracy": "Held-out accuracy",
    "icl": "ICL",
    "entropy": "Normalised entropy",
}


def blocks(
    adata: AnnData,
    *,
    key: str | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> dict[str, Axes] | None:
    """Draw each block's most probable state, and that state's probability: its purity.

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
    The Axes `state` and `purity`, unless shown. Ticks give each cluster's size in brackets.
    Where clusters are too many to name, every second or third is.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata)
    >>> cnb.pl.blocks(adata)
    """
    fit = find_fit(adata, key)
    # A subset of the AnnData may lack some clusters.
    cells, n_cells = np.unique(fit.cell_codes[fit.cell_codes >= 0], return_counts=True)
    bins, n_bins = np.unique(fit.bin_codes[fit.bin_codes >= 0], return_counts=True)
    present = np.ix_(cells, bins)

    panel_width = np.clip(1.5 * len(bins), 20, 90)
    panel_height = max(1.2 * len(cells), 14)
    (states, purities), whole = stacked(ax, 2, figsize, lines=(panel_width + 20, 2 * panel_height + 12), gap=3)
    axes = {"state": states, "purity": purities}
    extent = (-0.5, len(bins) - 0.5, len(cells) - 0.5, -0.5)
    palette = StatePalette(fit.source.coding)
    palette.draw(states, fit.block_state[present], extent)
    purity = dirichlet_mean(fit.concentration).max(axis=2)[present]
    image = purities.imshow(purity, cmap="viridis", vmin=0, vmax=1, aspect="auto", interpolation="none", extent=extent)
    bar = purities.figure.colorbar(image, cax=purities.inset_axes((1.03, 0, 0.03, 1)))
    bar.ax.tick_params(labelsize=small_font())
    for each, title in ((states, "Block state"), (purities, "Purity")):
        each.set(title=title, ylabel="Cell cluster", xticks=[])
        _name_clusters(each.yaxis, fit.cell_clusters[cells], n_cells, 1.3 * inches(each)[1])
    purities.set_xlabel("Bin cluster")
    add_legends(states, {palette.title: palette.legend(with_missing=False)}, fewest_rows=4)
    for each in [whole] if whole else [states, purities]:
        settle_layout(each, None if ax is None else each)
    _name_clusters(purities.xaxis, fit.bin_clusters[bins], n_bins, inches(purities)[0], rotation=90)
    return finish(axes, show, None if ax is None else whole or purities)


def _name_clusters(axis: Axis, labels: Array, sizes: Array, room: float, rotation: float = 0) -> None:
    """Label as many of the clusters, with their sizes, as fit in `room` inches."""
    step = int(np.ceil(len(labels) * line_height() / room))
    names = [f"{label} ({n:,})" for label, n in zip(labels, sizes, strict=True)]
    axis.set_ticks(range(0, len(names), step), names[::step], rotation=rotation)


def elbo(adata: AnnData, *, key: str | None = None, show: bool | None = None, ax: Axes | None = None) -> Axes | None:
    """Draw the evidence lower bound at each step of the fit's final run.

    Parameters
    ----------
    adata, key
        Holds a fit, and the name of the fit.
    show, ax
        Whether to show the figure, and Axes to draw into.

    Returns
    -------
    The Axes, unless shown.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata)
    >>> cnb.pl.elbo(adata)
    """
    from matplotlib.ticker import MaxNLocator

    fit = find_fit(adata, key)
    trace = np.asarray(fit.record["elbo"])
    drawn = plain_panel(ax)
    drawn.plot(np.arange(1, len(trace) + 1), trace, marker=".")
    drawn.set(xlabel="Step", ylabel="ELBO", title="Converged" if fit.record["converged"] else "Not converged")
    drawn.xaxis.set_major_locator(MaxNLocator(integer=True))
    drawn.ticklabel_format(axis="y", style="plain", useOffset=False)
    return finish(drawn, show, ax)


def selection(
    table: pd.DataFrame, *, score: str = "held_out_log_likelihood", show: bool | None = None, ax: Axes | None = None
) -> Axes | None:
    """Draw a score against the number of cell clusters, with a line for each number of bin clusters.

    Parameters
    ----------
    table
        As :func:`cnblocks.tl.select` returns it.
    score
        `"held_out_log_likelihood"`, `"held_out_accuracy"`, `"icl"` or `"entropy"`.
    show, ax
        Whether to show the figure, and Axes to draw into.

    Returns
    -------
    The Axes, unless shown.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> table = cnb.tl.select(adata, n_cell_clusters=[2, 3, 5], n_bin_clusters=15)
    >>> cnb.pl.selection(table, score="icl")
    """
    check_choice("score", score, _SCORES)
    if not isinstance(table, pd.DataFrame) or not {"n_cell_clusters", "n_bin_clusters", score} <= set(table.columns):
        raise TypeError("Pass the table that `cnblocks.tl.select` returns.")
    drawn = plain_panel(ax)
    for n_bin_clusters, rows in table.sort_values("n_cell_clusters").groupby("n_bin_clusters"):
        drawn.plot(rows["n_cell_clusters"], rows[score], marker="o", label=str(n_bin_clusters))
    drawn.set(xlabel="Cell clusters", ylabel=_SCORES[score], xticks=np.unique(table["n_cell_clusters"]))
    drawn.ticklabel_format(axis="y", style="plain", useOffset=False)
    drawn.legend(title="Bin clusters", frameon=False, fontsize=small_font(), title_fontsize=small_font())
    return finish(drawn, show, ax)
