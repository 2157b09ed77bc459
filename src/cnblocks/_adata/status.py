"""The cells' status in words, and the marks that callers gave the same cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, StoredClones, clones_of_column
from cnblocks._common.checks import as_names, check_choice
from cnblocks._model.arrays import Array
from cnblocks._model.clones.status.kinds import STATUS_NAMES
from cnblocks._parse.obs.marks import as_mark, mark_named

if TYPE_CHECKING:
    from anndata import AnnData


def clones_with_status(grouping: Grouping) -> StoredClones:
    """The clones whose status goes with these groups: their own, or else the default ones."""
    return grouping.origin or StoredClones(grouping.adata, DEFAULT_CLONE_KEY)


def has_status(grouping: Grouping, status: str | Sequence[str], *, unless_unknown: bool = False) -> Array:
    """Whether each cell has one of these statuses. With `unless_unknown`, cells that QC has not judged are `ok`."""
    names = as_names(status)
    for name in names:
        check_choice("status", name, STATUS_NAMES)
    if not unless_unknown:
        return np.asarray(clones_with_status(grouping).status.isin(names))
    clones = grouping.origin or clones_of_column(grouping.adata, DEFAULT_CLONE_KEY)
    if clones is None or not clones.has_status:
        return np.full(len(grouping.labels), "ok" in names)
    return np.asarray(clones.status.fillna("ok").isin(names))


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
