"""Labels of a result that the user has changed, and that must outlive the result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._adata.store.upgrade import clone_codes
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


def edited_columns(adata: AnnData, key: str, record: Mapping[str, Any]) -> list[str]:
    """The columns of `obs` in which the whole result `key` has other labels than its tool gave."""
    is_edited = {}
    if record["kind"] == "cnsbm" and key in adata.obs.columns:
        is_edited[key] = _differs(adata, key, record["cell_clusters"], _likeliest(adata.obsm.get(key)))
    if record["kind"] == "clones" and key in adata.obs.columns:
        codes = clone_codes(adata, key)
        is_edited[key] = record["renamed"] or codes is None or _differs(adata, key, record["clones"], codes)
    if len(record.get("subclones", ())) and (name := f"{key}_sub") in adata.obs.columns:
        codes = np.asarray(adata.obsm[f"{key}_code"])[:, 1] if f"{key}_code" in adata.obsm else None
        is_edited[name] = _differs(adata, name, record["subclones"], codes)
    return [name for name in is_edited if is_edited[name]]


def _likeliest(probabilities: Any) -> Array | None:
    """Each cell's likeliest cluster, or -1 for a cell that was not fitted."""
    if probabilities is None:
        return None
    probabilities = np.asarray(probabilities)
    return np.where(np.isnan(probabilities[:, 0]), -1, probabilities.argmax(axis=1))


def _differs(adata: AnnData, column: str, names: Any, codes: Array | None) -> bool:
    """Whether the column has other labels than these `names`, or has them at other places than any `codes` give."""
    labels = groups(adata, "obs", column)
    place = pd.Index([str(name) for name in names]).get_indexer(labels.categories)
    if (place < 0).any():
        return True
    return codes is not None and not np.array_equal(np.append(place, -1)[labels.codes], np.nan_to_num(codes, nan=-1))
