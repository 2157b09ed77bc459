"""The AnnData that readers and simulations return."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._common import log
from cnblocks._common.memory import MAX_ENTRIES_WITH_NAN
from cnblocks._genome.names import natural_order
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

STATE_LAYER = "state"


def build_anndata(
    states: Array, cells: pd.DataFrame, bins: pd.DataFrame, layers: Mapping[str, Array] | None = None
) -> AnnData:
    """An AnnData of these matrices, in which -1 marks a gap. `bins` has `chr`, `start` and `end`, or only an index."""
    from anndata import AnnData

    if "chr" in bins:
        bins = named_bins(bins)
    if states.size > MAX_ENTRIES_WITH_NAN and states.min() < 0:
        log.info("the matrix is large, so it stays integer, with -1 where a call is missing")
    layers = {name: _with_nan(matrix) for name, matrix in {STATE_LAYER: states, **(layers or {})}.items()}
    return AnnData(layers[STATE_LAYER].copy(), obs=cells, var=bins, layers=layers)


def named_bins(bins: pd.DataFrame) -> pd.DataFrame:
    """The bins as `var` has them: named by their `chr`, `start` and `end`, and with the chromosomes as categories."""
    names = bins["chr"].astype(str)
    index = pd.Index((names + ":" + bins["start"].astype(str) + "-" + bins["end"].astype(str)).to_numpy())
    return bins.assign(chr=pd.Categorical(names, natural_order(names))).set_axis(index)


def _with_nan(matrix: Array) -> Array:
    """The matrix as floats with NaN if it has gaps, unless that would take too much memory."""
    if matrix.dtype.kind == "f" or matrix.size > MAX_ENTRIES_WITH_NAN or matrix.min() >= 0:
        return matrix
    floats = matrix.astype(np.float32)
    floats[matrix < 0] = np.nan
    return floats
