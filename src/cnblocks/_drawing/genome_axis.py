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
from cnblocks._drawing.figure import dodge, inches, ink, line_height, small_font
from cnblocks._genome.names import bare_name
from cnblocks._model.arrays import Array
from cnblocks._parse.genes import Genes, overlaps

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_ON_STATES = "#333333"
_MANY_SPANS = MOST_GENES = 40
_REGION = re.compile(r"(.+):(\d+)-(\d+)")


class Spans(NamedTuple):
    """Consecutive items with one label."""

    edges: Array
    labels: list[str]

    @classmethod
    def of(cls, codes: Array, labels: Sequence[str]) -> Spans:
        """Code -1 is a span without a label."""
        edges = np.concatenate([[0], np.flatnonzero(np.diff(codes)) + 1, [len(codes)]])
        return cls(edges, [str(labels[code]) if code >= 0 else "" for code in codes[edges[:-1]]])

    @property
    def centres(self) -> Array:
        return (self.edges[:-1] + self.edges[1:]) / 2


def choose_bins(adata: AnnData, chromosomes: str | Sequence[str] | None, region: str | None) -> Array:
    """Bin indices in genome order."""
    if region is not None and chromosomes is not None:
        raise ValueError("Give `chromosomes` or `region`, not both.")
    match = None if region is None else _REGION.fullmatch(re.sub(r"[,_ ](?=\d{3}\b)", "", region))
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
    """Chromosome borders and names, or positions when there is only one chromosome."""
    known = chromosomes_of(adata)
    if known is None:
        ax.set_xlabel("Bin" if labelled else "")
        return
    spans = Spans.of(known.codes[bins], [bare_name(name) for name in known.categories])
    if len(spans.labels) > 1 or not has_coordinates(adata):
        mark_spans(ax, spans, "Chromosome" if labelled else None, colour)
    elif labelled:
        from matplotlib.ticker import MaxNLocator

        table = coordinates(adata).loc[bins]
        position = np.append(table["start"] - 1, table["end"].iloc[-1]) / 1e6
        marks = [
            mark
            for mark in MaxNLocator(8).tick_values(position[0], position[-1])
            if position[0] <= mark <= position[-1]
        ]
        places = np.interp(marks, position, np.arange(len(position)))
        # Positions within a stretch without bins would fall on one spot.
        clear = np.diff(places, prepend=-np.inf) > len(bins) / 20
        ax.set_xticks(places[clear], [f"{mark:g}" for mark in np.array(marks)[clear]])
        ax.set_xlabel(f"Chromosome {spans.labels[0]} (Mb)")
    else:
        ax.set_xticks([])


def mark_spans(ax: Axes, spans: Spans, title: str | None, colour: str = _ON_STATES) -> None:
    """Draw the borders. With a title, also name the spans, on a second row where the first has no room."""
    from matplotlib.transforms import offset_copy

    # Borders of many narrow spans would hide what lies between them.
    borders = spans.edges[1:-1][np.minimum(np.diff(spans.edges)[1:], np.diff(spans.edges)[:-1]) > spans.edges[-1] / 400]
    ax.vlines(
        borders if len(spans.labels) > _MANY_SPANS else spans.edges[1:-1],
        0,
        1,
        transform=ax.get_xaxis_transform(),
        color=colour,
        linewidth=0.3,
    )
    ax.set_xticks([])
    if title is None:
        return
    ax.set_xlabel(title)
    scale = inches(ax)[0] / spans.edges[-1]
    free_from, shown = [-np.inf, -np.inf], []
    for centre, label in zip(spans.centres, spans.labels, strict=True):
        half = (0.26 * len(label) + 0.12) * line_height()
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
    annotation = genes_of(adata, genes, names)
    if annotation is not None and len(annotation) > MOST_GENES:
        raise ValueError(
            f"A plot has room for {MOST_GENES} genes, not {len(annotation):,}. Choose some with `gene_names`."
        )
    return annotation


def gene_places(adata: AnnData, genes: Genes | None, names: str | Sequence[str] | None, bins: Array) -> pd.Series:
    """For each gene that overlaps a drawn bin, where it does most, from left to right."""
    if (annotation := few_genes(adata, genes, names)) is None:
        return pd.Series(dtype=float)
    table = coordinates(adata)
    if len(outside := annotation["gene"].drop(overlaps(table, annotation)["gene"])):
        log.caution(f"No bin overlaps {listing(outside)}, so there is no mark.")
    table = table.loc[bins]
    pairs = overlaps(table, annotation).sort_values("bases", kind="stable").drop_duplicates("gene", keep="last")
    found, within = annotation.iloc[pairs["gene"]], table.iloc[pairs["region"]]
    first, last = (within[name].to_numpy() for name in ("start", "end"))
    share = np.clip(((found["start"] + found["end"]).to_numpy() / 2 - first) / (last - first + 1), 0, 1)
    return pd.Series(pairs["region"].to_numpy() + share, found["gene"]).sort_values()


def mark_genes(ax: Axes, places: pd.Series, *, above: float | None) -> float:
    """Lines at the genes, and their names so many lines `above` the Axes. Returns the lines that those take."""
    if places.empty:
        return 0
    ax.vlines(places, 0, 1, transform=ax.get_xaxis_transform(), color=ink(), linewidth=0.6, linestyle=(0, (3, 2)))
    if above is None:
        return 0
    n_bins, line = ax.get_xlim()[1], 72 * line_height()
    per_bin = 72 * inches(ax)[0] / n_bins
    for (name, place), moved in zip(places.items(), dodge(places.to_numpy(), line / per_bin, n_bins), strict=True):
        ax.annotate(
            str(name),
            (place, 1),
            ((moved - place) * per_bin, (above + 0.8) * line),
            ("data", "axes fraction"),
            "offset points",
            {"arrowstyle": "-", "color": ink(), "linewidth": 0.5, "relpos": (0.5, 0), "shrinkA": 0, "shrinkB": 0},
            rotation=90,
            ha="center",
            va="bottom",
            size=small_font(),
            style="italic",
        )
    return 1 + 0.6 * max(map(len, places.index))
