"""Layers that follow from a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from cnblocks._adata.store import derived, slots
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.lookup import DEFAULT_KEY, find_fit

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
    """
    fit = find_fit(adata, key)
    adata = slots.target(adata, fit.slots.key, "cnsbm", copy=copy)
    _add_layers(adata, fit, {"primary": derived.primary_layer(fit), "residual": derived.derive(fit, derived.residual)})
    return adata if copy else None


def impute(adata: AnnData, *, key: str = DEFAULT_KEY, copy: bool = False) -> AnnData | None:
    """Fill each gap with the most probable state of its block.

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
    """
    fit = find_fit(adata, key)
    adata = slots.target(adata, fit.slots.key, "cnsbm", copy=copy)
    _add_layers(adata, fit, {"imputed": derived.derive(fit, derived.imputed)})
    return adata if copy else None


def _add_layers(adata: AnnData, fit: StoredFit, layers: dict[str, Any]) -> None:
    with slots.transaction(adata):
        adata.layers.update({fit.slots[suffix]: layer for suffix, layer in layers.items()})
