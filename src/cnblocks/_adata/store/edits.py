"""Labels of a result that the user has changed, and that must outlive the result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


def edited_columns(adata: AnnData, key: str) -> list[str]:
    """The columns of `obs` in which the whole result `key` has other labels than its tool gave."""
    record = adata.uns[key]
    if record["kind"] == "cnsbm":
        written = {key: (record["cell_clusters"], _likeliest(adata.obsm.get(key)))}
    elif record["kind"] == "clones":
        codes = np.asarray(adata.obsm[f"{key}_code"]).T if f"{key}_code" in adata.obsm else (None, None)
        written = {key: (record["clones"], codes[0])}
        if "subclones" in record:
            written[f"{key}_sub"] = (record["subclones"], codes[1])
    else:
        return []
    columns = [name for name in written if name in adata.obs.columns]
    edited = [name for name in columns if _differs(groups(adata, "obs", name), *written[name], record.get("sizes"))]
    if key in columns and key not in edited and _was_renamed(record):
        edited.append(key)
    return edited


def _was_renamed(record: Any) -> bool:
    """Whether `tl.rename_clones` has changed the record too. Up to release 0.3 only the names show that."""
    names = [str(name) for name in record.get("clones", ())]
    return "renamed" in record or names != [str(number) for number in range(len(names))]


def _likeliest(probabilities: Any) -> Array | None:
    """Each cell's likeliest cluster, or -1 for a cell that was not fitted."""
    if probabilities is None:
        return None
    probabilities = np.asarray(probabilities)
    return np.where(np.isnan(probabilities[:, 0]), -1, probabilities.argmax(axis=1))


def _differs(labels: pd.Categorical, names: Any, codes: Array | None, sizes: Any) -> bool:
    """Whether the labels are not the `names` at these `codes`. Release 0.1 has no codes, so a group must have grown."""
    place = pd.Index([str(name) for name in names]).get_indexer(labels.categories)
    if (place < 0).any():
        return True
    if codes is None:
        return sizes is not None and bool((labels.value_counts() > np.asarray(sizes)[place]).any())
    return not np.array_equal(np.append(place, -1)[labels.codes], np.nan_to_num(codes, nan=-1))
