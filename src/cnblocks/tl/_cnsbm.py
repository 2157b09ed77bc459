"""Fit the block model."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from cnblocks._adata.annotations import mask
from cnblocks._adata.reading.matrix import allele_layers, check_anndata
from cnblocks._adata.reading.source import Encoded
from cnblocks._adata.store import slots
from cnblocks._adata.store.fit import write_fit
from cnblocks._adata.store.sources import source_of
from cnblocks._common import log
from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.search.merging import MOST_CELL_CLUSTERS
from cnblocks._model.cnsbm.search.starts import StartName
from cnblocks._model.cnsbm.summary import Fit
from cnblocks.tl._options import FitOptions, seed_of

if TYPE_CHECKING:
    from anndata import AnnData

_NOTABLE_SHARE = 0.02  # of the entries; more misplaced primary states than this would stand out in the residuals


def cnsbm(
    adata: AnnData,
    *,
    layer: str | None = None,
    n_cell_clusters: int | Literal["auto"] = 15,
    n_bin_clusters: int | Literal["auto"] = 30,
    alleles: bool | Sequence[str] | None = False,
    max_state: int = 11,
    signed: bool | None = None,
    method: Literal["cavi", "svi"] = "cavi",
    init: StartName | tuple[str, str] = "kmeans",
    refine: Literal["off", "quick", "standard", "thorough"] | int | bool = "standard",
    criterion: Literal["elbo", "icl"] = "elbo",
    n_init: int = 1,
    min_cells: int = 1,
    min_bins: int = 1,
    missing: Literal["ignore", "frequency", "logistic"] = "ignore",
    min_propensity: float = 0.05,
    weight_layer: str | None = None,
    block_prior: float | Sequence[float] = 1.0,
    cell_prior: float = 1.0,
    bin_prior: float = 1.0,
    max_iter: int = 500,
    tol: float = 1e-6,
    cell_batch: int = 1024,
    bin_batch: int = 2048,
    learning_delay: float = 10.0,
    learning_decay: float = 0.6,
    mask_obs: str | ArrayLike | None = None,
    mask_var: str | ArrayLike | None = None,
    rng: int | np.random.Generator | None = 0,
    key_added: str = "cnsbm",
    copy: bool = False,
) -> AnnData | None:
    """Cluster cells and bins together with CN-SBM, a categorical block model (Lam et al. 2025).

    Parameters
    ----------
    adata
        Cells x bins: in memory, sparse, backed, zarr or Dask.
    layer
        The layer with the integer copy numbers; `X` if None. NaN and -1 are missing.
    n_cell_clusters, n_bin_clusters
        The maximum number of clusters on each axis. Empty ones are dropped. `n_cell_clusters="auto"` keeps up to 30
        clusters whose block states differ by more than noise explains, by their :doc:`adjusted evidence </model>`.
        `n_bin_clusters="auto"` splits and merges bin clusters until ICL peaks, up to 500.
    alleles
        Model allele-specific states: True for `layers["allele_a"]` and `layers["allele_b"]`, or two other layers.
        They may be haplotypes, or the major and the minor allele. Where they are missing the total still counts.
    max_state
        Copy numbers are capped at this value.
    signed
        Whether the values are residuals: then -1 is a loss, and both tails are capped.
        By default, true for the residual layer of a stored fit.
    method
        Coordinate-ascent variational inference over all cells, or stochastic variational inference over batches.
    init
        `"kmeans"`, `"random"`, `"spectral"`, `"bicluster_log"`, `"bicluster_bistochastic"`,
        or the names of an `obs` and a `var` column of labels.
    refine
        Effort of the split-and-merge search: `"off"`, `"quick"`, `"standard"` or `"thorough"`,
        which are 0, 1, 20 and 200 moves, or a number of moves. With fewer than 100, it ends once it stops gaining.
    criterion
        The score that a move or a restart must improve to be kept.
    n_init
        Number of initialisations, of which the best is kept.
    min_cells, min_bins
        Smaller clusters are dissolved into the others.
    missing
        Leave gaps out, or also weight each observed entry by one over its estimated chance of being observed.
    min_propensity
        Lower bound on that chance.
    weight_layer
        A layer with a weight for each entry, in place of a `missing` model.
    block_prior, cell_prior, bin_prior
        Dirichlet concentrations of the states in a block (one number, or one a state) and of the cluster sizes.
    max_iter, tol
        Stop after this many passes over the cells, or when a step changes the ELBO by less than this share of it.
    cell_batch, bin_batch, learning_delay, learning_decay
        For `"svi"`: step `t` samples this many cells and bins, at the rate `(t + learning_delay) ** -learning_decay`.
    mask_obs, mask_var
        Fit only these cells or bins: booleans, or the name of a boolean column.
    rng
        Seed or generator. One seed gives one result.
    key_added
        The name of the result, `key` below. It replaces an earlier fit of that name, with its layers and its second
        stage. Clones and their trees stay as they are.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes:

    - `obs[key]`, `var[f"{key}_bins"]`: cluster labels by falling size; NaN where masked or wholly missing.
    - `obsm[key]`, `varm[f"{key}_bins"]`: the paper's assignment probabilities. They count every bin as an observation,
      so nearly all are 0 or 1, and they are not the chance that a label is right.
    - `obsm[f"X_{key}"]`: an embedding of the cells, for the `use_rep` of `scanpy.pp.neighbors`.
    - `obs[f"{key}_fit"]`: the cell's mean log-likelihood per observed bin.
    - `uns[key]`: the parameters, block posteriors, ELBO trace, ICL, design effect and convergence flag.
      With `alleles`, also how each block splits its totals.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata, n_cell_clusters="auto", n_bin_clusters="auto")
    >>> list(adata.obs["cnsbm"].cat.categories)
    ['0', '1', '2']
    """
    check_anndata(adata)
    options = FitOptions(
        n_cell_clusters=n_cell_clusters,
        n_bin_clusters=n_bin_clusters,
        max_state=max_state,
        method=method,
        init=init,
        refine=refine,
        criterion=criterion,
        n_init=n_init,
        min_cells=min_cells,
        min_bins=min_bins,
        missing=missing,
        min_propensity=min_propensity,
        block_prior=block_prior,
        cell_prior=cell_prior,
        bin_prior=bin_prior,
        max_iter=max_iter,
        tol=tol,
        cell_batch=cell_batch,
        bin_batch=bin_batch,
        learning_delay=learning_delay,
        learning_decay=learning_decay,
        layer=layer,
        alleles=allele_layers(adata, alleles),
        weight_layer=weight_layer,
        signed=_is_signed(adata, layer, signed),
        rng=seed_of(rng),
    )
    cell_mask, bin_mask = mask(adata, "obs", mask_obs), mask(adata, "var", mask_var)
    options.check_sizes(cell_mask, bin_mask)
    adata = slots.target(adata, key_added, "cnsbm", copy=copy)
    check_keeps_its_input(adata, options, key_added)
    encoded = options.read(adata, cell_mask, bin_mask)
    log.info(f"fitting CN-SBM to {len(encoded.cells):,} cells x {len(encoded.bins):,} bins")
    store_fit(adata, options, encoded, options.job(adata, encoded).run(), key_added)
    return adata if copy else None


def check_keeps_its_input(adata: AnnData, options: FitOptions, key: str) -> None:
    """Raise if storing the fit as `key` would remove a layer that it reads."""
    layers_read = {options.layer, options.weight_layer, *(options.alleles or ())}
    layers_replaced = set(slots.stale_slots(adata, key, "cnsbm")["layers"])
    if layers_read & layers_replaced:
        raise ValueError(f"The layer comes from the fit {key!r}, which this would replace. Pass another `key_added`.")


def store_fit(adata: AnnData, options: FitOptions, encoded: Encoded, fit: Fit, key: str) -> None:
    """Write the fit as the result `key`, with a warning if it had too few clusters."""
    with slots.transaction(adata):
        write_fit(adata, key, encoded, fit, options.source.coding, options.as_params())
        used_every_bin_cluster = fit.bin_prob.shape[1] == options.n_bin_clusters
        if fit.off_mode > _NOTABLE_SHARE and used_every_bin_cluster and not options.signed:
            log.caution(
                Message(
                    f"With {options.n_bin_clusters} bin clusters, the primary state is not the most common one of its "
                    f"cell cluster in {fit.off_mode:.1%} of the entries, which the residuals will show as variation. "
                    "Pass ",
                    Argument("n_bin_clusters", "auto"),
                    " for a rearranged genome.",
                )
            )
        if fit.selection is not None and fit.cell_prob.shape[1] == MOST_CELL_CLUSTERS:
            log.caution(
                Message(
                    f"The block model chose {MOST_CELL_CLUSTERS} cell clusters, the most that it tries, so the "
                    "cells may hold more. For finer ones, give ",
                    Argument("n_cell_clusters"),
                    " a higher number.",
                )
            )
    log.info(f"    added {key!r}: {fit.cell_prob.shape[1]} cell clusters, {fit.bin_prob.shape[1]} bin clusters")


_DEFAULTS = {name: each.default for name, each in inspect.signature(cnsbm).parameters.items() if name != "adata"}


def resolve(adata: AnnData, arguments: dict[str, Any]) -> tuple[FitOptions, Array, Array]:
    """The options and both masks that `cnsbm` would use for these arguments."""
    check_anndata(adata)
    arguments = _DEFAULTS | arguments
    arguments["signed"] = _is_signed(adata, arguments["layer"], arguments["signed"])
    arguments["alleles"] = allele_layers(adata, arguments["alleles"])
    options = FitOptions.pick({**arguments, "rng": seed_of(arguments["rng"])})
    cell_mask, bin_mask = mask(adata, "obs", arguments["mask_obs"]), mask(adata, "var", arguments["mask_var"])
    options.check_sizes(cell_mask, bin_mask)
    return options, cell_mask, bin_mask


def _is_signed(adata: AnnData, layer: str | None, signed: bool | None) -> bool:
    return source_of(adata, layer).coding.signed if signed is None else signed


def check_fit_arguments(arguments: dict[str, Any]) -> None:
    """Refuse keywords that `cnsbm` would not take, or that only say where its result goes."""
    for name in arguments:
        if name not in _DEFAULTS or name in ("key_added", "copy"):
            raise TypeError(f"{name!r} is not a setting of the fit. See the arguments of `tl.cnsbm`.")
