"""The scores behind the cells' status."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column
from cnblocks._adata.status import callers_marks
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, STATUS_COLOURS, StoredClones
from cnblocks._adata.store.slots import colours_by_label
from cnblocks._drawing.figure import Size, finish, ink, small_font, stacked
from cnblocks._model.clones.settings import STATUS
from cnblocks.pl._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_LINES_PER_PANEL = 10
_MOST_POINTS = 2000  # of one status; more only cover each other
_SPREAD = 0.33  # of the distance between two rows, over which a row's points are scattered


class _Rows(NamedTuple):
    """The rows that all panels share: one for each status that a cell has."""

    status: pd.Categorical
    colours: Mapping[str, str]

    @property
    def labels(self) -> list[str]:
        return [f"{name} (n={n:,})" for name, n in self.status.value_counts().items()]


@by_patient
def quality(
    adata: AnnData,
    *,
    key: str = DEFAULT_CLONE_KEY,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> dict[str, Axes] | None:
    """Draw the cells' replication score and mismatch by status, each with its threshold.

    Any QC flags of the caller in `obs`, such as `is_s_phase`, `quality` or `is_noisy`, get a panel too.

    Parameters
    ----------
    adata
        Holds a result of :func:`cnblocks.tl.clones`.
    key
        The name of that result.
    figsize, show
        The size of the figure in inches, and whether to show it.
    ax
        Axes to draw into: one for each panel, or one whose room they share.

    Returns
    -------
    The Axes of each panel by the name of its column in `obs`, unless shown.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(200, n_clones=3, replicating=0.2, doublets=0.05, noisy=0.05, rng=5)
    >>> cnb.tl.clones(adata)
    >>> cnb.pl.quality(adata)
    """
    from matplotlib.ticker import PercentFormatter

    stored = StoredClones(adata, key)
    status = stored.status.remove_unused_categories()
    rows = _Rows(status, STATUS_COLOURS | colours_by_label(adata, "obs", stored.slots["status"]))
    score, mismatch = (column(adata, "obs", stored.slots[suffix]) for suffix in ("replication_score", "mismatch"))
    marks = callers_marks(adata)

    names = [str(score.name), str(mismatch.name), *marks]
    axes, whole = stacked(ax, len(names), figsize, lines=(56, _LINES_PER_PANEL * len(names)), gap=4)
    panels = dict(zip(names, axes, strict=True))
    for each in axes:
        each.set_yticks(range(len(rows.labels)), rows.labels)
        each.set_ylim(len(rows.labels) - 0.5, -1.2)  # the room above the first row is for a threshold's name
        each.spines[["top", "right"]].set_visible(False)

    reason = stored.why_replication_is_unseen
    if reason is None and not score.fillna(0).any():
        reason = "No cells share a pattern of replication, so none is replicating, and there is no score to draw."
    if reason is None:
        _draw_points(axes[0], rows, score, "Replication score")
        _draw_threshold(axes[0], STATUS.least_replication_score, "replicating")
    else:
        _draw_text(axes[0], reason)
    _draw_points(axes[1], rows, mismatch, "Mismatch: share of the bins that differ from the clone")
    _draw_threshold(axes[1], stored.noisy_mismatch, "noisy, unless replicating, a doublet or unstable")
    axes[1].set_xlim(-0.02, 1.02)
    axes[1].xaxis.set_major_formatter(PercentFormatter(1))
    for name, values in marks.items():
        if values.dtype.kind == "b":
            _draw_shares(panels[name], rows, values, f"Cells that the caller flagged as {name}")
        else:
            _draw_points(panels[name], rows, values, f"The caller's {name}")
    return finish(panels, show, None if ax is None else whole or axes[-1])


def _draw_points(ax: Axes, rows: _Rows, values: pd.Series, label: str) -> None:
    """Draw a point for each cell in the row of its status. Of many cells, evenly spaced ranks are drawn."""
    random = np.random.default_rng(0)
    for row, status in enumerate(rows.status.categories):
        ranked = np.sort(values[rows.status == status].dropna().to_numpy(dtype=float))
        if len(ranked) > _MOST_POINTS:
            ranked = ranked[np.linspace(0, len(ranked) - 1, _MOST_POINTS).astype(int)]
        heights = row + random.uniform(-_SPREAD, _SPREAD, len(ranked))
        ax.scatter(ranked, heights, s=7, color=rows.colours[status], linewidths=0, alpha=0.8)
    ax.set_xlabel(label, size=small_font())


def _draw_shares(ax: Axes, rows: _Rows, is_marked: pd.Series, label: str) -> None:
    """Draw a bar for the share of each status that has the mark, among the cells that the caller judged."""
    from matplotlib.ticker import PercentFormatter

    counts = is_marked.groupby(rows.status, observed=True).agg(["sum", "count"]).astype(int)
    shares = counts["sum"] / counts["count"].clip(lower=1)
    bars = ax.barh(range(len(shares)), shares, 2 * _SPREAD, color=[rows.colours[status] for status in shares.index])
    ax.bar_label(bars, [f"{n:,} of {total:,}" for n, total in counts.to_numpy()], padding=3, size=small_font())
    ax.set_xticks(np.linspace(0, 1, 6))
    ax.set_xlim(0, 1.25)  # room for the count beside a full bar
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(label, size=small_font())


def _draw_threshold(ax: Axes, threshold: float, beyond: str) -> None:
    """Draw a line, and say what the cells to its right are."""
    ax.axvline(threshold, color=ink(), linestyle="--", linewidth=0.8)
    place = ax.get_xaxis_transform()
    ax.annotate(
        f"\N{RIGHTWARDS ARROW} {beyond}", (threshold, 1), (3, 0), place, "offset points", va="top", size=small_font()
    )


def _draw_text(ax: Axes, text: str) -> None:
    from textwrap import fill

    ax.set_axis_off()
    ax.text(0, 0.5, fill(text, 70), transform=ax.transAxes, va="center", size=small_font())
