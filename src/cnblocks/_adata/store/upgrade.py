"""The one place that knows what earlier releases stored. It brings their records up to date, in memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._common import log
from cnblocks._model.arrays import Array
from cnblocks._model.multiple_testing import adjusted

if TYPE_CHECKING:
    from anndata import AnnData

# The slots that a kind of result gained after release 0.1, by the entry that its record gained with them.
# The braces stand for its key.
_LATER_SLOTS: dict[str, dict[str, tuple[str, ...]]] = {
    "clones": {
        "model": ("{}_sub", "{}_sub_colors", "{}_probability", "{}_scale", "{}_normal"),
        "replication": ("{}_status", "{}_status_colors", "{}_replication_score", "{}_timing"),
    },
    "cnsbm": {"design_effect": ("X_{}",)},
    "match_rna": {"status_sizes": ("{}_status", "{}_code")},
}
_ADDED_ENTRIES: dict[str, dict[str, Any]] = {
    "cnsbm": {"design_effect": np.nan, "selection": None, "rows": "cells"},
    "match_rna": {"status_sizes": None},
    "phylogeny": {"possible_saving": 0, "doubling_cost": 1},
    "survival": {"clone_names": {}},
}


def is_of_study(record: Mapping[str, Any]) -> bool:
    """Whether the record has a part for each patient."""
    return "parts" in record


def up_to_date(adata: AnnData, key: str) -> dict[str, Any]:
    """The record `key` with every entry that is written today.

    What its release did not compute is None, NaN or empty. It also has `lacks`, the names of the slots that it never
    had, and which may be the user's own.
    """
    record = dict(adata.uns[key])
    later = {} if is_of_study(record) else _LATER_SLOTS.get(record["kind"], {})
    record["lacks"] = [name.format(key) for entry, names in later.items() if entry not in record for name in names]
    if record["kind"] == "phylogeny":
        n_leaves = np.count_nonzero(np.asarray(record.get("leaves", ())) >= 0)
        trusted = np.ones(n_leaves, dtype=bool)
        record = {"is_normal": ~trusted, "is_sound": trusted, "miscalled_scale": np.ones(n_leaves)} | record
    if record["kind"] != "clones":
        return _ADDED_ENTRIES.get(record["kind"], {}) | record
    names = [str(name) for name in record.get("clones", ())]
    added: dict[str, Any] = {
        "model": None,
        "subclones": [],
        "subclone_parents": np.zeros(0, dtype=np.intp),
        "outlier_limits": np.full(len(names), record.get("outlier_mismatch", np.nan)),
        "replication": None,
        "regrouped": False,
        "nearby_counts": np.zeros(0, dtype=np.int64),
        "support": np.full(len(names), np.nan),
        "subclone_support": np.full(len(record.get("subclones", ())), np.nan),
        "renamed": names != [str(number) for number in range(len(names))],
    }
    return added | record | {"params": _with_reading(adata, record.get("params", {}))}


def _with_reading(adata: AnnData, params: Mapping[str, Any]) -> dict[str, Any]:
    """The clones' parameters with those that say what was read. Up to release 0.2 only their fit had them."""
    fit = adata.uns.get(str(params.get("key")))
    if "max_state" in params or not isinstance(fit, Mapping):
        return dict(params)
    of_fit = fit.get("params", {})
    return dict(params) | {name: of_fit[name] for name in ("layer", "max_state", "alleles") if name in of_fit}


def gene_statistics(rna: AnnData, key: str) -> Array:
    """The error, p-value, explained share and adjusted p-value (genes, 4) in the match of RNA `key`."""
    statistics = np.asarray(rna.varm[f"{key}_statistics"], dtype=float)
    if "status_sizes" in rna.uns[key]:
        return statistics
    log.caution(
        f"The match {key!r} is of release 0.3, whose p-values are too small for rarely detected genes, and are "
        "adjusted over only the genes that are left. Run `cnblocks.tl.match_rna` again before you use them."
    )
    return np.column_stack([statistics, adjusted(statistics[:, 1])])


def clone_codes(adata: AnnData, key: str) -> Array | None:
    """Each cell's place among the clones that the record `key` has, or -1. None if that cannot be told."""
    if f"{key}_code" in adata.obsm:
        return np.asarray(adata.obsm[f"{key}_code"])[:, 0]
    # Release 0.1 stored no codes, so only labels that look untouched are trusted.
    record, labels = adata.uns[key], groups(adata, "obs", key)
    place = pd.Index([str(name) for name in record["clones"]]).get_indexer(labels.categories)
    if (place < 0).any() or (np.diff(place) < 0).any():
        return None
    has_grown = labels.value_counts().to_numpy() > np.asarray(record["sizes"])[place]
    return None if has_grown.any() else np.append(place, -1)[labels.codes]
