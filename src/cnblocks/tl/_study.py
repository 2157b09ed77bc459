"""`run` on a study: clones and a tree within each patient, and then the block model across the clones."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups, mask
from cnblocks._adata.genome import on_chromosomes
from cnblocks._adata.lookup import find_groups
from cnblocks._adata.missing import complete_enough
from cnblocks._adata.pseudobulk import joined_pseudobulks, pseudobulk_of
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._adata.store.fit import DEFAULT_FIT_KEY, StoredFit, write_assignments
from cnblocks._adata.study.alone import replacing_result, without_calls
from cnblocks._adata.study.patients import Done, Study
from cnblocks._common import log
from cnblocks._common.checks import check_share
from cnblocks._common.messages import Message
from cnblocks._common.remembering import reading_once
from cnblocks._model.arrays import Array
from cnblocks.tl._clones import check_n_clones
from cnblocks.tl._cnsbm import check_keeps_its_input, resolve, store_fit
from cnblocks.tl._decompose import decompose
from cnblocks.tl._new_cells import NewCells, clusters_of_clones, place_in_fit
from cnblocks.tl._options import FitOptions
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
from cnblocks.tl._two_stage import second_stage

if TYPE_CHECKING:
    from anndata import AnnData

_TREE_KEY = "phylogeny"
_CELLS_TO_JUDGE = 200  # enough to tell which layer holds copy numbers


class _Analysed(NamedTuple):
    """One patient's results."""

    patient: AnnData  # without its matrices
    clones: AnnData  # their pseudobulk


def analyse_study(
    adata: AnnData,
    batch_key: str,
    arguments: dict[str, Any],
    wanted: WantedClones,
    *,
    max_missing: float | None,
    two_stage: bool,
) -> None:
    """Write each patient's clones and tree, and the fit of all clones with its layers. `arguments` are the fit's."""
    if arguments["layer"] == "auto":
        arguments = arguments | {"layer": _layer_of_study(adata, arguments)}
    options, cell_mask, bin_mask = resolve(adata, arguments)
    _check_options(adata, options, max_missing)
    study = Study.by_column(adata, batch_key, cell_mask)
    wanted = wanted._replace(phylogeny=can_have_tree(adata, wanted))

    log.step("finding each patient's clones and tree")
    of_patient = {"arguments": arguments | {"mask_var": bin_mask}, "wanted": wanted, "max_missing": max_missing}
    analysed, reasons = study.each(_analyse_patient, aside=True, mask_obs=cell_mask, **of_patient)
    done = Done({name: own.patient for name, own in analysed.items()}, reasons)
    log.step("fitting the blocks to the clones")
    clones = joined_pseudobulks({name: own.clones for name, own in analysed.items()}, batch_key)
    fit = _fit_clones(clones, options, bin_mask)

    with slots.transaction(adata):
        study.store(DEFAULT_CLONE_KEY, "clones", done)
        if any(_TREE_KEY in patient.uns for patient in done.results.values()):
            study.store(_TREE_KEY, "phylogeny", done)
        study = Study.stored(adata, DEFAULT_CLONE_KEY)
        study.store(DEFAULT_FIT_KEY, "cnsbm", study.each(_place_by_clone, fit=fit, layer=options.layer))
        decompose(adata, key=DEFAULT_FIT_KEY)
        if two_stage:
            log.step("fitting the residuals")
            masks = groups(adata, "obs", DEFAULT_FIT_KEY).codes >= 0, fit.bin_codes >= 0
            second_stage(adata, options, masks, DEFAULT_FIT_KEY, exclude_chromosomes=sex_chromosomes(adata))()


def _layer_of_study(adata: AnnData, arguments: dict[str, Any]) -> str | None:
    """The `best_layer` of the first cells. If they have none, it is `X`, and each patient answers for itself."""
    is_wanted = mask(adata, "obs", arguments.get("mask_obs"))
    is_judged = is_wanted & (np.cumsum(is_wanted) <= _CELLS_TO_JUDGE)
    with suppress(ValueError):
        return best_layer(adata, arguments | {"layer": None, "alleles": False, "mask_obs": is_judged})
    return None


