"""Survival by cluster."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._adata.annotations import groups
from cnblocks._adata.outcomes import read_outcome
from cnblocks._adata.store import slots
from cnblocks._adata.store.survival import with_current_names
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
from cnblocks._model.survival import log_rank
from cnblocks._model.survival.cox import Outcome

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_TOP = 1.03  # of the axis of survival, so that a curve at 1 is clear of the frame
_AXIS_LINES = 3.8  # line heights below the curves, for the ticks and the title of the time axis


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

    Examples
    --------
    >>> import numpy as np
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> adata.obs["days"] = np.random.default_rng(0).exponential(1000, adata.n_obs)
    >>> adata.obs["died"] = np.arange(adata.n_obs) % 3 > 0
    >>> cnb.tl.survival(adata, duration="days", event="died", groupby="true_clone")
    >>> cnb.pl.hazard_ratios(adata)
    """
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    stored = with_current_names(adata, key)
    table, concordance = stored["hazard_ratios"], stored["concordance"].loc["full"]
    clusterings = slots.params_of(stored)["groupby"]
    palettes = {name: category_colours(adata, "obs", name) for name in clusterings if name in adata.obs.columns}
    drawn = panel(ax, figsize, lines=(60, 1.5 * len(table) + 9))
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
    # The axis always reaches the ticks at 0.5 and 2. Within two decades there is room for ticks between the powers.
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
    at_risk: bool = True,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw a survival curve for each group, with a tick at each censored sample, the numbers at risk and the
    p-value of the log-rank test among the groups.

    Parameters
    ----------
    adata
        Holds a result of :func:`cnblocks.tl.survival`, which names the columns of the outcome.
        A subset, such as one age group, works too.
    groupby
        A column of `obs`; by default the model's first.
    key
        The name of the result.
    at_risk
        Whether to list the numbers at risk below the curves.
    figsize, show, ax
        The size of a new figure in inches, whether to show it, and Axes to draw into.

    Returns
    -------
    The Axes, unless shown.

    Examples
    --------
    >>> import numpy as np
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> adata.obs["days"] = np.random.default_rng(0).exponential(1000, adata.n_obs)
    >>> adata.obs["died"] = np.arange(adata.n_obs) % 3 > 0
    >>> cnb.tl.survival(adata, duration="days", event="died", groupby="true_clone")
    >>> cnb.pl.kaplan_meier(adata)
    """
    from scipy.stats import CensoredData, ecdf

    params = slots.params_of(slots.record(adata, key, "survival"))
    groupby = groupby or params["groupby"][0]
    outcome, known = read_outcome(adata, params["duration"], params["event"], params.get("event_value"))
    labels, colours = groups(adata, "obs", groupby), category_colours(adata, "obs", groupby)
    outcomes = {
        label: outcome.take(known & (labels == label)) for label in labels[known].remove_unused_categories().categories
    }
    if not outcomes:
        raise ValueError(f"No sample has both an outcome and a {groupby!r} label. Pass another `groupby`.")
    table_lines = len(outcomes) + 2 if at_risk else 0
    drawn = panel(ax, figsize, lines=(56, 32 + table_lines))
    for label, (duration, event) in outcomes.items():
        curve = ecdf(CensoredData.right_censored(duration, ~event)).sf
        drawn.step([0, *curve.quantiles], [1, *curve.probabilities], where="post", color=colours[label], label=label)
        drawn.scatter(
            duration[~event], curve.evaluate(duration[~event]), marker="|", s=16, linewidths=0.7, color=colours[label]
        )
    drawn.set(xlabel=params["duration"], ylabel="Survival probability", xlim=(0, None), ylim=(0, _TOP))
    p_value = log_rank.log_rank(list(outcomes.values())).p_value
    if not np.isnan(p_value):
        drawn.set_title(f"Log-rank p = {p_value:.2g}" if p_value else "Log-rank p < 1e-300", size=small_font())
    add_legends(drawn, {groupby: {f"{name} (n={len(each.event)})": colours[name] for name, each in outcomes.items()}})
    settle_layout(drawn, ax)
    if at_risk:
        _list_at_risk(drawn, outcomes, colours)
    return finish(drawn, show, ax)


def _list_at_risk(ax: Axes, outcomes: Mapping[str, Outcome], colours: Mapping[str, str]) -> None:
    """Write the numbers at risk below the time axis and yet within the Axes, so that they stay in their room."""
    height = inches(ax)[1] / line_height()
    n_rows = len(outcomes) + 1
    # The font shrinks to leave the curves 40% of the height. They never get less than 20%.
    shrink = float(np.clip((0.6 * height - _AXIS_LINES) / n_rows, 0.3, 1))
    below = min((_AXIS_LINES + shrink * n_rows) / height, 0.8)  # the share of the height
    line = _TOP / (1 - below) / height  # a line's height, in survival probability
    ax.set(ylim=(-below * height * line, _TOP), yticks=np.linspace(0, 1, 6))
    ax.spines["bottom"].set_position(("data", 0))
    ax.spines["left"].set_bounds(0, 1)
    ax.spines[["top", "right"]].set_visible(False)
    ax.yaxis.label.set_y((1 + below) / 2)
    times = np.array([time for time in ax.get_xticks() if 0 <= time <= ax.get_xlim()[1]])
    ax.set_xticks(times)
    style: Any = {"size": shrink * small_font(), "va": "center", "textcoords": "offset points"}
    rows = -line * (_AXIS_LINES + shrink * np.arange(n_rows))
    ax.annotate("At risk", (0, rows[0]), (-1.6 * small_font(), 0), ha="right", **style)
    for (label, outcome), row in zip(outcomes.items(), rows[1:], strict=True):
        ax.annotate(label, (0, row), (-1.6 * small_font(), 0), ha="right", color=colours[label], weight="bold", **style)
        for time, n in zip(times, log_rank.at_risk(outcome, times), strict=True):
            ax.annotate(f"{n:,}", (time, row), (0, 0), ha="center", **style)
