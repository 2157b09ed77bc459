"""The clones or subclones, with their sizes and support."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.regrouping import current_clones
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks.get._groups import groups_and_clones, labelled

if TYPE_CHECKING:
    from anndata import AnnData


def clones(
    adata: AnnData, *, key: str = DEFAULT_CLONE_KEY, subclones: bool = False, groupby: str | None = None
) -> pd.DataFrame:
    """List the clones, or the subclones, with their sizes and their support.

    Parameters
    ----------
    adata
        Holds a result of :func:`cnblocks.tl.clones`.
    key
        The name of that result.
    subclones
        List the subclones.
    groupby
        List the groups in any column of `obs` instead. Other groups than clones and subclones have no support.

    Returns
    -------
    A row for each group that has cells: the `clone`, with `subclones` the `subclone`, its `n_cells`, their `share` of
    all cells that have a clone, the `n_ok` among them that are not flagged, the `n_outliers`, and its `support`.
    That is the share of random halves of the cells in which the group still differs from the larger ones, times the
    mean probability that its cells belong to it; see :doc:`/clones`. It is NaN for clones that you merged or
    regrouped, and in results stored without it.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.clones(adata)
    >>> cnb.get.clones(adata)["clone"].tolist()
    ['0', '1', '2']
    >>> table = cnb.get.clones(adata, subclones=True)
    >>> reliable = table[table["support"] > 0.9]
    """
    grouping, stored = groups_and_clones(adata, groupby, key, subclones=subclones)
    labels, found = grouping.labels, current_clones(stored)
    table = pd.DataFrame({grouping.noun: labels.categories})
    support = pd.Series(dtype=float)
    if grouping.name == stored.slots.key:
        support = pd.Series(found.support, found.names)
    elif grouping.name == stored.slots["sub"]:
        support = pd.Series(found.subclone_support, found.subclones)
        clone_of = pd.Series(np.array(found.names, dtype=object)[found.parent], found.subclones)
        table.insert(0, "clone", clone_of.reindex(labels.categories).array)

    n_cells = labels.value_counts().to_numpy()
    table = table.assign(
        n_cells=n_cells,
        share=n_cells / n_cells.sum(),
        n_ok=labels[~stored.is_flagged].value_counts().to_numpy(),
        n_outliers=labels[stored.is_outlier].value_counts().to_numpy(),
        support=support.reindex(labels.categories).to_numpy(),
    )
    return labelled(table, grouping)
