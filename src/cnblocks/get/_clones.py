"""The clones or subclones, with their sizes and support."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.consensus import consensus_if_readable
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.regrouping import current_clones, support_of
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._model.arrays import Array
from cnblocks.get._groups import groups_and_clones, labelled
from cnblocks.get._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData


@by_patient
def clones(
    adata: AnnData, *, key: str = DEFAULT_CLONE_KEY, subclones: bool = False, groupby: str | None = None
) -> pd.DataFrame:
    """List the clones, or the subclones, with their sizes, support, ploidy and share of LOH.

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
    That is the chance that a cell of the group belongs there, and that a random half of the cells still sets it apart
    from the larger groups; see :doc:`/clones`. It is NaN for several subclones that you regrouped, and in results
    stored without it. `ploidy` is the mean consensus copy number of the autosomes. `loh_share` is the share of them
    in which the consensus has only one allele, and is NaN without alleles.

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
    if grouping.name == stored.slots["sub"]:
        clone_of = pd.Series(np.array(found.names, dtype=object)[found.parent], found.subclones)
        table.insert(0, "clone", clone_of.reindex(labels.categories).array)

    n_cells = labels.value_counts().to_numpy()
    table = table.assign(
        n_cells=n_cells,
        share=n_cells / n_cells.sum(),
        n_ok=labels[~stored.is_flagged].value_counts().to_numpy(),
        n_outliers=labels[stored.is_outlier].value_counts().to_numpy(),
        support=support_of(grouping, found) if grouping.name in (stored.slots.key, stored.slots["sub"]) else np.nan,
    )
    return labelled(table.assign(**_genome_columns(grouping)), grouping)


def _genome_columns(grouping: Grouping) -> dict[str, Array | float]:
    """Each group's ploidy and share of LOH. The rest of the table needs no matrix, so it is given without one too."""
    if (consensus := consensus_if_readable(grouping, "the table has no ploidy and no share of LOH")) is None:
        return {"ploidy": np.nan, "loh_share": np.nan}
    return {"ploidy": consensus.ploidy(), "loh_share": consensus.loh_share()}
