"""Residual variation, by cell and by second-stage cluster."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.reading.matrix import get_matrix, row_chunks
from cnblocks._adata.reading.source import naming_the_layer
from cnblocks._adata.store import derived
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.lookup import DEFAULT_KEY, find_fit, second_stage_key
from cnblocks._adata.summaries import group_counts, ratio, regions
from cnblocks._checks import check_count
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

KINDS = ("gains", "losses", "mixed", "sparse")
_SPARSE_SHARE, _SPARSE_REGIONS = 0.1, 0.01


def events(adata: AnnData, *, key: str = DEFAULT_KEY, min_bins: int = 1) -> pd.DataFrame:
    """Count each cell's residual gains and losses.

    An event is a stretch of one chromosome that stays above, or below, its blocks' states.
    A missing call does not interrupt it.

    Parameters
    ----------
    adata
        Holds a fit, and coordinates in `var`.
    key
        The name of the fit.
    min_bins
        Shorter events are not counted.

    Returns
    -------
    A row a cell: `n_gains`, `n_losses`, and their total `gain_length` and `loss_length` in bases.
    All are missing for cells outside the fit.
    """
    check_count("min_bins", min_bins)
    fit = find_fit(adata, key)
    bins = coordinates(adata)
    chromosome, length = bins["chrom"].cat.codes.to_numpy(), (bins["end"] - bins["start"] + 1).to_numpy()
    primary = fit.primary_by_cluster()
    totals = np.zeros((4, adata.n_obs))
    with naming_the_layer(adata, fit.source):
        for rows, values in row_chunks(get_matrix(adata, fit.source.layer)):
            residual = derived.residual(values, primary[fit.cell_codes[rows]], fit.source.coding)
            totals[:, rows] = _count_events(np.sign(residual[:, bins.index]), chromosome, length, min_bins)
    totals[:, fit.cell_codes < 0] = np.nan
    columns = ["n_gains", "n_losses", "gain_length", "loss_length"]
    return pd.DataFrame(totals.T, index=adata.obs_names.copy(), columns=columns).astype("Int64")


def residual_clusters(adata: AnnData, *, key: str = DEFAULT_KEY, n_regions: int = 5) -> pd.DataFrame:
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
    A row a cluster: `n_cells`, `kind`, the `gain_share` and `loss_share` of its entries, and its main `regions`.
    """
    check_count("n_regions", n_regions, 0)
    fit = StoredFit(adata, second_stage_key(adata, key))
    bins = coordinates(adata)
    fitted = fit.bin_codes[bins.index] >= 0
    counts = group_counts(adata, fit.source, fit.cell_codes, len(fit.cell_clusters))
    gains, losses, seen = (
        counts.per_bin(counts.counts[:, states].sum(axis=1))[:, fitted]
        for states in (counts.states > 0, counts.states < 0, slice(None))
    )
    rows = {}
    for code in np.unique(fit.cell_codes[fit.cell_codes >= 0]):
        direction = (2 * gains[code] > seen[code]).astype(int) - (2 * losses[code] > seen[code])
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
    return "gains" if gain >= 2 * loss else "losses" if loss >= 2 * gain else "mixed"


def _count_events(sign: Array, chromosome: Array, length: Array, min_bins: int) -> list[Array]:
    n_cells = len(sign)
    cell, bin_ = np.nonzero(~np.isnan(sign))
    if len(cell) == 0:
        return [np.zeros(n_cells)] * 4
    sign = sign[cell, bin_]
    first = np.flatnonzero(
        np.append(True, (np.diff(sign) != 0) | (np.diff(cell) != 0) | (np.diff(chromosome[bin_]) != 0))
    )
    long_enough = np.diff(first, append=len(sign)) >= min_bins
    bases = np.add.reduceat(length[bin_], first)
    return [
        np.bincount(cell[first], amount * (long_enough & (sign[first] == direction)), n_cells)
        for amount in (1, bases)
        for direction in (1, -1)
    ]
