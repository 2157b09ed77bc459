"""The clones' rates of private events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks import get
from cnblocks._adata.lookup import find_groups
from cnblocks._common.checks import as_names, in_words
from cnblocks._drawing.colours import category_colours
from cnblocks._drawing.figure import (
    CHARACTER_WIDTH,
    Size,
    add_legends,
    finish,
    inches,
    line_height,
    panel,
    settle_layout,
)
from cnblocks._genome.names import bare_name
from cnblocks._model.arrays import Array
from cnblocks.pl._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

# From Okabe and Ito's palette.
_KIND_COLOURS = {"chromosome": "#000000", "arm": "#d55e00", "segment": "#56b4e9"}
_SPREAD = 0.7  # of the distance between two ticks, over which the dots of one tick lie
_FEW_CELLS = 10  # the interval of fewer is so wide that it may leave the plot


@by_patient
def instability(
    adata: AnnData,
    *,
    by: str | None = None,
    groupby: str | None = None,
    kinds: str | Sequence[str] | None = None,
    per_copy: bool = False,
    by_chromosome: bool = False,
    mask_obs: str | Array | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw each clone's rates of private gains and losses, with their 95% intervals.

    A hollow dot is a rate among fewer than ten cells. The axis leaves no room for those.

    Parameters
    ----------
    adata
        Holds clones or other groups of cells, and coordinates in `var`.
    by, groupby, mask_obs
        As for :func:`cnblocks.get.instability`. With `by`, each clone gets a dot for each sample.
    kinds
        The kinds of event. By default each kind gets a dot of its own, and with `by` or `by_chromosome` the dots are
        for chromosomes and arms together.
    per_copy
        Draw the rates per chromosome copy, which can be compared between clones of different ploidy.
    by_chromosome
        Draw the rate of each chromosome.
    figsize, show, ax
        The size of a new figure in inches, whether to show it, and Axes to draw into.

    Returns
    -------
    The Axes, unless shown.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(200, 1000, n_clones=2, missegregations=[0.1, 1.0], rng=5)
    >>> cnb.tl.clones(adata)
    >>> cnb.pl.instability(adata)
    """
    if by is not None and by_chromosome:
        raise ValueError("Give `by` or `by_chromosome=True`, not both. `mask_obs` can choose a sample.")
    grouping = find_groups(adata, groupby)
    chosen = as_names(kinds) or ["chromosome", "arm"]
    table = get.instability(
        adata, by=by, groupby=grouping.name, kinds=chosen, by_chromosome=by_chromosome, mask_obs=mask_obs
    )
    known = [kind for kind in chosen if kind != "arm" or table.attrs["has_arms"]]
    if not known:
        raise ValueError("Arms need a known genome build. Name it when you read the calls, or choose other `kinds`.")
    group_title, what = groupby or grouping.title, f"{in_words(known)} events"
    if by_chromosome:
        dots = _dots(table, table["chrom"].map(bare_name), table[grouping.heading], "", per_copy)
        x_title, legend_title, colours = "Chromosome", group_title, category_colours(adata, "obs", grouping.name)
    elif by is not None:
        dots = _dots(table, table[grouping.heading], table["sample"], "", per_copy)
        x_title, legend_title, colours = group_title, by, category_colours(adata, "obs", by)
    else:
        shown = as_names(kinds) or list(_KIND_COLOURS)
        dots = pd.concat(_dots(table, table[grouping.heading], kind, f"{kind}_", per_copy) for kind in shown)
        x_title, legend_title, colours, what = group_title, "Event", _KIND_COLOURS, "events"

    dots = dots.dropna()
    colours = {name: colour for name, colour in colours.items() if name in set(dots["hue"])}
    width = float(np.clip(22 + dots["place"].nunique() * (1.2 + 0.7 * len(colours)), 34, 96))
    drawn = panel(ax, figsize, lines=(width, 28))
    ticks = _draw_dots(drawn, dots, colours)
    drawn.set(xlabel=x_title, ylabel=f"Private {what}\nper {'chromosome copy' if per_copy else 'cell'}")
    drawn.spines[["top", "right"]].set_visible(False)
    settle_layout(drawn, ax)
    add_legends(drawn, {legend_title: colours})
    settle_layout(drawn, ax)
    room = inches(drawn)[0] / len(ticks) / line_height()
    drawn.set_xticks(range(len(ticks)), ticks, rotation=90 if CHARACTER_WIDTH * max(map(len, ticks)) > room else 0)
    return finish(drawn, show, ax)


def _dots(table: pd.DataFrame, place: pd.Series, hue: pd.Series | str, prefix: str, per_copy: bool) -> pd.DataFrame:
    """A row for each dot: its `place` on the axis, the name of its `hue`, its cells, and its rate with both limits."""
    figures = {name: table[prefix + name + "_per_copy" * per_copy] for name in ("rate", "lower", "upper")}
    return pd.DataFrame({"place": place, "hue": hue, "n_cells": table["n_cells"], **figures})


def _draw_dots(ax: Axes, dots: pd.DataFrame, colours: Mapping[str, str]) -> list[str]:
    """Draw the dots with their intervals, side by side at each place. Returns the names of the places."""
    places = dots["place"].astype("category").cat.remove_unused_categories()
    dots = dots.assign(x=places.cat.codes.to_numpy(), is_few=dots["n_cells"] < _FEW_CELLS)
    for number, (name, colour) in enumerate(colours.items()):
        own = dots[dots["hue"] == name]
        x = own["x"] + _SPREAD * ((number + 0.5) / len(colours) - 0.5)
        ax.vlines(x, own["lower"], own["upper"], color=colour, linewidth=np.where(own["is_few"], 0.4, 1.2))
        faces = ["none" if is_few else colour for is_few in own["is_few"]]
        ax.scatter(x, own["rate"], 18, facecolors=faces, edgecolors=[colour], label=name, zorder=3)
    top = (dots if dots["is_few"].all() else dots[~dots["is_few"]])["upper"].max()
    ax.set(xlim=(-0.5, len(places.cat.categories) - 0.5), ylim=(-0.02 * top, 1.05 * top))
    return [str(name) for name in places.cat.categories]
