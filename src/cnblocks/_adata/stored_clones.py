"""Clones in the stored format."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._adata import slots
from cnblocks._adata.reading import Encoded
from cnblocks._adata.slots import Slots
from cnblocks._model.runs import GAP, Array

if TYPE_CHECKING:
    from anndata import AnnData

DEFAULT_CLONE_KEY = "clone"


def write_clones(
    adata: AnnData,
    key: str,
    encoded: Encoded,
    labels: Array,
    mismatch: Array,
    consensus: Array,
    params: Mapping[str, Any],
    content: Mapping[str, Any],
) -> None:
    """`consensus` is (encoded bins, clones)."""
    names = Slots(key)
    slots.discard(adata, key, "clones")
    slots.put_labels(adata, "obs", key, slots.spread(labels, encoded.cells, adata.n_obs, -1), content["clones"])
    mismatch = slots.spread(mismatch, encoded.cells, adata.n_obs)
    adata.obs[names["mismatch"]] = mismatch
    adata.obs[names["outlier"]] = mismatch > content["outlier_mismatch"]
    adata.varm[names["consensus"]] = slots.spread(consensus, encoded.bins, adata.n_vars, GAP)
    slots.put_record(adata, key, "clones", params, **content)


def stored_consensus(adata: AnnData, key: str) -> Array:
    return np.asarray(adata.varm[Slots(key)["consensus"]])


def clone_keys(adata: AnnData, fit_key: str) -> list[str]:
    return [key for key, stored in slots.results(adata, "clones").items() if stored["params"]["key"] == fit_key]


def default_groups(adata: AnnData, fit_key: str) -> str:
    """The clones of a fit if it has them under the usual name, or else its clusters."""
    return DEFAULT_CLONE_KEY if DEFAULT_CLONE_KEY in clone_keys(adata, fit_key) else fit_key
