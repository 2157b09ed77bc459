"""Which bins are drawn, and the marks along them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import chromosomes as chromosomes_of
from cnblocks._adata.annotations import coordinates, genome_order, has_coordinates
from cnblocks._adata.genome import genes_of, on_chromosomes
from cnblocks._common import log
from cnblocks._common.checks import as_names, listing
from cnblocks._drawing.figure import CHARACTER_WIDTH, POINTS_PER_INCH, dodge, inches, ink, line_height, small_font
from cnblocks._genome.names import bare_name
from cnblocks._model.arrays import Array
from cnblocks._parse.genes import Genes, overlaps

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

MOST_GENES = 40  # whose names fit above a plot of the default width
_ON_STATES = "#333333"  # a colour of lines that shows on that of every state
_MANY_SPANS = 40  # more than a genome has chromosomes
_NARROW_SPAN = 1 / 400  # of the axis; about two pixels
_LEAST_TICK_GAP = 1 / 20  # of the axis; room for a position's digits
_THOUSANDS_SEPARATOR = re.compile(r"[,_ ](?=\d{3}\b)")
_REGION = re.compile(r"(.+):(\d+)-(\d+)")


class Spans(NamedTuple):
    """Consecutive items with one label."""

    edges: Array
    labels: list[str]

    @classmethod
    def of(cls, codes: Array, labels: Sequence[str]) -> Spans:
        """The spans of equal codes, which are places in `labels`. The code -1 has an empty label."""
        edges = np.concatenate([[0], np.flatnonzero(np.diff(codes)) + 1, [len(codes)]])
        return cls(edges, [str(labels[code]) if code >= 0 else "" for code in codes[edges[:-1]]])

    @property
    def centres(self) -> Array:
        return (self.edges[:-1] + self.edges[1:]) / 2


def choose_bins(adata: AnnData, chromosomes: str | Sequence[str] | None, region: str | None) -> Array:
    """The indices, in genome order, of the bins on these chromosomes or in this region."""
    if region is not None and chromosomes is not None:
        raise ValueError("Give `chromosomes` or `region`, not both.")
    match = None if region is None else _REGION.fullmatch(_THOUSANDS_SEPARATOR.sub("", region))
    if region is not None and match is None:
        raise ValueError(f"`region` must look like '8:100,000,000-140,000,000', not {region!r}.")
    order = genome_order(adata)
    names = [match[1]] if match else as_names(str(chromosomes) if isinstance(chromosomes, int) else chromosomes)
    if not names:
        return order
    known = chromosomes_of(adata)
    if absent := [name for name in names if not on_chromosomes(adata, [name]).any()]:
        raise ValueError(
            f"No bin is on {listing(absent)}. Chromosomes: {listing([] if known is None else known.categories, 30)}."
        )
    keep = on_chromosomes(adata, names)[order]
    if match:
        bins = coordinates(adata)
        keep &= ((bins["end"] >= int(match[2])) & (bins["start"] <= int(match[3]))).to_numpy()
        if not keep.any():
            raise ValueError(f"No bin lies in {region}. Choose another region.")
    return order[keep]


def mark_genome(ax: Axes, adata: AnnData, bins: Array, *, labelled: bool = True, colour: str = _ON_STATES) -> None:
    """Draw the chromosomes' borders and names, or positions when there is only one chromosome."""
    known = chromosomes_of(adata)
    if known is None:
        ax.set_xlabel("Bin" if labelled else "")
        return
    spans = Spans.of(known.codes[bins], [bare_name(name) for name in known.categories])
    if len(spans.labels) > 1 or not has_coordinates(adata):
        mark_spans(ax, spans, "Chromosome" if labelled else None, colour)
    elif labelled:
        _mark_positions(ax, coordinates(adata).loc[bins])
        ax.set_xlabel(f"Chromosome {spans.labels[0]} (Mb)")
    else:
        ax.set_xticks([])


def _mark_positions(ax: Axes, bins: pd.DataFrame) -> None:
    """Put ticks at round numbers of megabases, along bins of one chromosome."""
    from matplotlib.ticker import MaxNLocator

    edges = np.append(bins["start"] - 1, bins["end"].iloc[-1]) / 1e6
    marks = np.array(MaxNLocator(8).tick_values(edges[0], edges[-1]))
    marks = marks[(edges[0] <= marks) & (marks <= edges[-1])]
    places = np.interp(marks, edges, np.arange(len(edges)))
    # Positions within a stretch without bins would fall on one spot.
    is_clear = np.diff(places, prepend=-np.inf) > _LEAST_TICK_GAP * len(bins)
    ax.set_xticks(places[is_clear], [f"{mark:g}" for mark in marks[is_clear]])


