"""Layers that follow from a fit, or from groups of cells."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from cnblocks._adata import derived
from cnblocks._adata.lookup import find_fit, find_groups, find_results
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import reading_params
from cnblocks._adata.store.slots import Slots

if TYPE_CHECKING:
    from anndata import AnnData


def decompose(
    adata: AnnData, *, key: str | None = None, groupby: str | None = None, copy: bool = False
) -> AnnData | None:
    """Split the copy numbers into primary and residual variation.

    By default the primary variation is that of the fit's blocks, as in the paper. With `groupby="clone_sub"` it is
    what a cell inherited from its subclone, and the residual is the cell's private variation; see :doc:`/clones`.

    Parameters
    ----------
    adata
        Holds a fit, or groups of cells. If its matrix is a Dask array, the new layers are lazy too.
    key
        The name of the fit; by default the :doc:`main fit </defaults>`.
    groupby
        A column of `obs`, whose groups' consensus profiles are then the primary variation. For clones and subclones
        they are multiplied by each cell's scale. Without a fit, the default is the clones.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes, with `name` for `groupby` or else `key`:

    - `layers[f"{name}_primary"]`: the most probable state of each entry's block, or its group's consensus.
      It is NaN for cells and bins outside the fit, or for cells without a group.
    - `layers[f"{name}_residual"]`: the capped copy number minus that; NaN where the call is missing.
    - If the fit or the clones have `alleles`, both again for each allele, with `_a` and `_b` after their names.
    - With `groupby`, its parameters in `uns[f"{name}_decomposition"]`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata)
    >>> cnb.tl.decompose(adata)
    >>> adata.layers["cnsbm_residual"].shape
    (100, 500)
    >>> cnb.tl.clones(adata)
    >>> cnb.tl.decompose(adata, groupby="clone_sub")
    >>> private = adata.layers["clone_sub_residual"]
    """
    if groupby is None and find_results(adata, key)[0] is not None:
        return _add_layers(adata, key, derived.decomposition, copy=copy)

    grouping = find_groups(adata, groupby, key, copy_numbers=True)
    groupby = grouping.name
    if groupby in slots.results(adata, "cnsbm"):
        raise ValueError(f"The layers named after {groupby!r} are that fit's. Pass it as `key`, without `groupby`.")
    names = Slots(groupby)
    own_key, alleles = names[slots.DECOMPOSITION], grouping.alleles(None)
    if grouping.source.layer in names.decomposed_layers:
        raise ValueError(f"This would replace the layer {grouping.source.layer!r}, which it reads. Rename {groupby!r}.")
    adata = slots.target(adata, own_key, "decompose", copy=copy)
    layers = derived.decomposition(derived.primary_of_groups(grouping, alleles), names)
    with slots.transaction(adata):
        slots.make_room(adata, own_key, "decompose")
        slots.put_record(
            adata, own_key, "decompose", {"groupby": [groupby], **reading_params(grouping.source, alleles)}
        )
        adata.layers.update(layers)
    return adata if copy else None


def impute(adata: AnnData, *, key: str | None = None, copy: bool = False) -> AnnData | None:
    """Fill each gap with the most probable state of its block.

    Tools that take no gaps can then read the new layer, as in `scanpy.pp.pca(adata, layer="cnsbm_imputed")`.

    Parameters
    ----------
    adata
        Holds a fit. If its matrix is a Dask array, the new layer is lazy too.
    key
        The name of the fit; by default the :doc:`main fit </defaults>`.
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


def _add_layers(
    adata: AnnData, key: str | None, make: Callable[[derived.Primary, Slots], dict[str, Any]], *, copy: bool
) -> AnnData | None:
    fit = find_fit(adata, key)
    adata = slots.target(adata, fit.slots.key, "cnsbm", copy=copy)
    layers = make(derived.primary_of_fit(fit), fit.slots)
    with slots.transaction(adata):
        adata.layers.update(layers)
    return adata if copy else None
