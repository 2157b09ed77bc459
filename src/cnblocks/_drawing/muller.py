"""The Muller plot, in which each clone is a band within that of its ancestor."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._drawing.figure import ease, ink
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = 24  # of a curve between two samples
_LEAD_STEPS = 8 * _STEPS  # before the first sample, where the curves are steep
_ALIKE = 0.002  # of the bins: a clone that differs no more from an ancestor stands for it
# A clone may be grey too, so ancestors are paler than any default colour, and hatched.
_ANCESTOR: dict[str, Any] = {"facecolor": "#f4f4f4", "edgecolor": "#b4b4b4", "hatch": "////", "linewidth": 0.6}


def suits_muller(samples: pd.Series, table: pd.DataFrame, stored: StoredPhylogeny | None) -> bool:
    """Whether a table of prevalence has several samples with an order, and all its groups are in the tree."""
    is_ordered = samples.dtype.kind in "iufM" or getattr(samples.dtype, "ordered", False)
    in_tree = stored is not None and set(table["group"]) <= set(stored.leaf_names)
    return is_ordered and in_tree and table["sample"].nunique() > 1


def draw_muller(
    ax: Axes, x: Array, left: float, shares: pd.DataFrame, stored: StoredPhylogeny, colours: Mapping[str, str]
) -> None:
    """Draw the shares (groups, samples) of samples that stand at `x`. The clones arise between `left` and the first."""
    names = stored.leaf_names
    nodes = stored.tree.leading_to(np.isin(names, shares.index))
    tree = stored.tree.take(nodes)
    stands_for_parent = _is_like_its_parent(stored)[nodes] & (tree.item >= 0)
    generation = tree._replace(length=np.ones(len(tree.parent))).depth()
    clade_shares = tree.clade_sums(shares.reindex(names, fill_value=0).to_numpy())
    times, size = _curves(x, left, clade_shares, generation)

    top = np.ones_like(size)
    for node, children in enumerate(tree.children()):
        # A clone that stands for its ancestor lends it its colour, and has no band of its own.
        stand_in = next((child for child in children if stands_for_parent[child]), None)
        inside = [child for child in children if child != stand_in]
        gap = (size[node] - size[inside].sum(axis=0)) / (len(inside) + 1)
        top[inside] = top[node] - np.cumsum(size[inside] + gap, axis=0) + size[inside]
        if stand_in is not None:
            size[stand_in] = 0

        is_bare_root = node == 0 and stand_in is None
        if is_bare_root or not size[node].any():
            continue
        leaf = tree.item[node if stand_in is None else stand_in]
        name = names[leaf] if leaf >= 0 else None
        style = _ANCESTOR if name is None else {"color": colours[name], "linewidth": 0}
        is_present = _with_neighbours(size[node] > 0)
        ax.fill_between(times, top[node] - size[node], top[node], where=is_present, label=name, **style)
    ax.vlines(x, 0, 1, color=ink(), linewidth=0.5, linestyle=":")


def _with_neighbours(marks: Array) -> Array:
    """The marks, and those next to them. A band then ends in a point, and its outline does not go on as a line."""
    return np.convolve(marks, np.ones(3), mode="same") > 0


def _is_like_its_parent(stored: StoredPhylogeny) -> Array:
    """For each node, whether the events on its branch change next to no bins."""
    events, n_bins = stored.events, stored.adata.n_vars
    is_doubling = events["change"] == 0
    changed = np.bincount(events["node"], events["n_bins"].mask(is_doubling, n_bins), len(stored.tree.parent))
    return changed <= _ALIKE * n_bins


def _curves(x: Array, left: float, clade_shares: Array, generation: Array) -> tuple[Array, Array]:
    """Fine steps along the axis, and each clade's share (nodes, steps) on a smooth curve through the samples."""
    samples = np.arange(len(x))
    lead = np.linspace(0, 1, _LEAD_STEPS, endpoint=False)
    steps = np.linspace(0, samples[-1], _STEPS * samples[-1] + 1)
    times = np.append(left + lead * (x[0] - left), np.interp(steps, samples, x))
    eased_steps = np.append(np.zeros(_LEAD_STEPS), np.floor(steps) + ease(steps % 1))
    size = np.array([np.interp(eased_steps, samples, shares) for shares in clade_shares])

    # Each generation arises later than the last, and grows no faster, so it stays within it.
    arises = (generation[1:, None] - 1) / (generation.max() + 1)
    size[1:, :_LEAD_STEPS] *= ease(np.maximum(lead - arises, 0) / (1 - arises))
    return times, size
