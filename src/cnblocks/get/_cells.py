"""Values of each cell, for scanpy to colour by."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.genome import genes_of, normal_genome_of
from cnblocks._adata.lookup import Grouping, find_cells, find_groups
from cnblocks._adata.private_events import finest_groups, places_of, private_events_of
from cnblocks._adata.summaries import runs_as_counted
from cnblocks._common.remembering import reading_once
from cnblocks._model.arrays import Array
from cnblocks._model.instability.events import KIND_NAMES
from cnblocks._model.instability.karyotypes import commonest_calls, karyotypes
from cnblocks._parse.genes import Genes, overlaps

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_GENES = 200  # each is a column of all the cells


def cell_metrics(
    adata: AnnData,
    *,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    groupby: str | None = None,
    layer: str | None = None,
) -> pd.DataFrame:
    """Each cell's ploidy, altered share, number of private events, and copy number of chosen genes.

    The calls are taken as they stand: they are not capped, and not rescaled by `clone_scale`.

    Parameters
    ----------
    adata
        Cells x bins, with coordinates in `var`.
    genes, gene_names
        As for :func:`genes`. Each of up to 200 genes gets a column.
    groupby, layer
        As for :func:`private_events`. Without clones or a `groupby`, there are no columns of private events.

    Returns
    -------
    A row for each cell, with floats that can be put in `obs`. `ploidy` is the mean copy number of the autosomes, and
    `altered_share` the share of them that differs from the cell's commonest copy number. `n_nullisomies` counts the
    autosomes of which no copy is left. `n_private_events` is missing for the cells that :func:`private_events` leaves
    out, as are its parts `n_private_chromosomes`, `n_private_arms` and `n_private_segments`.
    A column such as `MYC_copies` has the call that covers most of the gene.

    Examples
    --------
    >>> import pandas as pd
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.clones(adata)
    >>> myc = pd.DataFrame({"gene": ["MYC"], "chrom": ["8"], "start": [128747680], "end": [128753674]})
    >>> metrics = cnb.get.cell_metrics(adata, genes=myc)
    >>> adata.obs[metrics.columns] = metrics
    """
    bins, annotation = coordinates(adata), genes_of(adata, genes, gene_names)
    if annotation is not None and len(annotation) > _MOST_GENES:
        raise ValueError(f"{len(annotation):,} genes are too many for a column each. Choose some with `gene_names`.")
    grouping = find_cells(adata, None, layer) if groupby is None else find_groups(adata, groupby, layer=layer)
    if grouping.source.coding.signed:
        raise ValueError("These values are residuals. Pass a `layer` of copy numbers.")

    with reading_once(adata):
        encoded = runs_as_counted(grouping, None, np.ones(adata.n_obs, dtype=bool))
        bins = bins.iloc[places_of(adata, encoded)]
        is_autosome = normal_genome_of(adata).is_autosome[bins.index]
        length = (bins["end"] - bins["start"] + 1).to_numpy() * (is_autosome if is_autosome.any() else 1)
        found = encoded.shards.stack(karyotypes, shared=[bins["chrom"].cat.codes.to_numpy(), length])
        table = pd.DataFrame(found, encoded.cells, ["ploidy", "altered_share", "n_nullisomies"])
        table = table.reindex(range(adata.n_obs))
        if grouping.name:
            table = table.assign(**_private_counts(finest_groups(grouping) if groupby is None else grouping))
        if annotation is not None:
            pairs = overlaps(bins, annotation)
            gene, names = pd.factorize(annotation["gene"])
            shared = [pairs["region"].to_numpy(), gene[pairs["gene"]], pairs["bases"].to_numpy(), len(names)]
            copies = encoded.shards.stack(commonest_calls, shared=shared)
            table = table.join(pd.DataFrame(copies, encoded.cells, [f"{name}_copies" for name in names]))
    return table.set_axis(adata.obs_names.copy())


def _private_counts(against: Grouping) -> dict[str, Array]:
    """Each cell's number of private events, in all and of each kind."""
    found = private_events_of(against)
    events = found.private("cell", "kind")
    cells = {"events": events["cell"]} | {f"{kind}s": events["cell"][events["kind"] == kind] for kind in KIND_NAMES}
    is_known = {name: found.is_examined & (found.has_arms or name != "arms") for name in cells}
    return {
        f"n_private_{name}": np.where(is_known[name], np.bincount(own, minlength=len(found.is_examined)), np.nan)
        for name, own in cells.items()
    }
