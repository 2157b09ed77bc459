"""Survival by cluster."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cnblocks._adata.annotations import groups
from cnblocks._adata.outcomes import read_outcome
from cnblocks._adata.store import slots
from cnblocks._adata.store.survival import with_current_names
from cnblocks.pl._colours import category_colours
from cnblocks.pl._figure import Size, add_legends, finish, ink, panel, small_font

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes


def hazard_ratios(
    adata: AnnData,
    *,
    key: str = "survival",
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw the hazard ratios of a Cox model with their 95% intervals, as a forest plot.

    Parameters
    ----------
    adata, key
        Holds a result of :func:`cnblocks.tl.survival`, and its name.
    figsize, show, ax
        The size of a new figure in inches, whether to show it, and Axes to draw into.

    Returns
    -------
    The Axes, unless shown.
    """
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    stored = with_current_names(adata, key)
    table, concordance = stored["hazard_ratios"], stored["concordance"].loc["full"]
    clusterings = slots.params_of(stored)["groupby"]
    palettes = {name: category_colours(adata, "obs", name) for name in clusterings if name in adata.obs.columns}
    drawn = panel(ax, figsize, (60, 1.5 * len(table) + 9))
    names = []
    for place, term in enumerate(table.itertuples()):
        colour = palettes.get(term.variable, {}).get(term.level, ink())
        drawn.plot([term.lower, term.upper], [place, place], color=ink(), linewidth=1)
        drawn.plot(term.hazard_ratio, place, "s", color=colour)
        figures = (
            f"{term.hazard_ratio:.3g} ({term.lower:.3g} to {term.upper:.3g}), p={term.p_value:.2g}, n={term.n_samples}"
        )
        drawn.text(1.02, place, figures, transform=drawn.get_yaxis_transform(), va="center", size=small_font())
        names.append(f"{term.variable} {term.level}".strip() + (f" vs {term.reference}" if term.reference else ""))
    drawn.axvline(1, color="#999999", linestyle="--", linewidth=0.8)
    drawn.set(xscale="log", xlabel="Hazard ratio", ylim=(len(table) - 0.5, -0.5))
    drawn.set_yticks(range(len(table)), names)
    drawn.set_xlim(min(drawn.get_xlim()[0], 0.45), max(drawn.get_xlim()[1], 2.2))
    if np.ptp(np.log10(drawn.get_xlim())) < 2:
        drawn.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    drawn.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    drawn.xaxis.set_minor_formatter(NullFormatter())
    title = f"Concordance {concordance['in_sample']:.3f}, cross-validated {concordance['cross_validated']:.3f}"
    drawn.set_title(title, size=small_font())
    return finish(drawn, show, ax)


def kaplan_meier(
    adata: AnnData,
    *,
    groupby: str | None = None,
    key: str = "survival",
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw a survival curve for each group, with a tick at each censored sample.

    Parameters
    ----------
    adata
        Holds a result of :func:`cnblocks.tl.survival`, which names the columns of the outcome.
        A subset, such as one age group, works too.
    groupby
        A column of `obs`; by default the model's first.
    key
        The name of the result.
    figsize, show, ax
        The size of a new figure in inches, whether to show it, and Axes to draw into.

    Returns
    -------
    The Axes, unless shown.
    """
    from scipy.stats import CensoredData, ecdf

    params = slots.params_of(slots.record(adata, key, "survival"))
    groupby = groupby or params["groupby"][0]
    outcome, known = read_outcome(adata, params["duration"], params["event"], params.get("event_value"))
    labels, colours = groups(adata, "obs", groupby), category_colours(adata, "obs", groupby)
    drawn, legend = panel(ax, figsize, (52, 32)), {}
    for label in labels[known].remove_unused_categories().categories:
        duration, event = outcome.take(known & (labels == label))
        curve = ecdf(CensoredData.right_censored(duration, ~event)).sf
        drawn.step([0, *curve.quantiles], [1, *curve.probabilities], where="post", color=colours[label], label=label)
        drawn.scatter(
            duration[~event], curve.evaluate(duration[~event]), marker="|", s=16, linewidths=0.7, color=colours[label]
        )
        legend[f"{label} (n={len(event)})"] = colours[label]
    drawn.set(xlabel=params["duration"], ylabel="Survival probability", xlim=(0, None), ylim=(0, 1.03))
    add_legends(drawn, {groupby: legend})
    return finish(drawn, show, ax)
