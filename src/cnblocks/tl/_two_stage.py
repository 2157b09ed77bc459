"""Both stages of the paper."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from cnblocks._adata.annotations import chromosomes
from cnblocks._adata.genome import on_chromosomes
from cnblocks._adata.store import slots
from cnblocks._common import log
from cnblocks._common.checks import as_names, check_count
from cnblocks._model.arrays import Array
from cnblocks.tl._cnsbm import check_fit_arguments, cnsbm, resolve
from cnblocks.tl._decompose import decompose
from cnblocks.tl._options import FitOptions

if TYPE_CHECKING:
    from anndata import AnnData

SEX_CHROMOSOMES = ("X", "Y")
_MAX_RESIDUAL = 5  # copies, as in the paper


def two_stage(
    adata: AnnData,
    *,
    n_residual_cell_clusters: int | Literal["auto"] | None = None,
    n_residual_bin_clusters: int | Literal["auto"] | None = None,
    max_residual: int = _MAX_RESIDUAL,
    exclude_chromosomes: str | Sequence[str] | None = SEX_CHROMOSOMES,
    key_added: str = "cnsbm",
    copy: bool = False,
    **options: Any,
) -> AnnData | None:
    """Fit the copy numbers, decompose them, and fit the residuals as signed categories.

    Parameters
    ----------
    adata
        Cells x bins.
    n_residual_cell_clusters, n_residual_bin_clusters
        The maximum number of clusters in the second stage, or `"auto"`; by default as in the first.
    max_residual
        Residuals further from zero count as plus or minus this.
    exclude_chromosomes
        Left out of the second stage, so that it does not cluster by sex.
    key_added
        The name of the first fit, `key` below.
    copy
        Return a copy and leave `adata` as it is.
    **options
        Arguments of :func:`cnsbm`, such as `layer` and `n_cell_clusters`, for both stages.
        `alleles`, starting labels and a prior given state by state apply to the first only.

    Returns
    -------
    None, or the copy. Writes all that :func:`cnsbm` and :func:`decompose` write under `key`,
    and all that :func:`cnsbm` writes under `f"{key}_residual"`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.two_stage(adata, n_cell_clusters=5)
    >>> "cnsbm_residual" in adata.obs
    True
    """
    check_fit_arguments(options)
    check_count("max_residual", max_residual)
    first, cell_mask, bin_mask = resolve(adata, options)
    adata = slots.target(adata, key_added, "cnsbm", copy=copy)
    fit_residuals = second_stage(
        adata,
        first,
        (cell_mask, bin_mask),
        key_added,
        n_cell_clusters=n_residual_cell_clusters,
        n_bin_clusters=n_residual_bin_clusters,
        max_residual=max_residual,
        exclude_chromosomes=exclude_chromosomes,
    )
    with slots.transaction(adata):
        cnsbm(adata, **first.as_params(), mask_obs=cell_mask, mask_var=bin_mask, key_added=key_added)
        decompose(adata, key=key_added)
        fit_residuals()
    return adata if copy else None


def second_stage(
    adata: AnnData,
    first: FitOptions,
    masks: tuple[Array, Array],
    key: str,
    *,
    exclude_chromosomes: str | Sequence[str] | None,
    n_cell_clusters: int | Literal["auto"] | None = None,
    n_bin_clusters: int | Literal["auto"] | None = None,
    max_residual: int = _MAX_RESIDUAL,
) -> Callable[[], object]:
    """The function that fits the residuals of the fit `key` once they are stored. A wrong setting raises already now.

    `first` has the options of that fit, and `masks` its cells and bins.
    """
    residual_key = slots.Slots(key)["residual"]
    second = replace(
        first,
        layer=residual_key,
        signed=True,
        alleles=None,
        max_state=max_residual,
        n_cell_clusters=first.n_cell_clusters if n_cell_clusters is None else n_cell_clusters,
        n_bin_clusters=first.n_bin_clusters if n_bin_clusters is None else n_bin_clusters,
        init=first.init if isinstance(first.init, str) else "kmeans",
        block_prior=first.block_prior if isinstance(first.block_prior, int | float) else 1.0,
    )
    if exclude_chromosomes and chromosomes(adata) is None:
        log.warning("`var` names no chromosomes, so none is left out of the second stage")
    cell_mask, bin_mask = masks
    second_bins = bin_mask & ~on_chromosomes(adata, as_names(exclude_chromosomes))
    if not second_bins.any():
        raise ValueError("`exclude_chromosomes` leaves no bins for the second stage. Pass `exclude_chromosomes=()`.")
    second.check_sizes(cell_mask, second_bins)
    return partial(cnsbm, adata, **second.as_params(), mask_obs=cell_mask, mask_var=second_bins, key_added=residual_key)
