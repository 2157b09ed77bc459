"""What the patients share: the frequency of each event along the genome, and a grid of patients by events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import genome_order
from cnblocks._adata.genome import genes_of
from cnblocks._adata.recurrence import Cohort, cohort_of, regions_and_shares
from cnblocks._common.checks import check_count
from cnblocks._common.words import counted
from cnblocks._drawing.colours import MISSING, paint
from cnblocks._drawing.figure import (
    CHARACTER_WIDTH,
    Size,
    add_legends,
    finish,
    inches,
    ink,
    line_height,
    new_figure,
    settle_layout,
    small_font,
    stacked,
    styled,
)
from cnblocks._drawing.genome_axis import MOST_GENES, Spans, gene_places, mark_genes, mark_genome
from cnblocks._drawing.rows import evenly
from cnblocks._model.arrays import Array
from cnblocks._model.recurrence import EVENTS
from cnblocks._parse.genes import Genes

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

# For each of the events, the colour where it is truncal and where it is subclonal.
_COLOURS = (("#b2182b", "#f4a582"), ("#2166ac", "#92c5de"), ("#1b7837", "#a6dba0"))
_NO_EVENT = "#ececec"
_GAIN, _LOSS, _LOH = range(len(EVENTS))
_LINES_OF_FREQUENCY = 14
_MOST_GROUPS = 8  # of patients; each gets a panel
_MOST_BINS = 6500  # those of a human genome at 500 kb; more would get no pixel
_LEAST_JUDGED = 0.5  # of the patients; a bin's frequency among fewer would stand out by chance
_MOST_PATIENTS_OUTLINED = 100  # more get columns too narrow for a border


def recurrence(
    adata: AnnData,
    *,
    unit: Literal["arm", "region", "gene"] | None = None,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    by: str | None = None,
    min_share: float = 0.5,
    n_events: int = 20,
    bulk: bool | None = None,
    batch_key: str | None = None,
    layer: str | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> dict[str, Axes] | None:
    """Draw the share of the patients with a gain, a loss or LOH along the genome, and which have the commonest ones.

    Dark colours are truncal events, and light ones subclonal. The upper panel goes bin by bin, and leaves out the bins
    in which half of the patients or more have no call. The grid has a column for each patient.

    Parameters
    ----------
    adata, unit, genes, gene_names, min_share, bulk, batch_key, layer
        As for :func:`cnblocks.get.recurrence`. A few genes are also marked along the genome.
    by
        A column of `obs` with one value for each patient. Each of its groups gets a panel, and a part of the grid.
    n_events
        The rows of the grid, which are the events that most patients have.
    figsize, show
        As for :func:`heatmap`.
    ax
        One Axes to divide, or one for each panel.

    Returns
    -------
    None if it is shown, or else the Axes as `frequency` and `grid`. With `by`, the former are `frequency of {group}`.

    Examples
    --------
    >>> import anndata
    >>> import cnblocks as cnb
    >>> tumours = {f"P{i}": cnb.datasets.simulate(60, 500, n_clones=2, rng=i) for i in (1, 2)}
    >>> study = anndata.concat(tumours, label="patient", index_unique="-", merge="same")
    >>> cnb.tl.clones(study, batch_key="patient")
    >>> panels = cnb.pl.recurrence(study, unit="region", show=False)
    """
    check_count("n_events", n_events)
    cohort, annotation = cohort_of(adata, batch_key, layer, bulk=bulk), genes_of(adata, genes, gene_names)
    labels = _groups(cohort, by)
    regions, shares = regions_and_shares(cohort, unit, annotation, min_share)
    grid = _commonest(regions, shares[:, labels.codes >= 0], n_events).set_axis(
        cohort.patients.categories[labels.codes >= 0], axis=1
    )
    few_genes = annotation if annotation is not None and len(annotation) <= MOST_GENES else None
    bins, by_bin = _well_called(cohort)
    marked = gene_places(adata, few_genes, None, bins)

    heights = [*[_LINES_OF_FREQUENCY] * len(labels.categories), max(1.15 * len(grid), 6)]
    if ax is None:
        figure = new_figure(figsize, lines=(84, sum(heights) + 3 * len(heights) + 8))
        axes, whole = [styled(each) for each in figure.subplots(len(heights), height_ratios=heights)], None
    else:
        axes, whole = stacked(ax, len(heights), figsize, lines=(0, 0), gap=5)
    *frequencies, of_grid = axes
    for code, (name, panel) in enumerate(zip(labels.categories, frequencies, strict=True)):
        _draw_frequency(panel, by_bin[:, labels.codes == code], "" if by is None else f"{name}\n")
    _draw_grid(of_grid, grid, labels[labels.codes >= 0], is_grouped=by is not None)
    add_legends(axes[0], {"": _legend(by_bin, has_clones=cohort.has_clones)})
    frame = None if ax is None else whole or of_grid
    settle_layout(of_grid, frame)
    for panel in frequencies:
        mark_genome(panel, adata, bins, labelled=panel is frequencies[-1], colour="#999999")
        mark_genes(panel, marked, above=0 if panel is frequencies[0] else None)
    room = inches(of_grid)[0] / grid.shape[1] / line_height()  # of a patient's column
    if room < 0.7:
        of_grid.set_xticks([])
    elif room > CHARACTER_WIDTH * (1 + grid.columns.str.len().max()):
        of_grid.tick_params(axis="x", rotation=0)
    names = ["frequency"] if by is None else [f"frequency of {name}" for name in labels.categories]
    return finish(dict(zip([*names, "grid"], axes, strict=True)), show, frame)


def _groups(cohort: Cohort, by: str | None) -> pd.Categorical:
    """Each patient's group, which without `by` is the same for all."""
    if by is None:
        return pd.Categorical(np.zeros(len(cohort.patients.categories), dtype=int))
    labels = cohort.groups_of_patients(by)
    if not 0 < len(labels.categories) <= _MOST_GROUPS:
        raise ValueError(
            f"The plot takes 1 to {_MOST_GROUPS} groups, not {len(labels.categories):,}. Choose another `by`."
        )
    return labels


