"""Layers that follow from a fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from cnblocks._adata import derived
from cnblocks._adata.lookup import find_fit
from cnblocks._adata.store import slots
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.which_fit import DEFAULT_KEY

if TYPE_CHECKING:
    from anndata import AnnData


def decompose(adata: AnnData, *, key: str = DEFAULT_KEY, copy: bool = False) -> AnnData | None:
    """Split the copy numbers into primary and residual variation.

    Parameters
    ----------
    adata
        Holds a fit. If its matrix is a Dask array, the new layers are lazy too.
    key
        The name of the fit.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes, with NaN for cells and bins outside the fit:

    - `layers[f"{key}_primary"]`: the most probable state of each entry's block.
    - `layers[f"{key}_residual"]`: the capped copy number minus that; NaN where the call is missing.
    - After a fit with `alleles`, both again for each allele, with `_a` and `_b` after their names.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata)
    >>> cnb.tl.decompose(adata)
    >>> adata.layers["cnsbm_residual"].shape
    (100, 500)
    """
    return _add_layers(adata, key, derived.decomposition, copy=copy)


def impute(adata: AnnData, *, key: str = DEFAULT_KEY, copy: bool = False) -> AnnData | None:
    """Fill each gap with the most probable state of its block.

    Tools that take no gaps can then read the new layer, as in `scanpy.pp.pca(adata, layer="cnsbm_imputed")`.

    Parameters
    ----------
    adata
        Holds a fit. If its matrix is a Dask array, the new layer is lazy too.
    key
        The name of the fit.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes:

    - `layers[f"{key}_imputed"]`: observed values as they were, and gaps filled.
      Gaps of cells and bins outside the fit are NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata)
    >>> cnb.tl.impute(adata)
    >>> int(np.isnan(adata.layers["cnsbm_imputed"]).sum())
    0
    """
    return _add_layers(adata, key, derived.imputation, copy=copy)


def _add_layers(adata: AnnData, key: str, make: Callable[[StoredFit], dict[str, Any]], *, copy: bool) -> AnnData | None:
    fit = find_fit(adata, key)
    adata = slots.target(adata, fit.slots.key, "cnsbm", copy=copy)
    layers = make(fit)
    with slots.transaction(adata):
        adata.layers.update(layers)
    return adata if copy else None