def mark_spans(ax: Axes, spans: Spans, title: str | None, colour: str = _ON_STATES) -> None:
    """Draw the borders. With a title, also name the spans, on a second row where the first has no room."""
    from matplotlib.transforms import offset_copy

    # Borders of many narrow spans would hide what lies between them.
    borders = spans.edges[1:-1]
    if len(spans.labels) > _MANY_SPANS:
        is_wide = np.diff(spans.edges) > _NARROW_SPAN * spans.edges[-1]
        borders = borders[is_wide[:-1] & is_wide[1:]]
    ax.vlines(borders, 0, 1, transform=ax.get_xaxis_transform(), color=colour, linewidth=0.3)
    ax.set_xticks([])
    if title is None:
        return
    ax.set_xlabel(title)
    scale = inches(ax)[0] / spans.edges[-1]  # inches per bin
    free_from = [-np.inf, -np.inf]  # in inches, on each row
    shown = []
    for centre, label in zip(spans.centres, spans.labels, strict=True):
        half = (CHARACTER_WIDTH / 2 * len(label) + 0.12) * line_height()
        row = next((row for row in (0, 1) if centre * scale - half >= free_from[row]), None)
        if row is not None and label:
            free_from[row] = centre * scale + half
            shown.append((centre, label, row))
    ax.set_xticks([centre for centre, _, _ in shown], [label for _, label, _ in shown])
    ax.tick_params(axis="x", length=0)
    figure: Any = ax.figure
    for text, (_, _, row) in zip(ax.get_xticklabels(), shown, strict=True):
        text.set_transform(offset_copy(text.get_transform(), figure, y=-row * 0.9 * line_height()))


def few_genes(adata: AnnData, genes: Genes | None, names: str | Sequence[str] | None) -> pd.DataFrame | None:
    """The chosen genes, after a check that a plot has room for them."""
    annotation = genes_of(adata, genes, names)
    if annotation is not None and len(annotation) > MOST_GENES:
        raise ValueError(
            f"A plot has room for {MOST_GENES} genes, not {len(annotation):,}. Choose some with `gene_names`."
        )
    return annotation


def gene_places(adata: AnnData, genes: Genes | None, names: str | Sequence[str] | None, bins: Array) -> pd.Series:
    """The place along the axis of each gene that overlaps a drawn bin, from left to right."""
    if (annotation := few_genes(adata, genes, names)) is None:
        return pd.Series(dtype=float)
    table = coordinates(adata)
    if len(outside := annotation["gene"].drop(overlaps(table, annotation)["gene"])):
        log.caution(f"No bin overlaps {listing(outside)}, so there is no mark.")
    table = table.loc[bins]
    pairs = overlaps(table, annotation).sort_values("bases", kind="stable").drop_duplicates("gene", keep="last")
    found, within = annotation.iloc[pairs["gene"]], table.iloc[pairs["region"]]
    first, last = (within[name].to_numpy() for name in ("start", "end"))
    middle = (found["start"] + found["end"]).to_numpy() / 2
    within_bin = np.clip((middle - first) / (last - first + 1), 0, 1)
    return pd.Series(pairs["region"].to_numpy() + within_bin, found["gene"]).sort_values()


def mark_genes(ax: Axes, places: pd.Series, *, above: float | None) -> float:
    """Draw lines at the genes, and their names so many lines `above` the Axes. Returns the lines that those take."""
    if places.empty:
        return 0
    ax.vlines(places, 0, 1, transform=ax.get_xaxis_transform(), color=ink(), linewidth=0.6, linestyle=(0, (3, 2)))
    if above is None:
        return 0
    n_bins = ax.get_xlim()[1]
    line = POINTS_PER_INCH * line_height()
    per_bin = POINTS_PER_INCH * inches(ax)[0] / n_bins
    leader = {"arrowstyle": "-", "color": ink(), "linewidth": 0.5, "relpos": (0.5, 0), "shrinkA": 0, "shrinkB": 0}
    for (name, place), moved in zip(places.items(), dodge(places.to_numpy(), line / per_bin, n_bins), strict=True):
        ax.annotate(
            str(name),
            xy=(place, 1),
            xytext=((moved - place) * per_bin, (above + 0.8) * line),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            arrowprops=leader,
            rotation=90,
            ha="center",
            va="bottom",
            size=small_font(),
            style="italic",
        )
    return 1 + 0.6 * max(map(len, places.index))