def _check_options(adata: AnnData, options: FitOptions, max_missing: float | None) -> None:
    check_are_copy_numbers(options)
    check_keeps_its_input(adata, options, DEFAULT_FIT_KEY)
    if max_missing is not None:
        check_share("max_missing", max_missing)
    if options.weight_layer is not None or not isinstance(options.init, str):
        raise ValueError(
            "A study's fit is of the clones, so it takes neither a `weight_layer` nor labels as `init`. Leave them out."
        )


def _analyse_patient(
    patient: AnnData, *, mask_obs: Array, arguments: dict[str, Any], wanted: WantedClones, max_missing: float | None
) -> _Analysed:
    """The patient's clones and tree, as `run` finds them in it alone. It keeps its clones if the tree fails."""
    arguments = arguments | {"mask_obs": mask_obs, "min_cells": 1}  # the least size of a cluster is the fit's
    slots.discard(patient, _TREE_KEY, "phylogeny")
    with replacing_result(patient, DEFAULT_CLONE_KEY, "clones"):
        check_n_clones(wanted.n_clones, int(mask_obs.sum()))
        if max_missing is not None:
            is_complete = complete_enough(patient, "bins", arguments["layer"], max_missing)
            arguments["mask_var"] = arguments["mask_var"] & is_complete
        if arguments["alleles"] is None:
            arguments["alleles"] = has_usable_alleles(patient, arguments)
        options, cell_mask, bin_mask = resolve(patient, arguments)
        add_found_clones(patient, options, options.read(patient, cell_mask, bin_mask), cell_mask, wanted)
    with reading_once(patient):
        if wanted.phylogeny:
            try:
                with replacing_result(patient, _TREE_KEY, "phylogeny"):
                    add_tree(patient, options, wanted)
            except (ValueError, MemoryError) as error:
                log.caution(Message("It has clones, but no tree. ", error))
        clones = pseudobulk_of(find_groups(patient, DEFAULT_CLONE_KEY), alleles=False)
    return _Analysed(without_calls(patient), clones)


def _fit_clones(clones: AnnData, options: FitOptions, bin_mask: Array) -> StoredFit:
    """The fit of the clones' totals, as the alleles of two patients are not the same ones."""
    options = replace(options, layer=None, alleles=None)
    if clones.obs["has_y"].nunique() > 1:  # the clones would cluster by sex
        on_autosomes = bin_mask & ~on_chromosomes(clones, list(sex_chromosomes(clones)))
        bin_mask = on_autosomes if on_autosomes.any() else bin_mask
    every_clone = np.ones(clones.n_obs, dtype=bool)
    options.check_sizes(every_clone, bin_mask)
    encoded = options.read(clones, every_clone, bin_mask)
    with options.job(clones, encoded).running_aside() as finished_fit:  # the command's helper has JAX loaded
        store_fit(clones, options, encoded, finished_fit(), DEFAULT_FIT_KEY)
    clones.uns[DEFAULT_FIT_KEY]["rows"] = "clones"
    return StoredFit(clones, DEFAULT_FIT_KEY)


def _place_by_clone(patient: AnnData, *, fit: StoredFit, layer: str | None) -> AnnData:
    """The patient without its matrices, after each cell has got the cluster of its clone."""
    labels = groups(patient, "obs", DEFAULT_CLONE_KEY)
    given = clusters_of_clones(fit, pd.Categorical(fit.adata.obs_names), labels)
    placed = place_in_fit(NewCells(patient, fit.adata, layer, min_overlap=0), fit, given)
    slots.discard(patient, DEFAULT_FIT_KEY, "cnsbm")  # the study looks after what the user has put there
    write_assignments(patient, DEFAULT_FIT_KEY, *placed)
    return without_calls(patient)
