"""Residual variation by second-stage cluster."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.lookup import fit_key
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.slots import Slots
from cnblocks._adata.summaries import group_counts, ratio, regions
from cnblocks._common.checks import check_count

if TYPE_CHECKING:
    from anndata import AnnData

# A sparse cluster holds the cells that have only scattered deviations of their own.
_SPARSE_SHARE = 0.1  # of its entries
_SPARSE_REGIONS = 0.01  # of the bins


def residual_clusters(adata: AnnData, *, key: str | None = None, n_regions: int = 5) -> pd.DataFrame:
    """Describe each second-stage cluster as gains, losses, mixed or sparse.

    A region is a stretch that most of the cluster's cells have gained, or lost. A cluster is sparse
    if under 10% of its entries deviate and its regions cover under 1% of the bins. Otherwise it is
    gains or losses if one is twice as common as the other, and mixed if not.

    Parameters
    ----------
    adata
        Holds both stages, and coordinates in `var`.
    key
        The name of the first fit.
    n_regions
        How many of the longest regions to name.

    Returns
    -------
    One row per cluster: `n_cells`, `kind`, the `gain_share` and `loss_share` of its entries, and its main `regions`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.two_stage(adata, n_cell_clusters=5)
    >>> table = cnb.get.residual_clusters(adata)
    >>> list(table.columns)
    ['n_cells', 'kind', 'gain_share', 'loss_share', 'regions']
    """
    check_count("n_regions", n_regions, 0)
    fit = StoredFit(adata, Slots(fit_key(adata, key))["residual"])
    bins = coordinates(adata)
    fitted = fit.bin_codes[bins.index] >= 0
    counts = group_counts(adata, fit.source, fit.cell_codes, len(fit.cell_clusters))
    gains, losses, seen = (
        counts.per_bin(counts.counts[:, states].sum(axis=1))[:, fitted]
        for states in (counts.states > 0, counts.states < 0, slice(None))
    )
    rows = {}
    for code in np.unique(fit.cell_codes[fit.cell_codes >= 0]):
        most_gained, most_lost = gains[code] > seen[code] / 2, losses[code] > seen[code] / 2
        direction = most_gained.astype(int) - most_lost
        longest = regions(bins[fitted], direction != 0, {"direction": direction}, {}).nlargest(n_regions, "length")
        gain, loss = (float(ratio(kind[code].sum(), seen[code].sum())) for kind in (gains, losses))
        rows[fit.cell_clusters[code]] = {
            "n_cells": int((fit.cell_codes == code).sum()),
            "kind": _kind(gain, loss, float((direction != 0).mean())),
            "gain_share": gain,
            "loss_share": loss,
            "regions": "; ".join(
                f"{'gain' if row.direction > 0 else 'loss'} {row.chrom}:{row.start}-{row.end}"
                for row in longest.itertuples()
            ),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("cluster")


def _kind(gain: float, loss: float, covered: float) -> str:
    if gain + loss < _SPARSE_SHARE and covered < _SPARSE_REGIONS:
        return "sparse"
    if gain >= 2 * loss:
        return "gains"
    return "losses" if loss >= 2 * gain else "mixed"