def _well_called(cohort: Cohort) -> tuple[Array, Array]:
    """The bins in which enough patients can be judged, as places in `var` in genome order, and their shares."""
    places = evenly(np.arange(cohort.adata.n_vars), _MOST_BINS)
    by_bin = cohort.by_bin(places)
    n_judged = (by_bin[_GAIN] >= 0).sum(axis=0)
    is_shown = n_judged > _LEAST_JUDGED * n_judged.max()
    if not is_shown.any():
        raise ValueError("No patient has calls on the autosomes, against which gains and losses are judged.")
    return genome_order(cohort.adata)[places[is_shown]], by_bin[..., is_shown]


def _commonest(regions: pd.DataFrame, shares: Array, n_events: int) -> pd.DataFrame:
    """The shares (events, patients) of those that most patients have, indexed by their region and kind."""
    index = pd.MultiIndex.from_product([regions["region"], range(len(EVENTS))], names=["region", "kind"])
    table = pd.DataFrame(shares.transpose(2, 0, 1).reshape(len(index), -1), index)
    n_altered = (table > 0).sum(axis=1).to_numpy()
    table = table.iloc[np.argsort(-n_altered, kind="stable")[: np.count_nonzero(n_altered)]]
    return table[~table.index.duplicated()].head(n_events)  # neighbouring regions may have one name


