"""The convergence of a fit, and the comparison of fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cnblocks._adata.lookup import find_fit
from cnblocks._adata.store.fit import StoredFit
from cnblocks._common.checks import check_choice
from cnblocks._drawing.figure import finish, ink, plain_panel, small_font

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_NEAR_TIE = 10  # nats; up to here the axis of the adjusted evidence is linear
_SCORES = {
    "held_out_log_likelihood": "Held-out log-likelihood",
    "held_out_accuracy": "Held-out accuracy",
    "icl": "ICL",
    "entropy": "Normalised entropy",
    "adjusted_evidence": "Adjusted evidence",
}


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
    table: pd.DataFrame | AnnData,
    *,
    score: str = "held_out_log_likelihood",
    key: str | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw a score against the number of cell clusters, with a line for each number of bin clusters.

    A fit with `n_cell_clusters="auto"` is a star, at the number that it chose.

    Parameters
    ----------
    table
        As :func:`cnblocks.tl.select` returns it. Or an AnnData that was fitted with `n_cell_clusters="auto"`:
        then the adjusted evidence of each number that the fit compared is drawn.
    score
        Of a table: `"held_out_log_likelihood"`, `"held_out_accuracy"`, `"icl"`, `"entropy"` or `"adjusted_evidence"`.
    key
        Of an AnnData: the name of the fit.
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
    >>> cnb.pl.selection(table, score="adjusted_evidence")
    >>> cnb.tl.cnsbm(adata, n_cell_clusters="auto")
    >>> cnb.pl.selection(adata)
    """
    from anndata import AnnData

    check_choice("score", score, _SCORES)
    if isinstance(table, AnnData):
        return finish(_draw_steps_of_merging(find_fit(table, key), ax), show, ax)
    if not isinstance(table, pd.DataFrame) or not {"n_cell_clusters", "n_bin_clusters", score} <= set(table.columns):
        raise TypeError("Pass the table that `cnblocks.tl.select` returns.")
    drawn = _panel_of(score, ax)
    for n_bin_clusters, rows in table.groupby("n_bin_clusters"):
        is_auto = rows["n_cell_clusters"] == "auto"
        fixed, chosen = rows[~is_auto].sort_values("n_cell_clusters"), rows[is_auto]
        (line,) = drawn.plot(fixed["n_cell_clusters"].astype(int), fixed[score], marker="o", label=str(n_bin_clusters))
        if len(chosen):
            _draw_star(drawn, chosen["occupied_cell_clusters"], chosen[score], line.get_color())
    drawn.set_xticks(np.unique(np.concatenate([line.get_xdata() for line in drawn.lines])))
    drawn.legend(title="Bin clusters", frameon=False, fontsize=small_font(), title_fontsize=small_font())
    return finish(drawn, show, ax)


def _draw_steps_of_merging(fit: StoredFit, ax: Axes | None) -> Axes:
    """The Axes, with the adjusted evidence of each number of cell clusters below that of the best."""
    from matplotlib.ticker import MaxNLocator

    if (steps := fit.record["selection"]) is None:
        raise ValueError(
            f"The fit {fit.slots.key!r} was given its number of cell clusters. Fit with `n_cell_clusters='auto'`, "
            "or pass the table that `cnblocks.tl.select` returns."
        )
    n_clusters, evidence = np.asarray(steps["n_cell_clusters"]), np.asarray(steps["adjusted_evidence"])
    drawn = _panel_of("adjusted_evidence", ax)
    (line,) = drawn.plot(n_clusters, evidence - evidence.max(), marker="o")
    _draw_star(drawn, [n_clusters[evidence.argmax()]], [0], line.get_color())
    # Too few clusters lose thousands of nats, beside which the peak would look flat.
    drawn.set_yscale("symlog", linthresh=_NEAR_TIE)
    drawn.yaxis.set_major_formatter("{x:,.0f}")
    drawn.set(ylabel="Adjusted evidence relative to the best (nats)", ylim=(None, _NEAR_TIE / 2))
    drawn.set_title(f"Design effect {float(steps['design_effect']):,.1f}")
    drawn.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return drawn


def _panel_of(score: str, ax: Axes | None) -> Axes:
    drawn = plain_panel(ax)
    drawn.set(xlabel="Cell clusters", ylabel=_SCORES[score])
    drawn.ticklabel_format(axis="y", style="plain", useOffset=False)
    return drawn


def _draw_star(ax: Axes, n_clusters: ArrayLike, scores: ArrayLike, colour: Any) -> None:
    ax.plot(n_clusters, scores, "*", color=colour, markersize=15, markeredgecolor=ink(), label="_auto")
