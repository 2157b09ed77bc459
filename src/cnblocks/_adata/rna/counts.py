"""The raw counts of an AnnData of RNA."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._adata.reading.matrix import describe, get_matrix, is_dask, layer_names
from cnblocks._common.checks import listing
from cnblocks._common.messages import Either, Message
from cnblocks._model.expression.levels import Counts

if TYPE_CHECKING:
    from anndata import AnnData

_VALUES_AT_ONCE = 5_000_000  # keeps the temporaries of a check small
FEWEST_CELLS = 10  # with fewer, no gene's usual level is known


def counts_of(rna: AnnData, layer: str | None) -> Counts:
    """The layer, or `X` for None, after a check that it holds raw counts of enough cells."""
    from scipy.sparse import csr_array

    matrix = get_matrix(rna, layer)
    if is_dask(matrix) or rna.isbacked:
        raise ValueError("The RNA is still on disk. Load it first, as with `rna.to_memory()`.")
    if (example := value_that_is_no_count(matrix)) is not None:
        raise ValueError(
            Message(
                f"{describe(layer)} of the RNA holds values such as {example:.3g}, so it is normalised, scaled or "
                "logarithmic, and the model needs raw counts. ",
                _where_counts_are(rna),
            )
        )
    matrix = csr_array(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    counts = Counts.of(matrix)
    if (n_cells := np.count_nonzero(counts.depth)) < FEWEST_CELLS:
        raise ValueError(
            f"The RNA has {n_cells} cells with counts, and the model needs {FEWEST_CELLS}. Add more cells."
        )
    return counts


def value_that_is_no_count(matrix: Any) -> float | None:
    """A value of a dense or sparse matrix that is fractional, negative or missing, or None if there is none."""
    values = matrix.data if hasattr(matrix, "nnz") else np.asarray(matrix).reshape(-1)
    for first in range(0, len(values), _VALUES_AT_ONCE):
        part = values[first : first + _VALUES_AT_ONCE]
        is_count = part >= 0
        if part.dtype.kind == "f":
            is_count &= np.isfinite(part) & (part == np.floor(part))
        if not is_count.all():
            return float(part[is_count.argmin()])
    return None


def layers_of_counts(rna: AnnData) -> list[str]:
    """The names of the layers that are in memory and hold raw counts."""
    in_memory = [name for name in layer_names(rna) if not is_dask(rna.layers[name])]
    return [name for name in in_memory if value_that_is_no_count(rna.layers[name]) is None]


def _where_counts_are(rna: AnnData) -> Message:
    if names := layers_of_counts(rna):
        return Message(f"Layers with counts: {listing(names)}. ", Either("Pass one as `layer`.", "Put one in `X`."))
    if rna.raw is not None and value_that_is_no_count(rna.raw.X) is None:
        return Message("`raw` has counts, so use `rna.raw.to_adata()`.")
    return Message("Use the counts as they were before normalisation.")
