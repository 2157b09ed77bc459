"""Each cell's own gains and losses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.lookup import Grouping, find_groups
from cnblocks._adata.private_events import (
    PrivateEvents,
    expected_on,
    finest_groups,
    places_of,
    private_events_of,
)
from cnblocks._adata.reading.source import Encoded, read_runs
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.summaries import counts_of, runs_as_counted
from cnblocks._common import log
from cnblocks._common.checks import check_count
from cnblocks._common.remembering import reading_once
from cnblocks._common.words import counted
from cnblocks._model.arrays import Array
from cnblocks._model.instability.deviations import count_deviations, states_nearby
from cnblocks._model.instability.events import SHORTEST_SEGMENT
from cnblocks._model.instability.private import at_each_scale
from cnblocks.get._groups import labelled
from cnblocks.get._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData

_TOLERANCE = 3  # bins; callers place most breakpoints within so many of those of the cell's clone
_COLUMNS = ["n_gains", "n_losses", "gain_length", "loss_length"]


@by_patient
def private_events(
    adata: AnnData,
    *,
    groupby: str | None = None,
    min_length: int = SHORTEST_SEGMENT,
    status: str | Sequence[str] = "ok",
    alleles: bool | Sequence[str] | None = None,
    shared: bool = False,
    layer: str | None = None,
) -> pd.DataFrame:
    """The chromosomes, arms and long segments that each cell has gained or lost on its own; see :doc:`/instability`.

    Parameters
    ----------
    adata
        Holds clones or other groups of cells, and coordinates in `var`. Arms need a known build in `uns["genome"]`.
    groupby
        Compare each cell with the consensus of its group in this column of `obs`, at the cell's own scale.
        By default that is its subclone.
    min_length
        The length in bases of the shortest segment. Shorter ones are mostly noise.
    status
        Examine only cells of these statuses. By default replicating cells, doublets and noisy cells are left out.
    alleles
        As for :func:`cnblocks.tl.cnsbm`; by default they are used if the clones or the fit used them.
    shared
        Also list the events that too many cells of a group have to be private, and mark them in a column `shared`.
    layer
        The copy numbers; by default those that the groups were found in.

    Returns
    -------
    A row for each event: the `cell`, `chrom`, `start`, `end`, `length` and the name of the `region`, its `kind`
    (`chromosome`, `arm` or `segment`), the signed `change`, and the cell's copy number there as `state`, which is 0
    if no copy is left. With alleles, `allele` is `a`, `b` or `both`. A copy-neutral event has a `change` of 0, and its
    `allele` is the one that was lost. `attrs` has the number of cells examined as `n_cells`, and `has_arms`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 1000, n_clones=2, missegregations=0.3, rng=5)
    >>> cnb.tl.clones(adata)
    >>> lost = cnb.get.private_events(adata).query("kind == 'chromosome' and change < 0")
    """
    check_count("min_length", min_length, 0)
    grouping = find_groups(adata, groupby, layer=layer)
    against = finest_groups(grouping) if groupby is None else grouping
    found = private_events_of(against, alleles=alleles, status=status, min_length=min_length)
    is_listed = (~found.table["shared"] | shared).to_numpy()
    columns = {name: values.array[is_listed] for name, values in found.table.items() if shared or name != "shared"}
    columns["cell"] = adata.obs_names.to_numpy(dtype=object)[columns["cell"]]
    columns |= {name: np.asarray(columns[name], dtype=object) for name in ("chrom", "region")}
    columns |= {name: np.asarray(columns[name], dtype=np.int64) for name in ("change", "state")}
    table = pd.DataFrame(columns, copy=False)
    table.attrs["n_cells"] = int(found.is_examined.sum())
    return labelled(with_caveats(table, found), against)


def with_caveats(table: pd.DataFrame, found: PrivateEvents) -> pd.DataFrame:
    """The table, whose `attrs` now say what its events leave out. The log says so too."""
    n_shared = int(found.table["shared"].sum())
    table.attrs |= {"against": found.against.name, "has_arms": found.has_arms, "n_shared": n_shared}
    if n_shared:
        log.info(f"{counted(n_shared, 'event')} recur too often within a {found.against.noun} to be private")
    if not found.has_arms:
        log.limitation(
            "Without the bands of a known genome build there are no arms, so an arm counts as a segment. "
            "Name the build when you read the calls."
        )
    return table


def events(
    adata: AnnData,
    *,
    key: str | None = None,
    min_bins: int = 1,
    groupby: str | None = None,
    tolerance: int | None = None,
) -> pd.DataFrame:
    """Count each cell's gains and losses. `groupby="clone"` counts those that its clone lacks.

    An event is a stretch of one chromosome that stays above, or below, what is expected of the cell.
    A missing call does not interrupt it. Short stretches count too, so the counts include the caller's noise.
    :func:`private_events` lists the long ones, and tells chromosomes from arms.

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
    chromosome = coordinates(adata)["chrom"].cat.codes.to_numpy()
    source, codes = (grouping.source, grouping.labels.codes) if fit is None else (fit.source, fit.cell_codes)

    encoded, table, row = _expected_by_group(grouping) if fit is None else _expected_by_fit(fit)
    nearby = [each[:, places_of(adata, encoded)] for each in states_nearby(table, chromosome, tolerance)]
    shared = [expected_on(adata, source, encoded, table), list(map(np.ascontiguousarray, nearby)), min_bins]
    totals = np.zeros((adata.n_obs, len(_COLUMNS)))
    totals[encoded.cells] = encoded.shards.stack(count_deviations, row, shared=shared)
    totals[codes < 0] = np.nan
    return labelled(pd.DataFrame(totals, index=adata.obs_names.copy(), columns=_COLUMNS).astype("Int64"), grouping)


def _expected_by_fit(fit: StoredFit) -> tuple[Encoded, Array, Array]:
    """The fitted cells' runs, a table (rows, bins in genome order) of what is expected, and each cell's row."""
    # Entries that were masked out of the fit may hold anything.
    encoded = read_runs(fit.adata, fit.source, cell_mask=fit.cell_codes >= 0, bin_mask=fit.bin_codes >= 0)
    return (
        encoded,
        fit.primary_by_cluster()[:, coordinates(fit.adata).index],
        fit.cell_codes[encoded.cells].astype(np.intp),
    )


def _expected_by_group(grouping: Grouping) -> tuple[Encoded, Array, Array]:
    """As `_expected_by_fit`, for the consensus of each cell's group at the cell's scale."""
    codes, top = grouping.labels.codes, grouping.source.coding.max_state
    with reading_once(grouping.adata):
        encoded = runs_as_counted(grouping, None, codes >= 0)
        consensus, _ = counts_of(grouping).consensus()
    return encoded, *at_each_scale(consensus, codes[encoded.cells], grouping.scale[encoded.cells], top)
