"""Filters on the share of missing calls."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cnblocks._adata.missing import complete_enough
from cnblocks._adata.reading.matrix import get_matrix
from cnblocks._common import log
from cnblocks._common.checks import check_share
from cnblocks._common.remembering import memory_of

if TYPE_CHECKING:
    from anndata import AnnData


def filter_bins(
    adata: AnnData, *, layer: str | None = None, max_missing: float = 0.2, copy: bool = False
) -> AnnData | None:
    """Drop the bins that are missing in too many cells.

    Parameters
    ----------
    adata
        Cells x bins.
    layer
        The layer with the copy numbers; `X` if None. NaN and -1 are missing.
    max_missing
        The largest share of missing calls that a bin may have.
    copy
        Return a filtered copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> adata.X[:, :10] = -1
    >>> cnb.pp.filter_bins(adata, max_missing=0.2)
    >>> adata.shape
    (100, 490)
    """
    return _filter(adata, "bins", layer, max_missing, copy=copy)


def filter_cells(
    adata: AnnData, *, layer: str | None = None, max_missing: float = 0.2, copy: bool = False
) -> AnnData | None:
    """Drop the cells that are missing in too many bins.

    Parameters
    ----------
    adata
        Cells x bins.
    layer
        The layer with the copy numbers; `X` if None. NaN and -1 are missing.
    max_missing
        The largest share of missing calls that a cell may have.
    copy
        Return a filtered copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> adata.X[:10, :250] = -1
    >>> cnb.pp.filter_cells(adata, max_missing=0.2)
    >>> adata.shape
    (90, 500)
    """
    return _filter(adata, "cells", layer, max_missing, copy=copy)


def _filter(adata: AnnData, what: str, layer: str | None, max_missing: float, *, copy: bool) -> AnnData | None:
    check_share("max_missing", max_missing)
    get_matrix(adata, layer)  # raises if there is none
    if adata.isbacked:
        raise ValueError("A backed AnnData cannot be filtered. Open the file with `io.read(path, lazy=True)`.")
    keep = complete_enough(adata, what, layer, max_missing)
    log.info(f"filtered out {(~keep).sum():,} {what} with more than {max_missing:.0%} missing")
    if copy:
        view = adata[keep] if what == "cells" else adata[:, keep]
        return view.copy()
    memory_of(adata).clear()  # its runs are of other cells or bins
    # anndata has no public way to subset in place; scanpy's filters use these too.
    if what == "cells":
        adata._inplace_subset_obs(keep)
    else:
        adata._inplace_subset_var(keep)
    return None
