"""The whole analysis in one call."""

from __future__ import annotations

import gc
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cnblocks._adata.genome import on_chromosomes
from cnblocks._adata.reading.source import Encoded
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._adata.store.fit import DEFAULT_FIT_KEY
from cnblocks._common import log
from cnblocks._common.checks import check_choice
from cnblocks._common.messages import Argument, Message
from cnblocks._common.remembering import reading_once
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.doublings import DOUBLINGS
from cnblocks.pp import filter_bins
from cnblocks.tl import _two_stage
from cnblocks.tl._clones import check_n_clones
from cnblocks.tl._cnsbm import check_fit_arguments, check_keeps_its_input, resolve, store_fit
from cnblocks.tl._decompose import decompose
from cnblocks.tl._leaves import check_sex
from cnblocks.tl._options import FitOptions, seed_of
from cnblocks.tl._steps import (
    WantedClones,
    add_found_clones,
    add_tree,
    best_layer,
    can_have_tree,
    check_are_copy_numbers,
    has_usable_alleles,
    sex_chromosomes,
)
from cnblocks.tl._study import analyse_study
from cnblocks.tl._two_stage import second_stage

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_CELLS_SIDE_BY_SIDE = 50_000  # the fit and the clones each hold tables of the cells, so more are done in turn


def run(
    adata: AnnData,
    *,
    batch_key: str | None = None,
    bulk: bool = False,
    layer: str | None = "auto",
    alleles: bool | Sequence[str] | None = None,
    max_missing: float | None = None,
    n_cell_clusters: int | Literal["auto"] | None = None,
    n_bin_clusters: int | Literal["auto"] = "auto",
    two_stage: bool = False,
    n_clones: int | None = None,
    phylogeny: bool = True,
    sex: str | None = None,
    doublings: Literal["auto", "none", "truncal"] = "auto",
    rng: int | np.random.Generator | None = 0,
    copy: bool = False,
    **options: Any,
) -> AnnData | None:
    """Run the whole analysis with the best settings that the input allows, as `cnblocks run` does.

    These are :func:`cnsbm`, :func:`decompose`, :func:`clones` and :func:`phylogeny`.
    :func:`cnblocks.io.write_results` then writes the command's files.

    Parameters
    ----------
    adata
        Cells x bins.
    batch_key
        A column of `obs`, each value of which is a patient or a tumour of its own; see :doc:`/study`. Each gets the
        clones and the tree that it would get alone. The block model is fitted to the clones of all patients.
    bulk
        Whether the rows are separate tumours. They then get :func:`two_stage`, and neither clones nor a phylogeny.
        X and Y are left out of both fits, as patients would cluster by sex, unless you choose bins with `mask_var`.
    layer
        The layer with the copy numbers; `X` if None. `"auto"` is `X`, unless only the layer `state` holds copy numbers.
    alleles
        As for :func:`cnsbm`. By default they are used if there are any, and they add up to the totals.
    max_missing
        First drop the bins with a larger share of missing calls. They stay dropped if a later step fails.
        With `batch_key` they stay in `adata`, and are only left out of each patient's clones and tree.
    n_cell_clusters, n_bin_clusters
        As for :func:`cnsbm`. The cell clusters are `"auto"` by default, and 15 with `bulk` or `batch_key`.
    two_stage
        Also fit the residuals, as `bulk` always does.
    n_clones
        As for :func:`clones`.
    phylogeny
        Whether to build the tree of the clones. It needs coordinates in `var`.
    sex, doublings
        As for :func:`phylogeny`.
    rng
        Seed or generator of all the steps.
    copy
        Return a copy and leave `adata` as it is.
    **options
        Other arguments of :func:`cnsbm`, such as `refine`. A `mask_obs` also holds for the clones.

    Returns
    -------
    None, or the copy. Writes all that those functions write, under their default names.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.run(adata)
    >>> adata.obs["clone"].nunique()
    3
    """
    check_fit_arguments(options)
    of_clones = WantedClones(n_clones, phylogeny, sex, doublings)
    _check_clone_arguments(of_clones, batch_key, bulk=bulk)
    check_sex(adata, sex)
    adata = slots.target(adata, DEFAULT_FIT_KEY, "cnsbm", copy=copy)
    seed = seed_of(rng)
    options |= {"n_bin_clusters": n_bin_clusters, "rng": seed}
    # Patients are so unlike each other that "auto" leaves few clusters or just one, which predict survival less well.
    if n_cell_clusters is not None or not (bulk or batch_key):
        options["n_cell_clusters"] = "auto" if n_cell_clusters is None else n_cell_clusters
    if batch_key is not None:
        arguments = options | {"layer": layer, "alleles": alleles}
        analyse_study(adata, batch_key, arguments, of_clones, max_missing=max_missing, two_stage=two_stage)
        return adata if copy else None
    options["layer"] = best_layer(adata, options) if layer == "auto" else layer
    # A wrong setting must show before any bin is dropped.
    _, cell_mask, _ = resolve(adata, options | {"alleles": alleles})
    check_n_clones(n_clones, int(cell_mask.sum()))
    if max_missing is not None:
        filter_bins(adata, layer=options["layer"], max_missing=max_missing)
    options["alleles"] = has_usable_alleles(adata, options) if alleles is None else alleles

    with slots.transaction(adata), reading_once(adata):
        if bulk:
            if DEFAULT_CLONE_KEY in slots.results(adata, "clones"):
                slots.make_room(adata, DEFAULT_CLONE_KEY, "clones")  # those of an earlier run took the rows for cells
            log.step("fitting the blocks, and then their residuals")
            left_out = sex_chromosomes(adata)
            if options.get("mask_var") is None and left_out:
                options["mask_var"] = ~on_chromosomes(adata, list(left_out))  # or the patients would cluster by sex
            _two_stage.two_stage(adata, exclude_chromosomes=left_out, **options)
        else:
            _analyse_cells(adata, options, of_clones, two_stage=two_stage)
    return adata if copy else None


