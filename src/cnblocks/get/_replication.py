"""How much each clone proliferates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups, mask
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._common import log
from cnblocks._common.checks import check_share
from cnblocks._model.arrays import Array
from cnblocks.get._groups import groups_and_clones, labelled
from cnblocks.get._shares import share_columns

if TYPE_CHECKING:
    from anndata import AnnData


def replication(
    adata: AnnData,
    *,
    by: str | None = None,
    groupby: str | None = None,
    key: str = DEFAULT_CLONE_KEY,
    subclones: bool = False,
    mask_obs: str | Array | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each clone's share of replicating cells, which is its S-phase fraction.

    Cells at the very start or end of S phase look like any other, so the shares are somewhat low.
    They have no meaning in a library that was filtered or sorted by phase; see :doc:`/quality`.

    Parameters
    ----------
    adata
        Holds a result of :func:`cnblocks.tl.clones`.
    by
        A column of `obs` that names samples, in each of which the clones are counted apart.
    groupby
        Any column of `obs`, whose groups then take the place of the clones.
    key
        The name of the clones, which give the cells' status.
    subclones
        Give a row for each subclone.
    mask_obs
        Count only these cells.
    level
        Confidence level of the Clopper-Pearson intervals, which cover only the sampling of cells.

    Returns
    -------
    A row for each clone, or with `by` for each clone that a `sample` has: the `clone`, `subclone`, `cluster` or
    `group`, its `n_replicating` of the `n_cells` that are `ok` or `replicating`, and their `share` with its `lower`
    and `upper` limit. Where the calls cannot show replication, a warning says why, and those figures are missing.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(200, n_clones=3, replicating=0.2, rng=5)
    >>> cnb.tl.clones(adata)
    >>> int(cnb.get.replication(adata)["n_replicating"].sum())
    40
    """
    check_share("level", level, strict=True)
    grouping, stored = groups_and_clones(adata, groupby, key, subclones=subclones)
    columns = {} if by is None else {"sample": groups(adata, "obs", by)}
    columns[grouping.noun] = grouping.labels
    cells = pd.DataFrame(columns)
    cells["n_replicating"] = stored.status == "replicating"
    cells["n_cells"] = stored.status.isin(["ok", "replicating"])

    table = cells[mask(adata, "obs", mask_obs)].groupby(list(columns), observed=True).sum().reset_index()
    if table.empty:
        raise ValueError("None of these cells has both a group and a sample. Choose another `by` or `mask_obs`.")
    table = table.join(share_columns(table["n_replicating"], table["n_cells"], level))
    if (reason := stored.why_replication_is_unseen) is not None:
        log.caution(reason)
        table[["n_replicating", "share", "lower", "upper"]] = np.nan
    return labelled(table, grouping)