def _draw_frequency(ax: Axes, shares: Array, name: str) -> None:
    """Draw gains upwards, and losses and LOH downwards. `shares` is (events, patients, bins)."""
    from matplotlib.ticker import FuncFormatter

    n_patients, n_bins = shares.shape[1:]
    n_judged = (shares >= 0).sum(axis=1)
    n_judged = np.where(n_judged > 0, n_judged, np.nan)
    altered, truncal = ((marks.sum(axis=1) / n_judged) for marks in (shares > 0, shares == 1))
    edges = np.arange(n_bins + 1)
    for kind, sign in ((_GAIN, 1), (_LOSS, -1)):
        for values, colour in zip((altered, truncal), _COLOURS[kind][::-1], strict=True):
            ax.stairs(sign * np.nan_to_num(values[kind]), edges, fill=True, color=colour, linewidth=0)
    ax.plot(edges[:-1] + 0.5, -altered[_LOH], color=_COLOURS[_LOH][0], linewidth=0.8, drawstyle="steps-mid")
    ax.axhline(0, color=ink(), linewidth=0.5)
    ax.set(xlim=(0, n_bins), ylim=(-1.02, 1.02), yticks=np.linspace(-1, 1, 5))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(share):.0%}"))
    ax.set_ylabel(f"{name}{counted(n_patients, 'patient')}")
    ax.spines[["top", "right"]].set_visible(False)


def _draw_grid(ax: Axes, grid: pd.DataFrame, labels: pd.Categorical, *, is_grouped: bool) -> None:
    """Draw a row for each event and a column for each patient. Those with the commonest events come first."""
    from matplotlib.colors import ListedColormap

    if grid.empty:
        ax.set_axis_off()
        ax.text(0.5, 0.5, "No patient has an event in these regions.", ha="center", transform=ax.transAxes)
        return
    order = np.lexsort([*~(grid > 0).to_numpy()[::-1], labels.codes])
    shares, kind = grid.to_numpy()[:, order], grid.index.get_level_values("kind").to_numpy()[:, None]
    colour = np.select([np.isnan(shares), shares == 0], [np.nan, 0], 1 + 2 * kind + (shares < 1))
    palette = [_NO_EVENT, *np.ravel(_COLOURS)]
    n_rows, n_patients = shares.shape
    paint(ax, colour, ListedColormap(palette), (-0.5, len(palette) - 0.5), (0, n_patients, n_rows, 0))
    ax.hlines(range(1, n_rows), 0, n_patients, color=MISSING, linewidth=1)
    if n_patients <= _MOST_PATIENTS_OUTLINED:
        ax.vlines(range(1, n_patients), 0, n_rows, color=MISSING, linewidth=1)
    counts = zip(grid.index, (shares > 0).sum(axis=1), (shares >= 0).sum(axis=1), strict=True)
    names = [f"{region} {EVENTS[event]} ({n} of {n_judged})" for (region, event), n, n_judged in counts]
    ax.set_yticks(np.arange(n_rows) + 0.5, names)
    ax.set_xticks(np.arange(n_patients) + 0.5, grid.columns[order], rotation=90, size=0.85 * small_font())
    ax.set(xlim=(0, n_patients), ylim=(n_rows, 0), xlabel="Patient", frame_on=False)
    ax.tick_params(length=0)
    if is_grouped:
        spans = Spans.of(labels.codes[order], list(labels.categories))
        ax.vlines(spans.edges[1:-1], 0, n_rows, color=ink(), linewidth=1.2)
        for centre, name in zip(spans.centres, spans.labels, strict=True):
            ax.text(centre, 1.01, name, ha="center", va="bottom", transform=ax.get_xaxis_transform(), size=small_font())


def _legend(by_bin: Array, *, has_clones: bool) -> dict[str, str]:
    """The colours of the events that could be judged."""
    legend: dict[str, str] = {}
    for event, (dark, light), shares in zip(EVENTS, _COLOURS, by_bin, strict=True):
        if np.isnan(shares).all():
            continue
        if has_clones:
            legend |= {f"truncal {event}": dark, f"subclonal {event}": light}
        else:
            legend |= {event: dark} | ({f"{event} in some samples": light} if (shares % 1 > 0).any() else {})
    return legend | {"no event": _NO_EVENT, "not known": MISSING}
