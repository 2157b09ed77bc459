"""What the tables of groups of cells have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from cnblocks._adata.annotations import column
from cnblocks._adata.lookup import Grouping, find_groups, study_of
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, StoredClones
from cnblocks._common import log

if TYPE_CHECKING:
    from anndata import AnnData

_LIBRARY_COLUMNS = ("library_id", "library", "sample_id", "sample")  # the finest first, as cells are sorted by library


def labelled(table: pd.DataFrame, grouping: Grouping) -> pd.DataFrame:
    """The table, whose `attrs` now say what its groups are. The log says so too."""
    table.attrs |= {"groupby": grouping.name, "grouped_by": grouping.title}
    log.info(f"the table is by {grouping.title}")
    return table


def groups_and_clones(
    adata: AnnData, groupby: str | None, key: str, *, subclones: bool
) -> tuple[Grouping, StoredClones]:
    """The groups, which by default are the clones `key` or their subclones, and the clones that judge their cells."""
    if groupby is None:
        stored = StoredClones(adata, key)
        if subclones and stored.slots["sub"] in stored.record["lacks"]:
            raise ValueError(f"The result {key!r} was stored without subclones. Run `cnblocks.tl.clones` again.")
        return find_groups(adata, stored.slots["sub"] if subclones else key), stored
    if subclones:
        raise ValueError("Give `groupby` or `subclones=True`, not both.")
    grouping = find_groups(adata, groupby)
    own = grouping.origin if key == DEFAULT_CLONE_KEY else None
    return grouping, own or StoredClones(adata, key)


def strata_of(adata: AnnData, by: str | None, within: str | None, groupby: str) -> list[str]:
    """The columns of `obs` within whose values the groups are compared."""
    patient = None
    if within is None:
        if (study := study_of(adata)) is not None and study.batch_key in set(adata.obs.columns) - {groupby}:
            patient = study.batch_key
        # Some formats call each cell a sample.
        present = (name for name in _LIBRARY_COLUMNS if name in adata.obs.columns and name != groupby)
        within = next((name for name in present if 1 < column(adata, "obs", name).nunique() < adata.n_obs), None)
    return [name for name in dict.fromkeys([by, patient, within]) if name is not None]
