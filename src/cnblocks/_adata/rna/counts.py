"""The raw counts of an AnnData of RNA, and how they are told from normalised values."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cnblocks._adata.reading.matrix import describe, get_matrix, is_dask, layer_names
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Either, Message

if TYPE_CHECKING:
    from anndata import AnnData
    from scipy.sparse import csr_array

_COUNTS = "counts"  # the layer in which scanpy's users keep the raw counts
_RAW = "raw"  # stands for `raw` among the layers
_VALUES_AT_ONCE = 5_000_000  # keeps the temporaries of a check small
_N_CELLS_JUDGED = 200  # whose fractional values show whether they were normalised
_LARGEST_LOGARITHM = 20  # log2 of a million
_EQUAL_TOTALS = 1.1  # the ratio of the quartiles of the cells' totals. Libraries as they were sequenced differ by more.
_SHARE_OF_SINGLE_COUNTS = 0.1  # of a cell's detected genes, at the least, have its smallest count


def counts_of(rna: AnnData, layer: str | None) -> csr_array:
    """The layer, or `X` for None, after a check that it holds counts. Fractional ones are rounded, with a warning."""
    from scipy.sparse import csr_array

    if layer is None and rna.X is None:
        raise ValueError(Message("The RNA has no `X`. ", _where_counts_are(rna)))
    given = get_matrix(rna, layer)
    if is_dask(given) or rna.isbacked:
        raise ValueError("The RNA is still on disk. Load it first, as with `rna.to_memory()`.")
    if (kind := _kind_of_values(given)) == "other":
        raise ValueError(
            Message(
                f"{describe(layer)} of the RNA holds values such as {_value_that_is_no_count(given):.3g}, so it is "
                "normalised, scaled or logarithmic, and the model needs raw counts. ",
                _where_counts_are(rna),
            )
        )
    matrix = csr_array(given)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    if kind == "fractional":
        log.caution(
            "The RNA's counts are fractional, as after SoupX or RSEM, so they are rounded. If they are normalised "
            "values such as FPKM, use the raw counts instead."
        )
        matrix = matrix.rint()
        matrix.eliminate_zeros()
    return matrix


def put_counts_in_x(rna: AnnData, layer: str | None) -> AnnData:
    """The RNA with whole counts in `X`, taken from the layer, from `raw`, or else from wherever they are."""
    if layer is None and (layer := _place_of_counts(rna)) is not None:
        place = "its `raw`" if layer == _RAW else f"its layer {layer!r}"
        log.caution(f"`X` of the RNA holds no raw counts, so those of {place} are used.")
    if layer == _RAW and _RAW not in layer_names(rna) and rna.raw is not None:
        if _kind_in_raw(rna) == "other":
            raise ValueError(Message("`raw` of the RNA holds no raw counts. ", _where_counts_are(rna)))
        rna, layer = _of_raw(rna), None
    if layer is not None and layer not in layer_names(rna):
        raise KeyError(Message(f"The RNA has no layer {layer!r}. ", _where_counts_are(rna)))

    counts = counts_of(rna, layer)
    if layer is not None:
        if rna.X is not None and _kind_of_values(rna.X) != "whole":
            rna.layers.setdefault("normalised", rna.X)
        rna.X = rna.layers[layer].copy()
        rna.uns.pop("log1p", None)
    if _kind_of_values(rna.X) == "fractional":
        rna.X = type(rna.X)(counts) if hasattr(rna.X, "nnz") else counts.toarray()
    return rna


def _place_of_counts(rna: AnnData) -> str | None:
    """The layer, or `raw`, that holds the counts in place of `X`. None if `X` does, or if that is not clear."""
    in_x = "other" if rna.X is None else _kind_of_values(rna.X)
    if in_x == "whole":
        return None
    layers = _layers_of_counts(rna)
    if _COUNTS in layers:
        return _COUNTS
    if _kind_in_raw(rna) not in ("other", in_x):
        return _RAW
    return layers[0] if len(layers) == 1 and in_x == "other" else None


def _of_raw(rna: AnnData) -> AnnData:
    """The cells with the matrix and the genes of `raw`, and with what `var` says of those genes."""
    raw = rna.raw.to_adata()
    raw.uns.pop("log1p", None)
    if "_index" in raw.var.columns:  # SeuratDisk leaves the names there, and anndata cannot save such a column
        raw.var_names = list(map(str, raw.var.pop("_index")))
    if rna.var_names.is_unique and raw.var_names.isin(rna.var_names).all():
        for name in rna.var.columns.difference([*raw.var.columns, "_index"], sort=False):
            raw.var[name] = rna.var[name].reindex(raw.var_names).array
    return raw


def _kind_of_values(matrix: Any) -> Literal["whole", "fractional", "other"]:
    """Whether a matrix holds whole counts, counts that a correction has made fractional, or other values."""
    if _value_that_is_no_count(matrix) is None:
        return "whole"
    values = _stored_values(matrix)
    is_on_scale_of_counts = values.min() >= 0 and _LARGEST_LOGARITHM < values.max() < np.inf
    return "fractional" if is_on_scale_of_counts and not _is_scaled_by_cell(matrix) else "other"


def _stored_values(matrix: Any) -> Any:
    return matrix.data if hasattr(matrix, "nnz") else np.asarray(matrix).reshape(-1)


def _value_that_is_no_count(matrix: Any) -> float | None:
    """A value of a dense or sparse matrix that is fractional, negative or missing, or None if there is none."""
    values = _stored_values(matrix)
    for first in range(0, len(values), _VALUES_AT_ONCE):
        part = values[first : first + _VALUES_AT_ONCE]
        is_count = part >= 0
        if part.dtype.kind == "f":
            is_count &= np.isfinite(part) & (part == np.floor(part))
        if not is_count.all():
            return float(part[is_count.argmin()])
    return None


def _is_scaled_by_cell(matrix: Any) -> bool:
    """Whether the cells have equal totals, or each has a value of its own that stands for a single count."""
    from scipy.sparse import csr_array

    totals = np.ravel(matrix.sum(axis=1))
    lower, upper = np.quantile(totals[totals > 0], [0.25, 0.75])
    if upper < _EQUAL_TOTALS * lower:
        return True
    cells = csr_array(matrix[np.flatnonzero(totals >= lower)[:_N_CELLS_JUDGED]]).toarray()
    smallest = np.where(cells > 0, cells, np.inf).min(axis=1, keepdims=True)
    share_at_smallest = (cells == smallest).sum(axis=1) / (cells > 0).sum(axis=1)
    units = smallest[share_at_smallest >= _SHARE_OF_SINGLE_COUNTS]
    return len(np.unique(units)) > len(cells) / 2


def _layers_of_counts(rna: AnnData) -> list[str]:
    """The names of the layers that are in memory and hold counts."""
    in_memory = [name for name in layer_names(rna) if not is_dask(rna.layers[name])]
    return [name for name in in_memory if _kind_of_values(rna.layers[name]) != "other"]


def _kind_in_raw(rna: AnnData) -> str:
    return "other" if rna.raw is None else _kind_of_values(rna.raw.X)


def _where_counts_are(rna: AnnData) -> Message:
    if names := _layers_of_counts(rna):
        advice = Either("Pass one as `layer`.", "Name one with `--rna-layer`.")
        return Message(f"Layers with counts: {listing(names)}. ", advice)
    if rna.X is not None and _kind_of_values(rna.X) != "other":
        return Message("`X` has counts, so leave out ", Either("`layer`.", "`--rna-layer`."))
    if _kind_in_raw(rna) != "other":
        return Message("`raw` has counts, so ", Either("use `rna.raw.to_adata()`.", "pass `--rna-layer raw`."))
    return Message(
        "No layer has counts. Use a file from before the normalisation, or round values that only were corrected."
    )
