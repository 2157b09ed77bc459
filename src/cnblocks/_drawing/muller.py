"""When prevalence is best drawn as a Muller plot."""

from __future__ import annotations

import pandas as pd

from cnblocks._adata.store.phylogeny import StoredPhylogeny


def suits_muller(samples: pd.Series, table: pd.DataFrame, stored: StoredPhylogeny | None) -> bool:
    """Whether a table of prevalence has several samples with an order, and all its groups are in the tree."""
    is_ordered = samples.dtype.kind in "iufM" or getattr(samples.dtype, "ordered", False)
    in_tree = stored is not None and set(table["group"]) <= set(stored.leaf_names)
    return is_ordered and in_tree and table["sample"].nunique() > 1
