"""The horizontal axis of a page: bins, chromosomes, bands and genes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import chromosomes, coordinates, genome_order, has_coordinates
from cnblocks._adata.genome import build_of, check_build
from cnblocks._drawing.genome_axis import Spans
from cnblocks._genome.assemblies import cytobands
from cnblocks._genome.names import bare_name
from cnblocks._genome.normal import extents_of, standard_names
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


def genome_of(adata: AnnData, genes: pd.DataFrame | None) -> dict[str, Any]:
    """The axis in genome order. Without coordinates the bins' names stand in for positions."""
    order, known = genome_order(adata), chromosomes(adata)
    names = [""] if known is None else list(known.categories)
    spans = Spans.of(np.zeros(len(order), dtype=int) if known is None else known.codes[order], names)
    bands = _bands(adata)
    axis: dict[str, Any] = {
        "nBins": len(order),
        "chromosomes": [
            {"name": name and bare_name(name), "first": int(first), "stop": int(stop), "bands": bands.get(name, [])}
            for name, first, stop in zip(spans.labels, spans.edges[:-1], spans.edges[1:], strict=True)
        ],
        "genes": [] if genes is None else _genes(genes, names),
    }
    if not has_coordinates(adata):
        return axis | {"binNames": list(map(str, adata.var_names[order]))}
    bins = coordinates(adata)
    return axis | {"starts": bins["start"].to_numpy(dtype=float), "ends": bins["end"].to_numpy(dtype=float)}


def bins_of(regions: pd.DataFrame, bins: pd.DataFrame) -> Array:
    """Each region's first bin in genome order and the one after its last, as (regions, 2). The range may be empty."""
    # With the chromosomes end to end, one search finds a position.
    start, end = (regions[name].astype(float).fillna(0).to_numpy() for name in ("start", "end"))
    step = int(max(bins["end"].max(), end.max(initial=0))) + 1
    of_bins = step * bins["chrom"].cat.codes.to_numpy(dtype=np.int64)
    of_regions = step * bins["chrom"].cat.categories.get_indexer(regions["chrom"])
    first = np.searchsorted(np.maximum.accumulate(of_bins + bins["end"].to_numpy()), of_regions + start)
    return np.column_stack([first, np.searchsorted(of_bins + bins["start"].to_numpy(), of_regions + end, side="right")])


def _bands(adata: AnnData) -> dict[str, list[dict[str, Any]]]:
    """The bands of each chromosome by its name in `var`, if the build is known and fits the bins."""
    build = build_of(adata)
    if build is None or not has_coordinates(adata) or not check_build(adata, build):
        return {}
    of_build, found = cytobands(build), {}
    for name, standard in standard_names(extents_of(coordinates(adata)), build).items():
        if standard in of_build:
            rows = of_build[standard][["band", "start", "end", "stain"]].to_numpy()
            found[name] = [
                {"name": band, "start": start + 1, "end": end, "stain": stain} for band, start, end, stain in rows
            ]
    return found


def _genes(genes: pd.DataFrame, chromosome_names: list[str]) -> list[list[Any]]:
    """Each gene's name, the place of its chromosome or -1, and its start and end."""
    chromosome = pd.Index(chromosome_names).get_indexer(genes["chrom"])
    columns = genes["gene"].astype(str), chromosome, genes["start"].astype(int), genes["end"].astype(int)
    return [list(row) for row in zip(*(column.tolist() for column in columns), strict=True)]
