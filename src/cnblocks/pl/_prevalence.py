"""The shares of clones across samples."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd

from cnblocks import get
from cnblocks._adata.annotations import column
from cnblocks._adata.lookup import default_groupby
from cnblocks._adata.store.phylogeny import StoredPhylogeny, phylogeny_keys
from cnblocks._common.checks import check_choice, listing
from cnblocks._drawing.colours import category_colours
from cnblocks._drawing.figure import (
    Size,
    add_legends,
    finish,
    inches,
    ink,
    line_height,
    panel,
    settle_layout,
    small_font,
)
from cnblocks._drawing.muller import suits_muller
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

Kind = Literal["bars", "muller", "lines"]
_STEPS = 24  # of a curve between two samples
_ALIKE = 0.002  # of the bins: a clone that differs no more from an ancestor stands for it
_GAP = 0.7  # between the parts of a split, in samples


def prevalence(
    adata: AnnData,
    *,
    by: str,
    split: str | None = None,
    groupby: str | None = None,
    kind: Kind | None = None,
    key: str | None = None,
    mask_obs: str | Array | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw each clone's share of the cells of each sample, with the parts of a `split` side by side.

    Parameters
    ----------
    adata
        Cells x bins.
    by, split, groupby, mask_obs
        As for :func:`cnblocks.get.prevalence`.
    kind
        Stacked `"bars"`, `"lines"` with 95% intervals, or a `"muller"` plot, which is the default when `by` holds
        numbers or ordered categories and the groups have a phylogeny. There each clone lies within its ancestors,
        which are grey unless a clone is all but equal. They arise before the first sample, in their order but at
        no known time. Curves between samples only guide the eye.
    key
        The phylogeny that orders and nests the groups; by default theirs, if they have one.
    figsize, show, ax
        The size of a new figure in inches, whether to show it, and Axes to draw into.

    Returns
    -------
    The Axes, unless shown.
    """
    from matplotlib.ticker import PercentFormatter

    groupby = groupby or default_groupby(adata)
    table = get.prevalence(adata, by=by, split=split, groupby=groupby, mask_obs=mask_obs)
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
    drawn = panel(ax, figsize, (float(np.clip(20 + 4.5 * n_samples, 30, 96)), 30))
    ticks, names, left = [], [], 0.0
    for title, part in parts:
        wide = part.pivot(index="group", columns="sample", values=["share", "lower", "upper", "n_total"])
        wide = wide.loc[list(colours)].astype(float)
        samples = wide["share"].columns
        lead = max(0.8, 0.25 * len(samples)) if kind == "muller" else 0.5
        x = left + lead + _spacing(samples, is_number=values.dtype.kind in "iuf" and kind != "bars")
        if kind == "muller":
            assert stored is not None
            _muller(drawn, x, left, wide["share"], stored, colours)
        else:
            (_bars if kind == "bars" else _lines)(drawn, x, wide, colours)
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
        ylabel="Share of cells",
    )
    drawn.yaxis.set_major_formatter(PercentFormatter(1))
    drawn.spines[["top", "right"]].set_visible(False)
    settle_layout(drawn, ax)
    add_legends(drawn, {groupby: colours})
    settle_layout(drawn, ax)
    room = np.diff(ticks, append=np.inf).min() * inches(drawn)[0] / (left - _GAP) / line_height()
    is_crowded = 0.52 * max(len(line) for lines in names for line in lines) > room
    text = [f"{sample} ({size})" if is_crowded else f"{sample}\n{size}" for sample, size in names]
    drawn.set_xticks(ticks, text, rotation=90 * is_crowded, size=small_font())
    return finish(drawn, show, ax)


def _phylogeny(adata: AnnData, groupby: str, key: str | None, *, needed: bool) -> StoredPhylogeny | None:
    if key is not None and (stored := StoredPhylogeny(adata, key)).groupby == groupby:
        return stored
    trees = (StoredPhylogeny(adata, each) for each in phylogeny_keys(adata, groupby) if key is None)
    found = next((each for each in trees if each.current_names is not None), None)
    if found is None and (needed or key is not None):
        raise KeyError(f"This needs a phylogeny of {groupby!r}. Run `cnblocks.tl.phylogeny` with that `groupby`.")
    return found


def _spacing(samples: pd.Index, *, is_number: bool) -> Array:
    """From 0, and 1 apart on average."""
    if not is_number or len(samples) == 1:
        return np.arange(len(samples))
    times = np.array(list(map(float, samples)))
    return (times - times[0]) / np.diff(times).mean()


def _bars(ax: Axes, x: Array, wide: pd.DataFrame, colours: Mapping[str, str]) -> None:
    for (name, share), bottom in zip(wide["share"].iterrows(), 1 - wide["share"].cumsum().to_numpy(), strict=True):
        ax.bar(x, share, 0.8, bottom, color=colours[name], label=name)


def _lines(ax: Axes, x: Array, wide: pd.DataFrame, colours: Mapping[str, str]) -> None:
    for name, colour in colours.items():
        ax.fill_between(x, wide["lower"].loc[name], wide["upper"].loc[name], color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, wide["share"].loc[name], "o-", color=colour, markersize=3, label=name, clip_on=False)


def _muller(
    ax: Axes, x: Array, left: float, shares: pd.DataFrame, stored: StoredPhylogeny, colours: Mapping[str, str]
) -> None:
    names = stored.leaf_names
    nodes, events = stored.tree.leading_to(np.isin(names, shares.index)), stored.events
    tree, changed = stored.tree.take(nodes), events["n_bins"].where(events["change"] != 0, stored.adata.n_vars)
    is_alike = (np.bincount(events["node"], changed, len(stored.tree.parent)) <= _ALIKE * stored.adata.n_vars)[nodes]
    children, generation = tree.children(), tree._replace(length=np.ones(len(tree.parent))).depth()
    lead = np.linspace(0, 1, 8 * _STEPS, endpoint=False)
    steps = np.linspace(0, len(x) - 1, _STEPS * (len(x) - 1) + 1)
    at = np.append(left + lead * (x[0] - left), np.interp(steps, np.arange(len(x)), x))
    eased = np.append(0 * lead, steps // 1 + _ease(steps % 1))
    measured = tree.clade_sums(shares.reindex(names, fill_value=0).to_numpy())
    size = np.array([np.interp(eased, np.arange(len(x)), row) for row in measured])
    # Each generation arises later than the last, and grows no faster, so it stays within it.
    arises = (generation[1:, None] - 1) / (generation.max() + 1)
    size[1:, : len(lead)] *= _ease(np.maximum(lead - arises, 0) / (1 - arises))
    top = np.ones_like(size)
    for node, below in enumerate(children):
        same = [child for child in below if tree.item[child] >= 0 and is_alike[child]][:1]
        inside = [child for child in below if child not in same]
        gap = (size[node] - size[inside].sum(axis=0)) / (len(inside) + 1)
        top[inside] = top[node] - np.cumsum(size[inside] + gap, axis=0) + size[inside]
        size[same] = 0
        leaf = tree.item[same[0] if same else node]
        colour = colours[names[leaf]] if leaf >= 0 else str(0.95 - 0.45 * generation[node] / generation.max())
        if size[node].any() and (node > 0 or same):
            ax.fill_between(
                at,
                top[node] - size[node],
                top[node],
                color=colour,
                linewidth=0,
                label=names[leaf] if leaf >= 0 else None,
            )
    ax.vlines(x, 0, 1, color=ink(), linewidth=0.5, linestyle=":")


def _ease(share: Array) -> Array:
    return share**2 * (3 - 2 * share)
