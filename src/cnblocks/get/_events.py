"""Each cell's own gains and losses."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.lookup import Grouping, find_groups
from cnblocks._adata.reading.matrix import get_matrix, row_chunks
from cnblocks._adata.reading.source import Source, naming_the_layer
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.summaries import counts_of
from cnblocks._common.checks import check_count
from cnblocks._model.arrays import Array
from cnblocks._model.clones.scales import scaled
from cnblocks.get._groups import labelled

if TYPE_CHECKING:
    from anndata import AnnData

_TOLERANCE = 3  # bins; callers place most breakpoints within so many of those of the cell's clone
_COLUMNS = ["n_gains", "n_losses", "gain_length", "loss_length"]


class _Expected(NamedTuple):
    """What each cell should have: its `scale` times its row of `states`."""

    source: Source
    states: Array  # (groups + 1, bins in genome order); the last row, for the code -1, is NaN
    codes: Array
    scale: Array

    def of_cells(self, rows: slice, states: Array) -> Array:
        """The rows of `states`, or of an array like it, for these cells at their scales."""
        expected, scale = states[self.codes[rows]], self.scale[rows]
        is_scaled = scale != 1
        expected[is_scaled] = scaled(expected[is_scaled], scale[is_scaled, None], self.source.coding.max_state)
        return expected


def events(
    adata: AnnData,
    *,
    key: str | None = None,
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
        Holds a fit or groups of cells, and coordinates in `var`.
    key
        The name of the fit; by default the :doc:`main fit </defaults>`.
    min_bins
        Shorter events are not counted.
    groupby
        Expect the consensus of the cell's group in this column of `obs`, times the cell's scale if those are clones.
        By default the states of its blocks are expected, and then the count includes the fit's own errors and every
        misplaced breakpoint. Without a fit, the default is the clones.
    tolerance
        A breakpoint may be misplaced by this many bins: a call that is expected so near by counts as missing.
        By default 3 with `groupby`, and otherwise 0.

    Returns
    -------
    One row per cell: `n_gains`, `n_losses`, and their total `gain_length` and `loss_length` in bases.
    All are missing for cells outside the fit, or without a group.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.clones(adata)
    >>> private = cnb.get.events(adata, groupby="clone", min_bins=2)
    >>> list(private.columns)
    ['n_gains', 'n_losses', 'gain_length', 'loss_length']
    """
    check_count("min_bins", min_bins)
    grouping = find_groups(adata, groupby, key, by_clusters=True)
    fit = grouping.fit if groupby is None and grouping.noun == "cluster" else None
    if tolerance is None:
        tolerance = _TOLERANCE if fit is None else 0
    check_count("tolerance", tolerance, 0)
    expected = _expected_by_group(grouping) if fit is None else _expected_by_fit(fit)
    source, bins = expected.source, coordinates(adata)
    chromosome = bins["chrom"].cat.codes.to_numpy()
    length = (bins["end"] - bins["start"] + 1).to_numpy()
    across_breakpoints = _states_nearby(expected.states, chromosome, tolerance)

    totals = np.zeros((len(_COLUMNS), adata.n_obs))
    with naming_the_layer(adata, source):
        for rows, values in row_chunks(get_matrix(adata, source.layer)):
            own = expected.of_cells(rows, expected.states)
            # Entries that were masked out of the fit may hold anything.
            called = source.coding.capped(np.where(np.isnan(own), 0, values[:, bins.index]))
            sign = _deviations(called, own, (expected.of_cells(rows, states) for states in across_breakpoints))
            totals[:, rows] = _count_events(sign, chromosome, length, min_bins)
    totals[:, expected.codes < 0] = np.nan
    return labelled(pd.DataFrame(totals.T, index=adata.obs_names.copy(), columns=_COLUMNS).astype("Int64"), grouping)


def _expected_by_fit(fit: StoredFit) -> _Expected:
    states = fit.primary_by_cluster()[:, coordinates(fit.adata).index]
    return _Expected(fit.source, states, fit.cell_codes, np.ones(fit.adata.n_obs))


def _expected_by_group(grouping: Grouping) -> _Expected:
    consensus, _ = counts_of(grouping).consensus()
    states = np.pad(consensus.astype(np.float32), [(0, 1), (0, 0)], constant_values=np.nan)
    return _Expected(grouping.source, states, grouping.labels.codes, grouping.scale)


def _states_nearby(expected: Array, chromosome: Array, tolerance: int) -> list[Array]:
    """For each shift up to `tolerance`, the state that lies so far off where it is another, and NaN elsewhere."""
    place = np.arange(len(chromosome))
    shifted = []
    for shift in (*range(-tolerance, 0), *range(1, tolerance + 1)):
        there = np.clip(place + shift, 0, len(place) - 1)
        differs = (chromosome[there] == chromosome) & (expected[:, there] != expected)
        shifted.append(np.where(differs, expected[:, there], np.nan))
    return shifted


def _deviations(called: Array, expected: Array, nearby: Iterable[Array]) -> Array:
    """1 for a gain, -1 for a loss and 0 for neither. NaN where a misplaced breakpoint could explain the call."""
    # At a fractional scale, both neighbouring whole numbers are as expected.
    sign = np.sign(np.trunc(called - expected))
    as_expected = sign == 0
    for other in nearby:
        is_of_other_side = np.abs(called - other) < 1
        may_hide_an_event = as_expected & ~np.isnan(other)
        sign[is_of_other_side | may_hide_an_event] = np.nan
    return sign


def _count_events(sign: Array, chromosome: Array, length: Array, min_bins: int) -> list[Array]:
    """Each cell's entries of `_COLUMNS`, from the signs (cells, bins) of its deviations."""
    n_cells = len(sign)
    cell, bin_ = np.nonzero(~np.isnan(sign))
    if len(cell) == 0:
        return [np.zeros(n_cells)] * len(_COLUMNS)
    sign = sign[cell, bin_]
    begins_stretch = (np.diff(sign) != 0) | (np.diff(cell) != 0) | (np.diff(chromosome[bin_]) != 0)
    first = np.flatnonzero(np.append(True, begins_stretch))

    is_long_enough = np.diff(first, append=len(sign)) >= min_bins
    is_gain = is_long_enough & (sign[first] > 0)
    is_loss = is_long_enough & (sign[first] < 0)
    bases = np.add.reduceat(length[bin_], first)
    amounts = (is_gain, is_loss, np.where(is_gain, bases, 0), np.where(is_loss, bases, 0))
    return [np.bincount(cell[first], amount, n_cells) for amount in amounts]
