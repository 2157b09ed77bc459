"""The shares of clones across samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd

from cnblocks import get
from cnblocks._adata.annotations import column
from cnblocks._adata.lookup import Grouping, find_groups
from cnblocks._adata.store.phylogeny import StoredPhylogeny, tree_of
from cnblocks._common.checks import as_names, check_choice, listing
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
    small_font,
)
from cnblocks._drawing.muller import draw_muller, suits_muller
from cnblocks._model.arrays import Array
from cnblocks.pl._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

Kind = Literal["bars", "muller", "lines"]
_GAP = 0.7  # between the parts of a split, in samples


@by_patient
def prevalence(
    adata: AnnData,
    *,
    by: str,
    split: str | None = None,
    groupby: str | None = None,
    kind: Kind | None = None,
    key: str | None = None,
    mask_obs: str | Array | None = None,
    status: str | Sequence[str] | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw each clone's share of the cells of each sample, with the parts of a `split` side by side.

    Parameters
    ----------
    adata
        Cells x bins.
    by, split, groupby, mask_obs, status
        As for :func:`cnblocks.get.prevalence`.
    kind
        Stacked `"bars"`, `"lines"` with 95% intervals, or a `"muller"` plot, which is the default when `by` holds
        numbers or ordered categories and the groups have a phylogeny. There each clone lies within its ancestors,
        which are hatched unless a clone nearly equals one. They arise before the first sample, in their order but at
        no known time. Curves between samples only guide the eye.
    key
        The phylogeny that orders and nests the groups; by default theirs, if they have one.
    figsize, show, ax
        The size of a new figure in inches, whether to show it, and Axes to draw into.

    Returns
    -------
    The Axes, unless shown.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> adata.obs["site"] = ["ovary", "omentum"] * 50
    >>> cnb.pl.prevalence(adata, by="site", groupby="true_clone")
    """
    from matplotlib.ticker import PercentFormatter

    grouping = find_groups(adata, groupby)
    groupby, legend_title = grouping.name, groupby or grouping.title
    table = get.prevalence(adata, by=by, split=split, groupby=groupby, mask_obs=mask_obs, status=status)
    stored = _phylogeny(adata, groupby, key, needed=kind == "muller")
    values = column(adata, "obs", by)
    present = list(table["group"].cat.categories)
    in_tree = [] if stored is None else [stored.leaf_names[leaf] for leaf in stored.tree.leaves]
    absent = [name for name in present if name not in in_tree]
    if kind is None:
        kind = "muller" if suits_muller(values, table, stored) else "bars"
    check_choice("kind", kind, get_args(Kind))
    if kind == "muller" and absent:
        raise ValueError(
            f"The phylogeny lacks {listing(absent)}. Leave them out with `mask_obs`, or pass `kind='bars'`."
        )
    every_colour = category_colours(adata, "obs", groupby)
    colours = {name: every_colour[name] for name in dict.fromkeys([*in_tree, *present]) if name in present}
    parts = [("", table)] if split is None else list(table.groupby("split", observed=True))

    n_samples = len(table) // len(present)
    drawn = panel(ax, figsize, lines=(float(np.clip(20 + 4.5 * n_samples, 30, 96)), 30))
    ticks, names, left = [], [], 0.0
    for title, part in parts:
        wide = part.pivot(index="group", columns="sample", values=["share", "lower", "upper", "n_total"])
        wide = wide.loc[list(colours)].astype(float)
        samples = wide["share"].columns
        # A Muller plot needs room before the first sample, in which its clones arise.
        lead = max(0.8, 0.25 * len(samples)) if kind == "muller" else 0.5
        x = left + lead + _spacing(samples, is_number=values.dtype.kind in "iuf" and kind != "bars")
        if kind == "muller":
            assert stored is not None
            draw_muller(drawn, x, left, wide["share"], stored, colours)
        elif kind == "bars":
            _bars(drawn, x, wide["share"], colours)
        else:
            _lines(drawn, x, wide, colours)
        right = x[-1] + (0.5 if kind != "muller" else 0)
        drawn.text(
            (left + right) / 2, 1.02, str(title), transform=drawn.get_xaxis_transform(), ha="center", va="bottom"
        )
        ticks += list(x)
        names += [(str(sample), f"n={n:,.0f}") for sample, n in wide["n_total"].iloc[0].items()]
        left = right + _GAP
    drawn.set(
        xlim=(0, left - _GAP),
        ylim=(0, min(1, 1.05 * table["upper"].max()) if kind == "lines" else 1),
        xlabel=by,
        ylabel=_share_label(grouping, status),
    )
    drawn.yaxis.set_major_formatter(PercentFormatter(1))
    drawn.spines[["top", "right"]].set_visible(False)
    settle_layout(drawn, ax)
    add_legends(drawn, {legend_title: colours})
    settle_layout(drawn, ax)
    _name_samples(drawn, ticks, names)
    return finish(drawn, show, ax)


def _share_label(grouping: Grouping, status: str | Sequence[str] | None) -> str:
    """The label of the shares' axis, which says which cells count."""
    if status is not None:
        return f"Share of cells ({', '.join(as_names(status))})"
    return "Share of cells (any status)" if grouping.is_flagged.any() else "Share of cells"


def _name_samples(ax: Axes, ticks: list[float], names: list[tuple[str, str]]) -> None:
    """Write each sample's name above its size, or both on one upright line where they would collide."""
    least_distance = np.diff(ticks, append=np.inf).min()
    room = least_distance * inches(ax)[0] / ax.get_xlim()[1] / line_height()
    longest = max(len(line) for lines in names for line in lines)
    if CHARACTER_WIDTH * longest > room:
        ax.set_xticks(ticks, [f"{sample} ({size})" for sample, size in names], rotation=90, size=small_font())
    else:
        ax.set_xticks(ticks, [f"{sample}\n{size}" for sample, size in names], rotation=0, size=small_font())


def _phylogeny(adata: AnnData, groupby: str, key: str | None, *, needed: bool) -> StoredPhylogeny | None:
    """The tree `key`, or by default the first tree of these groups that still matches them."""
    if key is None:
        found = tree_of(adata, groupby)
    else:
        named = StoredPhylogeny(adata, key)
        found = named if named.groupby == groupby else None
    if found is None and (needed or key is not None):
        raise KeyError(f"This needs a phylogeny of {groupby!r}. Run `cnblocks.tl.phylogeny` with that `groupby`.")
    return found


def _spacing(samples: pd.Index, *, is_number: bool) -> Array:
    """The samples' places along the axis: from 0, 1 apart on average, and to scale if they are numbers."""
    if not is_number or len(samples) == 1:
        return np.arange(len(samples))
    times = np.array(list(map(float, samples)))
    return (times - times[0]) / np.diff(times).mean()


def _bars(ax: Axes, x: Array, shares: pd.DataFrame, colours: Mapping[str, str]) -> None:
    """Stack the shares (groups, samples) from the top down, in the order of the legend."""
    bottoms = 1 - shares.cumsum()
    for name, colour in colours.items():
        ax.bar(x, shares.loc[name], 0.8, bottoms.loc[name].to_numpy(), color=colour, label=name)


def _lines(ax: Axes, x: Array, wide: pd.DataFrame, colours: Mapping[str, str]) -> None:
    for name, colour in colours.items():
        ax.fill_between(x, wide["lower"].loc[name], wide["upper"].loc[name], color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, wide["share"].loc[name], "o-", color=colour, markersize=3, label=name, clip_on=False)
