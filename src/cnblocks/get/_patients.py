"""A study's patients, each in one row."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.lookup import Grouping, find_groups
from cnblocks._adata.private_events import can_find_private_events, finest_groups
from cnblocks._adata.status import has_status
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, StoredClones
from cnblocks._adata.store.phylogeny import FIRM_SUPPORT, StoredPhylogeny, tree_of
from cnblocks._common.remembering import reading_once
from cnblocks.get._clones import clones
from cnblocks.get._instability import instability
from cnblocks.get._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData


@by_patient
def patients(adata: AnnData, *, key: str = DEFAULT_CLONE_KEY) -> pd.DataFrame:
    """Each patient's cells, QC, clones, ploidy, genome doubling, diversity and instability; see :doc:`/study`.

    Parameters
    ----------
    adata
        A study with its clones. One tumour gives one row.
    key
        The name of the clones.

    Returns
    -------
    A row for each `patient`. Those without clones are in `attrs["left_out"]`, with the reason.

    - `n_cells`, and of those `n_ok`, `n_replicating` (NaN if the calls cannot show any), `n_doublet` and `n_noisy`.
    - `n_clones` of tumour cells, and the `normal_share` of the cells, which are in a clone of normal cells.
    - `ploidy`: the mean of the tumour clones, weighted by their `ok` cells.
    - `sex` at the root of the tree, and its `doubling`: `truncal`, `subclonal`, `none`, or `uncertain` if its support
      is under 70% or it is only in small clones. Both are missing without a tree.
    - `diversity`: Shannon's index of the `ok` tumour cells' clones, in nats. More cells find more clones.
    - `instability`: the private gains and losses of chromosomes and arms per `ok` tumour cell, as in
      :func:`instability`, with `instability_lower` and `instability_upper` for its 95% interval.

    Examples
    --------
    >>> import anndata
    >>> import cnblocks as cnb
    >>> tumours = {f"P{i}": cnb.datasets.simulate(60, 500, n_clones=2, rng=i) for i in (1, 2)}
    >>> study = anndata.concat(tumours, label="patient", index_unique="-", merge="same")
    >>> cnb.tl.clones(study, batch_key="patient")
    >>> cnb.get.patients(study)["n_cells"].tolist()
    [60, 60]
    """
    stored, grouping = StoredClones(adata, key), find_groups(adata, key)
    counts = {f"n_{status}": n for status, n in stored.status.value_counts().items()}
    if stored.why_replication_is_unseen:
        counts["n_replicating"] = np.nan
    with reading_once(adata):
        of_clones = clones(adata, key=key)
        tumour = of_clones[~grouping.is_normal]
        shares = (tumour["n_ok"] / max(tumour["n_ok"].sum(), 1)).loc[lambda share: share > 0]
        row = {
            "n_cells": stored.status.notna().sum(),
            **counts,
            "n_clones": len(tumour),
            "normal_share": of_clones["share"][grouping.is_normal].sum(),
            "ploidy": (tumour["ploidy"] * shares).sum(min_count=1),
            **_of_tree(tree_of(adata, key)),
            "diversity": (shares * np.log(1 / shares)).sum(min_count=1),
            **_instability(grouping, stored),
        }
    return pd.DataFrame([row])


def _of_tree(tree: StoredPhylogeny | None) -> dict[str, str | None]:
    """The `sex` at the root and the kind of `doubling`."""
    if tree is None:
        return {"sex": None, "doubling": None}
    doublings = tree.doublings
    firm = doublings[doublings["is_in_sound_group"] & (doublings["support"] >= FIRM_SUPPORT)]
    if tree.params.get("doublings") == "truncal" or tree.is_truncal[firm["node"]].any():
        kind = "truncal"
    elif len(firm):
        kind = "subclonal"
    else:
        kind = "uncertain" if len(doublings) else "none"
    return {"sex": tree.params["sex"], "doubling": kind}


def _instability(grouping: Grouping, stored: StoredClones) -> dict[str, Any]:
    """The rate of all the `ok` tumour cells together, with its limits."""
    names = {"rate": "instability", "lower": "instability_lower", "upper": "instability_upper"}
    is_counted = has_status(grouping, "ok") & grouping.labels.isin(grouping.labels.categories[~grouping.is_normal])
    if not is_counted.any() or not can_find_private_events(grouping):
        return dict.fromkeys(names.values(), np.nan)
    against = finest_groups(grouping).name
    table = instability(grouping.adata, groupby=stored.slots["status"], against=against, mask_obs=is_counted)
    return {name: table[column].iloc[0] for column, name in names.items()}