def _check_clone_arguments(wanted: WantedClones, batch_key: str | None, *, bulk: bool) -> None:
    check_choice("doublings", wanted.doublings, DOUBLINGS)
    if wanted.doublings != "auto" and (bulk or not wanted.phylogeny):
        raise ValueError(
            Message(Argument("doublings"), " is for the tree of the clones, and there is none. Leave it out.")
        )
    if bulk and (wanted.n_clones is not None or wanted.sex is not None):
        raise ValueError(
            Message(
                Argument("n_clones"),
                " and ",
                Argument("sex"),
                " are for clones and their tree. Leave them or ",
                Argument("bulk"),
                " out.",
            )
        )
    if bulk and batch_key is not None:
        raise ValueError(
            Message(
                "With ",
                Argument("bulk"),
                " each row is a tumour of its own. Leave it or ",
                Argument("batch_key"),
                " out.",
            )
        )


def _analyse_cells(adata: AnnData, arguments: dict[str, Any], wanted: WantedClones, *, two_stage: bool) -> None:
    """Write the fit with its layers, the clones and their tree."""
    options, cell_mask, bin_mask = resolve(adata, arguments)
    check_are_copy_numbers(options)
    check_keeps_its_input(adata, options, DEFAULT_FIT_KEY)
    fit_residuals = None
    if two_stage:
        left_out = sex_chromosomes(adata)
        fit_residuals = second_stage(
            adata, options, (cell_mask, bin_mask), DEFAULT_FIT_KEY, exclude_chromosomes=left_out
        )
    log.step("reading the copy numbers")
    encoded = options.read(adata, cell_mask, bin_mask)
    job = options.job(adata, encoded)

    log.step("fitting the blocks")
    if adata.n_obs > _MOST_CELLS_SIDE_BY_SIDE:
        fit = job.run()
        _add_clones_and_tree(adata, options, encoded, cell_mask, wanted)
        gc.collect()  # the tables of both searches refer to each other, and would stay for long
    else:
        with job.running_aside() as finished_fit:
            _add_clones_and_tree(adata, options, encoded, cell_mask, wanted)
            fit = finished_fit()
    store_fit(adata, options, encoded, fit, DEFAULT_FIT_KEY)
    decompose(adata, key=DEFAULT_FIT_KEY)
    if fit_residuals is not None:
        log.step("fitting the residuals")
        fit_residuals()
    for axis in ("obs", "var"):
        # The clones' columns come last, as after the single steps, although they were ready first.
        frame, of_clones = getattr(adata, axis), slots.Slots(DEFAULT_CLONE_KEY).of("clones")[axis]
        setattr(adata, axis, frame[sorted(frame.columns, key=lambda name: name in of_clones)].copy())


def _add_clones_and_tree(
    adata: AnnData, options: FitOptions, encoded: Encoded, cell_mask: Array, wanted: WantedClones
) -> None:
    add_found_clones(adata, options, encoded, cell_mask, wanted)
    if can_have_tree(adata, wanted):
        add_tree(adata, options, wanted)
