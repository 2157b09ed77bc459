"""Each cell's own gains and losses."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.lookup import find_fit, find_groups, scale_of
from cnblocks._adata.reading.matrix import get_matrix, row_chunks
from cnblocks._adata.reading.source import naming_the_layer
from cnblocks._adata.summaries import group_counts
from cnblocks._adata.which_fit import DEFAULT_KEY
from cnblocks._common.checks import check_count
from cnblocks._model.arrays import Array
from cnblocks._model.clones.noise import scaled

if TYPE_CHECKING:
    from anndata import AnnData

_TOLERANCE = 3


def events(
    adata: AnnData,
    *,
    key: str = DEFAULT_KEY,
    min_bins: int = 1,
    groupby: str | None = None,
    tolerance: int | None = None,
) -> pd.DataFrame:
    """Count each cell's gains and losses. `groupby="clone"` counts those that are private to it.

    An event is a stretch of one chromosome that stays above, or below, what is expected of the cell.
    A missing call does not interrupt it.

    Parameters
    ----------
    adata
        Holds a fit, and coordinates in `var`.
    key
        The name of the fit.
    min_bins
        Shorter events are not counted.
    groupby
        Expect the consensus of the cell's group in this column of `obs`, times the cell's scale if those are clones.
        By default the states of its blocks are
        expected, and then the count includes the fit's own errors and every misplaced breakpoint.
    tolerance
        A breakpoint may be misplaced by this many bins: a call that is expected so near by counts as missing.
        By default 3 with `groupby`, and otherwise 0.

    Returns
    -------
    A row a cell: `n_gains`, `n_losses`, and their total `gain_length` and `loss_length` in bases.
    All are missing for cells outside the fit, or without a group.
    """
    check_count("min_bins", min_bins)
    tolerance = (0 if groupby is None else _TOLERANCE) if tolerance is None else tolerance
    check_count("tolerance", tolerance, 0)
    if groupby is None:
        fit = find_fit(adata, key)
        bins, scale = coordinates(adata), np.ones(adata.n_obs)
        source, codes, expected = fit.source, fit.cell_codes, fit.primary_by_cluster()[:, bins.index]
    else:
        _, labels, source, *_ = find_groups(adata, groupby, key)
        bins, codes, scale = coordinates(adata), labels.codes, scale_of(adata, groupby)
        consensus = group_counts(adata, source, codes, len(labels.categories)).consensus()[0]
        expected = np.pad(consensus.astype(np.float32), [(0, 1), (0, 0)], constant_values=np.nan)
    chromosome, length = bins["chrom"].cat.codes.to_numpy(), (bins["end"] - bins["start"] + 1).to_numpy()
    nearby = _other_sides(expected, chromosome, tolerance)
    totals = np.zeros((4, adata.n_obs))
    with naming_the_layer(adata, source):
        for rows, values in row_chunks(get_matrix(adata, source.layer)):
            own, *others = (
                _at_scale(each[codes[rows]], scale[rows], source.coding.max_state) for each in (expected, *nearby)
            )
            # Entries that were masked out of the fit may hold anything.
            called = source.coding.capped(np.where(np.isnan(own), 0, values[:, bins.index]))
            sign = np.sign(np.trunc(called - own))
            as_expected = sign == 0
            for there in others:
                sign[(np.abs(called - there) < 1) | (as_expected & ~np.isnan(there))] = np.nan
            totals[:, rows] = _count_events(sign, chromosome, length, min_bins)
    totals[:, codes < 0] = np.nan
    columns = ["n_gains", "n_losses", "gain_length", "loss_length"]
    return pd.DataFrame(totals.T, index=adata.obs_names.copy(), columns=columns).astype("Int64")


def _at_scale(expected: Array, scale: Array, top: int) -> Array:
    expected[scale != 1] = scaled(expected[scale != 1], scale[scale != 1, None], top)
    return expected


def _other_sides(expected: Array, chromosome: Array, tolerance: int) -> list[Array]:
    """For each shift up to `tolerance`, the state that lies so far off where it is another, and NaN elsewhere."""
    place, sides = np.arange(len(chromosome)), []
    for shift in (*range(-tolerance, 0), *range(1, tolerance + 1)):
        there = np.clip(place + shift, 0, len(place) - 1)
        differs = (chromosome[there] == chromosome) & (expected[:, there] != expected)
        sides.append(np.where(differs, expected[:, there], np.nan))
    return sides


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
