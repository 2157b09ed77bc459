"""The cells or bins in which few enough calls are missing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cnblocks._adata.reading.matrix import get_matrix, row_chunks
from cnblocks._adata.store.sources import source_of
from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


def missing_shares(adata: AnnData, what: str, layer: str | None) -> Array:
    """The share of missing calls in each of the `"cells"` or the `"bins"`."""
    coding = source_of(adata, layer).coding
    by_cell, by_bin = np.zeros(adata.n_obs), np.zeros(adata.n_vars)
    for rows, values in row_chunks(get_matrix(adata, layer)):
        missing = coding.is_missing(values)
        by_cell[rows] = missing.sum(axis=1)
        by_bin += missing.sum(axis=0)
    return by_cell / adata.n_vars if what == "cells" else by_bin / adata.n_obs


def complete_enough(adata: AnnData, what: str, layer: str | None, max_missing: float) -> Array:
    """Mark the cells or the bins that have at most this share of missing calls. There must be some."""
    share = missing_shares(adata, what, layer)
    keep = share <= max_missing
    if not keep.any():
        raise ValueError(
            Message(
                f"No {what} would be left: the most complete is {share.min():.0%} missing. Raise ",
                Argument("max_missing"),
                ".",
            )
        )
    return keep
