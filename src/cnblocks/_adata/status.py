"""The cells' status in words, and the marks that callers gave the same cells."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from cnblocks._adata.annotations import column
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, StoredClones
from cnblocks._parse.obs.marks import as_mark, mark_named

if TYPE_CHECKING:
    from anndata import AnnData


def clones_with_status(grouping: Grouping) -> StoredClones:
    """The clones whose status goes with these groups: their own, or else the default ones."""
    return grouping.origin or StoredClones(grouping.adata, DEFAULT_CLONE_KEY)


def status_summary(stored: StoredClones) -> str:
    """One line with the number of cells of each status. It gives no count of replicating cells that cannot be seen."""
    counts = {status: f"{n:,}" for status, n in stored.status.value_counts().items()}
    if stored.why_replication_is_unseen:
        counts["replicating"] = "not detectable in these calls"
    return "; ".join(f"{status}: {count}" for status, count in counts.items())


def callers_marks(adata: AnnData) -> dict[str, pd.Series]:
    """The columns of `obs` in which a caller has judged the cells, as booleans or as numbers."""
    names = [name for name in adata.obs.columns if mark_named(str(name))]
    marks = {name: as_mark(column(adata, "obs", name)) for name in names}
    return {name: values for name, values in marks.items() if values is not None and values.notna().any()}
